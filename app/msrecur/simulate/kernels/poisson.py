"""S1: a mixed Poisson process with cumulative intensity frailty * eta * t^nu * effect^arm."""

import math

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
from msrecur.simulate.kernels.draws import PROCESS, bits_at, exponential, kth_smallest, subjects, uniform

MAX_EVENTS_A_SUBJECT = 200


@compiled
def simulate(design: Design, eta: float, nu: float, trial_stream: np.uint64, horizon: float) -> Trial:
    """`horizon` is a guess at the latest closure. It saves work, and cannot change the trial."""
    n = design.n
    arm, entry, dropout, rates = subjects(design, trial_stream)
    # The time of the next event, raised to the power nu.
    arrivals, firsts, calendar, early = np.empty(n), np.empty(n), np.empty(n), np.empty(n, np.int64)
    for subject in range(n):
        rates[subject] *= eta * (design.effect if arm[subject] else 1.0)
        arrivals[subject] = uniform(bits_at(trial_stream, subject), PROCESS)
    for subject in range(n):
        arrivals[subject] = -math.log(arrivals[subject]) / rates[subject]

    closure = float(design.last_day)
    horizon = horizon if design.design == EVENT_DRIVEN else closure
    while True:
        # Only those whose first event may come in time are listed, and cost a power function.
        reach, listed, seen = horizon**nu * (1 + 1e-9), 0, 0
        for subject in range(n):
            early[listed] = subject
            listed += arrivals[subject] <= reach
        for subject in early[:listed]:
            firsts[subject] = arrivals[subject] ** (1 / nu)
            calendar[seen] = entry[subject] + firsts[subject]
            seen += (firsts[subject] <= dropout[subject]) & (firsts[subject] < np.inf)
        if design.design == EVENT_DRIVEN:
            closure = kth_smallest(calendar, seen, design.first_events)
        if closure <= horizon:
            break
        horizon = np.inf

    end, counts, times = np.empty(n), np.zeros(n, np.int64), np.empty(n)
    if closure == np.inf or (design.design == EVENT_DRIVEN and closure <= design.recruitment_days):
        return Trial(NEVER_REACHED if closure == np.inf else REACHED_EARLY, np.nan, np.nan, arm, end, counts, times)
    duration = entry.max() + closure if design.design == TIME_FIXED else closure
    for subject in range(n):
        end[subject] = min(dropout[subject], closure if design.design == TIME_FIXED else closure - entry[subject])
    total, reach = 0, closure**nu * (1 + 1e-9)
    for subject in early[:listed]:
        time = firsts[subject]
        if design.design == EVENT_DRIVEN and entry[subject] + time == closure:
            end[subject] = min(dropout[subject], time)  # the closing event counts, however the subtraction rounds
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
