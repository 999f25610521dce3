"""The SQL of `sql/`, and its installation as views."""

import hashlib
from functools import cache
from importlib.resources import files

import duckdb


@cache
def sql_text() -> str:
    scripts = sorted(
        (file for file in files("msrecur.sql").iterdir() if file.name.endswith(".sql")), key=lambda f: f.name
    )
    return "\n".join(f"-- {file.name}\n{file.read_text(encoding='utf-8')}" for file in scripts)


def sql_hash() -> str:
    return hashlib.sha256(sql_text().encode()).hexdigest()


def are_current(connection: duckdb.DuckDBPyConnection) -> bool:
    """Another DuckDB may store the same SQL differently, which `verify` would take for a change."""
    try:
        return connection.execute("FROM sql_version").fetchall() == [(sql_hash(), duckdb.__version__)]
    except duckdb.CatalogException:
        return False


def install(connection: duckdb.DuckDBPyConnection) -> None:
    """Creating a view also binds it, so a view that no longer fits the tables fails here."""
    connection.execute(sql_text())
    connection.execute(
        f"CREATE OR REPLACE VIEW sql_version AS SELECT '{sql_hash()}' AS sql_hash, '{duckdb.__version__}' AS duckdb"
    )
