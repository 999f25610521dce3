"""The command line: parse, call one method of the workspace, print."""

import gc
import io
import os
import sys
import warnings

from msrecur.cli import analysis, data, stored  # noqa: F401  (each adds its commands)
from msrecur.cli.app import app
from msrecur.cli.output import say
from msrecur.errors import MsrecurError, MsrecurWarning


def main() -> None:
    # Imports make many objects and no garbage, and BLAS threads only spin on matrices this small.
    gc.set_threshold(50_000, 20, 20)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("always", MsrecurWarning)
        warnings.showwarning = lambda message, *_, **__: say(f"Note: {message}")
        try:
            app()
        except (MsrecurError, OSError, UnicodeError) as error:
            say(f"Error: {error}")
            sys.exit(1)
        except MemoryError:
            say("Error: this machine ran out of memory.")
            sys.exit(1)
