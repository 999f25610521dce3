"""`events` against pymsprog, and how load, events and LWYY grow with the trial: python benchmarks/derivation.py"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from measure import HERE, MSRECUR, cost, median, printed_numbers, pymsprog_python, report

SMALL, LARGE, PEER = 10_000, 100_000, 2_000
REPEATS = 5
RECURRENT_CDP = {"event": "multiple", "baseline": "roving_wors", "proceed_from": "event"}


def write_trial(folder, subjects):
    # In a process of its own: a child's peak memory is never reported as less than its parent's.
    script = f"""
from trials import edss_trial
for name, rows in edss_trial({subjects}).items():
    rows.to_csv({str(folder)!r} + f"/{{name}}.csv", index=False)"""
    folder.mkdir()
    subprocess.run([sys.executable, "-c", script], cwd=HERE, check=True)
    return folder


def commands(folder):
    (folder / "msrecur.duckdb").unlink(missing_ok=True)
    return {
        "load": cost(*MSRECUR, "load", "t", "--visits", "visits.csv", "--subjects", "subjects.csv", cwd=folder),
        "events": cost(*MSRECUR, "events", "t", cwd=folder),
        "LWYY": cost(*MSRECUR, "analyze", "t", "--model", "lwyy", cwd=folder),
    }


with tempfile.TemporaryDirectory() as scratch:
    folders = {size: write_trial(Path(scratch, str(size)), size) for size in (SMALL, LARGE, PEER)}
    peer = [pymsprog_python(), HERE / "run_pymsprog.py", folders[PEER], json.dumps(RECURRENT_CDP)]
    rounds = [(commands(folders[SMALL]), commands(folders[LARGE]), printed_numbers(*peer)[0]) for _ in range(REPEATS)]
small, large = ({name: median(r[side][name] for r in rounds) for name in rounds[0][0]} for side in (0, 1))
theirs, ours = sorted(r[2] for r in rounds)[REPEATS // 2] / PEER, large["events"].cpu / LARGE
figure = f"{theirs / ours:.0f} times ({theirs * 1e6:.0f} against {ours * 1e6:.1f} µs a subject)"
report("pymsprog's CPU over that of `events`", figure, theirs / ours >= 100, "100 or more")
report("Peak memory of `events`", f"{large['events'].megabytes:.0f} MB", large["events"].megabytes < 2048, "under 2 GB")
for name in large:
    growth = large[name].cpu / small[name].cpu
    figure = f"{growth:.1f} times ({small[name].cpu:.1f} s to {large[name].cpu:.1f} s; {large[name].megabytes:.0f} MB)"
    report(f"CPU of {name} for ten times the subjects", figure, growth <= 12, "12 or less")
