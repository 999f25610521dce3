"""S2: EDSS as a continuous-time Markov chain, seen at visits, with events derived by the CDP rule."""

from typing import NamedTuple

import numpy as np

from msrecur.simulate.kernels import (
    EVENT_DRIVEN,
    NEVER_REACHED,
    OK,
    REACHED_EARLY,
    TIME_FIXED,
    Design,
    Floats,
    Ints,
    Trial,
    compiled,
    inlined,
)
from msrecur.simulate.kernels.draws import (
    BASELINE,
    PROCESS,
    VISITS,
    bits_at,
    exponential,
    kth_smallest,
    subjects,
    uniform,
)
from msrecur.simulate.kernels.progression import Rule, find_events

NO_LIMIT = 10**9


class Model(NamedTuple):
    """A distribution is an alias table: row 0 has each cell's chance of standing, and row 1 its stand-in."""

    baseline: Floats
    shifts: Floats
    rates: Floats  # by state: the total intensity downwards and upwards
    jumps: Floats  # by state and direction: the distribution of the next state
    thresholds: Ints  # by reference state: the lowest state that is a progression
    frailty_downwards: bool
    interval: int
    max_shift: int
    max_days: int


@compiled
def _cell(u: float, size: int) -> tuple[int, float]:
    cell = int(u * size)
    return cell, u * size - cell


@inlined
def _draw(table: Floats, u: float) -> int:
    cell, rest = _cell(u, table.shape[1])
    return cell + (int(table[1, cell]) - cell) * int(rest >= table[0, cell])


@inlined
def _visit_day(model: Model, stream: np.uint64, visit: int) -> int:
    return 1 + visit * model.interval + _draw(model.shifts, uniform(stream, VISITS + visit)) - model.max_shift


@inlined
def schedule(design: Design, model: Model, stream: np.uint64, dropout: float) -> tuple[int, int]:
    """The number of planned visits, and the day of withdrawal: 0 for one who completes a time-fixed trial."""
    leaves = max(1, round(min(dropout, model.max_days)))
    completes = design.design == TIME_FIXED and leaves >= design.last_day
    planned = 1 + ((design.last_day if completes else leaves) - 1) // model.interval
    # The last visit may have moved past the day of dropout, and still counts.
    return planned, 0 if completes else max(leaves, _visit_day(model, stream, planned - 1) if planned > 1 else 1)


@inlined
def draw_visits(
    model: Model, stream: np.uint64, down: float, up: float, planned: int, limit: int, days: Ints, states: Ints
) -> int:
    """Fill in the visits up to day `limit`, and return their number. The chain's jumps are drawn exactly."""
    rates, jumps = model.rates, model.jumps
    state = _draw(model.baseline, uniform(stream, BASELINE))
    days[0], states[0] = 1, state
    position, total = PROCESS, down * rates[state, 0] + up * rates[state, 1]
    jump_time = 1 + exponential(stream, position) / total
    for visit in range(1, planned):
        day = _visit_day(model, stream, visit)
        if day > limit:
            return visit
        while jump_time <= day:
            upwards = int(uniform(stream, position + 1) * total >= down * rates[state, 0])
            cell, rest = _cell(uniform(stream, position + 2), jumps.shape[3])
            state = cell + (int(jumps[state, upwards, 1, cell]) - cell) * int(rest >= jumps[state, upwards, 0, cell])
            position, total = position + 3, down * rates[state, 0] + up * rates[state, 1]
            jump_time += exponential(stream, position) / total
        days[visit], states[visit] = day, state
    return planned


@inlined
def multipliers(design: Design, model: Model, arm: int, frailty: float) -> tuple[float, float]:
    """Of the downward and the upward intensities."""
    return frailty if model.frailty_downwards else 1.0, frailty * (design.effect if arm else 1.0)


@inlined
def period_end(design: Design, model: Model, stream: np.uint64, closure: int, entry: int, planned: int) -> int:
    if design.design != TIME_FIXED:
        return closure - entry
    return max(closure, _visit_day(model, stream, planned - 1) if planned > 1 else 1)


@compiled
def simulate(design: Design, model: Model, rule: Rule, trial_stream: np.uint64, horizon: float) -> Trial:
    """`horizon` is a guess at the latest closure. It saves work, and cannot change the trial."""
    n, most = design.n, 2 + model.max_days // model.interval
    arm, entries, dropout, frailties = subjects(design, trial_stream)
    days, states, found = np.empty(most, np.int64), np.empty(most, np.int64), np.empty(n * most, np.int64)
    counts, imputed, firsts, known = np.empty(n, np.int64), np.empty(n, np.bool_), np.empty(n), np.empty(n)
    closure = float(design.last_day)
    horizon = horizon if design.design == EVENT_DRIVEN else closure
    # Under onset timing, visits after closure still confirm.
    horizon = np.inf if rule.at_onset or design.design == TIME_FIXED else horizon
    while True:
        total = seen = 0
        for subject in range(n):
            stream, entry = bits_at(trial_stream, subject), round(entries[subject])
            planned, withdrawal = schedule(design, model, stream, dropout[subject])
            down, up = multipliers(design, model, arm[subject], frailties[subject])
            limit = int(min(horizon, NO_LIMIT)) - entry
            visits = draw_visits(model, stream, down, up, planned, limit, days, states)
            count, known_day, imputed[subject] = find_events(
                rule, model.thresholds, days, states, visits, withdrawal if visits == planned else 0, found, total
            )
            if count:
                # An imputed event needs a withdrawal strictly before closure.
                firsts[seen] = entry + found[total] + (count == 1 and imputed[subject])
                known[seen] = entry + known_day
                seen += 1
            counts[subject] = count
            total += count
        if design.design == EVENT_DRIVEN:
            closure = kth_smallest(firsts, seen, design.first_events)
        if closure <= horizon:
            break
        horizon = 1.2 * horizon if horizon < design.recruitment_days + model.max_days else np.inf

    end, times = np.empty(n), np.empty(total)
    if closure == np.inf or (design.design == EVENT_DRIVEN and closure <= design.recruitment_days):
        return Trial(NEVER_REACHED if closure == np.inf else REACHED_EARLY, np.nan, np.nan, arm, end, counts, times)
    read = kept = 0
    for subject in range(n):
        stream = bits_at(trial_stream, subject)
        planned, _ = schedule(design, model, stream, dropout[subject])
        cut = period_end(design, model, stream, int(closure), round(entries[subject]), planned)
        visit = min(planned - 1, (cut + model.max_shift - 1) // model.interval)
        visit -= visit > 0 and _visit_day(model, stream, visit) > cut
        end[subject] = _visit_day(model, stream, visit) if visit else 1
        count, counts[subject] = counts[subject], 0
        for event in range(count):
            if found[read + event] + (event == count - 1 and imputed[subject]) <= cut:
                times[kept] = found[read + event]
                end[subject] = max(end[subject], times[kept])
                kept += 1
                counts[subject] += 1
        read += count
    duration = round(entries.max()) + closure if design.design == TIME_FIXED else closure
    is_late = rule.at_onset and design.design == EVENT_DRIVEN
    known_on = kth_smallest(known, seen, design.first_events) if is_late else np.nan
    return Trial(OK, duration, known_on, arm, end, counts, times[:kept])
