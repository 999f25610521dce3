"""One subject, visit by visit: the SQL's decisions put into words."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from msrecur.endpoint.derivation import Derivation
from msrecur.endpoint.rule import Rule
from msrecur.errors import MsrecurError, unknown
from msrecur.store.rows import frame, records, value

Row = dict[str, Any]
COLUMNS = ["component", "day", "score", "scheduled", "reference", "threshold", "role", "event", "explanation"]
_SOURCE = ["source_file", "source_row"]


def explain(derivation: Derivation, subject_id: str) -> pd.DataFrame:
    connection, load = derivation.connection, derivation.load
    if load.kind == "events":
        raise MsrecurError(f"{load.name} holds ready-made event intervals, with no visits to explain. Try `frame`.")
    subjects = f"FROM subjects WHERE load_id = {load.load_id}"
    subject_no = value(connection, f"SELECT subject_no {subjects} AND subject_id = ?", subject_id)
    if subject_no is None:
        raise unknown(
            "subject", subject_id, frame(connection, f"SELECT subject_id {subjects} LIMIT 5000")["subject_id"]
        )
    subject = f"load_id = {load.load_id} AND subject_no = {subject_no}"
    where = f"{subject} AND definition_id = 0"
    events = {row["event_day"]: row for row in records(connection, f"FROM events WHERE {where}")}
    relapses = records(connection, f"FROM relapses JOIN load_files USING (load_id, file_no) WHERE {subject}")
    rows: list[Row] = []
    for number, (component, rule) in enumerate(derivation.definition.rules.items(), start=1):
        part = f"{where} AND component_no = {number}"
        story = _Story(
            rule,
            search=records(connection, f"FROM searches WHERE {part}")[0],
            decisions=records(
                connection,
                f"""
                SELECT this.*, threshold, fall_day, imputed, too_late, event_day, e.kind AS counted_as,
                    e.weight, e.onset_day IS NOT NULL AS counts,
                    threshold_from(this.new_reference, step) AS new_threshold
                FROM (FROM decisions WHERE {part}) AS d
                LEFT JOIN (SELECT onset_day, kind, weight FROM component_events WHERE {part}) AS e
                    ON e.onset_day = this.day AND (e.kind IS NOT DISTINCT FROM 'death') = (this.decision = 'death')
                ORDER BY this.day
                """,
            ),
            numbers={day: event["number"] for day, event in events.items()},
        )
        visits = records(
            connection,
            f"FROM visit_scores JOIN load_files USING (load_id, file_no) WHERE {subject} AND measure = ? ORDER BY day",
            rule.measure,
        )
        end = value(connection, f"SELECT follow_up_end FROM component_follow_up WHERE {part}")
        told = [*story.visits(visits), *story.other_days(relapses, end)]
        rows += [row | {"component": component} for row in sorted(told, key=lambda row: row["day"])]
    table = pd.DataFrame(rows, columns=COLUMNS + _SOURCE)
    return table.astype({"event": "Int64", "source_row": "Int64", "scheduled": "boolean"})


class _Story:
    """Words only: every decision, reference and threshold comes from the views."""

    def __init__(self, rule: Rule, search: Row, decisions: list[Row], numbers: dict[float, int]) -> None:
        self.rule, self.search, self.decisions, self.numbers = rule, search, decisions, numbers
        self.short = "below" if rule.events_are_rises else "above"
        self.waiting: list[Row] = []

    def unsigned(self, score: float | None) -> float | None:
        return None if score is None else self.search["sign"] * score + 0

    def visits(self, visits: list[Row]) -> Iterator[Row]:
        search = self.search
        reference, threshold = search["baseline"], search["first_threshold"]
        steps = {step["day"]: step for step in self.decisions if step["score"] is not None}
        used = {visit["day"] for visit in search["visits"]}
        for visit in visits:
            day = visit["day"]
            row = {"source_file": visit["name"], **visit}
            if day not in used:
                yield row | {"role": "unused", "explanation": "After the data cut-off."}
            elif search["excluded"]:
                yield row | {"role": "unused", "explanation": f"The subject is excluded: {search['excluded']}."}
            elif day <= 1:
                yield row | self._baseline(day)
            else:
                step = steps.get(day)
                parts = [*self._bearing_on_earlier(visit), self._own_part(visit, step, threshold)]
                told = [part for part in parts if part] or [{"text": f"{self.short.capitalize()} the threshold."}]
                yield row | {
                    "reference": self.unsigned(reference),
                    "threshold": self.unsigned(threshold),
                    "role": ", ".join(dict.fromkeys(part["role"] for part in told if "role" in part)),
                    "event": next((part["event"] for part in told if part.get("event")), None),
                    "explanation": " ".join(part["text"] for part in told),
                }
                if step:
                    reference, threshold = step["new_reference"], step["new_threshold"]

    def other_days(self, relapses: list[Row], follow_up_end: int | None) -> Iterator[Row]:
        counted = {step["day"]: step for step in self.decisions if step["decision"] == "relapse"}
        for relapse in relapses:
            text = f"Relapse: no visit in the next {self.rule.relapse_window_days} days can confirm."
            yield {
                **relapse,
                "source_file": relapse["name"],
                "role": "relapse",
                "event": self.numbers.get(relapse["day"]) if relapse["day"] in counted else None,
                "explanation": "Relapse." if self.rule.measure == "relapse" else text,
            }
        for step in self.decisions:
            if step["counts"] and (step["imputed"] or step["decision"] == "death"):
                role = "imputed" if step["imputed"] else "death"
                text = f"Event imputed for the IDP of day {step['day']}." if step["imputed"] else "Death is an event."
                day = step["event_day"]
                yield {"day": day, "role": role, "event": self.numbers[day], "explanation": text}
        ends = {
            "withdrawal": ("withdrawal_day", "Withdrawal."),
            "end of blinding": ("blinded_end_day", "Blinding ends."),
        }
        for role, (column, text) in ends.items():
            if self.search[column] is not None:
                yield {"day": self.search[column], "role": role, "explanation": text}
        if follow_up_end is None:
            yield {"day": 1, "role": "excluded", "explanation": f"Excluded: {self.search['excluded']}."}
        else:
            yield {"day": follow_up_end, "role": "end of follow-up", "explanation": "Follow-up ends."}

    def _baseline(self, day: int) -> Row:
        early = [visit["day"] for visit in self.search["visits"] if visit["day"] <= 1]
        baseline = self.unsigned(self.search["baseline"])
        return {"role": "baseline", "explanation": f"On or before day 1. The baseline is {baseline:g}."} | (
            {} if day in early[-2:] else {"role": "", "explanation": "Before the last two baseline scores."}
        )

    def _bearing_on_earlier(self, visit: Row) -> Iterator[Row]:
        day = visit["day"]
        for idp in list(self.waiting):
            name = f"the IDP of day {idp['day']}"
            if idp["decision"] == "confirmed" and day == idp["confirmation_day"]:
                self.waiting.remove(idp)
                here = idp["counts"] and idp["event_day"] == day and not idp["imputed"]
                yield {"role": "confirms", "text": f"Confirms {name}.", "event": self.numbers[day] if here else None}
            elif idp["decision"] == "refuted" and day == idp["fall_day"]:
                self.waiting.remove(idp)
                threshold = self.unsigned(idp["threshold"])
                yield {"role": "refutes", "text": f"Refutes {name}: {self.short} {threshold:g}."}
            else:
                yield {"text": f"Holds, but cannot confirm {name}: {self._why_not(visit, idp)}."}

    def _why_not(self, visit: Row, idp: Row) -> str:
        elapsed = visit["day"] - idp["day"]
        if elapsed < self.search["soonest"]:
            return f"only {elapsed} days later"
        if not visit["scheduled"]:
            return "unscheduled"
        if visit["day"] not in {confirmer["day"] for confirmer in self.search["confirmers"]}:
            return f"within {self.rule.relapse_window_days} days after a relapse"
        return f"it is not sustained for {self.rule.sustained_days} days"

    def _own_part(self, visit: Row, step: Row | None, threshold: float) -> Row:
        if step is None:
            period_end = self.search["period_end"]
            if period_end is not None and visit["day"] > period_end:
                return {"text": "After the period, so it cannot start an event."}
            if self.search["sign"] * visit["score"] >= threshold and not self.waiting:
                return {"text": "The milestone is reached already."}
            return {}
        new = f"The reference becomes {self.unsigned(step['new_reference']):g}."
        if step["decision"] == "roved":
            return {"role": "new reference", "text": f"Held for {self.rule.roving_days} days or more. {new}"}
        if step["decision"] == "rebaselined":
            return {"role": "new reference", "text": f"The first visit clear of a relapse. {new}"}
        if step["decision"] == "lapsed":
            return {"role": "IDP", "text": "IDP, but no visit in the tolerated window can confirm it."}
        if step["decision"] == "refuted":
            if any(idp["decision"] == "refuted" and idp["fall_day"] == step["fall_day"] for idp in self.waiting):
                return {}
            self.waiting.append(step)
            return {"role": "IDP", "text": f"IDP, refuted on day {step['fall_day']}."}
        self.waiting.append(step)
        here = step["counts"] and step["event_day"] == visit["day"] and not step["imputed"]
        fate = self._fate(step) + ("" if step["decision"] == "open" or self.rule.milestone else f" {new}")
        return {"role": "IDP", "text": fate, "event": self.numbers[visit["day"]] if here else None}

    def _fate(self, step: Row) -> str:
        text = "IDP, still open when the data end"
        if step["decision"] == "confirmed":
            text = f"IDP, confirmed on day {step['confirmation_day']}"
            text += ", which is after the period" if step["too_late"] else ""
        if step["event_day"] is None:
            return f"{text}: no event."
        if not step["counts"]:
            return f"{text}, but not {self.rule.kind.upper()}: not counted."
        details = [
            "imputed" if step["imputed"] else "",
            step["counted_as"].upper() if step["counted_as"] in ("raw", "pira") else "",
            f"weight {step['weight']}" if self.rule.weighted else "",
        ]
        label = f" ({', '.join(filter(None, details))})" if any(details) else ""
        return f"{text}: event {self.numbers[step['event_day']]}{label}."
