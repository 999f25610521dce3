"""The reports of sample sizes and calibrations."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from msrecur.design.wording import headline
from msrecur.models.catalogue import MODELS
from msrecur.report import canvas
from msrecur.report.page import Page
from msrecur.results import Run
from msrecur.simulate.scenario import keys_in_use

_SIZES = [
    "model",
    "subjects",
    "subjects_lower",
    "subjects_upper",
    "saving",
    "events",
    "power",
    "type_1_error",
    "duration",
    "ratio",
]


def add_design(page: Page, run: Run) -> None:
    if run.kind == "size":
        _add_size(page, run)
    else:
        _add_calibration(page, run)


def _add_size(page: Page, run: Run) -> None:
    sizes, points = run.table("sizes"), run.table("power")
    page.heading("The size of the trial")
    page.points([("", sentence) for sentence in headline(sizes)])
    page.points([("", warning) for warning in run.warnings], is_note=True)
    is_simulated = run.request["method"] == "simulate"
    if len(points):
        caption = "Marks are simulated, with 95% Monte Carlo intervals; lines are fitted. " if is_simulated else ""
        target = run.request["power"] or sizes["power"].iloc[0]
        page.figure(
            "power-curves", _power_curves(points, target), f"Power by size. {caption}The dotted line is {target:.0%}."
        )
    for scenario, rows in sizes.groupby("scenario", dropna=False, sort=False):
        caption = f"{scenario}. Power, type I error and duration (days) are from fresh trials of that size."
        page.table(rows[_SIZES], caption if is_simulated else "")
    page.heading("Assumptions")
    assumed = keys_in_use(next(iter(run.request["scenarios"].values()))) if is_simulated else run.request
    page.table(
        _keys(assumed),
        "Of the first scenario, before the search set its size, closure and effect." if is_simulated else "",
    )


def _keys(keys: dict[str, object]) -> pd.DataFrame:
    shown = [(key, _short(value)) for key, value in keys.items() if value not in (None, []) and key != "intensities"]
    return pd.DataFrame(shown, columns=["key", "value"])


def _short(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_short, value))}]"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _power_curves(points: pd.DataFrame, target: float) -> Figure:
    groups = list(points.groupby(points["scenario"].fillna(""), sort=False))
    models = list(points["model"].unique())
    figure, axes = canvas.panels(len(groups), 2, 3.8, sharey=True)
    for (scenario, rows), panel in zip(groups, axes, strict=True):
        for position, model in enumerate(models):
            own = rows[rows["model"] == model]
            panel.plot(own["subjects"], own["fitted"].fillna(own["power"]), **canvas.line(position))
            if own["power_mcse"].notna().all():
                errors = 1.96 * own["power_mcse"]
                panel.errorbar(
                    own["subjects"], own["power"], errors, linestyle="", markersize=4, **canvas.marker(position)
                )
        panel.axhline(target, color=canvas.GREY, linestyle=":")
        panel.set(xlabel="Subjects", ylabel="Power")
        panel.set_title(canvas.label(scenario, 44), loc="left")
        panel.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    names = [MODELS[model].title if model in MODELS else "Schoenfeld" for model in models]
    canvas.legend(
        figure, names, [canvas.line(i) | (canvas.marker(i) if len(models) > 1 else {}) for i in range(len(models))]
    )
    return figure


def _add_calibration(page: Page, run: Run) -> None:
    checks = run.table("checks")
    page.heading("Observed beside simulated")
    figure, axes = canvas.panels(checks["measure"].nunique(), 2, 2.9)
    styles = [canvas.marker(1) | {"linestyle": ""}, canvas.line(0)]
    for (measure, rows), panel in zip(checks.groupby("measure", sort=False), axes, strict=True):
        panel.errorbar(rows["level"], rows["observed"], 1.96 * rows["observed_se"], markersize=4, **styles[0])
        panel.plot(rows["level"], rows["simulated"], **styles[1])
        is_mean = str(measure).startswith("mean")
        panel.set(
            xlabel="Day" if is_mean else "EDSS", ylabel="Mean events a subject" if is_mean else "Share of subjects"
        )
        panel.set_title("Mean function" if is_mean else f"EDSS at the {str(measure).split()[2]} visit", loc="left")
        panel.set_ylim(0, 1.05 * np.max([*(rows["observed"] + 1.96 * rows["observed_se"]), *rows["simulated"], 0.01]))
    canvas.legend(figure, ["observed, 95% interval", "simulated"], styles)
    page.figure("calibration", figure, "The arm, beside a large trial simulated from the scenario with no effect.")
    page.points([("", warning) for warning in run.warnings], is_note=True)
    page.heading("The scenario")
    page.table(_keys(run.request["scenario"]))
    page.table(run.table("parameters").drop(columns="run"), "Estimates, with the number of observations behind each.")
