"""The keys of a definition, for one measure."""

import math
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from msrecur.settings import Settings, raise_first

Days = Annotated[int, Field(ge=0, le=100_000, strict=True)]
Positive = Annotated[float, Field(gt=0, strict=True)]
StepTable = tuple[tuple[float, float], ...]

MEASURE_NAMES = {
    "edss": "EDSS",
    "t25fw": "T25FW",
    "nhpt": "9HPT",
    "nhpt_dominant": "9HPT (dominant hand)",
    "nhpt_nondominant": "9HPT (non-dominant hand)",
    "sdmt": "SDMT",
    "relapse": "relapse",
}
# Each row is (highest reference, step).
STEP_TABLES: dict[str, StepTable] = {
    "thesis": ((5.5, 1.0), (10.0, 0.5)),
    "three-tier": ((0.0, 1.5), (5.0, 1.0), (10.0, 0.5)),
}
PIRA_PRESETS: dict[str, dict[str, Any]] = {
    "muller2023": {"pira_onset_days": (90, 30), "pira_confirmation_days": (90, 30)},
    "kappos2020": {
        "pira_onset_days": (0, 30),
        "pira_confirmation_days": (30, 30),
        "pira_from_reference": True,
        "rebaseline_after_relapse": True,
    },
    "cagol2022": {"pira_onset_days": (90, 0), "pira_confirmation_days": (0, 0), "pira_to_confirmation": True},
}


class Rule(Settings):
    measure: Literal["edss", "t25fw", "nhpt", "nhpt_dominant", "nhpt_nondominant", "sdmt", "relapse"] = "edss"
    direction: Literal["worsening", "improvement"] = "worsening"
    timing: Literal["onset", "confirmation"] = "onset"
    reference: Literal["fixed", "roving"] = "fixed"
    confirmation_days: Days = 84
    confirmation_tolerance_days: tuple[Days, Days | None] = (0, None)
    sustained_days: Days = 0
    roving_days: Days = 161
    relapse_window_days: Days = 30
    impute_withdrawal: bool = False
    imputed_timing: Literal["withdrawal", "onset"] = "withdrawal"
    step_rule: Literal["thesis", "three-tier"] | StepTable = "thesis"
    change_points: Positive | None = None
    change_percent: Positive | None = None
    milestone: Positive | None = None
    next_reference: Literal["onset", "confirmation", "lowest"] = "onset"
    rebaseline_after_relapse: bool = False
    weighted: bool = False
    after_withdrawal: Literal["censor", "include"] = "censor"
    death: Literal["censor", "event"] = "censor"
    cutoff_date: date | None = None
    kind: Literal["any", "raw", "pira"] = "any"
    raw_days: Days = 90
    pira: Literal["muller2023", "kappos2020", "cagol2022"] = "muller2023"
    pira_onset_days: tuple[Days, Days] = (90, 30)
    pira_confirmation_days: tuple[Days, Days] = (90, 30)
    pira_from_reference: bool = False
    pira_to_confirmation: bool = False

    @model_validator(mode="before")
    @classmethod
    def _pira_preset_sets_defaults(cls, keys: dict[str, Any]) -> dict[str, Any]:
        return PIRA_PRESETS.get(str(keys.get("pira")), {}) | keys

    @field_validator("confirmation_tolerance_days", "pira_onset_days", "pira_confirmation_days", mode="before")
    @classmethod
    def _one_number_is_both_sides(cls, days: Any) -> Any:
        sides = days if isinstance(days, list | tuple) else (days, days)
        return tuple(None if side == math.inf else side for side in sides)

    @field_validator("sustained_days", mode="before")
    @classmethod
    def _infinity_is_all_follow_up(cls, days: Any) -> Any:
        return 100_000 if days == math.inf else days

    @field_validator("cutoff_date", mode="before")
    @classmethod
    def _number_is_no_date(cls, cutoff: Any) -> Any:
        if isinstance(cutoff, int | float):
            raise ValueError("write the date as 2020-12-31")
        return cutoff

    @field_validator("step_rule")
    @classmethod
    def _table_covers_the_scale(cls, table: str | StepTable) -> str | StepTable:
        if not isinstance(table, str):
            limits = [limit for limit, _ in table]
            on_grid = all((2 * limit).is_integer() and step > 0 and (4 * step).is_integer() for limit, step in table)
            if limits != sorted(set(limits)) or limits[-1:] != [10] or not on_grid:
                raise ValueError(
                    "rows are [highest reference, step], with references rising in half points to 10 "
                    "and steps in quarter points, such as [[5.5, 1], [10, 0.5]]"
                )
        return table

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        is_edss, improves = self.measure == "edss", self.direction == "improvement"
        conflicts = {
            "step_rule is for EDSS; other measures take change_points or change_percent": (
                not is_edss and self.step_rule != "thesis"
            ),
            "change_points and change_percent are not for EDSS, which takes step_rule": (
                is_edss and bool(self.change_points or self.change_percent)
            ),
            "an EDSS milestone cannot be above 10": is_edss and (self.milestone or 0) > 10,
            "a milestone is reached once, so it cannot be weighted": bool(self.milestone) and self.weighted,
            "kind applies to worsening only": self.kind != "any" and (improves or self.measure == "relapse"),
            "death = event applies to worsening only": self.death == "event" and improves,
            "relapses have no direction or milestone": self.measure == "relapse" and (improves or bool(self.milestone)),
            "the early tolerance cannot exceed confirmation_days": (
                self.confirmation_tolerance_days[0] > self.confirmation_days
            ),
        }
        raise_first(conflicts)
        return self

    @property
    def step_table(self) -> StepTable:
        return STEP_TABLES[self.step_rule] if isinstance(self.step_rule, str) else self.step_rule

    @property
    def change(self) -> tuple[float | None, float | None]:
        """The least change that counts for a measure other than EDSS: in points, and in percent."""
        if self.change_points or self.change_percent or self.measure in ("edss", "relapse"):
            return self.change_points, self.change_percent
        return (4.0, None) if self.measure == "sdmt" else (None, 20.0)

    @property
    def events_are_rises(self) -> bool:
        return (self.measure == "sdmt") != (self.direction == "worsening")

    def parameters(self) -> dict[str, Any]:
        """The columns of the table `definitions`."""
        pairs = {
            ("early_days", "late_days"): self.confirmation_tolerance_days,
            ("pira_before_onset", "pira_after_onset"): self.pira_onset_days,
            ("pira_before_confirmation", "pira_after_confirmation"): self.pira_confirmation_days,
            ("change_points", "change_percent"): self.change,
        }
        spread = {"confirmation_tolerance_days", "pira_onset_days", "pira_confirmation_days", "step_rule", "pira"}
        row = self.model_dump(exclude=spread) | {"step_table": str([list(tier) for tier in self.step_table])}
        for names, values in pairs.items():
            row |= dict(zip(names, values, strict=True))
        return row
