"""One model fitted to one cohort, as rows of estimates."""

import math
from dataclasses import dataclass, field
from statistics import NormalDist

import numpy as np
import pandas as pd

from msrecur.errors import listing
from msrecur.models.catalogue import MODELS, Model, Options
from msrecur.models.failure import FitFailure, Floats, collinear, dependent_columns, monotone
from msrecur.models.layout import Cohort, Layout, arrange, risk_sets
from msrecur.models.partial_likelihood import Likelihood, Maximum, maximise

Z95 = NormalDist().inv_cdf(0.975)
COLUMNS = [
    *("model", "term", "coef", "se", "ratio", "lower", "upper", "p_value", "ratio_type"),
    *("phi", "subjects", "events", "interval_type", "status", "note"),
]


@dataclass
class _Solution:
    terms: list[str]
    coef: Floats
    se: Floats
    phi: float | None = None
    bounds: Floats | None = None
    note: str = ""
    failed: dict[str, str] = field(default_factory=dict)


def fit(cohort: Cohort, name: str, options: Options) -> pd.DataFrame:
    """A row a term. A fit that fails gives rows with no numbers, and the reason."""
    model = MODELS[name]
    try:
        layout = arrange(cohort, model, options)
        solution = _counts(layout, name, options) if model.layout == "counts" else _cox_type(layout, name, options)
        rows = _table(layout, solution)
    except (FitFailure, np.linalg.LinAlgError) as failure:
        reason = str(failure) if isinstance(failure, FitFailure) else "The information matrix is singular."
        rows = pd.DataFrame({"term": [f"arm[{arm}]" for arm in cohort.arms[1:]], "status": "failed", "note": reason})
    return rows.assign(model=name, ratio_type=model.ratio_type).reindex(columns=COLUMNS)


def maximum_of(layout: Layout, ties: str) -> tuple[Maximum, list[str], Floats, dict[str, str]]:
    """The maximum, its terms and their scales, and the reason for each split term without an estimate."""
    risk, names = risk_sets(layout.rows, layout.strata, ties), list(layout.columns)
    x, scale = layout.scaled(names)
    null = Likelihood(risk, x, np.zeros(len(names)))
    failed = {}
    for column, others in dependent_columns(null.information(), null.expected @ x**2).items():
        if names[column] not in layout.split_terms:
            raise collinear(names[column], [names[other] for other in others])
        # Without the control, what is left of the others would compare active arms with each other.
        for term in (column, *others):
            failed[names[term]] = "No event here has both this arm and the control at risk."
        layout.columns.pop(names[column])
    if not layout.columns:
        raise FitFailure("No event has subjects of two arms at risk.")
    if failed:
        names = list(layout.columns)
        x, scale = layout.scaled(names)
    maximum = maximise(risk, x)
    infinite = [names[column] for column in maximum.diverging]
    if set(infinite) - set(layout.split_terms):
        raise monotone(infinite)
    failed |= dict.fromkeys(
        infinite, "Monotone likelihood: one of the arms has no event here. Try a lower --max-events."
    )
    return maximum, names, scale, failed


def _cox_type(layout: Layout, name: str, options: Options) -> _Solution:
    model: Model = MODELS[name]
    maximum, names, scale, failed = maximum_of(layout, options.ties)
    coef, phi, note = maximum.at.coef, None, ""
    if name == "frailty":
        from msrecur.models.frailty import fit_frailty

        coef, variance, phi = fit_frailty(maximum, layout.subject_codes())
        note = "" if phi else "The frailty variance is 0, so this is the Andersen-Gill fit."
    else:
        variance = maximum.variance(layout.subject_codes() if model.sandwich else None)
    variances = np.where([term in failed for term in names], np.nan, np.diag(variance))
    if flat := [term for term, size in zip(names, variances, strict=True) if size <= 1e-20]:
        raise FitFailure(f"The variance of {listing(flat)} is 0: there are too few subjects with events.")
    return _Solution(names, coef / scale, np.sqrt(variances) / scale, phi, note=note, failed=failed)


def _counts(layout: Layout, name: str, options: Options) -> _Solution:
    from msrecur.models.counts import fit_counts

    names = list(layout.columns)
    x, scale = layout.scaled(names)
    counts, exposure = (layout.rows[column].to_numpy(float) for column in ("events", "exposure"))
    result = fit_counts(counts, exposure, x, names, overdispersed=name == "nb")
    solution = _Solution(names, result.coef[1:] / scale, np.sqrt(np.diag(result.variance()))[1:] / scale)
    if name == "nb":
        solution.phi = result.phi
        solution.note = "" if result.phi else "The likelihood peaks at phi = 0, so this is the Poisson fit."
    if options.interval == "profile":
        bounds = [result.profile_interval(column + 1, Z95) for column in range(len(names))]
        solution.bounds = np.array(bounds) / scale[:, None]
    return solution


def _table(layout: Layout, solution: _Solution) -> pd.DataFrame:
    coef, se = solution.coef, solution.se
    bounds = np.column_stack([coef - Z95 * se, coef + Z95 * se]) if solution.bounds is None else solution.bounds
    with np.errstate(over="ignore"):
        numbers = {
            "coef": coef,
            "se": se,
            "ratio": np.exp(coef),
            "lower": np.exp(bounds[:, 0]),
            "upper": np.exp(bounds[:, 1]),
        }
    rows = pd.DataFrame(numbers, index=solution.terms).assign(p_value=[math.erfc(abs(z) / 2**0.5) for z in coef / se])
    order = pd.Index(dict.fromkeys(layout.split_terms + solution.terms), name="term")
    rows = rows.drop(index=list(solution.failed), errors="ignore").reindex(order).reset_index()
    shared = " ".join(filter(None, [solution.note, *layout.notes])) or None
    return rows.assign(
        phi=np.nan if solution.phi is None else solution.phi,
        subjects=layout.rows["subject_no"].nunique(),
        events=int(layout.rows["events"].sum()),
        interval_type="wald" if solution.bounds is None else "profile",
        status=["failed" if term in solution.failed else "ok" for term in order],
        note=pd.Series([solution.failed.get(term, shared) for term in order]),
    )
