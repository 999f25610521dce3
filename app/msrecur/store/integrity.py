"""The ledger's chain, and every stored row against the entry that vouches for it."""

import json
import re
from collections.abc import Iterator
from contextlib import closing
from functools import cache
from typing import Any

import duckdb

from msrecur.store import ledger, views
from msrecur.store.database import CONFIG, Connection
from msrecur.store.rows import records
from msrecur.store.schema import metadata

Entry = dict[str, Any]
_DEFINITIONS = """
SELECT 'view ' || view_name AS name, sql AS text FROM duckdb_views() WHERE NOT internal AND NOT temporary
UNION ALL
SELECT 'macro ' || function_name, macro_definition FROM duckdb_functions() WHERE NOT internal
"""


def entries(connection: Connection) -> list[Entry]:
    return records(connection, "FROM ledger ORDER BY entry")


def check_chain(chain: list[Entry]) -> Iterator[str]:
    previous = {"entry": 0, "hash": ledger.GENESIS}
    for entry in chain:
        gap = range(int(str(previous["entry"])) + 1, entry["entry"])
        if gap:
            yield f"Removed: ledger entry {gap[0]}" + (f" to {gap[-1]}." if len(gap) > 1 else ".")
        elif entry["previous_hash"] != previous["hash"]:
            yield f"Broken chain: {_name(entry)} does not follow from the entry before it."
        if ledger.entry_hash(entry) != entry["hash"]:
            yield f"Altered: {_name(entry)} does not match its own hash."
        previous = entry


def check_rows(connection: Connection, chain: list[Entry]) -> Iterator[str]:
    by_number = {entry["entry"]: entry for entry in chain}
    contents = {entry["entry"]: _contents(entry) for entry in chain}
    for table in sorted(metadata.tables.keys() - {"ledger"}):
        try:
            found = dict(connection.execute(f"SELECT entry, count(*) FROM {table} GROUP BY entry").fetchall())
            vouched = {number: tables[table] for number, tables in contents.items() if table in tables}
            for number in sorted(found.keys() | vouched.keys(), key=lambda number: number or 0):
                place = f"{table}, " + (
                    _name(by_number[number]) if number in by_number else f"unknown ledger entry {number}"
                )
                change = found.get(number, 0) - vouched.get(number, {"rows": 0})["rows"]
                if change:
                    yield f"{'Added' if change > 0 else 'Removed'}: {abs(change):,} of the rows in {place}."
                    continue
                hashes = vouched[number]["columns"]
                now = ledger.digest_rows(connection, table, number, hashes)["columns"]
                if altered := [column for column in hashes if hashes[column] != now[column]]:
                    yield f"Altered: {', '.join(altered)} in {place}."
        except (duckdb.CatalogException, duckdb.BinderException) as error:
            yield f"Removed or renamed: the table {table}, or a column of it. {str(error).splitlines()[0]}"
        except (KeyError, TypeError):
            yield f"Altered: the ledger's account of {table} is unreadable."


def check_views(connection: Connection) -> Iterator[str]:
    """Events are derived by the views, so they must be this release's own."""
    expected, stored = _own_definitions(), _definitions(connection)
    for name, text in expected.items():
        if stored.get(name) != text:
            yield f"{'Altered' if name in stored else 'Removed'}: the {name}. To restore all views, drop sql_version."
    for name in stored.keys() - expected.keys():
        if name.startswith("macro"):  # one named after a built-in function would change what the views compute
            yield f"Added: the {name}."


@cache
def _own_definitions() -> dict[str, str]:
    with closing(duckdb.connect(config=CONFIG)) as fresh:
        for table in metadata.tables.values():
            fresh.execute(
                f"CREATE TABLE {table.name} ({', '.join(f'{ledger.quoted(c.name)} {c.type}' for c in table.columns)})"
            )
        views.install(fresh)
        return _definitions(fresh)


def _definitions(connection: Connection) -> dict[str, str]:
    """DuckDB keeps the lists after EXCLUDE and REPLACE in no fixed order, so they are sorted."""

    def ordered(text: str) -> str:
        for match in reversed(list(re.finditer(r"(?:EXCLUDE|REPLACE) \(", text))):
            items, depth, end = [""], 0, match.end()
            while end < len(text) and (depth or text[end] != ")"):
                depth += (text[end] in "([") - (text[end] in ")]")
                items += [""] if text[end] == "," and not depth else []
                items[-1] += text[end]
                end += 1
            text = text[: match.end()] + ", ".join(sorted(item.strip(", ") for item in items)) + text[end:]
        return text

    return {name: ordered(text) for name, text in connection.execute(_DEFINITIONS).fetchall()}


def _contents(entry: Entry) -> dict[str, Any]:
    try:
        return dict(json.loads(entry["contents"]))
    except (ValueError, TypeError):
        return {}


def _name(entry: Entry) -> str:
    kind = str(entry["kind"])
    about = f"run {entry['about']}, {kind[4:]}" if kind.startswith("run ") else f"{kind} {entry['about']}"
    return f"ledger entry {entry['entry']} ({about})"
