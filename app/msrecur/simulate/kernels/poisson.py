"""S1: a mixed Poisson process with cumulative intensity frailty * eta * t^nu * effect^arm."""

import numpy as np

from msrecur.simulate.kernels import (
    EVENT_DRIVEN,
    NEVER_REACHED,
    OK,
    REACHED_EARLY,
    TIME_FIXED,
    TOO_MANY_EVENTS,
    Design,
    Trial,
    compiled,
)
from msrecur.simulate.kernels.draws import PROCESS, bits_at, exponential, kth_smallest, subjects

MAX_EVENTS_A_SUBJECT = 200


@compiled
def simulate(design: Design, eta: float, nu: float, trial_stream: np.uint64, horizon: float) -> Trial:
    """`horizon` is a guess at the latest closure. It saves work, and cannot change the trial."""
    n = design.n
    arm, entry, dropout, rates = subjects(design, trial_stream)
    # The time of the first event, raised to the power nu.
    arrivals, firsts, calendar = np.empty(n), np.empty(n), np.empty(n)
    for subject in range(n):
        rates[subject] *= eta * (design.effect if arm[subject] else 1.0)
        arrivals[subject] = exponential(bits_at(trial_stream, subject), PROCESS) / rates[subject]

    closure = float(design.last_day)
    horizon = horizon if design.design == EVENT_DRIVEN else closure
    while True:
        reach, seen = horizon**nu * (1 + 1e-9), 0
        for subject in range(n):
            firsts[subject] = arrivals[subject] ** (1 / nu) if arrivals[subject] <= reach else np.inf
            calendar[seen] = entry[subject] + firsts[subject]
            seen += firsts[subject] <= dropout[subject] and firsts[subject] < np.inf
        if design.design == EVENT_DRIVEN:
            closure = kth_smallest(calendar, seen, design.first_events)
        if closure <= horizon:
            break
        horizon = np.inf

    end, counts, times = np.empty(n), np.zeros(n, np.int64), np.empty(n)
    if closure == np.inf or (design.design == EVENT_DRIVEN and closure <= design.recruitment_days):
        return Trial(NEVER_REACHED if closure == np.inf else REACHED_EARLY, np.nan, np.nan, arm, end, counts, times)
    duration = entry.max() + closure if design.design == TIME_FIXED else closure
    total = 0
    for subject in range(n):
        time = firsts[subject]
        open_for = closure if design.design == TIME_FIXED else closure - entry[subject]
        if design.design == EVENT_DRIVEN and entry[subject] + time == closure:
            open_for = time  # the event that closes the trial counts, however the subtraction rounds
        end[subject] = min(dropout[subject], open_for)
        while time <= end[subject]:
            if total == len(times):
                if total > MAX_EVENTS_A_SUBJECT * n:
                    return Trial(TOO_MANY_EVENTS, np.nan, np.nan, arm, end, counts, times)
                times = np.concatenate((times, times))
            times[total] = time
            total += 1
            counts[subject] += 1
            arrivals[subject] += exponential(bits_at(trial_stream, subject), PROCESS + counts[subject]) / rates[subject]
            time = arrivals[subject] ** (1 / nu) if arrivals[subject] <= reach else np.inf
    return Trial(OK, duration, np.nan, arm, end, counts, times[:total])
