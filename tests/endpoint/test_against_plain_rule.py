"""The SQL equals the plain rule, over irregular visits and every key of a definition."""

from collections import defaultdict
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

import msrecur
from msrecur.endpoint.definition import resolve
from msrecur.endpoint.derivation import Derivation
from msrecur.store import loads
from tests.endpoint.plain_rule import derive
from tests.support import THOROUGH

CUTOFF = date(2021, 6, 1)
MEASURES = ("edss", "t25fw", "sdmt")
# Gaps and offsets that land on, just before and just after the rule's boundaries.
GAPS = [1, 7, 30, 31, 42, 76, 77, 83, 84, 84, 84, 85, 90, 91, 160, 161, 200]


def draw_subject(rng):
    days = [*sorted(rng.choice([-30, -14, -1, 1], rng.choice([0, 1, 2, 2, 3]), replace=False))]
    days += list(1 + np.cumsum(rng.choice(GAPS, rng.integers(1, 16))))
    levels = np.clip(rng.integers(0, 17) + np.cumsum(rng.choice([-2, -1, 0, 0, 0, 0, 1, 1, 2, 4], len(days))), 0, 20)
    scores = {
        "edss": np.where(levels == 1, 0, levels) / 2,
        "t25fw": np.round(5.5 * 1.1 ** levels.astype(float) + rng.choice([0, -0.055], len(days)), 3),
        "sdmt": 60 - 2 * levels - rng.integers(0, 2, len(days)),
    }

    def near_a_visit():
        return int(rng.choice(days) + rng.choice([-91, -90, -31, -30, -1, 0, 0, 1, 30, 31])) or 1

    subject = {"days": [int(day) for day in days], "scores": scores, "scheduled": rng.random(len(days)) < 0.8}
    subject["relapses"] = sorted({near_a_visit() for _ in range(rng.choice([0, 0, 1, 2, 4]))})
    subject |= {key: max(1, near_a_visit()) for key in ("blinded_end", "withdrawal") if rng.random() < 0.4}
    subject |= {"death": int(days[-1] + rng.choice([0, 20]))} if rng.random() < 0.15 else {}
    subject |= {"baseline_edss": float(rng.integers(0, 29) / 4)} if rng.random() < 0.2 else {}
    return subject | {"day1": CUTOFF - timedelta(near_a_visit() + int(rng.choice([-1, 400])))}


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    rng = np.random.default_rng(20190918)
    subjects = {f"s{number:03}": draw_subject(rng) for number in range(300)}
    visits = pd.concat(
        pd.DataFrame({"id": name, "day": s["days"], "scheduled": s["scheduled"]} | s["scores"])
        for name, s in subjects.items()
    )
    table = [
        {"id": name, "randomization_date": s["day1"], "baseline_edss": s.get("baseline_edss")}
        | {f"{key}_day": s.get(key) for key in ("blinded_end", "withdrawal", "death")}
        for name, s in subjects.items()
    ]
    relapses = pd.DataFrame(
        [(name, day) for name, s in subjects.items() for day in s["relapses"]], columns=["id", "day"]
    )
    workspace = msrecur.open(tmp_path_factory.mktemp("rule") / "rule.duckdb")
    workspace.load("t", visits=visits.sample(frac=1, random_state=1), subjects=pd.DataFrame(table), relapses=relapses)
    return workspace, subjects


def expected(subjects, rule):
    results = {}
    for name, s in subjects.items():
        own = s | {"visits": list(zip(s["days"], s["scores"][rule.measure], s["scheduled"], strict=True))}
        own |= {"baseline": s["baseline_edss"]} if rule.measure == "edss" and "baseline_edss" in s else {}
        own |= {"cutoff": (rule.cutoff_date - s["day1"]).days + 1} if rule.cutoff_date else {}
        if (result := derive(own, rule)) is not None:
            results[name] = result
    return results


def derived(workspace, definition):
    with workspace._database.read() as connection:
        derivation = Derivation(connection, loads.find(connection, "t"), definition)
        derivation.keep_search()
        tables = derivation.events, derivation.idps(), derivation.follow_up
    events, idps, follow_up = (table.astype(object).where(table.notna(), None) for table in tables)
    by_subject = defaultdict(lambda: ([], []))
    for e in events.itertuples():
        by_subject[e.subject_id][0].append((e.event_day, e.onset_day, e.reference, e.imputed, e.kind, e.weight))
    for idp in idps.itertuples():
        by_subject[idp.subject_id][1].append((idp.onset_day, idp.fate))
    return {
        s.subject_id: (*by_subject[s.subject_id], s.follow_up_end) for s in follow_up.itertuples() if not s.excluded
    }


def keys_from(**choices):
    return st.fixed_dictionaries({key: st.sampled_from(values) for key, values in choices.items()})


THESIS_KEYS = keys_from(
    timing=["onset", "confirmation"],
    reference=["fixed", "roving"],
    confirmation_days=[84, 161, 7],
    roving_days=[161, 84, 0],
    relapse_window_days=[30, 0, 90],
    impute_withdrawal=[True, False],
)
LATER_KEYS = keys_from(
    confirmation_tolerance_days=[0, 7, [7, 90], [0, None], [7, None]],
    sustained_days=[0, 0, 161, float("inf")],
    imputed_timing=["withdrawal", "onset"],
    next_reference=["onset", "confirmation", "lowest"],
    rebaseline_after_relapse=[False, True],
    after_withdrawal=["censor", "include"],
    cutoff_date=[None, CUTOFF],
    raw_days=[90, 30],
    pira=["muller2023", "kappos2020", "cagol2022"],
)
DIRECTIONS = keys_from(kind=["any", "any", "raw", "pira"], death=["censor", "event"]) | keys_from(
    direction=["improvement"]
)
SCALES = st.one_of(
    keys_from(step_rule=["thesis", "three-tier", [[2, 2], [6, 0.75], [10, 0.5]]], weighted=[False, True]),
    keys_from(milestone=[6.0, 3.0]),
    keys_from(measure=["t25fw"], change_percent=[None, 10], weighted=[False, True]),
    keys_from(measure=["sdmt"], change_points=[None, 4], change_percent=[None, 10]),
)
SEEDED = settings(derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))


def check(cohort, keys):
    workspace, subjects = cohort
    definition = resolve(None, keys)
    (rule,) = definition.rules.values()
    wanted, found = expected(subjects, rule), derived(workspace, definition)
    assert found.keys() == wanted.keys()
    for name in wanted:
        assert found[name] == wanted[name], subjects[name]
    assume(any(events for events, _, _ in wanted.values()))


@settings(SEEDED, max_examples=200 if THOROUGH else 20)
@given(THESIS_KEYS)
def test_keys_of_the_thesis(cohort, keys):
    check(cohort, keys)


@settings(SEEDED, max_examples=600 if THOROUGH else 60)
@given(THESIS_KEYS, LATER_KEYS, DIRECTIONS, SCALES)
def test_all_keys(cohort, first, second, third, fourth):
    check(cohort, first | second | third | fourth)


@pytest.mark.parametrize("timing", ["onset", "confirmation"])
def test_composite_is_the_union_of_its_components(cohort, timing):
    workspace, subjects = cohort
    keys = {"timing": timing, "impute_withdrawal": True}
    parts = {m: expected(subjects, resolve(None, keys | {"measure": m}).rules[m]) for m in MEASURES}
    wanted = defaultdict(list)
    for measure in sorted(parts):
        for name, (events, _, _) in parts[measure].items():
            for event in events:
                wanted[name, event[0]].append(measure)
    composite = {"components": {measure: {"measure": measure} for measure in MEASURES}}
    events = workspace.events("t", composite, keys)
    assert {(e.subject_id, e.event_day): e.components.split("+") for e in events.itertuples()} == wanted
    ends = workspace.frame("t", composite, keys, shape="counts").set_index("USUBJID")["EXPTIME"].to_dict()
    assert ends == {name: max(part[name][2] for part in parts.values() if name in part) for name in parts["edss"]}
    typed = workspace.frame("t", composite, keys, shape="multitype").groupby(["PARAMCD", "USUBJID"])
    assert {key: (list(rows["TSTOP"][rows["EVENT"] > 0]), rows["TSTOP"].max()) for key, rows in typed} == {
        (measure, name): ([event[0] for event in events], end)
        for measure, part in parts.items()
        for name, (events, _, end) in part.items()
    }


@pytest.mark.parametrize(
    "keys",
    [
        {"reference": "roving", "impute_withdrawal": True, "timing": "confirmation", "death": "event"},
        {"pira": "kappos2020", "kind": "pira", "sustained_days": 200, "confirmation_tolerance_days": 30},
        {"milestone": 6.0, "cutoff_date": CUTOFF, "impute_withdrawal": True},
    ],
)
def test_explain_marks_exactly_the_events(cohort, keys):
    workspace, subjects = cohort
    wanted = expected(subjects, resolve(None, keys).rules["edss"])
    for name in list(subjects)[: 100 if THOROUGH else 8]:
        marked = workspace.explain("t", name, set=keys).dropna(subset="event").drop_duplicates("event")
        assert list(marked["day"]) == [event[0] for event in wanted.get(name, [[]])[0]]
