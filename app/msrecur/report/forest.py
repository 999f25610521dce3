"""Forest plots, and a plain sentence on an estimate."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator

from msrecur.report import canvas

_TICKS = (0.01, 0.03, 0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.5, 2, 3, 5, 10, 30, 100)


def p_text(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"


def ratio_text(ratio: float) -> str:
    """A third decimal where two would hide which side of 1 a limit is on."""
    return f"{ratio:.3f}" if abs(ratio - 1) < 0.005 or ratio < 0.1 else f"{ratio:.2f}"


def split_term(term: str) -> tuple[str, str]:
    """arm[Active]:event2 is the arm Active, and the part "event 2"."""
    arm, _, part = term.removeprefix("arm[").rpartition("]")
    part = part.removeprefix(":")
    return arm, f"event {part[5:]}" if part.startswith("event") and part[5:6].isdigit() else part


def sentence(row: Any, control: str) -> str:
    arm, part = split_term(row.term)
    if row.status != "ok":
        return f"No estimate for {arm}{f', {part}' if part else ''}. {row.note}"
    what = "the rate of events" if row.ratio_type == "rate ratio" else "the hazard of an event"
    what = "the hazard of a first event" if row.model == "cox" else what
    change = f"{abs(row.ratio - 1):.0%} {'lower' if row.ratio < 1 else 'higher'}"
    verdict = "includes 1, so chance alone could explain this" if row.lower <= 1 <= row.upper else "excludes 1"
    return (
        f"On {arm}, {what}{f' ({part})' if part else ''} was {change} than on {control}: {row.ratio_type} "
        f"{ratio_text(row.ratio)}, 95% interval {ratio_text(row.lower)} to {ratio_text(row.upper)}, "
        f"{p_text(row.p_value)}. The interval {verdict}."
    )


def forest(rows: pd.DataFrame, names: list[str], control: str) -> Figure:
    labels = [canvas.label(name, 44) for name in names]
    height = 0.8 + len(rows) * (0.14 + 0.17 * max(text.count("\n") + 1 for text in labels))
    figure, (axes,) = canvas.panels(height=height)
    positions, texts = -np.arange(len(rows)), []
    row: Any
    for position, row in zip(positions, rows.itertuples(), strict=True):
        if row.status != "ok":
            texts.append("no estimate")
            continue
        is_rate = row.ratio_type == "rate ratio"
        axes.plot([row.lower, row.upper], [position] * 2, color=canvas.colour(is_rate), linewidth=1.6)
        axes.plot(row.ratio, position, **canvas.marker(is_rate))
        limits = f"{ratio_text(row.lower)} to {ratio_text(row.upper)}"
        texts.append(f"{'RR' if is_rate else 'HR'} {ratio_text(row.ratio)} ({limits}), {p_text(row.p_value)}")
    limits_shown = np.nan_to_num(rows[["lower", "upper"]].to_numpy(float), nan=1).clip(0.01, 100)
    low, high = min(limits_shown.min(), 0.75) / 1.1, max(limits_shown.max(), 1.2) * 1.1
    axes.axvline(1, color=canvas.GREY, linewidth=0.8)
    axes.set(xscale="log", xlim=(low, high), ylim=(positions[-1] - 0.6, 0.6))
    ticks = _TICKS if high / low < 6 else (0.2, 0.5, 1, 2, 5) if high / low < 40 else (0.01, 0.1, 1, 10, 100)
    axes.xaxis.set_major_locator(FixedLocator(ticks))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.set_xlabel(canvas.label(f"Ratio against {control} (log scale)", 44) + "\nbelow 1: fewer events")
    axes.set_yticks(positions, labels)
    right = axes.secondary_yaxis("right")
    right.set_yticks(positions, texts)
    for side, name in ((axes, "left"), (right, "right")):
        side.tick_params(axis="y", length=0)
        side.spines[name].set_visible(False)
    return figure
