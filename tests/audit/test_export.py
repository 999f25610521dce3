import hashlib
import json
import subprocess

import pandas as pd
import pyreadstat
import pytest
from pytest import approx

from msrecur import MsrecurError
from tests.support import DEMO, FIXTURES, needs_r

COMPOSITE_PLAN = {
    "population": ["age<55"],
    "subgroups": ["sex"],
    "definitions": {"plus": {"base": "edss-plus", "impute_withdrawal": True}, "steps": {"weighted": True}},
    "analyses": [
        {"models": ["cox", "nb", "lwyy"], "adjust": ["baseline_edss"], "strata": ["age<=40/50"]},
        {"name": "types", "definitions": "plus", "models": "multitype", "adjust": ["sex"], "ties": "efron"},
        {"name": "each type", "definitions": "plus", "models": "multitype", "by_type": True},
    ],
}


def refit(folder):
    done = subprocess.run(["Rscript", folder / "refit.R"], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return pd.read_csv(folder / "refit.csv")


def test_export_loads_and_gives_the_run_again(loaded, tmp_path):
    run = loaded.analyze("demo", plan=COMPOSITE_PLAN)
    folder = loaded.export(run.run, tmp_path / "out")
    manifest = json.loads((folder / "manifest.json").read_text())["sha256"]
    files = [path for path in folder.rglob("*.*") if path.name != "manifest.json"]
    assert manifest == {str(path.relative_to(folder)): hashlib.sha256(path.read_bytes()).hexdigest() for path in files}

    loaded.load("again", **{role: folder / "data" / f"{role}.csv" for role in DEMO})
    again = loaded.analyze("again", plan=folder / "plan.toml")
    pd.testing.assert_frame_equal(again.table().drop(columns="run"), run.table().drop(columns="run"))

    counting, (transport, _) = (
        pd.read_csv(folder / "frames/1-plus/counting.csv"),
        pyreadstat.read_xport(folder / "frames/1-plus/counting.xpt"),
    )
    assert (
        transport[["USUBJID", "TSTOP", "EVENT"]].to_numpy().tolist()
        == counting[["USUBJID", "TSTOP", "EVENT"]].to_numpy().tolist()
    )
    assert counting["age"].max() < 55
    assert {"confirmed", "refuted", "imputed"} <= set(pd.read_csv(folder / "frames/1-plus/idps.csv")["fate"])
    loaded.load("adtte", events=folder / "frames/1-plus/adtte.xpt")
    cox = loaded.analyze("adtte", models="cox", adjust=["BASELINE"], strata=["age<=40/50"]).table()
    assert cox["coef"][0] == approx(run.table()["coef"][0])
    with pytest.raises(MsrecurError, match="not an empty folder"):
        loaded.export(run.run, folder)


@needs_r
def test_r_refits_composites_weights_and_subgroups(loaded, tmp_path):
    run = loaded.analyze("demo", plan=COMPOSITE_PLAN)
    assert list(refit(loaded.export(run.run, tmp_path / "out"))["r_se"]) == approx(list(run.table()["se"]), abs=1e-5)


@pytest.fixture
def awkward(ws):
    rows = pd.read_csv(FIXTURES / "r" / "gappy.csv").rename(columns={"region": '=Région "x"'})
    arms = {"placebo": "=1+1", "high": '"); stop("ran', "low": "-ünï\\"}
    ws.load("t", events=rows.assign(arm=rows["arm"].map(arms), subject_id="@" + rows["subject_id"].astype(str)))
    return ws


def test_text_stays_text_in_spreadsheets(awkward, tmp_path):
    folder = awkward.export(awkward.analyze("t", control="=1+1").run, tmp_path / "out")
    for path in folder.rglob("*.csv"):
        cells = pd.read_csv(path, header=None, dtype=str).stack()
        assert not cells[pd.to_numeric(cells, errors="coerce").isna()].str.match("[-=+@]").any(), path
    again = awkward.load("again", events=folder / "data/events.csv", subjects=folder / "data/subjects.csv")
    assert set(again.arms) == {
        "=1+1", '"); stop("ran', "-ünï\\",
    }  # fmt: skip


@needs_r
def test_r_refits_every_model(awkward, tmp_path):
    models = ["cox", "ag", "lwyy", "pwp", "pwp-gap", "pcrb", "wlw", "lwa", "poisson", "nb"]
    analyses = [
        {"models": models, "adjust": ["age", "score"], "strata": ['=Région "x"'], "ties": "efron"},
        {"name": "by event", "models": ["pwp", "wlw"], "by_event": True, "max_events": 3},
        {"name": "history", "models": ["lwyy", "frailty"], "adjust": ["prior_events", "age>45"]},
    ]
    run = awkward.analyze("t", plan={"control": "=1+1", "analyses": analyses})
    assert list(refit(awkward.export(run.run, tmp_path / "out"))["r_coef"]) == approx(
        list(run.table()["coef"]), abs=5e-3
    )
