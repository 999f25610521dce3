"""SDTM domains (DM, DS, QS or RS, FT, CE) as the input tables."""

from pathlib import Path

import numpy as np
import pandas as pd

from msrecur.errors import MsrecurError, counted
from msrecur.ingest import labels, values
from msrecur.ingest.cdisc import Study
from msrecur.ingest.dates import dates, iso
from msrecur.ingest.reader import Reader
from msrecur.ingest.table import Table
from msrecur.ingest.timeline import has_values

_COVARIATES = ("AGE", "SEX", "RACE", "ETHNIC", "COUNTRY", "SITEID")
_NOT_RANDOMISED = ["", "SCREEN FAILURE", "SCRNFAIL", "NOT ASSIGNED", "NOTASSGN"]
_EPOCHS = {
    "open-label": r"open label|\bole\b|extension|unblinded",
    "blinded": r"blind|^treatment$",
    "other": r"screen|run in|baseline|follow|washout|^$",
}
_TERMS = {
    "randomized": r"^randomi[sz]ed$",
    "ignore": r"informed consent|screen failure|entered|eligib|^$",
    "completed": r"^completed$|terminated by sponsor",
    "death": r"^death$",
    "withdrawal": r"adverse event|lack of efficacy|lost to follow|withdr|physician decision|non compliance|pregnancy"
    r"|protocol (violation|deviation)|progressive disease|disease relapse|^other$",
}


def open_study(reader: Reader, folder: str) -> None:
    study = Study(reader, Path(folder))
    dm = study.subjects("dm", {"arm": ["ARM"], "randomization_date": ["RFSTDTC"]})
    scored = study.visits(r"(qs|rs|ft)\w{0,2}", {"visit_label": ["VISIT"], "hand": ["FTSCAT", "FTLAT"]})
    if not scored:
        raise MsrecurError(
            f"{folder} has no EDSS0101 or other known test in QS, RS or FT. "
            'A mapping can name another file ([visits] file) or code ([tests] edss = "CODE").'
        )
    study.relapses("ce")
    found = study.specs(reader.mapping.disposition, "ds")
    ds = reader.open("disposition", found[0]) if found else None

    dm.require("arm")
    dm.skip(dm.is_any_of(dm.fields["arm"], _NOT_RANDOMISED), "screen failure, or not assigned")
    reader.leave_out(dm, "subject not randomised, or filtered out")
    if dm.covariates is None:
        dm.covariates = [name for name in _COVARIATES if dm.header(name)]
    _Disposition(reader, dm, ds, scored).add_to_subjects()


class _Disposition:
    """Randomisation, withdrawal, death and the end of blinding, from DS and EPOCH."""

    def __init__(self, reader: Reader, dm: Table, ds: Table | None, scored: list[Table]) -> None:
        self.mapping, self.dm, self.ds, self.scored = reader.mapping, dm, ds, scored
        self.unit = "date" if any(has_values(table, "date") for table in scored) else "day"

    def add_to_subjects(self) -> None:
        rows = self._rows()
        first = {kind: group.groupby("id")["time"].min() for kind, group in rows.groupby("kind")}
        blinded = rows[rows["blinded"]]
        none = pd.Series(dtype=float)
        self._put_origin(first.get("randomized", none))
        withdrawals = blinded[blinded["kind"].isin(["withdrawal", "death"])].groupby("id")["time"].min()
        completions = blinded[blinded["kind"] == "completed"].groupby("id")["time"].min()
        # A visit on the day of completion may already be labelled open-label, and still belongs to the period.
        before_open_label = self._first_open_label() - 1
        if self.ds is not None and has_values(self.ds, "epoch"):
            ends = completions.combine_first(before_open_label)
        else:
            ends = pd.concat([completions, before_open_label]).groupby(level=0).min()
        self._put("blinded_end", ends)
        if self.ds is not None:
            self._put("withdrawal", withdrawals)
        if not has_values(self.dm, f"death_{self.unit}"):
            self.dm.fields.pop(f"death_{self.unit}", None)
            self._put("death", first.get("death", none))

    def _rows(self) -> pd.DataFrame:
        ds = self.ds
        if ds is None:
            return pd.DataFrame({"id": [], "kind": [], "time": [], "blinded": np.empty(0, bool)})
        ds.require("term")
        ds.require(self.unit)
        if category := ds.header("DSCAT"):
            is_other = ds.is_any_of(category, ["OTHER EVENT", "PROTOCOL MILESTONE"])
            named = ds.is_any_of(ds.fields["term"], ["RANDOMIZED", "RANDOMISED", *self.mapping.disposition_terms])
            ds.skip(is_other & ~named, "not a disposition event")
        kinds = labels.classify(ds, ds.fields["term"], _TERMS, self.mapping.disposition_terms, "disposition_terms")
        ds.skip(kinds == "ignore", "ignored term")
        subject = ds.fields["subject_id"]
        strangers = ~ds.cells[subject].isin(self.dm.distinct(self.dm.fields["subject_id"]))
        ds.refuse(strangers, subject, f"is not a subject in {self.dm.name}")
        ds.refuse(ds.is_blank(ds.fields[self.unit]), ds.fields[self.unit], "is blank, but the row needs a time")
        blinded = pd.Series(True, index=ds.cells.index)
        if has_values(ds, "epoch"):
            blinded = (self._epochs(ds, ds.fields["epoch"]) == "blinded") | ds.is_blank(ds.fields["epoch"])
        return pd.DataFrame({"id": ds.text(subject), "time": self._times(ds), "blinded": blinded}).assign(kind=kinds)

    def _times(self, table: Table) -> pd.Series:
        table.require(self.unit)
        header = table.fields[self.unit]
        return dates(table, header) if self.unit == "date" else values.days(table, header)

    def _epochs(self, table: Table, header: str) -> pd.Series:
        return labels.classify(table, header, _EPOCHS, self.mapping.epochs, "epochs")

    def _first_open_label(self) -> pd.Series:
        starts = [pd.Series(dtype=float)]
        for table in self.scored:
            if header := table.header("EPOCH"):
                times = self._times(table)[self._epochs(table, header) == "open-label"]
                starts.append(times.groupby(table.text(table.fields["subject_id"])).min())
        return pd.Series(pd.concat(starts).groupby(level=0).min())

    def _put_origin(self, randomised: pd.Series) -> None:
        dm = self.dm
        if self.unit == "day":
            dm.fields.pop("randomization_date", None)
            dm.fields.pop("death_date", None)
            dm.origin = "the export's own study day 1, which in SDTM is often the first dose, not randomisation"
            if elsewhere := int((randomised != 1).sum()):
                dm.note(f"DS puts randomisation on another day than 1 for {counted(elsewhere, 'subject')}.")
            return
        header = dm.fields.get("randomization_date")
        if header not in (None, dm.header("RFSTDTC")):
            return
        from_ds = dm.text(dm.fields["subject_id"]).map(randomised.dropna().map(iso))
        if from_ds.isna().any() and header:
            dm.origin = (
                f"randomisation in DS, or {header} (often the first dose) for the {from_ds.isna().sum():,} without one"
            )
            from_ds = from_ds.where(from_ds.notna(), dm.text(header))
        dm.put("DS RANDOMIZED or RFSTDTC", from_ds, as_field="randomization_date")

    def _put(self, name: str, times: pd.Series) -> None:
        if {f"{name}_date", f"{name}_day"} & self.dm.fields.keys():  # the user's own column wins
            return
        texts = times.dropna().map(iso if self.unit == "date" else lambda day: str(int(day)))
        field = f"{name}_{self.unit}"
        self.dm.put(
            f"{field} (from DS and EPOCH)", self.dm.text(self.dm.fields["subject_id"]).map(texts), as_field=field
        )
