"""A stored run, as users see it."""

from collections.abc import Callable
from datetime import datetime
from functools import partial
from typing import Any

import pandas as pd

from msrecur.analysis.statistics import STATISTICS, shaped
from msrecur.endpoint.derivation import whole_numbers
from msrecur.errors import unknown
from msrecur.store import loads, runs, simulations
from msrecur.store.database import Connection, Database
from msrecur.store.rows import frame
from msrecur.tables import as_text

ESTIMATE_COLUMNS = [
    *("run", "model", "term", "coef", "se", "ratio", "lower", "upper", "p_value", "ratio_type", "phi"),
    *("subjects", "events", "interval_type", "status", "analysis", "definition", "note"),
]
Reader = Callable[[Connection, int], pd.DataFrame]


def _estimates(connection: Connection, run: int) -> pd.DataFrame:
    return runs.table(connection, run, "estimates")[ESTIMATE_COLUMNS]


def _derived(name: str, connection: Connection, run: int) -> pd.DataFrame:
    rows = runs.table(connection, run, name).drop(columns=["run", "subject_no"], errors="ignore")
    return rows.assign(**{c: whole_numbers(rows[c]) for c in rows.columns.intersection(["event_day", "follow_up_end"])})


def _intervals(connection: Connection, run: int) -> pd.DataFrame:
    return frame(
        connection,
        """
        SELECT definition, subject_id, type, start, stop, events
        FROM run_intervals JOIN run_subjects USING (run, definition, subject_no)
        WHERE run = ? ORDER BY definition, type NULLS FIRST, subject_no, stop
        """,
        run,
    )


def _statistic(name: str, connection: Connection, run: int) -> pd.DataFrame:
    rows = frame(connection, "FROM descriptives WHERE run = ? AND name = ? ORDER BY row_no", run, name)
    return pd.concat([rows["definition"], shaped(name, rows)], axis=1)


def _stored(name: str) -> Reader:
    return lambda connection, run: runs.table(connection, run, name)


def _beside_published(name: str, connection: Connection, run: int) -> pd.DataFrame:
    from msrecur.simulate import published

    table = published.comparison if name == "comparison" else published.timing
    return table(simulations.summary(connection, run))


_SIMULATED: dict[str, Reader] = {
    "summary": simulations.summary,
    "estimates": simulations.estimates,
    "failures": simulations.failures,
}
_REPRODUCED: dict[str, Reader] = {name: partial(_beside_published, name) for name in ("comparison", "timing")}
# By kind of run. The first table is the run's answer.
_TABLES: dict[str, dict[str, Reader]] = {
    "analysis": {
        "estimates": _estimates,
        "definitions": partial(_derived, "run_definitions"),
        "subjects": partial(_derived, "run_subjects"),
        "events": partial(_derived, "run_events"),
        "idps": partial(_derived, "run_idps"),
        "intervals": _intervals,
        **{name: partial(_statistic, name) for name in STATISTICS},
    },
    "simulation": _SIMULATED,
    "study": _SIMULATED,
    "size": {"sizes": _stored("sizes"), "power": _stored("power_points")},
    "calibration": {"parameters": _stored("calibration_parameters"), "checks": _stored("calibration_checks")},
}


class Run:
    """Nothing here is recomputed: a run shows what was stored, in any later release."""

    def __init__(self, database: Database, run: int | str) -> None:
        with database.read() as connection:
            record = runs.find(connection, run)
            load = None if record.load_id is None else loads.by_id(connection, record.load_id)
        self._database, self._record, self._load = database, record, load
        self._readers = (_REPRODUCED if record.request.get("reproduce") else {}) | _TABLES[record.kind]
        self.run: int = record.run
        self.kind: str = record.kind
        self.label: str = record.label
        self.status: str = record.status
        self.trial: str | None = load.name if load else None
        self.seed: int | None = record.seed
        self.started_at: datetime = record.started_at
        self.request: dict[str, Any] = record.request
        self.versions: dict[str, str] = record.versions
        self.warnings: list[str] = record.warnings
        self.error: str | None = record.error

    @property
    def tables(self) -> list[str]:
        """The names that `table` takes."""
        return [*self._readers, "provenance"]

    def table(self, name: str | None = None) -> pd.DataFrame:
        """One of the run's tables; by default its answer: estimates, summary, sizes or parameters."""
        name = name or self.tables[0]
        if name not in self.tables:
            raise unknown(f"table of run {self.run}", name, self.tables)
        if name == "provenance":
            return self._provenance()
        with self._database.read() as connection:
            return self._readers[name](connection, self.run)

    def _provenance(self) -> pd.DataFrame:
        record, load = self._record, self._load
        items = {"run": self.run, "kind": self.kind, "status": self.status, "error": self.error, "seed": self.seed}
        items |= {
            "started (UTC)": f"{self.started_at:%Y-%m-%d %H:%M:%S}",
            "user": record.user_name,
            "trial": self.trial,
        }
        if load:
            items["reason for this version"] = load.reason
            with self._database.read() as connection:
                files = loads.table(connection, load, "load_files")
            items |= {f"SHA-256 of file {n}, {name}": sha256 for n, name, sha256 in files.itertuples(index=False)}
        items |= {"SHA-256 of the SQL": record.sql_hash, "ledger hash": record.ledger_hash} | self.versions
        return pd.DataFrame([(k, str(v)) for k, v in items.items() if v is not None], columns=["item", "value"])

    def __repr__(self) -> str:
        return f"Run {self.run} ({self.kind}, {self.status}): {self.label}\n{as_text(self.table())}"
