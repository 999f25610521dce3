"""Archive a small database with a run of every kind, for later releases to open.

Run it once for each new format: python tools/make_format_fixture.py
"""

import gzip
import os
import sys
import tempfile
from pathlib import Path

import pandas as pd

import msrecur
from msrecur.demo import FILES
from msrecur.store.database import formats

FIXTURES = Path(__file__).parents[1] / "tests" / "fixtures"


def fill(workspace):
    tables = {role: pd.read_csv(path).query("subject_id <= 'S090'") for role, path in FILES.items()}
    workspace.load("visits", **tables)
    workspace.load("intervals", events="r/tied.csv")
    workspace.analyze("visits", "edss-plus", models=["lwyy", "nb", "multitype"], adjust=["age"])
    workspace.analyze("intervals", models=["cox", "wlw"], ties="efron")
    workspace.simulate("S1/PPMS/effect/hetero1", replicates=10, seed=1)
    workspace.simulate("S2/PPMS/effect/hetero2", grid={"timing": ["onset", "confirmation"]}, replicates=10, seed=1)
    workspace.size("lwyy", ratio=0.7, rate=0.2, phi=0.15, years=2)
    workspace.calibrate("visits", arm="Active", setup="S1")


if __name__ == "__main__":
    archive = FIXTURES / f"format-{formats()[-1]}.duckdb.gz"
    if archive.exists():
        sys.exit(f"{archive.name} stands for a release, and is never written again.")
    os.environ["LOGNAME"] = "fixture"
    with tempfile.TemporaryDirectory() as folder:
        workspace = msrecur.open(Path(folder, "fixture.duckdb"))
        os.chdir(FIXTURES)
        fill(workspace)
        archive.write_bytes(gzip.compress(workspace.path.read_bytes(), mtime=0))
