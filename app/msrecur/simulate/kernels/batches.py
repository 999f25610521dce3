"""The kernels' entry points: many replicates fitted, or one regenerated in full."""

import numpy as np

from msrecur.simulate.kernels import OK, Design, Floats, Ints, Trial, compiled, entry_point, multistate, poisson
from msrecur.simulate.kernels.draws import bits_at, replicate_stream, subjects
from msrecur.simulate.kernels.fits import STATUS, fit
from msrecur.simulate.kernels.multistate import NO_LIMIT, Model, draw_visits, multipliers, period_end, schedule
from msrecur.simulate.kernels.progression import Rule

TRIAL_COLUMNS = ["status", "duration", "known_day", "events", "first_events"]


@compiled
def _record(trial: Trial, summary: Floats, fits: Floats, typical_duration: float) -> float:
    """Fit and note one trial, and return the running mean of the durations."""
    summary[0] = trial.status
    if trial.status != OK:
        fits[:, STATUS] = trial.status
        return typical_duration
    summary[1], summary[2] = trial.duration, trial.known_day
    summary[3], summary[4] = len(trial.times), np.count_nonzero(trial.counts)
    fit(trial, fits)
    return 0.9 * typical_duration + 0.1 * trial.duration if typical_duration < np.inf else trial.duration


@entry_point
def poisson_batch(
    design: Design, eta: float, nu: float, seed: int, first: int, summaries: Floats, fits: Floats
) -> None:
    typical = np.inf
    for row in range(len(summaries)):
        trial = poisson.simulate(design, eta, nu, replicate_stream(seed, first + row), 1.2 * typical)
        typical = _record(trial, summaries[row], fits[row], typical)


@entry_point
def multistate_batch(
    design: Design, model: Model, rule: Rule, seed: int, first: int, summaries: Floats, fits: Floats
) -> None:
    typical = np.inf
    for row in range(len(summaries)):
        trial = multistate.simulate(design, model, rule, replicate_stream(seed, first + row), 1.1 * typical)
        typical = _record(trial, summaries[row], fits[row], typical)


@entry_point
def poisson_trial(design: Design, eta: float, nu: float, seed: int, replicate: int) -> Trial:
    return poisson.simulate(design, eta, nu, replicate_stream(seed, replicate), np.inf)


@entry_point
def multistate_trial(design: Design, model: Model, rule: Rule, seed: int, replicate: int) -> Trial:
    return multistate.simulate(design, model, rule, replicate_stream(seed, replicate), np.inf)


@entry_point
def trial_subjects(design: Design, seed: int, replicate: int) -> tuple[Ints, Floats, Floats, Floats]:
    return subjects(design, replicate_stream(seed, replicate))


@entry_point
def multistate_visits(design: Design, model: Model, seed: int, replicate: int, closure: int) -> tuple[Ints, Ints, Ints]:
    """All visits' days and states by subject, with day 0 for none; and the end of blinding and withdrawal."""
    trial_stream = replicate_stream(seed, replicate)
    arm, entries, dropout, frailties = subjects(design, trial_stream)
    shape = (design.n, 2 + model.max_days // model.interval)
    days, states, ends = np.zeros(shape, np.int64), np.zeros(shape, np.int64), np.zeros((design.n, 2), np.int64)
    for subject in range(design.n):
        stream = bits_at(trial_stream, subject)
        planned, ends[subject, 1] = schedule(design, model, stream, dropout[subject])
        ends[subject, 0] = period_end(design, model, stream, closure, round(entries[subject]), planned)
        down, up = multipliers(design, model, arm[subject], frailties[subject])
        draw_visits(model, stream, down, up, planned, NO_LIMIT, days[subject], states[subject])
    return days, states, ends
