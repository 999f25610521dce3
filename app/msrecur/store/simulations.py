"""Stored simulations. A study is a run that holds several of them."""

import pandas as pd

from msrecur.store.database import Connection
from msrecur.store.rows import frame, value


def members(connection: Connection, run: int) -> list[int]:
    """The simulation itself, or those of a study."""
    rows = frame(connection, "SELECT run FROM runs WHERE kind = 'simulation' AND ? IN (run, parent) ORDER BY run", run)
    return [int(member) for member in rows["run"]]


def stored_replicates(connection: Connection, run: int) -> int:
    """Replicates are stored in order, so this is also the number of the last."""
    return int(value(connection, "SELECT coalesce(max(replicate), 0) FROM replicates WHERE run = ?", run))


def summary(connection: Connection, run: int) -> pd.DataFrame:
    return _of_members(connection, run, "simulation_summary", "model_no")


def estimates(connection: Connection, run: int) -> pd.DataFrame:
    return _of_members(connection, run, "simulation_estimates", "replicate, model_no")


def failures(connection: Connection, run: int) -> pd.DataFrame:
    return frame(
        connection,
        f"""
        SELECT run, failure, string_agg(DISTINCT model, ', ' ORDER BY model) AS models,
            count(DISTINCT replicate) AS replicates
        FROM replicate_fits WHERE {_among(connection, run)} AND failure IS NOT NULL
        GROUP BY run, failure ORDER BY run, failure
        """,
    )


def _of_members(connection: Connection, run: int, view: str, order: str) -> pd.DataFrame:
    return frame(
        connection, f"SELECT * EXCLUDE (model_no) FROM {view} WHERE {_among(connection, run)} ORDER BY run, {order}"
    )


def _among(connection: Connection, run: int) -> str:
    return f"run IN ({', '.join(map(str, members(connection, run) or [run]))})"


def spreads(connection: Connection, run: int) -> pd.DataFrame:
    """By run and model: the 2.5%, 25%, 50%, 75% and 97.5% quantiles of each measure."""
    measures = ", ".join(
        f"quantile_cont({name}, [0.025, 0.25, 0.5, 0.75, 0.975]) AS {name}"
        for name in ("ratio", "se", "duration", "events")
    )
    return frame(
        connection,
        f"SELECT run, model, {measures} FROM simulation_estimates WHERE {_among(connection, run)} GROUP BY ALL",
    )


def whole_replicates(connection: Connection, run: int, most: int) -> list[int]:
    """The first replicates that are trials at all."""
    sql = "SELECT replicate FROM replicates WHERE run = ? AND failure IS NULL ORDER BY replicate LIMIT ?"
    return [int(number) for number in frame(connection, sql, run, most)["replicate"]]


def some_replicates(connection: Connection, run: int, table: str, numbers: list[int]) -> pd.DataFrame:
    sql = f"SELECT * EXCLUDE (entry, run) FROM {table} WHERE run = ? AND replicate IN (SELECT unnest(?)) ORDER BY ALL"
    return frame(connection, sql, run, numbers)
