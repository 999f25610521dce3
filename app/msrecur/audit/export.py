"""A folder from which a second statistician can derive and fit a run again."""

import hashlib
import json
import math
import re
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from msrecur.audit import r_script, transport
from msrecur.endpoint.definition import Definition
from msrecur.endpoint.derivation import Derivation
from msrecur.errors import MsrecurError
from msrecur.results import Run
from msrecur.store import loads, runs
from msrecur.store.database import Connection
from msrecur.store.loads import Load
from msrecur.tables import as_csv


def export(run: Run, folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise MsrecurError(f"{folder} exists and is not an empty folder. Name a new one.")
    if run.kind == "analysis" and run.table().empty:
        raise MsrecurError(f"Run {run.run} ({run.status}) has no results to export.")
    for name in run.tables:
        _write(folder / "results" / f"{name}.csv", as_csv(run.table(name)))
    if run._load:
        with run._database.read() as connection:
            _write_data(connection, run._load, folder / "data")
            _write(folder / "derivation.sql", runs.sql_text(connection, run._record))
    if run.kind == "analysis":
        _write_analysis(run, folder)
    elif "scenario" in run.request:
        _write(folder / "scenario.toml", tomli_w.dumps(run.request["scenario"]))
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    manifest = {
        "provenance": dict(run.table("provenance").itertuples(index=False)),
        "request": run.request,
        "warnings": run.warnings,
        "sha256": {
            path.relative_to(folder).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest() for path in files
        },
    }
    _write(folder / "manifest.json", json.dumps(manifest, indent=2))  # last, so that it marks a whole export


def _write(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8", newline="")


def _write_data(connection: Connection, load: Load, folder: Path) -> None:
    """In the layout that `load` reads, with each row's source."""
    files = loads.table(connection, load, "load_files").set_index("file_no")["name"]
    subjects = loads.table(connection, load, "subjects").set_index("subject_no")

    def write(name: str, rows: pd.DataFrame) -> None:
        rows = rows.assign(source_file=rows["file_no"].map(files)).drop(
            columns=["file_no", "subject_no"], errors="ignore"
        )
        _write(folder / f"{name}.csv", as_csv(rows[["subject_id", *rows.columns.drop("subject_id")]]))

    def named(table: str) -> pd.DataFrame:
        return loads.table(connection, load, table).join(subjects["subject_id"], on="subject_no")

    listed = subjects.rename(columns={"day1_date": "randomization_date"})
    kept = listed.notna().any() | ((listed.columns == "withdrawal_day") & load.has_withdrawals)
    write("subjects", listed.loc[:, kept].join(loads.covariates(connection, load), rsuffix="_covariate"))
    if load.kind == "events":
        write("events", named("intervals").astype({"event": int}))
        return
    scores = named("assessments").sort_values(["subject_no", "day"], kind="stable").rename(columns={"measure": "test"})
    write(
        "visits",
        scores.assign(value=scores["value"].astype(object).mask(scores["unable"], "unable")).drop(columns="unable"),
    )
    if load.has_relapses:
        write("relapses", named("relapses"))


def _write_analysis(run: Run, folder: Path) -> None:
    assert run._load is not None
    _write(folder / "plan.toml", tomli_w.dumps(_without_none(run.request)))
    stored = {name: run.table(name) for name in ("idps", "events", "subjects", "intervals")}
    folders = {}
    for number, (label, keys) in enumerate(run.request["definitions"].items(), start=1):
        folders[label] = f"frames/{number}-{re.sub(r'[^A-Za-z0-9]+', '-', label)[:60].strip('-')}"
        own = {name: rows[rows["definition"] == label].drop(columns="definition") for name, rows in stored.items()}
        with run._database.read() as connection:
            derivation = Derivation(connection, run._load, Definition.from_resolved(label, keys["components"]))
            derivation.use_stored(run.run, label)
            shapes = ["counting", "first", "counts", "marginal", *(["multitype"] * derivation.definition.is_composite)]
            frames = {shape: derivation.with_covariates(derivation.frame(shape)) for shape in shapes}
            covariates = derivation.covariates
        analysed = own["subjects"].loc[own["subjects"]["excluded"].isna(), "subject_id"]
        frames = {shape: rows[rows["USUBJID"].isin(analysed)] for shape, rows in frames.items()}
        frames["adtte"] = _adtte(frames["first"], label, own["events"], run._load.trial)
        for name in ("idps", "events"):
            _write(folder / folders[label] / f"{name}.csv", as_csv(own[name]))
        for name, rows in frames.items():
            _write(folder / folders[label] / f"{name}.csv", as_csv(rows))
            transport.write(rows, folder / folders[label] / f"{name}.xpt")
    _write(folder / "refit.R", r_script.script(run, folders, covariates))


def _adtte(first: pd.DataFrame, label: str, events: pd.DataFrame, trial: str) -> pd.DataFrame:
    rows = first.drop_duplicates("USUBJID", keep="last")
    imputed = rows["USUBJID"].isin(events.loc[(events["number"] == 1) & events["imputed"], "subject_id"])
    description = (
        pd.Series("End of follow-up", rows.index).mask(rows["EVENT"] > 0, "Event").mask(imputed, "Imputed event")
    )
    columns = {"STUDYID": trial, "USUBJID": rows["USUBJID"], "TRTP": rows["ARMCD"], "PARAMCD": "TTFE"}
    columns |= {"PARAM": f"Time to first event: {label}", "AVAL": rows["TSTOP"], "CNSR": 1 - rows["EVENT"]}
    covariates = rows.iloc[:, list(rows.columns).index("ARMCD") + 1 :]
    return pd.DataFrame(columns | {"EVNTDESC": description}).join(covariates, rsuffix="_covariate")


def _without_none(value: Any) -> Any:
    """TOML has no null. Inside a list it is an unbounded number of days."""
    if isinstance(value, dict):
        return {key: _without_none(inner) for key, inner in value.items() if inner is not None}
    return [math.inf if item is None else _without_none(item) for item in value] if isinstance(value, list) else value
