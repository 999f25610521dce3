"""Sample size and power by formula: Schoenfeld, negative binomial, and LWYY (Tang and Fitzpatrick 2019)."""

import math
from collections.abc import Callable
from functools import cache
from statistics import NormalDist
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from msrecur.models.failure import Floats
from msrecur.settings import Settings, raise_first

Positive = Annotated[float, Field(gt=0, le=1e6)]
Share = Annotated[float, Field(gt=0, lt=1)]
_NORMAL = NormalDist()


@cache
def _quadrature() -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights from 0 to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(200)
    return (nodes + 1) / 2, weights / 2


class Assumptions(Settings):
    """Times are years. Everyone is followed for `years`; with `accrual`, until the last to enter has been."""

    method: Literal["schoenfeld", "nb", "lwyy"]
    ratio: Positive
    power: Share | None = None
    subjects: Annotated[int, Field(ge=2, le=10**9)] | None = None
    events: Annotated[int, Field(ge=1, le=10**9)] | None = None
    alpha: Share = 0.05
    allocation: tuple[Positive, Positive] = (1, 1)
    rate: tuple[Positive, ...] = ()
    breaks: tuple[Positive, ...] = ()
    shape: Annotated[float, Field(ge=0.1, le=10)] = 1
    phi: Annotated[float, Field(ge=0, le=1000)] | None = None
    years: Annotated[float, Field(gt=0, le=100)] | None = None
    accrual: Annotated[float, Field(ge=0, le=100)] = 0
    dropout: Annotated[float, Field(ge=0, lt=1)] = 0

    @field_validator("rate", "breaks", mode="before")
    @classmethod
    def _one_or_several(cls, given: Any) -> Any:
        return given if isinstance(given, list | tuple) else (given,)

    @field_validator("allocation", mode="before")
    @classmethod
    def _treated_to_control(cls, given: Any) -> Any:
        parts = given.split(":") if isinstance(given, str) else given if isinstance(given, list | tuple) else [given]
        return (parts[0], 1) if len(parts) == 1 else parts

    @model_validator(mode="after")
    def _question_is_whole(self) -> Self:
        is_schoenfeld = self.method == "schoenfeld"
        follows_subjects = not is_schoenfeld or any((self.rate, self.years, self.subjects, self.accrual, self.dropout))
        faults = {
            "a ratio of 1 is no effect, which no trial has power for": self.ratio == 1,
            "give only one of power, subjects and events": sum(map(bool, (self.power, self.subjects, self.events))) > 1,
            "events is for schoenfeld; give subjects": bool(self.events) and not is_schoenfeld,
            "power must be above alpha": (self.power or 1) <= self.alpha,
            "rate and years are needed to count subjects": follows_subjects and not (self.rate and self.years),
            "phi is needed; 0 means that all subjects share one rate": not is_schoenfeld and self.phi is None,
            "phi is not for schoenfeld, whose ratio is a constant hazard ratio": is_schoenfeld and bool(self.phi),
            "nb assumes a constant rate; use lwyy with shape or breaks": (
                self.method == "nb" and (self.shape != 1 or bool(self.breaks))
            ),
            "breaks must rise, and be one fewer than the rates": (
                len(self.breaks) != max(len(self.rate) - 1, 0) or list(self.breaks) != sorted(set(self.breaks))
            ),
            "give a shape or breaks, not both": self.shape != 1 and bool(self.breaks),
        }
        raise_first(faults)
        return self

    def control_mean(self, years: Floats) -> Floats:
        """Expected events of a control subject."""
        edges = np.array([0, *self.breaks, np.inf])
        pieces = np.clip(years[..., None] ** self.shape - edges[:-1], 0, np.diff(edges))
        return np.asarray(pieces @ np.array(self.rate))

    def expectation(self, function: Callable[[Floats], Floats]) -> float:
        """Of a function of the control mean at the end of follow-up."""
        nodes, weights = _quadrature()
        hazard = -math.log1p(-self.dropout)
        planned = (self.years or 0) + self.accrual * nodes
        stayers = np.exp(-hazard * planned) * function(self.control_mean(planned))
        early = np.outer(planned, nodes)
        leavers = planned * ((hazard * np.exp(-hazard * early) * function(self.control_mean(early))) @ weights)
        return float((stayers + leavers) @ weights)

    def in_words(self) -> str:
        parts = [f"{self.allocation[0]:g}:{self.allocation[1]:g} allocation", f"two-sided alpha {self.alpha:g}"]
        if self.years and self.accrual:
            parts.append(f"entry over {self.accrual:g} years, closing {self.years:g} years after the last")
        elif self.years:
            parts.append(f"each followed for {self.years:g} years")
        return ", ".join(parts + ([f"{self.dropout:.1%} drop out a year"] if self.years else []))


def solve(given: Assumptions) -> dict[str, Any]:
    """The size for a power (80% unless told), or the power of a size."""
    treated = given.allocation[0] / sum(given.allocation)
    arms = ((treated, given.ratio), (1 - treated, 1.0))
    events_a_subject = sum(share * _events_a_subject(given, ratio) for share, ratio in arms) if given.rate else None
    # The variance of the log ratio, times the number of events for Schoenfeld and else of subjects.
    variance = sum(_variance(given, ratio) / share for share, ratio in arms)
    critical, effect = _NORMAL.inv_cdf(1 - given.alpha / 2), abs(math.log(given.ratio))
    to_units = events_a_subject or 1 if given.method == "schoenfeld" else 1
    row: dict[str, Any] = {"model": given.method, "ratio": given.ratio, "design": given.in_words()}
    if given.subjects or given.events:
        units = given.events or (given.subjects or 0) * to_units
    else:
        row["unrounded"] = variance * ((critical + _NORMAL.inv_cdf(given.power or 0.8)) / effect) ** 2
        units = math.ceil(row["unrounded"]) if given.method == "schoenfeld" else row["unrounded"]
    if events_a_subject:
        sizes = [math.ceil(share * units / to_units - 1e-9) for share, _ in arms]
        if given.subjects:
            sizes[1] = given.subjects - sizes[0]
        row |= {"subjects": sum(sizes), "treated": sizes[0], "control": sizes[1]}
        row |= {
            "events": round(sum(sizes) * events_a_subject),
            "duration": 365.25 * ((given.years or 0) + given.accrual),
        }
    if given.method == "schoenfeld":
        row["events"] = round(units)
    else:
        units = row["subjects"]
    return row | {"power": _NORMAL.cdf(effect * math.sqrt(units / variance) - critical)}


def _events_a_subject(given: Assumptions, ratio: float) -> float:
    if given.method == "schoenfeld":
        return given.expectation(lambda mean: -np.expm1(-ratio * mean))
    return ratio * given.expectation(lambda mean: mean)


def _variance(given: Assumptions, ratio: float) -> float:
    """One arm's part, under the alternative."""
    phi = given.phi or 0
    if given.method == "schoenfeld":
        return 1
    if given.method == "nb":
        return 1 / given.expectation(lambda mean: ratio * mean / (1 + phi * ratio * mean))
    first, second = given.expectation(lambda mean: mean), given.expectation(lambda mean: mean**2)
    return 1 / (ratio * first) + phi * second / first**2


def power_curve(given: Assumptions, subjects: int) -> list[dict[str, Any]]:
    sizes = sorted({max(2, round(subjects * fraction)) for fraction in np.linspace(0.2, 2, 37)})
    powers = (solve(given.model_copy(update={"power": None, "events": None, "subjects": size})) for size in sizes)
    return [{"model": given.method, "subjects": row["subjects"], "power": row["power"]} for row in powers]
