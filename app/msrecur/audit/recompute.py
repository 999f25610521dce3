"""A stored run computed again from its stored inputs, and held against its stored results."""

import random
from collections.abc import Iterator

import numpy as np
import pandas as pd

from msrecur.errors import MsrecurError, listing
from msrecur.store import loads, runs, simulations
from msrecur.store.database import Database
from msrecur.store.runs import Record

SAMPLED_REPLICATES = 50
Tables = dict[str, pd.DataFrame]
# Tables are compared in the order of these columns, where they have them.
_ORDER = ["definition", "type", "subject_no", "number", "onset_day", "component", "stop"]


def differences(database: Database, record: Record) -> tuple[list[str], str]:
    """The differences, and what was computed."""
    if record.kind in ("simulation", "study") or record.request.get("method") == "simulate":
        return _of_simulations(database, record)
    if record.status == "unfinished":
        raise MsrecurError(f"Run {record.run} never finished, so it has no results to compute again.")
    tables = _again(database, record)
    with database.read() as connection:
        stored = {name: runs.table(connection, record.run, name) for name in tables}
    # Calibration stops at an optimiser's tolerance, which other library versions may meet elsewhere.
    tolerance = 1e-4 if record.kind == "calibration" else 1e-7
    found = [f"{name}: {text}" for name in tables for text in compare_tables(stored[name], tables[name], tolerance)]
    return found, "all of it"


def _again(database: Database, record: Record) -> Tables:
    if record.kind == "size":
        from msrecur.design import formulas, sizing

        return sizing.tables(formulas.Assumptions(**record.request))
    assert record.load_id is not None
    if record.kind == "calibration":
        from msrecur.design import calibration
        from msrecur.endpoint.definition import Definition

        definition = Definition.from_resolved(record.request["definition"], record.request["resolved"])
        with database.read() as connection:
            arm = calibration.read_arm(connection, loads.by_id(connection, record.load_id), definition, record.request)
        return calibration.calibrate(*arm, record.request).tables
    from msrecur.analysis import plan, runner

    with database.read() as connection:
        prepared = runner.prepare(
            connection, loads.by_id(connection, record.load_id), plan.ResolvedPlan(record.request)
        )
    return runner.compute(prepared)[0]


def _of_simulations(database: Database, record: Record) -> tuple[list[str], str]:
    from msrecur.simulate import engine

    with database.read() as connection:
        members = [runs.find(connection, number) for number in simulations.members(connection, record.run)]
        counts = [simulations.stored_replicates(connection, member.run) for member in members]
    found, sampled = [], 0
    for member, count in zip(members, counts, strict=True):
        if not count:
            continue
        # A fresh sample each time, so that no replicate is safe to alter.
        numbers = sorted({1, count, *random.sample(range(1, count + 1), min(count, SAMPLED_REPLICATES - 2))})
        scenario, generator = member.request["scenario"], member.request["generator"]
        parts = [engine.rows_of([engine.compute(scenario, generator, member.seed or 0, k, 1)]) for k in numbers]
        sampled += len(numbers)
        for name in parts[0]:
            with database.read() as connection:
                stored = simulations.some_replicates(connection, member.run, name, numbers)
            again = pd.concat([part[name] for part in parts])
            again = again.astype({"model": str}).sort_values(["replicate", "model"]) if "model" in again else again
            found += [f"{name} of run {member.run}: {text}" for text in compare_tables(stored, again, 1e-7)]
    return found, f"{sampled:,} of its {sum(counts):,} replicates"


def compare_tables(stored: pd.DataFrame, again: pd.DataFrame, tolerance: float) -> Iterator[str]:
    columns = [column for column in stored.columns if column in again and column != "note"]
    if "subject_no" in columns:
        order = [column for column in _ORDER if column in columns]
        stored, again = (rows.astype({"definition": str}).sort_values(order) for rows in (stored, again))
    if len(stored) != len(again):
        subjects = ""
        if "subject_id" in columns:
            change = stored["subject_id"].value_counts().sub(again["subject_id"].value_counts(), fill_value=0)
            subjects = f" (subjects {listing(change.index[change != 0])})"
        yield f"{len(stored):,} rows were stored, and there are {len(again):,} now{subjects}."
        return
    for column in columns:
        then, now = (
            rows[column].astype(object).where(rows[column].notna(), np.nan).to_numpy() for rows in (stored, again)
        )
        if stored[column].dtype.kind in "fiub":
            same = np.isclose(then.astype(float), now.astype(float), rtol=tolerance, atol=tolerance, equal_nan=True)
        else:
            same = then.astype(str) == now.astype(str)
        if not same.all():
            first = int(np.argmin(same))
            keys = stored.columns.intersection(
                ["analysis", "definition", "model", "term", "name", "subject_id", "replicate"]
            )
            where = ", ".join(stored[keys].iloc[first].dropna().astype(str))
            yield f"{column} in {(~same).sum():,} of the rows; first at {where}: {then[first]} then, {now[first]} now."
