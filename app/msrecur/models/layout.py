"""A cohort's intervals arranged as one model needs them: rows, strata and a design matrix."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from msrecur.errors import counted
from msrecur.models import terms
from msrecur.models.catalogue import Model, Options
from msrecur.models.failure import FitFailure, Floats, Ints
from msrecur.models.risk_sets import RiskSets

MAX_TERMS = 300


@dataclass
class Cohort:
    subjects: pd.DataFrame  # indexed by subject_no: arm, and the covariates
    intervals: pd.DataFrame  # subject_no, start, stop, events; in order of subject and time
    arms: list[str]  # the control first
    by_type: pd.DataFrame | None = None  # the same columns and `type`, for a composite

    def subset(self, keep: pd.Series) -> "Cohort":
        subjects = self.subjects[keep]
        by_type = None if self.by_type is None else self.by_type[self.by_type["subject_no"].isin(subjects.index)]
        return Cohort(subjects, self.intervals[self.intervals["subject_no"].isin(subjects.index)], self.arms, by_type)

    def choices(self) -> pd.DataFrame:
        """What a model can adjust for, or stratify by."""
        return self.subjects.drop(columns="arm").assign(**{terms.PRIOR_EVENTS: 0.0})

    def numbered(self) -> pd.DataFrame:
        return with_numbers(self.intervals, ["subject_no"])

    def first_events(self) -> pd.DataFrame:
        rows = self.numbered()
        return rows[rows["number"] == 1].assign(events=lambda first: first["events"].clip(upper=1))


@dataclass
class Layout:
    rows: pd.DataFrame
    strata: Ints
    columns: dict[str, Floats]  # by term, treatment first
    split_terms: list[str]  # treatment terms for one event number or type
    notes: list[str] = field(default_factory=list)

    def scaled(self, names: list[str]) -> tuple[Floats, Floats]:
        """The matrix, centred and scaled to a range of 1 for accuracy, and the scales."""
        x = np.array([self.columns[name] for name in names]).T
        scale = np.ptp(x, axis=0)
        scale[scale == 0] = 1
        return (x - x.mean(axis=0)) / scale, scale

    def subject_codes(self) -> Ints:
        return pd.factorize(self.rows["subject_no"])[0]


def risk_sets(rows: pd.DataFrame, strata: Ints | None = None, ties: str = "breslow") -> RiskSets:
    start, stop, events = (rows[column].to_numpy(float) for column in ("start", "stop", "events"))
    return RiskSets(start, stop, events, strata, ties)


def with_numbers(intervals: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Adds the number of the event that each row is at risk of, and N(t-)."""
    groups = [intervals[key] for key in keys]
    events, happened = intervals["events"], (intervals["events"] > 0).astype(int)
    prior_events = (events.groupby(groups).cumsum() - events).astype(float)
    return intervals.assign(number=happened.groupby(groups).cumsum() - happened + 1, prior_events=prior_events)


def arrange(cohort: Cohort, model: Model, options: Options) -> Layout:
    choices = cohort.choices()
    adjust = [terms.parse(text, choices) for text in options.adjust]
    strata = [terms.parse(text, choices, as_factor=True) for text in options.strata]
    used = [term.column for term in adjust + strata]
    if terms.PRIOR_EVENTS in used and model.layout in ("first", "counts", "marginal"):
        raise FitFailure(f"{terms.PRIOR_EVENTS} changes in time, which {model.title} cannot use.")
    notes = []
    missing = choices[list(dict.fromkeys(used))].isna()
    if missing.any(axis=None):
        counts = ", ".join(f"{name} {count}" for name, count in missing.sum().items() if count)
        notes.append(f"{counted(missing.any(axis=1).sum(), 'subject')} left out for a missing covariate ({counts}).")
        cohort = cohort.subset(~missing.any(axis=1))
    rows = _rows(cohort, model, options)
    _check_events(rows["events"].groupby(rows["subject_no"].map(cohort.subjects["arm"])).sum(), cohort.arms)

    def by_row(term: terms.Term) -> pd.Series:
        if term.column == terms.PRIOR_EVENTS:
            return term.values(rows)
        return term.values(cohort.subjects).reindex(rows["subject_no"]).set_axis(rows.index)

    if model.layout == "counts":
        # A stratum without events says nothing about any ratio, and its own coefficient would be infinite.
        for term in strata:
            informative = rows["events"].groupby(by_row(term), observed=True).transform("sum") > 0
            if not informative.all():
                notes.append(
                    f"{counted((~informative).sum(), 'subject')} in a level of {term.column} without events left out."
                )
                rows = rows[informative]
        adjust += [term for term in strata if term not in adjust and by_row(term).nunique() > 1]
        strata = []
    keys = [by_row(term).cat.codes for term in strata]
    keys += [rows["part"]] if model.by_number or model.layout == "multitype" else []
    stratum = rows.groupby(keys, observed=True).ngroup().to_numpy() if keys else np.zeros(len(rows), np.intp)
    split = (options.by_event and model.by_number) or (options.by_type and model.layout == "multitype")
    columns = _treatment_columns(cohort, rows, split)
    split_terms = list(columns) if split else []
    for term in adjust:
        added = _covariate_columns(term.column, by_row(term))
        if added.keys() & columns.keys():
            raise FitFailure(f"{term.column} is in the model twice, and so collinear with itself.")
        columns |= added
    return Layout(rows, stratum.astype(np.intp), columns, split_terms, notes)


def _rows(cohort: Cohort, model: Model, options: Options) -> pd.DataFrame:
    """`part` is the event number or type that a row belongs to, in the models that have one."""
    if model.layout == "multitype":
        assert cohort.by_type is not None
        return with_numbers(cohort.by_type, ["subject_no", "type"]).assign(part=cohort.by_type["type"])
    if model.layout == "first":
        return cohort.first_events()
    rows = cohort.numbered()
    if model.layout == "counts":
        totals = rows.assign(exposure=rows["stop"] - rows["start"]).groupby("subject_no")[["events", "exposure"]].sum()
        return totals.reset_index()
    most = int(rows["number"].where(rows["events"] > 0, 1).to_numpy().max(initial=1))
    if model.layout == "marginal":
        # At risk of the k-th event from the start. Whole intervals keep gaps and late entry intact.
        copies = [
            rows[rows["number"] <= k].assign(events=rows["events"].where(rows["number"] == k, 0), order=k)
            for k in range(1, (options.max_events or most) + 1)
        ]
        rows = pd.concat(copies, ignore_index=True)
        return rows.assign(part=_event_labels(rows["order"], None))
    if model.layout == "gap":
        previous = rows["stop"].where(rows["events"] > 0).groupby(rows["subject_no"]).shift()
        previous = previous.groupby(rows["subject_no"]).ffill().fillna(0)
        rows = rows.assign(start=rows["start"] - previous, stop=rows["stop"] - previous)
    if not model.by_number:
        return rows
    if options.max_events is None or options.max_events > most:
        rows = rows[rows["number"] <= most]  # nobody has a later event, so later rows add nothing
    return rows.assign(part=_event_labels(rows["number"], options.max_events))


def _event_labels(numbers: pd.Series, pooled_from: int | None) -> pd.Series:
    labels = numbers.clip(upper=pooled_from).astype("category")
    return labels.cat.rename_categories(lambda k: f"event{k}+" if k == pooled_from else f"event{k}")


def _check_events(events_by_arm: pd.Series, arms: list[str]) -> None:
    for arm in arms:
        if arm not in events_by_arm.index:
            raise FitFailure(f"No subject of the arm {arm} is left in the analysis.")
    if not events_by_arm.any():
        raise FitFailure("There are no events, so there is nothing to estimate.")
    for arm in arms:
        if not events_by_arm[arm]:
            raise FitFailure(f"The arm {arm} has no events, so its ratio is 0 or infinite and has no standard error.")


def _treatment_columns(cohort: Cohort, rows: pd.DataFrame, split: bool) -> dict[str, Floats]:
    treated: dict[str, Floats] = {
        f"arm[{arm}]": np.asarray((cohort.subjects["arm"] == arm).reindex(rows["subject_no"]), np.float64)
        for arm in cohort.arms[1:]
    }
    if not split:
        return treated
    parts = rows["part"].astype("category").cat.categories
    return {
        f"{name}:{part}": column * np.asarray(rows["part"] == part, float)
        for name, column in treated.items()
        for part in parts
    }


def _covariate_columns(name: str, values: pd.Series) -> dict[str, Floats]:
    if values.nunique() < 2:
        raise FitFailure(f"{name} is constant among the subjects analysed, so it has no estimate. Leave it out.")
    if values.dtype != "category":
        return {name: values.to_numpy(float)}
    levels = values.cat.remove_unused_categories().cat.categories
    if len(levels) > MAX_TERMS:
        raise FitFailure(f"{name} has {len(levels):,} levels, past the limit of {MAX_TERMS}. Is it an identifier?")
    return {f"{name}[{level}]": np.asarray(values == level, float) for level in levels[1:]}
