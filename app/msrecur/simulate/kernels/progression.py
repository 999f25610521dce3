"""The CDP rule for scheduled visits without relapses, on state numbers rather than scores."""

from typing import NamedTuple

from msrecur.simulate.kernels import Ints, inlined


class Rule(NamedTuple):
    at_onset: bool
    roving: bool
    impute: bool
    confirmation_days: int
    roving_days: int


@inlined
def find_events(
    rule: Rule, thresholds: Ints, days: Ints, states: Ints, visits: int, withdrawal: int, found: Ints, at: int
) -> tuple[int, int, bool]:
    """Write event days to `found` from `at` on. The first visit is the baseline; `withdrawal` is 0 for none.

    Returns the number of events, the day when the first is known, and whether the last is imputed.
    """
    reference, count, known_day, visit = states[0], 0, 0, 1
    while visit < visits:
        threshold = thresholds[reference]
        if states[visit] < threshold:
            if rule.roving and states[visit] < reference:
                start = visit
                while start > 1 and states[start - 1] == states[visit]:
                    start -= 1
                if days[visit] - days[start] >= rule.roving_days:
                    reference = states[visit]
            visit += 1
            continue
        later = visit + 1
        while later < visits and states[later] >= threshold and days[later] - days[visit] < rule.confirmation_days:
            later += 1
        if later == visits:
            if rule.impute and withdrawal and (count == 0 or found[at + count - 1] < withdrawal):
                found[at + count] = withdrawal
                return count + 1, known_day if count else withdrawal + 1, True
            break
        if states[later] >= threshold:
            found[at + count] = days[visit] if rule.at_onset else days[later]
            known_day = known_day if count else days[later]
            count += 1
            reference = states[visit]
            later = visit + 1 if rule.at_onset else later
        visit = later
    return count, known_day, False
