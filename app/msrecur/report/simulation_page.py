"""The report of a simulation, or of a study of several."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from msrecur.errors import MsrecurError
from msrecur.models.catalogue import MODELS
from msrecur.report import canvas
from msrecur.report.page import Page
from msrecur.results import Run
from msrecur.settings import labelled
from msrecur.simulate.kernels.fits import MODELS as _MODELS
from msrecur.simulate.regenerate import Replicate
from msrecur.simulate.scenario import Scenario, build
from msrecur.store import runs, simulations

_SCENARIOS_A_FIGURE = 16
_REGENERATED = 5
_PERFORMANCE = ["mean_ratio", "bias", "empirical_se", "mean_se", "coverage", "rejection_rate", "rejection_rate_mcse"]


def add_simulation(page: Page, run: Run) -> None:
    summary = run.table("summary")
    with run._database.read() as connection:
        records = [runs.find(connection, number) for number in summary["run"].unique()]
        spreads = simulations.spreads(connection, run.run)
    scenarios = {record.run: build(record.label, record.request["scenario"]) for record in records}
    page.heading("Power and type I error")
    page.figure(
        "power",
        _power(summary, scenarios),
        "The share of trials that reject no effect, with 95% Monte Carlo intervals, against the heterogeneity φ. "
        "Where there is no effect, this is the type I error, and the dotted line is α.",
    )
    if summary["phi"].nunique() == 1:
        page.text("This run has one φ. For curves, simulate with --grid phi=0,0.15,1 --grid effect=1,0.7.")
    if ((summary["setup"] == "S2") & (summary["effect"] != 1)).any():
        page.text("In S2 the effect acts on EDSS transitions. The trial's own CDP ratio is the mean ratio below.")
    page.table(run.table("failures"), "Failed replicates. The measures are over the others.")
    if "comparison" in run.tables:
        comparison = run.table("comparison")
        page.heading("Beside the thesis")
        agree, differ = ((comparison["verdict"] == verdict).sum() for verdict in ("agrees", "DIFFERS"))
        page.text(f"{agree} of {agree + differ} figures agree with Bühler (2019), within Monte Carlo error.")
        page.table(comparison[comparison["verdict"] == "DIFFERS"], "Those that differ.")
    page.heading("Estimates, standard errors and trials")
    page.text("A box spans the quartiles, with the median; its whiskers reach from 2.5% to 97.5%.")
    numbers = list(scenarios)
    for part, start in enumerate(range(0, len(numbers), _SCENARIOS_A_FIGURE), start=1):
        names = {number: scenarios[number].name for number in numbers[start : start + _SCENARIOS_A_FIGURE]}
        figure = _boxes(spreads, names, {"ratio": "Estimated ratio", "se": "Standard error of its log"}, _MODELS)
        page.figure(f"estimates-{part}", figure, "The spread of the estimates and of their standard errors.")
        figure = _boxes(spreads, names, {"duration": "Duration (days)", "events": "Events"}, ("cox",))
        page.figure(f"trials-{part}", figure, "The trials' durations and numbers of events.")
    _add_regenerated(page, run, scenarios)
    page.heading("Every scenario")
    for number, scenario in scenarios.items():
        rows = summary[summary["run"] == number][["model", "replicates", "failed", *_PERFORMANCE]]
        page.table(rows, f"Run {number}, {scenario.name}: {scenario.trial.n:,} subjects, {scenario.design_in_words()}.")


def _power(summary: pd.DataFrame, scenarios: dict[int, Scenario]) -> Figure:
    """A panel for each set of scenarios that differ in phi alone."""
    keys = {number: scenario.keys() for number, scenario in scenarios.items()}
    varied = [
        key
        for key in dict.fromkeys(key for own in keys.values() for key in own)
        if key not in ("setup", "phi", "effect")
        and any(
            len({str(own.get(key)) for own in keys.values() if own["setup"] == setup}) > 1 for setup in ("S1", "S2")
        )
    ]
    groups = defaultdict(list)
    for number, own in keys.items():
        groups[labelled(own["setup"], {key: own[key] for key in ("effect", *varied) if key in own})].append(number)
    figure, axes = canvas.panels(len(groups), 2, 2.6)
    for (name, numbers), panel in zip(groups.items(), axes, strict=True):
        rows = summary[summary["run"].isin(numbers)].sort_values("phi")
        for position, model in enumerate(_MODELS):
            own_rows = rows[rows["model"] == model]
            places = own_rows["phi"] + (position - 1.5) * 0.012 * (np.ptp(rows["phi"]) or 1)
            rates, errors = own_rows["rejection_rate"], 1.96 * own_rows["rejection_rate_mcse"]
            panel.errorbar(places, rates, errors, markersize=4, **canvas.line(position) | canvas.marker(position))
        trial = scenarios[numbers[0]].trial
        if trial.effect == 1:
            panel.axhline(trial.alpha, color=canvas.GREY, linestyle=":")
        panel.set(xlabel="Heterogeneity φ", ylabel="Type I error" if trial.effect == 1 else "Power")
        panel.set_xticks(rows["phi"].unique(), [f"{phi:g}" for phi in rows["phi"].unique()])
        panel.yaxis.set_major_formatter(PercentFormatter(1, decimals=1))
        panel.set_title(canvas.label(name, 44), loc="left")
    return with_model_legend(figure)


def with_model_legend(figure: Figure) -> Figure:
    styles = [canvas.line(position) | canvas.marker(position) for position in range(len(_MODELS))]
    canvas.legend(figure, [MODELS[model].title for model in _MODELS], styles)
    return figure


def _boxes(spreads: pd.DataFrame, names: dict[int, str], measures: dict[str, str], models: tuple[str, ...]) -> Figure:
    figure, axes = canvas.panels(2, 2, 0.9 + len(names) * (0.25 + 0.07 * len(models)) + 0.1 * len(models), sharey=True)
    for (measure, title), panel in zip(measures.items(), axes, strict=True):
        for row in spreads[spreads["run"].isin(names) & spreads["model"].isin(models)].to_dict("records"):
            position = models.index(row["model"])
            height = -list(names).index(row["run"]) - (position - (len(models) - 1) / 2) * 0.2
            if np.ndim(row[measure]):
                _box(panel, row[measure], height, canvas.marker(position if len(models) > 1 else 1))
        panel.locator_params(axis="x", nbins=5)
        panel.set(xlabel=title, ylim=(0.4 - len(names), 0.6))
    axes[0].set_yticks(-np.arange(len(names)), [canvas.label(name, 28) for name in names.values()])
    return with_model_legend(figure) if len(models) > 1 else figure


def _box(axes: Axes, quantiles: Any, height: float, style: dict[str, Any]) -> None:
    low, first, median, third, high = quantiles
    axes.plot([low, high], [height] * 2, color=style["color"], linewidth=0.9)
    axes.plot([first, third], [height] * 2, color=style["color"], linewidth=4, solid_capstyle="butt")
    axes.plot(median, height, markersize=4.5, markerfacecolor="white", **style)


def _add_regenerated(page: Page, run: Run, scenarios: dict[int, Scenario]) -> None:
    page.heading("Frailty")
    drawn: dict[int, list[Replicate]] = {}
    try:
        with run._database.read() as connection:
            for number in scenarios:
                whole = simulations.whole_replicates(connection, number, _REGENERATED)
                drawn |= {number: [Replicate.stored(connection, number, k) for k in whole]} if whole else {}
    except MsrecurError as error:
        return page.text(f"The replicates cannot be made again. {error}")
    by_phi = {scenarios[number].trial.phi: replicates for number, replicates in drawn.items()}
    if any(by_phi):
        figure, (axes,) = canvas.panels(height=2.8)
        phis = sorted(filter(None, by_phi))
        for position, phi in enumerate(phis):
            frailties = pd.concat(replicate.subjects()["frailty"] for replicate in by_phi[phi])
            counts, edges = np.histogram(frailties, np.linspace(0, 5, 41))
            axes.stairs(counts / len(frailties) / np.diff(edges), edges, linewidth=1.5, **canvas.line(position))
        axes.set(xlabel="Frailty: a subject's rate, relative to the mean", ylabel="Density")
        canvas.legend(figure, [f"φ = {phi:g}" for phi in phis], [canvas.line(i) for i in range(len(phis))])
        page.figure("frailty", figure, f"The frailties of up to {_REGENERATED} regenerated replicates.")
    else:
        page.text("With φ = 0, every subject's frailty is 1.")
    with_visits = sorted((n for n in drawn if scenarios[n].trial.setup == "S2"), key=lambda n: -scenarios[n].trial.phi)
    if with_visits:
        caption = "Mean change in EDSS from baseline to the last visit, with 95% intervals, by fifths of frailty."
        caption += " The six scenarios with the largest φ are shown." if len(with_visits) > 6 else ""
        page.figure("edss-by-frailty", _edss_by_frailty([drawn[number] for number in with_visits[:6]]), caption)
    return None


def _edss_by_frailty(scenarios: list[list[Replicate]]) -> Figure:
    figure, axes = canvas.panels(len(scenarios), 2, 2.6, sharey=True)
    styles = [canvas.line(position) | canvas.marker(position) for position in range(2)]
    for replicates, panel in zip(scenarios, axes, strict=True):
        parts = []
        for replicate in replicates:
            tables = replicate.tables()
            scores = (
                tables["visits"].merge(tables["subjects"]).query("day <= blinded_end_day").groupby("subject_id")["edss"]
            )
            parts.append(replicate.subjects().join((scores.last() - scores.first()).rename("change"), on="subject_id"))
        subjects = pd.concat(parts, ignore_index=True)
        subjects["fifth"] = np.ceil(5 * subjects["frailty"].rank(pct=True))
        for arm, style in zip(("control", "treated"), styles, strict=True):
            fifths = subjects[subjects["arm"] == arm].groupby("fifth")
            panel.errorbar(fifths["frailty"].mean(), fifths["change"].mean(), 1.96 * fifths["change"].sem(), **style)
        panel.axhline(0, color=canvas.GREY, linewidth=0.8)
        panel.set(xlabel="Frailty", ylabel="Change in EDSS")
        panel.set_title(canvas.label(replicates[0].scenario.name, 44), loc="left")
    canvas.legend(figure, ["control", "treated"], styles)
    return figure
