"""A definition in words, fit for a methods section."""

from msrecur.endpoint.definition import Definition
from msrecur.endpoint.rule import MEASURE_NAMES, Rule

INTERVALS = "Events and times at risk were taken as they were loaded, as intervals (start, stop]."


def describe(definition: Definition) -> str:
    """Paragraphs, separated by blank lines."""
    rules = list(definition.rules.values())
    paragraphs = [_rule(rule) for rule in rules]
    if definition.is_composite:
        paragraphs.insert(
            0,
            f"The endpoint was a composite of {len(rules)} components, each with its own reference. Components "
            "met on the same day counted as one event, and a subject was followed as long as any component was.",
        )
    return "\n\n".join([*paragraphs, _follow_up(rules[0])])


def headline(definition: Definition) -> str:
    """One line, for a list of definitions."""
    if definition.is_composite:
        return "Composite of " + ", ".join(MEASURE_NAMES[rule.measure] for rule in definition.rules.values())
    (rule,) = definition.rules.values()
    if rule.measure == "relapse":
        return "Relapses"
    what = f"{rule.milestone:g} reached" if rule.milestone else rule.direction
    parts = [
        f"{MEASURE_NAMES[rule.measure]} {what}, confirmed after {rule.confirmation_days} days",
        "imputed at withdrawal" if rule.impute_withdrawal else "",
        {"any": "", "raw": "relapse-associated", "pira": f"independent of relapses ({rule.pira})"}[rule.kind],
    ]
    return ", ".join(filter(None, parts))


def _rule(rule: Rule) -> str:
    if rule.measure == "relapse":
        return "Every relapse with its onset on or after day 1, and inside the period, was an event."
    sentences = [_change(rule), _confirmation(rule), _reference(rule), _imputation(rule), _kind(rule)]
    return " ".join(filter(None, sentences))


def _change(rule: Rule) -> str:
    measure = MEASURE_NAMES[rule.measure]
    baseline = (
        f"Baseline {measure} was the value supplied, or else the mean of the last two scores on or before day 1; "
        "subjects without one were excluded."
    )
    if rule.measure not in ("edss", "sdmt"):
        limit = 180 if rule.measure == "t25fw" else 300
        hands = ", by hand and then over both hands" if rule.measure == "nhpt" else ""
        baseline += f" A visit's trials were averaged{hands}; one that could not be completed counted as {limit} s."
    if rule.milestone:
        side = "more" if rule.events_are_rises else "less"
        return (
            f"{baseline} The event was a confirmed {measure} of {rule.milestone:g} or {side}; "
            "subjects already there at baseline were excluded."
        )
    if rule.measure == "edss":
        *lower, (_, last) = rule.step_table
        tiers = [f"{step:g} from a reference up to {limit:g}" for limit, step in lower]
        size = ", ".join([*tiers, f"and {last:g} above that"]) if tiers else f"{last:g} from the reference"
    else:
        points, percent = rule.change
        sizes = [f"{points:g} points" if points else "", f"{percent:g}%" if percent else ""]
        size = " or ".join(filter(None, sizes)) + " from the reference"
    movement = "a rise" if rule.events_are_rises else "a fall"
    return f"{baseline} An initial {rule.direction} was {movement} in {measure}, at any visit, of at least {size}."


def _confirmation(rule: Rule) -> str:
    early, late = rule.confirmation_tolerance_days
    soonest = rule.confirmation_days - early
    when = f"at least {soonest}" if late is None else f"{soonest} to {rule.confirmation_days + late}"
    sustained = ""
    if rule.sustained_days:
        span = "for the rest of follow-up" if rule.sustained_days >= 100_000 else f"for {rule.sustained_days} days"
        sustained = f" It also had to hold at every visit {span} after onset; follow-up that ended sooner passed."
    dated = (
        "The event was dated at its onset, and the confirming visit could lie after the period."
        if rule.timing == "onset"
        else "The event was dated at its confirmation, which had to lie inside the period."
    )
    return (
        f"It was confirmed at the first scheduled visit {when} days later that was not within "
        f"{rule.relapse_window_days} days after a relapse's onset, provided that it held at every visit "
        f"up to that one.{sustained} {dated}"
    )


def _reference(rule: Rule) -> str:
    if rule.milestone:
        return ""
    moved = {
        "onset": "the score at its onset",
        "confirmation": "the score at its confirmation",
        "lowest": "the least changed score from its onset to its confirmation",
    }[rule.next_reference]
    text = f"The first reference was the baseline; after each event it became {moved}."
    side, other = ("lower", "below") if rule.events_are_rises else ("higher", "above")
    if rule.reference == "roving":
        text += f" The reference also moved to a {side} score that had held unchanged for {rule.roving_days} days."
    if rule.rebaseline_after_relapse:
        text += (
            f" After a relapse the reference became the first score more than {rule.relapse_window_days} days later, "
            f"but never went {other} its value before the relapse."
        )
    if rule.weighted:
        text += " An event was weighted by the number of steps from the old reference to the new one."
    return text


def _imputation(rule: Rule) -> str:
    if not rule.impute_withdrawal:
        return "An initial change that was still unconfirmed when the data ended was no event."
    day = "at its onset" if rule.imputed_timing == "onset" else "on the day of withdrawal"
    return f"An initial change left unconfirmed by an early withdrawal was imputed as an event {day}."


def _kind(rule: Rule) -> str:
    raw = f"within {rule.raw_days} days after a relapse"
    if rule.kind == "any":
        return ""
    if rule.kind == "raw":
        return f"Only events with their onset {raw} were counted; every event moved the reference."
    (before_onset, after_onset), (before, after) = rule.pira_onset_days, rule.pira_confirmation_days
    start = "the reference visit" if rule.pira_from_reference else f"{before_onset} days before onset"
    windows = f"from {start} to {after_onset} days after onset"
    windows += ", from onset to confirmation," if rule.pira_to_confirmation else ""
    windows += f" and from {before} days before to {after} days after a confirming visit" if before or after else ""
    return (
        f"Only events independent of relapse activity were counted: onset not {raw}, and no relapse "
        f"{windows.rstrip(',')}. Every event moved the reference."
    )


def _follow_up(rule: Rule) -> str:
    text = "The period ran from day 1 to the end of blinding" + (
        " or to withdrawal from treatment, whichever came first."
        if rule.after_withdrawal == "censor"
        else ", regardless of withdrawal from treatment (treatment policy)."
    )
    if rule.measure == "relapse":
        text += " Follow-up ended with the period, or at the last visit or relapse where the period had no end."
    else:
        text += " Follow-up ended at the last visit inside the period, or at the last event if that was later."
    if rule.death == "event":
        text += " Death inside the period, from a date of death or an EDSS of 10, was an event."
    if rule.cutoff_date:
        text += f" Data after {rule.cutoff_date} were not used."
    return text
