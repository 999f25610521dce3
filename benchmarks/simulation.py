"""`simulate` against rpact, on two cores, and with a million replicates: python benchmarks/simulation.py

Needs R with rpact. Our figures are for the whole command, start-up and storage included.
"""

import statistics
import tempfile

from measure import MSRECUR, cost, median, printed_numbers, report

REPEATS = 3
RPACT = """
suppressMessages(library(rpact))
trials <- function(count) getSimulationSurvival(
  getDesignGroupSequential(kMax = 1, alpha = 0.025), lambda2 = 0.00057, hazardRatio = 0.7, directionUpper = FALSE,
  accrualTime = c(0, 365), maxNumberOfSubjects = 1000, plannedEvents = 246,
  dropoutRate1 = 0.087, dropoutRate2 = 0.087, dropoutTime = 365, maxNumberOfIterations = count, seed = 1)
invisible(trials(10))
cat(sum(system.time(trials(50000))[1:2]) / 50000, "\\n")
"""


def simulate(setup, replicates, cores):
    # Confined to its cores, or one worker would have the storing done for it on another.
    with tempfile.TemporaryDirectory() as scratch:
        options = [f"--replicates={replicates}", f"--workers={cores}", "--seed=1"]
        return cost(*MSRECUR, "simulate", f"{setup}/PPMS/effect/hetero1", *options, cwd=scratch, cores=cores)


for setup, replicates, most in (("S1", 1_000_000, 0.6), ("S2", 200_000, 2)):
    simulate(setup, 1, 1)  # compiles the kernel, once for each installation
    # The three take turns, so that a slow spell of the machine falls on all of them.
    rounds = [
        (printed_numbers("Rscript", "-e", RPACT)[0], simulate(setup, replicates, 1), simulate(setup, replicates, 2))
        for _ in range(REPEATS)
    ]
    peers, ones, twos = zip(*rounds, strict=True)
    rpact, one, two = statistics.median(peers), median(ones), median(twos)
    fewer = simulate(setup, replicates // 10, 2)
    ours, speed_up = one.cpu / replicates, one.wall / two.wall
    figure = f"{ours / rpact:.2f} ({ours * 1e6:.0f} against {rpact * 1e6:.0f} µs a trial)"
    report(f"{setup}: CPU over rpact's", figure, ours / rpact <= most, f"{most} or less")
    report(f"{setup}: speed on two cores over one", f"{speed_up:.2f}", speed_up >= 1.8, "1.8 or more")
    figure = f"{two.megabytes:.0f} MB ({fewer.megabytes:.0f} MB for a tenth of them)"
    report(f"{setup}: peak memory for {replicates:,} replicates", figure, two.megabytes < 1024, "under 1 GB")
