"""Frames as SAS transport files."""

import itertools
import re
from pathlib import Path

import pandas as pd
import pyreadstat

from msrecur.errors import MsrecurError

_V5_TEXT_BYTES = 200


def write(rows: pd.DataFrame, path: Path) -> None:
    """Version 5, which allows 8 characters a name: the full names are the labels. Longer text needs version 8."""
    names: list[str] = []
    for column in rows.columns:
        stem = re.sub(r"[^A-Z0-9]", "", column.upper()).lstrip("0123456789") or "X"
        candidates = itertools.chain([stem[:8]], (f"{stem[: 8 - len(str(n))]}{n}" for n in itertools.count(2)))
        names.append(next(name for name in candidates if name not in names))
    table = pd.DataFrame(
        {
            name: column.astype(float) if column.dtype.kind in "iufb" else column.fillna("").astype(str)
            for name, (_, column) in zip(names, rows.items(), strict=True)
        }
    )
    longest = max(
        (len(text.encode()) for name in table.select_dtypes(object) for text in table[name].unique()), default=0
    )
    labels: list[str | None] = [column.encode()[:40].decode(errors="ignore") for column in rows.columns]
    try:
        pyreadstat.write_xport(
            table,
            str(path),
            table_name=path.stem[:8].upper(),
            column_labels=labels,
            file_format_version=5 if longest <= _V5_TEXT_BYTES else 8,
        )
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        raise MsrecurError(f"Cannot write {path}: {error}") from None
