"""Simulated trials for the benchmarks."""

import numpy as np

from msrecur.simulate.regenerate import Replicate
from msrecur.simulate.scenario import resolve

COVARIATES = ["x1", "x2", "x3", "x4", "x5"]


def edss_trial(subjects, visits=10):
    """Tables of the thesis's EDSS model, with every visit attended and five covariates."""
    keys = {"n": subjects, "follow_up_days": 1 + 84 * (visits - 1), "dropout_rate": 0.0}
    tables = Replicate(resolve("S2/PPMS/effect/hetero1", keys)[0], 1, 1).tables()
    tables["subjects"][COVARIATES] = np.random.default_rng(1).normal(size=(subjects, 5)).round(2)
    return tables
