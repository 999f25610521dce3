"""Scenarios to the kernels' arrays, and the kernels' arrays to rows."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from msrecur.errors import MsrecurError
from msrecur.simulate import kernels
from msrecur.simulate.kernels import Floats, batches, fits
from msrecur.simulate.kernels.multistate import Model
from msrecur.simulate.kernels.progression import Rule
from msrecur.simulate.scenario import EdssTrial, PoissonTrial, Scenario, build

_DESIGNS = {"event-driven": kernels.EVENT_DRIVEN, "time-fixed": kernels.TIME_FIXED, "closure-day": kernels.CLOSURE_DAY}


class Batch(NamedTuple):
    first: int
    trials: Floats
    fits: Floats


def check_generator(generator: int) -> None:
    if generator != kernels.GENERATOR:
        raise MsrecurError(
            f"This run needs generator {generator}, and this msrecur has generator {kernels.GENERATOR}. "
            "Use the release that started the run, on every machine."
        )


def compute(keys: Mapping[str, Any], generator: int, seed: int, first: int, count: int) -> Batch:
    """Replicates `first` on, simulated and fitted. Takes plain data, to travel to other machines."""
    check_generator(generator)
    scenario = build("", keys)
    batch = Batch(first, np.full((count, 5), np.nan), np.full((count, len(fits.MODELS), 5), np.nan))
    trial, design = scenario.trial, design_of(scenario)
    if isinstance(trial, PoissonTrial):
        batches.poisson_batch(design, trial.eta, trial.nu, seed, first, batch.trials, batch.fits)
    else:
        batches.multistate_batch(design, model_of(scenario), rule_of(scenario), seed, first, batch.trials, batch.fits)
    return batch


def rows_of(consecutive: list[Batch]) -> dict[str, pd.DataFrame]:
    trials, fitted = (np.concatenate([getattr(batch, part) for batch in consecutive]) for part in ("trials", "fits"))
    numbers = consecutive[0].first + np.arange(len(trials))
    replicates = pd.DataFrame(trials, columns=batches.TRIAL_COLUMNS).assign(replicate=numbers)
    estimates = pd.DataFrame(fitted.reshape(-1, 5), columns=["status", "coef", "se", "phi", "p_value"]).assign(
        replicate=np.repeat(numbers, len(fits.MODELS)),
        model=pd.Categorical(fits.MODELS)[np.tile(np.arange(len(fits.MODELS)), len(numbers))],
    )
    for table in (replicates, estimates):
        table["failure"] = pd.Categorical.from_codes(table.pop("status").to_numpy(int) - 1, pd.Index(kernels.FAILURES))
    return {"replicates": replicates, "replicate_fits": estimates}


def design_of(scenario: Scenario) -> kernels.Design:
    trial = scenario.trial
    return kernels.Design(
        n=trial.n,
        treated_in_block=2 * trial.allocation[0],
        block=2 * sum(trial.allocation),
        effect=float(trial.effect),
        phi=float(trial.phi),
        design=_DESIGNS[trial.design],
        first_events=trial.first_events,
        last_day=trial.follow_up_days if trial.design == "time-fixed" else trial.closure_day or 0,
        recruitment_days=trial.recruitment_days,
        dropout_rate=float(trial.dropout_rate),
    )


def rule_of(scenario: Scenario) -> Rule:
    rule = scenario.rule
    flags = rule.timing == "onset", rule.reference == "roving", rule.impute_withdrawal
    return Rule(*flags, rule.confirmation_days, rule.roving_days)


def model_of(scenario: Scenario) -> Model:
    trial = scenario.trial
    assert isinstance(trial, EdssTrial)
    steps = [next(step for limit, step in scenario.rule.step_table if score <= limit) for score in trial.states]
    baseline, shifts, rates, jumps = (table.copy() for table in _tables(trial))  # threads share no reference counts
    return Model(
        baseline,
        shifts,
        rates,
        jumps,
        thresholds=np.searchsorted(trial.states, np.add(trial.states, steps)).astype(np.int64),
        frailty_downwards=trial.frailty == "U2",
        interval=trial.visit_interval_days,
        max_shift=trial.visit_shift_max_days,
        max_days=trial.max_days,
    )


@lru_cache(maxsize=8)
def _tables(trial: EdssTrial) -> tuple[Floats, Floats, Floats, Floats]:
    intensities = np.array(trial.intensities, float)
    directed = np.stack([np.tril(intensities, -1), np.triu(intensities, 1)], axis=1)
    jumps = np.array([[alias_table(rates) for rates in state] for state in directed])
    baseline = alias_table(np.array(trial.baseline_probabilities, float))
    return baseline, alias_table(shift_probabilities(trial)), directed.sum(axis=2), jumps


def shift_probabilities(trial: EdssTrial) -> Floats:
    """Of a visit's shift in days: a noncentral t, rounded and clipped, unless the scenario lists them."""
    if trial.visit_shift_probabilities is not None:
        return np.array(trial.visit_shift_probabilities, float)
    from scipy.special import nctdtr

    edges = np.arange(-trial.visit_shift_max_days, trial.visit_shift_max_days) + 0.5
    below = nctdtr(trial.visit_shift_df, trial.visit_shift_noncentrality, edges)
    below = np.where(np.isnan(below), edges > trial.visit_shift_noncentrality, below)  # far out in a tail
    return np.maximum(np.diff(below, prepend=0, append=1), 0).astype(float)


def alias_table(weights: Floats) -> Floats:
    """Walker's alias method: one uniform number picks a cell, which stands or passes to its stand-in."""
    size = len(weights)
    chances, stand_ins = weights * size / weights.sum() if weights.any() else np.ones(size), np.arange(size)
    small, large = list(np.flatnonzero(chances < 1)), list(np.flatnonzero(chances >= 1))
    while small and large:
        short = small.pop()
        stand_ins[short] = large[-1]
        chances[large[-1]] -= 1 - chances[short]
        if chances[large[-1]] < 1:
            small.append(large.pop())
    return np.array([chances, stand_ins], float)
