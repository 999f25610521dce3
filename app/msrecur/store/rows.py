"""Small helpers for reading rows."""

import json
from typing import Any

import pandas as pd

from msrecur.store.database import Connection


def frame(connection: Connection, sql: str, *parameters: object) -> pd.DataFrame:
    return connection.execute(sql, parameters).df()


def records(connection: Connection, sql: str, *parameters: object) -> list[dict[str, Any]]:
    result = connection.execute(sql, parameters)
    names = [column[0] for column in result.description]
    return [dict(zip(names, row, strict=True)) for row in result.fetchall()]


def value(connection: Connection, sql: str, *parameters: object) -> Any:
    row = connection.execute(sql, parameters).fetchone()
    return None if row is None else row[0]


def to_json(content: object) -> str:
    return json.dumps(content, ensure_ascii=True, default=str)
