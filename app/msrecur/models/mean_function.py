"""The cumulative mean function with Lawless and Nadeau's robust variance, and the pseudo-score test."""

import numpy as np
import pandas as pd

from msrecur.models.failure import FitFailure, Floats
from msrecur.models.fit import Z95
from msrecur.models.layout import risk_sets


class MeanFunction:
    """Of one group's intervals, which are in order of subject and time."""

    def __init__(self, intervals: pd.DataFrame) -> None:
        self.intervals = intervals
        self.risk = risk_sets(intervals)
        self.at_risk = self.risk.at_risk(np.ones(len(intervals)))
        self.jumps = self.risk.tied / self.at_risk

    def table(self) -> pd.DataFrame:
        estimate, se = np.cumsum(self.jumps), np.sqrt(np.maximum(self._variance(), 0))
        steps = {"time": self.risk.times, "at_risk": self.at_risk, "events": self.risk.tied}
        return pd.DataFrame(steps | {"estimate": estimate, "se": se}).pipe(with_linear_interval, floor=0)

    def residuals(self, weights: Floats) -> Floats:
        """Each row's weighted sum of (events - expected) / number at risk."""
        risk = self.risk
        residuals = -risk.over_terms(weights * self.jumps / self.at_risk)
        residuals[risk.failing] += risk.events[risk.failing] * (weights / self.at_risk)[risk.failure_time]
        return residuals

    def _variance(self) -> Floats:
        """The sum over subjects of their squared residual, at every event time in one pass.

        While a row is at risk, its subject's residual is a constant less the shared drift; at the row's
        last event time it freezes, until the subject's next row takes over.
        """
        risk, size = self.risk, len(self.jumps) + 1
        drift = np.concatenate([[0], np.cumsum(self.jumps / self.at_risk)])
        own = self.residuals(np.ones(size - 1))
        after = pd.Series(own).groupby(self.intervals["subject_no"].to_numpy()).cumsum().to_numpy()
        before = after - own
        freezes = np.maximum(risk.last - 1, risk.first)
        constant = before + drift[risk.first]

        def running(values: Floats) -> Floats:
            return np.cumsum(np.bincount(risk.first, values, size) - np.bincount(freezes, values, size))[:-1]

        frozen = np.cumsum(np.bincount(freezes, after**2, size) - np.bincount(risk.first, before**2, size))[:-1]
        moving = running(constant**2) - 2 * drift[1:] * running(constant) + drift[1:] ** 2 * running(np.ones(len(own)))
        return np.asarray(frozen + moving)


def with_linear_interval(table: pd.DataFrame, floor: float | None = None) -> pd.DataFrame:
    margin = Z95 * table["se"]
    return table.assign(lower=(table["estimate"] - margin).clip(lower=floor), upper=table["estimate"] + margin)


def number_at_risk(intervals: pd.DataFrame, times: Floats) -> Floats:
    started = np.searchsorted(np.sort(intervals["start"].to_numpy(float)), times, side="left")
    stopped = np.searchsorted(np.sort(intervals["stop"].to_numpy(float)), times, side="left")
    return (started - stopped).astype(float)


def read_steps(curve: pd.DataFrame, times: Floats, columns: list[str]) -> pd.DataFrame:
    """A step function's values at `times`; 0 before its first step."""
    values = np.vstack([np.zeros(len(columns)), curve[columns].to_numpy(float)])
    rows = np.searchsorted(curve["time"].to_numpy(float), times, side="right")
    return pd.DataFrame(values[rows], columns=columns).assign(time=times)


def difference(treated: MeanFunction, control: MeanFunction) -> pd.DataFrame:
    """Treated less control, while both arms are followed."""
    times = np.union1d(treated.risk.times, control.risk.times)
    times = times[times <= min(group.intervals["stop"].max() for group in (treated, control))]
    one, other = (read_steps(group.table(), times, ["estimate", "se"]) for group in (treated, control))
    estimate, se = one["estimate"] - other["estimate"], np.hypot(one["se"], other["se"])
    return pd.DataFrame({"time": times, "estimate": estimate, "se": se}).pipe(with_linear_interval)


def pseudo_score(treated: MeanFunction, control: MeanFunction) -> tuple[float, float]:
    """The score and its robust variance (Lawless and Nadeau 1995), with log-rank weights."""
    score = variance = 0.0
    for sign, group, other in ((1, treated, control), (-1, control, treated)):
        others_at_risk = number_at_risk(other.intervals, group.risk.times)
        weights = group.at_risk * others_at_risk / (group.at_risk + others_at_risk)
        score += sign * float(weights @ group.jumps)
        by_subject = np.bincount(pd.factorize(group.intervals["subject_no"])[0], group.residuals(weights))
        variance += float(by_subject @ by_subject)
    if variance < 1e-12:
        raise FitFailure("The pseudo-score has no variance: there are too few events.")
    return score, variance
