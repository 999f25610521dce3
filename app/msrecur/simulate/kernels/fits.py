"""Cox, NB, AG and LWYY for two arms and no covariates, with Breslow's ties."""

import math

import numpy as np

from msrecur.simulate.kernels import (
    EMPTY_ARM,
    MONOTONE,
    NO_EVENTS,
    NO_VARIANCE,
    NOT_CONVERGED,
    OK,
    Floats,
    Ints,
    Trial,
    compiled,
)
from msrecur.simulate.kernels.dispersion import negative_binomial

MODELS = ("cox", "nb", "ag", "lwyy")
COX, NB, AG, LWYY = range(4)
STATUS, COEF, SE, PHI, P_VALUE = range(5)


@compiled
def fit(trial: Trial, out: Floats) -> None:
    """Fill `out[model, column]`, which starts as NaN."""
    arm, counts, times = trial.arm, trial.counts, trial.times
    n, events = len(arm), len(times)
    treated_events = 0
    for subject in range(n):
        treated_events += arm[subject] * counts[subject]
    if treated_events == 0 or treated_events == events:
        out[:, STATUS] = EMPTY_ARM if events else NO_EVENTS
        return

    # One sort serves all three partial likelihoods. A time's rank is the number of events up to it.
    place, ranks, event_ranks = _ranks(times, trial.end)
    at_risk, first_at_risk = np.zeros((2, events + 1)), np.zeros((2, events + 1))
    event_arm, every, first_only = np.empty(events, np.int64), np.ones(events), np.zeros(events)
    event = 0
    for subject in range(n):
        at_risk[arm[subject], ranks[subject]] += 1
        first_at_risk[arm[subject], event_ranks[event] if counts[subject] else ranks[subject]] += 1
        for number in range(counts[subject]):
            event_arm[place[event]], first_only[place[event]] = arm[subject], number == 0
            event += 1
    for group in range(2):
        for rank in range(events - 1, -1, -1):
            at_risk[group, rank] += at_risk[group, rank + 1]
            first_at_risk[group, rank] += first_at_risk[group, rank + 1]

    out[COX, STATUS], out[COX, COEF], out[COX, SE] = _partial_likelihood(first_at_risk, event_arm, first_only)
    out[AG, STATUS], out[AG, COEF], out[AG, SE] = _partial_likelihood(at_risk, event_arm, every)
    out[LWYY, STATUS], out[LWYY, COEF] = out[AG, STATUS], out[AG, COEF]
    if out[AG, STATUS] == OK:
        out[LWYY, SE] = out[AG, SE] ** 2 * _score_spread(trial, at_risk, place, ranks, math.exp(out[AG, COEF]))
        if out[LWYY, SE] <= 1e-10:  # 0 but for rounding
            out[LWYY, STATUS], out[LWYY, COEF], out[LWYY, SE] = NO_VARIANCE, np.nan, np.nan
    out[NB, STATUS], out[NB, COEF], out[NB, SE], out[NB, PHI] = negative_binomial(arm, counts, trial.end)
    for model in range(4):
        out[model, P_VALUE] = math.erfc(abs(out[model, COEF] / out[model, SE]) / math.sqrt(2))


@compiled
def _ranks(times: Floats, ends: Floats) -> tuple[Ints, Ints, Ints]:
    """Each event's place in time order, and the ranks of the ends and of the events, by bucket sort."""
    events = len(times)
    buckets = 8 * events
    scale = (buckets - 1) / ends.max()
    starts = np.zeros(buckets + 2, np.int64)
    for time in times:
        starts[int(time * scale) + 2] += 1
    for bucket in range(buckets + 1):
        starts[bucket + 1] += starts[bucket]
    order, ordered = np.empty(events, np.int64), np.full(events + 1, np.inf)
    for event in range(events):
        bucket = int(times[event] * scale) + 1
        position = starts[bucket]
        starts[bucket] += 1
        order[position] = event
    for position in range(events):
        event, at = order[position], position
        while at and ordered[at - 1] > times[event]:
            order[at], ordered[at] = order[at - 1], ordered[at - 1]
            at -= 1
        order[at], ordered[at] = event, times[event]

    place, ranks = np.empty(events, np.int64), np.empty(len(ends) + events + 1, np.int64)
    for position in range(events):
        place[order[position]] = position
    for i in range(len(ends) + events):
        time = ends[i] if i < len(ends) else times[i - len(ends)]
        rank = starts[int(time * scale) + 1]
        while rank and ordered[rank - 1] > time:
            rank -= 1
        ranks[i] = rank
    return place, ranks[: len(ends)], ranks[len(ends) :]


@compiled
def _partial_likelihood(at_risk: Floats, event_arm: Ints, used: Floats) -> tuple[float, float, float]:
    """`at_risk[arm, k + 1]` is the number at risk of event k, and `used` is 1 for the events that count."""
    observed = contested_treated = contested_control = 0.0
    for k in range(len(used)):
        observed += used[k] * event_arm[k]
        contested_treated += used[k] * event_arm[k] * (at_risk[0, k + 1] > 0)
        contested_control += used[k] * (1 - event_arm[k]) * (at_risk[1, k + 1] > 0)
    if contested_treated == 0 or contested_control == 0:
        return MONOTONE, np.nan, np.nan
    coef, low, high = 0.0, -40.0, 40.0
    for _ in range(100):
        ratio, expected, information = math.exp(coef), 0.0, 0.0
        for k in range(len(used)):
            treated = ratio * at_risk[1, k + 1]
            share = treated / max(at_risk[0, k + 1] + treated, 1e-300)
            expected += used[k] * share
            information += used[k] * share * (1 - share)
        step = (observed - expected) / information
        if abs(step) < 1e-9:
            return OK, coef + step, 1 / math.sqrt(information)
        low, high = (coef, high) if step > 0 else (low, coef)
        coef = coef + step if low < coef + step < high else (low + high) / 2
    return NOT_CONVERGED, np.nan, np.nan


@compiled
def _score_spread(trial: Trial, at_risk: Floats, place: Ints, ranks: Ints, ratio: float) -> float:
    """The root of the sum of the subjects' squared score residuals."""
    events = len(place)
    shares, exposure = np.empty(events), np.zeros((2, events + 1))
    for k in range(events):
        total = at_risk[0, k + 1] + ratio * at_risk[1, k + 1]
        shares[k] = ratio * at_risk[1, k + 1] / total
        exposure[0, k + 1] = exposure[0, k] - shares[k] / total
        exposure[1, k + 1] = exposure[1, k] + ratio * (1 - shares[k]) / total
    squares, event = 0.0, 0
    for subject in range(len(ranks)):
        residual = -exposure[trial.arm[subject], ranks[subject]]
        for _ in range(trial.counts[subject]):
            residual += trial.arm[subject] - shares[place[event]]
            event += 1
        squares += residual**2
    return math.sqrt(squares)
