from msrecur.cli import main

main()
