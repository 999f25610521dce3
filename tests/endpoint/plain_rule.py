"""The rule of docs/endpoint.md in plain Python and exact arithmetic, to hold the SQL against.

A subject has `visits` as (day, score, scheduled), `relapses`, and optionally `baseline`,
`blinded_end`, `withdrawal`, `death` and `cutoff`, all in study days.
"""

from fractions import Fraction
from math import inf


def exact(number):
    return Fraction(str(number))


def derive(subject, rule):
    """The events as (day, onset, reference, imputed, kind, weight), the IDPs, and the end of follow-up."""
    sign = -1 if (rule.measure == "sdmt") == (rule.direction == "worsening") else 1
    cutoff = subject.get("cutoff", inf)
    visits = [(day, sign * exact(score), flag) for day, score, flag in subject["visits"] if day <= cutoff]
    relapses = [day + (day < 0) for day in subject["relapses"] if day <= cutoff]
    blinded_end = subject.get("blinded_end", inf)
    withdrawal, death = (
        day if day <= cutoff else inf for day in (subject.get("withdrawal", inf), subject.get("death", inf))
    )
    death = min([death] + [day for day, score, _ in visits if score == 10 and day > 1 and rule.measure == "edss"])
    death = death if rule.death == "event" else inf
    end = min(blinded_end, withdrawal if rule.after_withdrawal == "censor" else inf, death, cutoff)

    before = [score for day, score, _ in visits if day <= 1][-2:]
    reference = (
        sign * exact(subject["baseline"]) if "baseline" in subject else sum(before) / len(before) if before else None
    )
    if reference is None or cutoff < 1 or (rule.milestone and reference >= sign * exact(rule.milestone)):
        return None
    later = [visit for visit in visits if visit[0] > 1]
    early, late = rule.confirmation_tolerance_days
    soonest, latest = (max(1, rule.confirmation_days - early), inf if late is None else rule.confirmation_days + late)

    def threshold_from(score):
        if rule.milestone:
            return sign * exact(rule.milestone)
        if rule.measure == "edss":
            return score + next(exact(step) for limit, step in rule.step_table if abs(score) <= limit)
        points, percent = rule.change
        return score + min(exact(points) if points else inf, abs(score) * exact(percent) / 100 if percent else inf)

    def relapse_in(first, last):
        return any(first <= relapse <= last for relapse in relapses)

    def is_clear(day):
        return not relapse_in(day - rule.relapse_window_days, day)

    def judge(i, threshold):
        """The IDP's fate, the position of the visit that decides it, and all visits that could confirm it."""
        onset = later[i][0]
        fall = next((j for j in range(i, len(later)) if later[j][1] < threshold), len(later))
        confirming = [
            j
            for j in range(i, fall)
            if later[j][2] and soonest <= later[j][0] - onset <= latest and is_clear(later[j][0])
        ]
        elapsed = later[fall][0] - onset if fall < len(later) else None
        if elapsed is not None and (elapsed <= rule.sustained_days or (not confirming and elapsed <= latest)):
            return "refuted", fall, []
        if confirming:
            return "confirmed", confirming[0], [later[j][0] for j in confirming]
        return "lapsed" if later[-1][0] - onset > latest else "open", None, []

    def kind_of(onset, confirming_days):
        if rule.direction == "improvement":
            return None
        if relapse_in(onset - rule.raw_days, onset):
            return "raw"
        (ahead, behind), (c_ahead, c_behind) = rule.pira_onset_days, rule.pira_confirmation_days
        if relapse_in(onset - ahead, onset + behind) or (rule.pira_from_reference and relapse_in(reference_day, onset)):
            return "other"
        spoilt = [
            relapse_in(day - c_ahead, day + c_behind) or (rule.pira_to_confirmation and relapse_in(onset, day))
            for day in confirming_days
        ]
        return "other" if spoilt and all(spoilt) else "pira"

    def steps_to(score):
        steps, reached = 0, reference
        while rule.weighted and threshold_from(reached) <= score:
            steps, reached = steps + 1, threshold_from(reached)
        return steps or 1

    events, idps, i, refuted_at = [], [], 0, 0
    settled, settled_day, reference_day, last_event_day, reached_milestone = reference, 1, 1, 0, False
    while i < len(later) and later[i][0] <= end and not reached_milestone:
        day, score, _ = later[i]
        threshold = threshold_from(reference)
        fate, deciding, confirming_days = judge(i, threshold) if score >= threshold else (None, None, [])
        run_start = next(later[j][0] for j in range(i + 1) if all(visit[1] == score for visit in later[j : i + 1]))
        is_raw = fate in ("confirmed", "open") and relapse_in(day - rule.raw_days, day)
        following, moves_to = i + 1, None
        if rule.rebaseline_after_relapse and is_clear(day) and relapse_in(settled_day + 1, day) and not is_raw:
            moves_to = max(score, settled), day
        elif rule.reference == "roving" and score < reference and day - run_start >= rule.roving_days:
            moves_to = score, day
        elif fate == "lapsed" or (fate == "refuted" and deciding != refuted_at):
            idps.append((day, fate))
            refuted_at = deciding or refuted_at
        elif fate in ("confirmed", "open"):
            new, new_day, event_day = score, day, None
            if fate == "confirmed":
                scores = [visit[1] for visit in later[i : deciding + 1]]
                new = {"onset": score, "confirmation": scores[-1], "lowest": min(scores)}[rule.next_reference]
                new_day = confirming_days[0] if rule.next_reference == "confirmation" else day
                event_day = day if rule.timing == "onset" else confirming_days[0] if confirming_days[0] <= end else None
                following = deciding if "confirmation" in (rule.timing, rule.next_reference) else following
                moves_to, reached_milestone = (new, new_day), bool(rule.milestone)
            imputed_day = day if rule.imputed_timing == "onset" else withdrawal
            imputed = event_day is None and rule.impute_withdrawal and day <= withdrawal < min(blinded_end, death)
            imputed = imputed and imputed_day > last_event_day
            idps.append((day, "imputed" if imputed else fate))
            if imputed or event_day:
                last_event_day = imputed_day if imputed else event_day
                kind = kind_of(day, [] if imputed else confirming_days)
                if rule.kind in ("any", kind):
                    events.append((last_event_day, day, float(sign * reference), imputed, kind, steps_to(new)))
            if fate == "open":
                break
        if moves_to:
            reference, reference_day = moves_to
            if is_clear(day):
                settled, settled_day = reference, day
        i = following
    if death == end < inf and not reached_milestone and death not in [event[0] for event in events]:
        events.append((death, death, None, False, "death", 1))
    follow_up_end = max([1] + [day for day, _, _ in visits if day <= end] + [event[0] for event in events])
    return events, idps, follow_up_end
