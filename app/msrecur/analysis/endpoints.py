"""One definition's events and follow-up, read from the database and ready for the models."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from msrecur.endpoint import wording
from msrecur.endpoint.definition import Definition
from msrecur.endpoint.derivation import Derivation
from msrecur.errors import MsrecurError, counted, listing, unknown
from msrecur.models import terms
from msrecur.models.layout import Cohort
from msrecur.store import loads
from msrecur.store.database import Connection
from msrecur.store.loads import Load
from msrecur.text import plain

NO_ARM = "all"
_CONTROL_NAMES = {"placebo", "pla", "pbo", "control", "ctrl"}
_INTERVAL = {"TSTART": "start", "TSTOP": "stop", "EVENT": "events"}


@dataclass
class Endpoint:
    load: Load
    definition: Definition
    subjects: pd.DataFrame  # everyone loaded, by subject_no, with why each is excluded
    events: pd.DataFrame  # of those included, as are the IDPs
    idps: pd.DataFrame
    cohort: Cohort
    warnings: list[str]

    @property
    def description(self) -> str:
        return wording.INTERVALS if self.load.kind == "events" else wording.describe(self.definition)


def derive(connection: Connection, load: Load, definition: Definition, population: Sequence[str]) -> Endpoint:
    derivation = Derivation(connection, load, definition)
    derivation.keep_search()
    warnings = derivation.warnings()
    ends = loads.table(connection, load, "subjects").set_index("subject_no")[["withdrawal_day", "blinded_end_day"]]
    subjects = derivation.follow_up.set_index("subject_no").join(ends)
    if subjects["arm"].isna().all():
        subjects["arm"] = NO_ARM
    table = subjects[["arm"]].join(derivation.covariates, rsuffix="_covariate")
    reasons = {"no arm": table["arm"].isna()}
    reasons |= {f"not in the population ({text})": ~terms.condition(text, table) for text in population}
    for reason, rows in reasons.items():
        rows = rows & subjects["excluded"].isna()
        if rows.any():
            subjects["excluded"] = subjects["excluded"].astype(object).mask(rows, reason)
            warnings.append(f"{counted(rows.sum(), 'subject')} excluded: {reason}.")
    included = subjects["excluded"].isna()
    if not included.any():
        raise MsrecurError(f"No subject of {load.name} is left to analyse. " + " ".join(warnings))

    def of_included(rows: pd.DataFrame) -> pd.DataFrame:
        return rows[rows["subject_no"].isin(subjects.index[included])].reset_index(drop=True)

    def intervals(shape: str, *more: str) -> pd.DataFrame:
        rows = of_included(derivation.frame(shape)).rename(columns=_INTERVAL | {"PARAMCD": "type"})
        return rows[["subject_no", "start", "stop", "events", *more]].astype({"start": float, "stop": float})

    by_type = intervals("multitype", "type") if definition.is_composite else None
    cohort = Cohort(table[included], intervals("counting"), sorted(table.loc[included, "arm"].unique()), by_type)
    return Endpoint(
        load, definition, subjects, of_included(derivation.events), of_included(derivation.idps()), cohort, warnings
    )


def arms_named(name: str, arms: list[str]) -> list[str]:
    """The arm of that name, or else those that differ from it in case alone."""
    matches = [arm for arm in arms if arm == name] or [arm for arm in arms if arm.casefold() == name.casefold()]
    if not matches:
        raise unknown("arm", name, arms)
    return matches


def order_arms(endpoints: Sequence[Endpoint], control: str | None, required: bool) -> list[str]:
    """Put the control first in every cohort, and return what a reader should know about that choice."""
    arms = sorted({arm for endpoint in endpoints for arm in endpoint.cohort.arms})
    if required and len(arms) < 2:
        raise MsrecurError(
            f"A treatment effect needs two arms, and {endpoints[0].load.name} has "
            + ("none. Load a column `arm`, or use `describe`." if arms == [NO_ARM] else f"only {arms[0]} to analyse.")
        )
    if control is None:
        matches = [arm for arm in arms if plain(arm) in _CONTROL_NAMES]
        if len(matches) != 1 and len(arms) > 1 and required:
            raise MsrecurError(f"Which arm is the control? Choose with --control from: {listing(arms, 30)}.")
    else:
        matches = arms_named(control, arms)
    chosen = matches[0] if len(matches) == 1 else arms[0]
    for endpoint in endpoints:
        endpoint.cohort.arms = [chosen, *(arm for arm in arms if arm != chosen)]
    return [f"The control arm is {chosen}, going by its name."] if control is None and len(matches) == 1 else []
