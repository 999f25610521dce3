"""Scenarios are data: the thesis's named ones, TOML files, changes to any key, and grids."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from msrecur.endpoint.definition import Definition
from msrecur.endpoint.definition import resolve as resolve_definition
from msrecur.endpoint.rule import Rule
from msrecur.errors import MsrecurError, listing, unknown
from msrecur.settings import Settings, check, expand_grid, is_file_name, labelled, raise_first, read_toml
from msrecur.simulate import ppms

Source = str | os.PathLike[str] | Mapping[str, Any]
Keys = dict[str, Any]
Whole = Annotated[int, Field(ge=1, le=100_000, strict=True)]
Chance = Annotated[float, Field(ge=0, le=1)]

NAMED: dict[str, Keys] = {
    f"{setup}/PPMS/{effect}/{heterogeneity}": {"setup": setup, "effect": ratio, "phi": phi}
    for setup in ("S1", "S2")
    for effect, ratio in (("noeffect", 1.0), ("effect", 0.7))
    for heterogeneity, phi in (("homo", 0.0), ("hetero1", 0.15), ("hetero2", 1.0))
}
# The keys of a definition that the kernel implements. S2 has no relapses, so their window is idle.
KERNEL_KEYS = (
    *("timing", "reference", "confirmation_days", "roving_days", "relapse_window_days"),
    *("impute_withdrawal", "step_rule"),
)
DESIGN_KEYS = {"first_events": "event-driven", "follow_up_days": "time-fixed", "closure_day": "closure-day"}


class Trial(Settings):
    """What both simulators share. Times are days."""

    setup: Literal["S1", "S2"]
    n: Annotated[int, Field(ge=4, le=1_000_000, strict=True)] = 1000
    allocation: tuple[Annotated[int, Field(ge=1, le=20)], Annotated[int, Field(ge=1, le=20)]] = (1, 1)
    effect: Annotated[float, Field(ge=0.01, le=100, strict=True)] = 0.7
    phi: Annotated[float, Field(ge=0, le=20, strict=True)] = 0.0
    design: Literal["event-driven", "time-fixed", "closure-day"] = "event-driven"
    first_events: Annotated[int, Field(ge=1, strict=True)] = 246
    follow_up_days: Whole = 1513
    closure_day: Whole | None = None
    recruitment_days: Annotated[int, Field(ge=0, le=100_000, strict=True)] = 365
    dropout_rate: Annotated[float, Field(ge=0, le=1, strict=True)] = 0.00025
    alpha: Annotated[float, Field(gt=0, lt=1, strict=True)] = 0.05

    @field_validator("allocation", mode="before")
    @classmethod
    def _treated_to_control(cls, ratio: Any) -> Any:
        return ratio.split(":") if isinstance(ratio, str) else (ratio, 1) if isinstance(ratio, int) else ratio

    @model_validator(mode="after")
    def _design_is_possible(self) -> Self:
        if self.design == "event-driven" and self.first_events > self.n:
            raise ValueError(f"first_events = {self.first_events} cannot be reached with n = {self.n} subjects")
        if self.design == "closure-day" and (self.closure_day or 0) <= self.recruitment_days:
            raise ValueError(f"closure_day must be set, and later than recruitment_days = {self.recruitment_days}")
        return self


class PoissonTrial(Trial):
    eta: Annotated[float, Field(gt=0, le=10, strict=True)] = 0.0009675564
    nu: Annotated[float, Field(ge=0.1, le=10, strict=True)] = 0.9161516


class EdssTrial(Trial):
    follow_up_days: Whole = 673
    frailty: Literal["U1", "U2"] = "U1"
    states: tuple[Annotated[float, Field(ge=0, le=10, multiple_of=0.5)], ...] = ppms.STATES
    baseline_probabilities: tuple[Chance, ...] = ppms.BASELINE
    intensities: tuple[tuple[float, ...], ...] = ppms.INTENSITIES
    max_days: Whole = 2000
    visit_interval_days: Whole = 84
    visit_shift_df: Annotated[float, Field(gt=0, strict=True)] = 3.54
    visit_shift_noncentrality: Annotated[float, Field(ge=-20, le=20, strict=True)] = 0.25
    visit_shift_max_days: Annotated[int, Field(ge=0, strict=True)] = 10
    visit_shift_probabilities: tuple[Chance, ...] | None = None

    @model_validator(mode="after")
    def _model_is_whole(self) -> Self:
        count, shifts = len(self.states), self.visit_shift_probabilities
        off_diagonal = [rate for i, row in enumerate(self.intensities) for j, rate in enumerate(row) if i != j]
        faults = {
            "states must be two or more rising EDSS scores, and 0.5 is none": (
                count < 2 or list(self.states) != sorted(set(self.states) - {0.5})
            ),
            f"baseline_probabilities must be {count} numbers, one a state, that sum to 1": (
                len(self.baseline_probabilities) != count or abs(sum(self.baseline_probabilities) - 1) > 0.01
            ),
            f"intensities must be {count} rows of {count} rates a day, from 0 to 1 off the diagonal": (
                {len(self.intensities), *map(len, self.intensities)} != {count}
                or not all(0 <= rate <= 1 for rate in off_diagonal)
            ),
            "visit_shift_max_days must be under half of visit_interval_days, so that visits keep their order": (
                2 * self.visit_shift_max_days >= self.visit_interval_days
            ),
            "visit_shift_probabilities must sum to 1, over the shifts from -visit_shift_max_days up": (
                shifts is not None and (len(shifts) != 2 * self.visit_shift_max_days + 1 or abs(sum(shifts) - 1) > 0.01)
            ),
            "follow_up_days cannot exceed max_days": self.design == "time-fixed"
            and self.follow_up_days > self.max_days,
        }
        raise_first(faults)
        return self


@dataclass(frozen=True)
class Scenario:
    name: str
    trial: PoissonTrial | EdssTrial
    rule: Rule

    def keys(self) -> Keys:
        """Every key with its value; `build` makes the same scenario of them."""
        rule = kernel_keys(self.rule) if self.trial.setup == "S2" else {}
        return self.trial.model_dump(mode="json", exclude_none=True) | rule

    def changed(self, **changes: Any) -> "Scenario":
        return build(labelled(self.name, changes), _overlay(self.keys(), changes))

    def design_in_words(self, any_size: bool = False) -> str:
        trial = self.trial
        by_share = f"closing when {trial.first_events / trial.n:.1%} of the subjects have had a first event"
        end = {
            "event-driven": by_share if any_size else f"closing at first event number {trial.first_events}",
            "time-fixed": f"each followed for {trial.follow_up_days} days",
            "closure-day": f"closing on day {trial.closure_day}",
        }[trial.design]
        return (
            f"{trial.allocation[0]}:{trial.allocation[1]} allocation, entry over {trial.recruitment_days} days, "
            f"{end}, dropout {trial.dropout_rate:.3g} a day"
        )


def resolve(
    source: Source, changes: Mapping[str, Any] | None = None, grid: Mapping[str, Sequence[Any]] | None = None
) -> list[Scenario]:
    """One scenario for each point of the grid, all checked before any is run."""
    name, keys, folder = _read(source, Path(), 0)
    changes = dict(changes or {})
    own_grid = keys.pop("grid", {})
    if not isinstance(own_grid, dict):
        raise MsrecurError("A scenario's grid is a table of lists, as in grid = { phi = [0, 1] }.")
    points = expand_grid({key: values for key, values in own_grid.items() if key not in changes} | dict(grid or {}))
    if "definition" in changes | points[0]:  # it replaces the scenario's own keys of a definition, but for timing
        keys = {key: value for key, value in keys.items() if key not in Rule.model_fields or key == "timing"}
    return [build(labelled(name, changes | point), _overlay(keys, changes | point), folder) for point in points]


def build(name: str, keys: Mapping[str, Any], folder: Path = Path()) -> Scenario:
    own = dict(keys)
    definition = own.pop("definition", None)
    rule_keys = {key: own.pop(key) for key in Rule.model_fields if key in own}
    what = f"scenario {name}"
    if own.get("setup") != "S2":
        foreign = [key for key in own if key in EdssTrial.model_fields and key not in PoissonTrial.model_fields]
        foreign += [*rule_keys, *(["definition"] if definition else [])]
        if foreign and own.get("setup") == "S1":
            raise MsrecurError(f"{listing(foreign)} is for S2 only: S1 draws events directly, with no EDSS visits.")
        return Scenario(name, check(PoissonTrial, own, what), Rule())
    trial = check(EdssTrial, own, what, also=KERNEL_KEYS)
    rule = kernel_rule(resolve_definition(definition, rule_keys, folder))
    if "timing" not in rule.model_fields_set:
        rule = rule.model_copy(update={"timing": "confirmation"})
    return Scenario(name, trial, rule)


def keys_in_use(keys: Mapping[str, Any]) -> Keys:
    """Without those that the design, or a list of visit shifts, leaves idle."""
    idle = {key for key, design in DESIGN_KEYS.items() if design != keys["design"]}
    idle |= {"visit_shift_df", "visit_shift_noncentrality"} if "visit_shift_probabilities" in keys else set()
    return {key: value for key, value in keys.items() if key not in idle}


def kernel_keys(rule: Rule) -> Keys:
    return rule.model_dump(mode="json", include=set(KERNEL_KEYS))


def kernel_rule(definition: Definition) -> Rule:
    rule, *others = definition.rules.values()
    unsupported = ["components"] if others else []
    unsupported += [key for key, value in rule if key not in KERNEL_KEYS and value != getattr(Rule(), key)]
    if unsupported:
        raise MsrecurError(f"The simulator does not support {listing(unsupported)}. It takes {listing(KERNEL_KEYS)}.")
    return rule


def _read(source: Source, folder: Path, depth: int) -> tuple[str, Keys, Path]:
    if depth > 10:
        raise MsrecurError("Scenario files refer to each other in a circle, through base.")
    if isinstance(source, Mapping):
        keys = {"name": "custom"} | dict(source)
    elif isinstance(source, os.PathLike) or is_file_name(str(source)):
        path = folder / source
        keys, folder = {"name": path.stem} | read_toml(path), path.parent
    else:
        for name, named in NAMED.items():
            if name.lower() == str(source).lower().replace(" ", ""):
                return name, dict(named), folder
        raise unknown("scenario", source, [*NAMED, "FILE.toml"])
    name, base = str(keys.pop("name")), keys.pop("base", None)
    return name, _overlay({} if base is None else _read(base, folder, depth + 1)[1], keys), folder


def _overlay(keys: Mapping[str, Any], changes: Mapping[str, Any]) -> Keys:
    """Setting the key that one design turns on chooses that design, so that it is never ignored."""
    designs = [design for key, design in DESIGN_KEYS.items() if key in changes]
    if "design" not in changes and len(designs) > 1:
        raise MsrecurError(
            f"{listing(key for key in DESIGN_KEYS if key in changes)} belong to different designs: set design."
        )
    merged = dict(keys) | ({"design": designs[0]} if designs else {})
    if any(key.startswith("visit_shift_") for key in changes):
        merged.pop("visit_shift_probabilities", None)
    return merged | dict(changes)
