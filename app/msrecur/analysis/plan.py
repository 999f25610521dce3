"""Analysis plans. The options of `analyze` make a plan too, so there is one way to run."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PositiveFloat

from msrecur.endpoint.definition import DEFAULT, Definition, Source, resolve
from msrecur.errors import MsrecurError, listing, unknown
from msrecur.models.catalogue import DEFAULT_MODELS, MODELS, Options, uses
from msrecur.settings import Settings, check, expand_grid, labelled, read_toml

SENSITIVITY = "sensitivity"
SUBGROUP = "subgroup "
SHIPPED_PLANS = {"chapter5": Path(__file__).with_name("chapter5.toml")}
Names = Annotated[tuple[str, ...], BeforeValidator(lambda names: (names,) if isinstance(names, str) else names)]


class Analysis(Options):
    name: str = "main"
    models: Annotated[Names, Field(min_length=1)] = DEFAULT_MODELS
    definitions: Names = ()


class Sensitivity(Settings):
    grid: dict[str, list[Any]]
    definition: str | None = None
    models: Annotated[Names, Field(min_length=1)] = ("lwyy",)


class Plan(Settings):
    title: str | None = None
    control: Annotated[str | None, BeforeValidator(lambda arm: str(arm) if isinstance(arm, int) else arm)] = None
    population: Names = ()
    adjust: Names = ()
    strata: Names = ()
    ties: Literal["breslow", "efron"] = "breslow"
    weeks: tuple[PositiveFloat, ...] = ()
    subgroups: Names = ()
    km_interval: Literal["log-log", "log", "linear"] = "log-log"
    definitions: dict[str, Any] | list[Any] = Field(default_factory=dict)
    analyses: tuple[Analysis, ...] = ()
    sensitivity: Sensitivity | None = None

    @property
    def options(self) -> Options:
        """For the log-rank and Schoenfeld tests."""
        return Options(adjust=self.adjust, strata=self.strata, ties=self.ties)


class ResolvedPlan:
    """A plan with nothing left to look up. `keys()` is again a plan, which gives the same fits."""

    def __init__(self, keys: Mapping[str, Any], folder: Path = Path()) -> None:
        plan = self.plan = check(Plan, keys, "plan")
        sources: dict[str, Source] = {}
        if isinstance(plan.definitions, dict):
            for label, source in plan.definitions.items():
                sources[label] = {"name": label} | (source if isinstance(source, dict) else {"base": source})
        else:
            sources = {resolve(source, folder=folder).name: source for source in plan.definitions}
        sources = sources or {DEFAULT: DEFAULT}
        self.definitions = {label: resolve(source, folder=folder) for label, source in sources.items()}
        self.analyses = [self._completed(analysis) for analysis in plan.analyses or (Analysis(),)]
        if plan.sensitivity:
            self._add_sensitivity(plan.sensitivity, sources, folder)
        names = [analysis.name for analysis in self.analyses]
        if repeated := {name for name in names if names.count(name) > 1}:
            raise MsrecurError(f"Each analysis needs a name of its own: {listing(repeated)} is used twice.")
        for analysis in self.analyses:
            self._check(analysis)

    @property
    def described(self) -> list[str]:
        """The definitions that get descriptive statistics: all but those of the sensitivity grid."""
        main = {label for a in self.analyses if a.name != SENSITIVITY for label in a.definitions}
        return [label for label in self.definitions if label in main] or list(self.definitions)[:1]

    def keys(self) -> dict[str, Any]:
        return self.plan.model_dump(mode="json", exclude={"sensitivity"}) | {
            "definitions": {label: {"components": d.resolved()} for label, d in self.definitions.items()},
            "analyses": [analysis.model_dump(mode="json") for analysis in self.analyses],
        }

    def for_intervals(self) -> "ResolvedPlan":
        """Ready-made intervals pass through the default definition, but must not go by its name."""
        if list(self.definitions) != [DEFAULT]:
            return self
        keys = self.keys()
        analyses = [analysis | {"definitions": []} for analysis in keys["analyses"]]
        return ResolvedPlan(keys | {"definitions": {"intervals": keys["definitions"][DEFAULT]}, "analyses": analyses})

    def _completed(self, analysis: Analysis) -> Analysis:
        inherited = {key: getattr(self.plan, key) for key in {"adjust", "strata", "ties"} - analysis.model_fields_set}
        return analysis.model_copy(
            update=inherited
            | {
                "definitions": tuple(dict.fromkeys(analysis.definitions or self.definitions)),
                "models": tuple(dict.fromkeys(model.lower() for model in analysis.models)),
            }
        )

    def _add_sensitivity(self, sensitivity: Sensitivity, sources: dict[str, Source], folder: Path) -> None:
        base = sensitivity.definition or next(iter(sources))
        if base not in sources:
            raise unknown("definition of the plan", base, sources)
        grid = {labelled(base, keys): resolve(sources[base], keys, folder) for keys in expand_grid(sensitivity.grid)}
        self.definitions |= {label: Definition(label, definition.rules) for label, definition in grid.items()}
        self.analyses.append(
            self._completed(Analysis(name=SENSITIVITY, models=sensitivity.models, definitions=tuple(grid)))
        )

    def _check(self, analysis: Analysis) -> None:
        for name in set(analysis.models) - MODELS.keys():
            raise unknown("model", name, MODELS)
        for label in set(analysis.definitions) - self.definitions.keys():
            raise unknown("definition of the plan", label, self.definitions)
        for option in ("max_events", "by_event", "by_type", "interval"):
            takers = [name for name, model in MODELS.items() if uses(model, option)]
            if getattr(analysis, option) != getattr(Options(), option) and not set(takers) & set(analysis.models):
                raise MsrecurError(
                    f"{option} has no bearing on {listing(analysis.models)} (analysis {analysis.name}). "
                    f"It is for {listing(takers)}."
                )
        for label in analysis.definitions:
            _check_pairing(analysis, label, self.definitions[label])


def _check_pairing(analysis: Analysis, label: str, definition: Definition) -> None:
    if "multitype" in analysis.models:
        if not definition.is_composite:
            raise MsrecurError(f"The multitype model needs a composite definition such as edss-plus; {label} is none.")
        if any(rule.death == "event" for rule in definition.rules.values()):
            raise MsrecurError("The multitype model cannot take death = event: one death would count in every type.")
    if definition.is_weighted:
        takers = [name for name, model in MODELS.items() if model.takes_weights]
        if others := [name for name in analysis.models if name not in takers]:
            raise MsrecurError(
                f"{label} has weighted events, which {listing(others)} cannot use. Use {listing(takers)}."
            )
        if analysis.ties == "efron" and {"lwyy", "multitype"} & set(analysis.models):
            raise MsrecurError(f"{label} has weighted events, for which Efron's method is not defined. Use Breslow's.")


def read_plan(source: str | os.PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any]) -> ResolvedPlan:
    if isinstance(source, Mapping):
        return ResolvedPlan({**source, **overrides})
    path = SHIPPED_PLANS.get(str(source), Path(source))
    return ResolvedPlan(read_toml(path) | dict(overrides), path.parent)


def plan_of_options(
    definition: Source | None, changes: Mapping[str, Any] | None, options: Mapping[str, Any]
) -> ResolvedPlan:
    resolved = resolve(definition, changes)
    keys = dict(options)
    own = {key: keys.pop(key) for key in ("models", "max_events", "by_event", "by_type", "interval") if key in keys}
    if "grid" in keys:
        keys["sensitivity"] = {"grid": keys.pop("grid"), "models": own.get("models", ("lwyy",))}
    source = {**(changes or {}), "base": definition or DEFAULT}
    return ResolvedPlan(keys | {"definitions": {resolved.name: source}, "analyses": [own]})
