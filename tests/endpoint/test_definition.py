import pytest

from msrecur import MsrecurError
from msrecur.endpoint.definition import PRESETS, Definition, resolve
from msrecur.endpoint.wording import describe
from tests.support import every_84_days, visits_frame


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"timeing": "onset"}, "Did you mean 'timing'"),
        ({"timing": "late"}, "timing = 'late'.*'onset' or 'confirmation'"),
        ({"confirmation_days": -1}, "confirmation_days"),
        ({"confirmation_days": True}, "confirmation_days"),
        ({"step_rule": [[5.5, 1]]}, "step_rule"),
        ({"measure": "sdmt", "step_rule": "three-tier"}, "step_rule is for EDSS"),
        ({"direction": "improvement", "kind": "pira"}, "worsening only"),
        ({"cutoff_date": 2020}, "write the date"),
    ],
)
def test_bad_key_is_named(keys, message):
    with pytest.raises(MsrecurError, match=message):
        resolve("cdp12", keys)


@pytest.mark.parametrize(
    ("name", "lacking"),
    [("cdpw12", "withdrawals"), ("pira", "relapses"), ("edss-plus", "T25FW"), ("relapses", "relapses")],
)
def test_definition_needs_its_data(ws, name, lacking):
    ws.load("t", visits=visits_frame(a=every_84_days(3, 4, 4)))
    with pytest.raises(MsrecurError, match=f"has no {lacking}"):
        ws.events("t", name)


def test_file_builds_on_a_preset_and_addresses_components(write):
    path = write("mine.toml", '\ufeffbase = "edss-plus"\r\ntiming = "confirmation"\r\nt25fw.change_percent = 30\r\n')
    definition = resolve(path, {"edss.confirmation_days": 161})
    assert definition.name == "mine edss.confirmation_days=161"
    assert [(r.timing, r.confirmation_days, r.change[1]) for r in definition.rules.values()] == [
        ("confirmation", 161, None),
        ("confirmation", 84, 30),
        ("confirmation", 84, 20),
    ]


def test_circular_files_are_refused(write):
    with pytest.raises(MsrecurError, match="circle"):
        resolve(write("loop.toml", 'base = "loop.toml"'))


@pytest.mark.parametrize("name", PRESETS)
def test_resolved_keys_give_the_definition_back(name):
    definition = resolve(name)
    assert Definition.from_resolved(name, definition.resolved()) == definition


def test_words_follow_the_keys():
    text = describe(resolve("cdp24", {"step_rule": "three-tier", "reference": "roving"}))
    assert "1.5 from a reference up to 0, 1 from a reference up to 5, and 0.5 above that" in text
    assert "at least 161 days later" in text
    assert "lower score that had held unchanged for 161 days" in text
