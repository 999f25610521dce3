"""The models, each as a few choices over one of two engines."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from msrecur.settings import Settings


@dataclass(frozen=True)
class Model:
    title: str
    layout: Literal["first", "counting", "gap", "marginal", "counts", "multitype"]
    ratio_type: Literal["hazard ratio", "rate ratio"]
    causal: bool  # whether randomisation alone justifies its treatment effect
    reading: str
    by_number: bool = False  # a baseline for each event number
    sandwich: bool = False
    takes_weights: bool = False


_CONDITIONAL = "It compares subjects with the same number of earlier events, which treatment itself affects."
_POISSON = "Its standard error assumes that all subjects share one rate, and is too small if they differ."

MODELS = {
    "cox": Model("Cox", "first", "hazard ratio", True, "It uses the first event only.", takes_weights=True),
    "nb": Model(
        "Negative binomial", "counts", "rate ratio", True,
        "It uses all events, and assumes a rate that is constant in time but differs between subjects.",
        takes_weights=True,
    ),
    "lwyy": Model(
        "LWYY", "counting", "rate ratio", True,
        "It uses all events, and lets the rate change in time and differ between subjects.",
        sandwich=True, takes_weights=True,
    ),
    "poisson": Model("Poisson", "counts", "rate ratio", True, _POISSON, takes_weights=True),
    "ag": Model(
        "Andersen-Gill", "counting", "hazard ratio", False,
        "It models the intensity given each subject's history, and needs that history to be irrelevant. "
        "Its estimate is LWYY's, with a standard error that is too small if subjects differ.",
    ),
    "frailty": Model(
        "Gamma frailty", "counting", "hazard ratio", False,
        "Its effect holds for a given unobserved frailty, and rests on the model for that frailty.",
    ),
    "pwp": Model("PWP, total time", "counting", "hazard ratio", False, _CONDITIONAL, by_number=True),
    "pwp-gap": Model("PWP, gap time", "gap", "hazard ratio", False, _CONDITIONAL, by_number=True),
    "pcrb": Model("PCRB", "counting", "rate ratio", False, _CONDITIONAL, by_number=True, sandwich=True),
    "wlw": Model(
        "WLW", "marginal", "hazard ratio", True,
        "Everyone is at risk of every event from day 1, so effects on later events include those on earlier ones.",
        by_number=True, sandwich=True,
    ),
    "lwa": Model(
        "LWA", "marginal", "hazard ratio", True,
        "It keeps everyone at risk of every event from day 1 with one baseline, so its ratio is hard to interpret.",
        sandwich=True,
    ),
    "multitype": Model(
        "Multitype rate", "multitype", "rate ratio", True,
        "It uses all events of every component, each with a baseline rate of its own.",
        sandwich=True, takes_weights=True,
    ),
}  # fmt: skip
DEFAULT_MODELS = ("cox", "nb", "lwyy")


class Options(Settings):
    adjust: tuple[str, ...] = ()
    strata: tuple[str, ...] = ()
    ties: Literal["breslow", "efron"] = "breslow"
    max_events: Annotated[int, Field(ge=1, le=1000)] | None = None
    by_event: bool = False
    by_type: bool = False
    interval: Literal["wald", "profile"] = "wald"


def uses(model: Model, option: str) -> bool:
    """Whether one of the options that only some models take bears on this one."""
    return {
        "max_events": model.by_number or model.layout == "marginal",
        "by_event": model.by_number,
        "by_type": model.layout == "multitype",
        "interval": model.layout == "counts",
    }[option]
