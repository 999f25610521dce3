"""SAS, Excel and Parquet files, converted to CSV by a process of their own.

The libraries that read them are native code, which a damaged file can crash, hang or exhaust.
Run as a module, this file is that process.
"""

import csv
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from msrecur.errors import MsrecurError
from msrecur.ingest.cells import cell_text
from msrecur.ingest.limits import MAX_BYTES, MAX_CELLS, check_shape, past_limit

Rows = Iterable[Sequence[object]]

MAX_MEMORY = 1536 * 2**20
_SIGNATURES = {
    b"PK\x03\x04": "workbook",
    b"\xd0\xcf\x11\xe0": "workbook",
    b"PAR1": "Parquet",
    b"HEADER RECORD*******": "SAS transport",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
}
_UNSUPPORTED = {
    b"\x1f\x8b": "compressed with gzip: unpack it first",
    b"**COMPRESSED**": "a SAS CPORT file, which only SAS reads: export it with the XPORT engine",
    b"%PDF": "a PDF document, not a table",
}


def kind_of(data: bytes, name: str) -> str | None:
    """By content, because exports are often misnamed. None is text."""
    for signature, what in _UNSUPPORTED.items():
        if data.startswith(signature):
            raise MsrecurError(f"{name} is {what}.")
    return next((kind for signature, kind in _SIGNATURES.items() if data.startswith(signature)), None)


def convert(data: bytes, kind: str, name: str, role: str, sheet: str | None, encoding: str | None) -> tuple[bytes, str]:
    """The table as UTF-8 CSV, and the name of the sheet that it came from."""
    seconds = 30 + 5 * len(data) // 2**20
    with tempfile.TemporaryDirectory(prefix="msrecur-") as folder:
        source, target = Path(folder, "source"), Path(folder, "table.csv")
        source.write_bytes(data)
        request = json.dumps([folder, kind, name, role, sheet, encoding])
        try:
            done = subprocess.run(
                [sys.executable, "-P", "-m", __name__, request],
                capture_output=True,
                timeout=seconds,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                check=False,
            )
        except subprocess.TimeoutExpired:
            raise MsrecurError(f"{name} is past the limit of {seconds} s to read; it may be damaged.") from None
        if done.returncode or not done.stdout.strip():
            raise MsrecurError(
                f"{name} is not a readable {kind} file: it is damaged, or past the limit of "
                f"{MAX_MEMORY // 2**20:,} MB of memory."
            )
        answer = json.loads(done.stdout.splitlines()[-1])
        if "error" in answer:
            raise MsrecurError(answer["error"])
        return target.read_bytes(), answer["sheet"]


def _sas(path: Path, kind: str, name: str, encoding: str | None) -> Rows:
    import pyreadstat

    if kind == "SAS transport":
        _check_transport(path.read_bytes(), name)
    read = pyreadstat.read_xport if kind == "SAS transport" else pyreadstat.read_sas7bdat
    try:
        columns, _ = read(str(path), output_format="dict", encoding=encoding)
    except (UnicodeDecodeError, pyreadstat.ReadstatError):
        # Transport files do not record their encoding.
        columns, _ = read(str(path), output_format="dict", encoding=encoding or "WINDOWS-1252")
    check_shape(name, max(map(len, columns.values()), default=0), len(columns))
    return [list(columns), *zip(*columns.values(), strict=True)]


def _check_transport(data: bytes, name: str) -> None:
    """The library reads a file that was cut short, or has a second data set, without a word."""
    if data.count(b"HEADER RECORD*******MEMB") > 1:
        raise MsrecurError(f"{name} holds several data sets. Export one to a file.")
    variables = data.index(b"HEADER RECORD*******NAM")
    count = int(data[variables + 48 : variables + 58])
    size = int(data[data.index(b"HEADER RECORD*******MEMB") + 74 :][:4])
    starts = (variables + 80 + size * variable for variable in range(count))
    row_length = sum(int.from_bytes(data[start + 4 : start + 6]) for start in starts)
    leftover = (len(data) - data.index(b"HEADER RECORD*******OBS") - 80) % row_length
    if len(data) % 80 or data[len(data) - leftover :].strip(b" \0"):
        raise MsrecurError(f"{name} ends in the middle of a record: it was cut short or damaged.")


def _parquet(path: Path, name: str) -> Rows:
    import duckdb

    table = duckdb.connect(config={"threads": 1, "autoinstall_known_extensions": False}).read_parquet(str(path))
    check_shape(name, table.shape[0], len(table.columns))
    # Through text, a 32-bit 6.6 stays 6.6.
    casts = {"DOUBLE": "", "FLOAT": "::VARCHAR::DOUBLE"}
    rows = table.project(", ".join(f"#{i}{casts.get(str(kind), '::VARCHAR')}" for i, kind in enumerate(table.types, 1)))
    yield table.columns
    while batch := rows.fetchmany(10_000):
        yield from batch


def _main(folder: str, kind: str, name: str, role: str, sheet: str | None, encoding: str | None) -> dict[str, str]:
    with suppress(ImportError, ValueError, OSError):  # not on Windows, and a lower cap stays
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (MAX_MEMORY, MAX_MEMORY))
    source, target, chosen = Path(folder, "source"), Path(folder, "table.csv"), ""
    try:
        rows: Rows
        if kind == "workbook":
            from msrecur.ingest.workbook import read_sheet

            rows, chosen = read_sheet(source, name, role, sheet)
        else:
            rows = _parquet(source, name) if kind == "Parquet" else _sas(source, kind, name, encoding)
        with target.open("w", encoding="utf-8", errors="replace", newline="") as file:
            writer, written = csv.writer(file), 0
            for row in rows:
                written += writer.writerow([cell_text(cell) for cell in row])
                if written > MAX_BYTES:
                    raise MsrecurError(f"{name}, unpacked, is past the limit of {MAX_BYTES // 2**20} MB a file.")
    except MsrecurError as error:
        return {"error": str(error)}
    except MemoryError:
        raise
    except Exception as error:
        if "Cell limit exceeded" in str(error):
            return {"error": str(past_limit(name, MAX_CELLS, "cells"))}
        return {"error": f"{name} is not a readable {kind} file: {str(error).replace(str(source), name)[:300]}"}
    return {"sheet": chosen}


if __name__ == "__main__":
    print("\n" + json.dumps(_main(*json.loads(sys.argv[1]))))
