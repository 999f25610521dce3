"""A sample size by formula, as a stored run."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from msrecur.design.formulas import Assumptions, power_curve, solve
from msrecur.errors import MsrecurError
from msrecur.settings import check
from msrecur.store import runs
from msrecur.store.database import Database


def tables(given: Assumptions) -> dict[str, pd.DataFrame]:
    row = solve(given)
    if max(row.get("subjects", 0), row["events"]) > 10**9:
        raise MsrecurError("That trial would need over a billion subjects or events. Check the ratio and the rate.")
    points = power_curve(given, row["subjects"]) if "subjects" in row else []
    return {"sizes": runs.numbered(pd.DataFrame([row])), "power_points": runs.numbered(pd.DataFrame(points))}


def run(database: Database, keys: Mapping[str, Any]) -> int:
    given = check(Assumptions, keys, "sample size request")
    results = tables(given)
    with database.write() as connection:
        number = runs.start(connection, "size", f"{given.method} formula, ratio {given.ratio:g}", given.model_dump())
        runs.end(connection, number, results)
    return number
