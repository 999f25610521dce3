"""A synthetic export shaped like the ORATORIO trial; `tools/make_demo.py` writes it."""

import hashlib
from pathlib import Path

from msrecur.errors import MsrecurError
from msrecur.ingest.loading import load
from msrecur.store import loads
from msrecur.store.database import Database

FILES = {role: Path(__file__).with_name(f"{role}.csv") for role in ("visits", "subjects", "relapses")}
REASON = "synthetic, from no patient (msrecur demo)"


def load_demo(database: Database) -> None:
    if database.exists():
        with database.read() as connection:
            if "demo" in set(loads.trials(connection)["trial"]):
                latest = loads.find(connection, "demo")
                shipped = {hashlib.sha256(path.read_bytes()).hexdigest() for path in FILES.values()}
                if set(loads.table(connection, latest, "load_files")["sha256"]) == shipped:
                    return
                if latest.reason != REASON:
                    raise MsrecurError("This database has a trial of your own named demo. Use another, with --db.")
    load(database, "demo", FILES, reason=REASON)
