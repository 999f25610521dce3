"""The negative binomial model for two arms: Newton's method on both log rates and phi together."""

import math

import numpy as np

from msrecur.simulate.kernels import NOT_CONVERGED, OK, Floats, Ints, compiled


@compiled
def negative_binomial(arm: Ints, counts: Ints, exposure: Floats) -> tuple[float, float, float, float]:
    """Status, log rate ratio, its standard error, and phi; phi = 0 is the Poisson fit."""
    n = len(arm)
    y, time, above = np.empty((2, n)), np.empty((2, n)), np.zeros(counts.max() + 1)
    sizes = np.zeros(2, np.int64)
    for subject in range(n):
        group = arm[subject]
        y[group, sizes[group]], time[group, sizes[group]] = counts[subject], exposure[subject]
        sizes[group] += 1
        above[counts[subject]] += 1
    for count in range(len(above) - 2, -1, -1):
        above[count] += above[count + 1]  # now the subjects with at least this count
    y0, y1, time0, time1 = y[0, : sizes[0]], y[1, : sizes[1]], time[0, : sizes[0]], time[1, : sizes[1]]
    rate0, rate1 = y0.sum() / time0.sum(), y1.sum() / time1.sum()

    excess0, squares0 = _excess(y0, time0, rate0)
    excess1, squares1 = _excess(y1, time1, rate1)
    if excess0 + excess1 <= 0:
        return OK, math.log(rate1 / rate0), math.sqrt(1 / y0.sum() + 1 / y1.sum()), 0.0
    phi, longest, is_last = (excess0 + excess1) / (squares0 + squares1), exposure.max(), False
    for _ in range(200):
        is_small = phi * max(rate0, rate1) * longest < 0.01
        score0, own0, cross0, slope0, bend0, expected0 = _derivatives(y0, time0, rate0, phi, is_small)
        score1, own1, cross1, slope1, bend1, expected1 = _derivatives(y1, time1, rate1, phi, is_small)
        if is_last:
            return OK, math.log(rate1 / rate0), math.sqrt(1 / expected0 + 1 / expected1), phi
        # The score and information for phi, with the rates profiled out.
        slope = slope0 + slope1 - cross0 * score0 / own0 - cross1 * score1 / own1
        information = -bend0 - bend1 - cross0**2 / own0 - cross1**2 / own1
        for earlier in range(1, len(above) - 1):
            part = earlier / (1 + earlier * phi)
            slope += above[earlier + 1] * part
            information += above[earlier + 1] * part**2
        step = slope / information if information > 0 else math.copysign(phi, slope)
        step = min(max(step, -0.75 * phi), 3 * phi)
        step0, step1 = (score0 - cross0 * step) / own0, (score1 - cross1 * step) / own1
        rate0, rate1 = rate0 * math.exp(min(max(step0, -1), 1)), rate1 * math.exp(min(max(step1, -1), 1))
        phi += step
        is_last = max(abs(step0), abs(step1), abs(step) / (1 + phi)) < 1e-6
    return NOT_CONVERGED, np.nan, np.nan, np.nan


@compiled
def _excess(y: Floats, time: Floats, rate: float) -> tuple[float, float]:
    """Twice the score for phi at 0, and the sum of the squared means."""
    excess = squares = 0.0
    for i in range(len(y)):
        excess += (y[i] - rate * time[i]) ** 2 - y[i]
        squares += (rate * time[i]) ** 2
    return excess, squares


@compiled
def _derivatives(
    y: Floats, time: Floats, rate: float, phi: float, is_small: bool
) -> tuple[float, float, float, float, float, float]:
    """One arm's score and observed information for its log rate, the cross term, the first and second
    derivatives in phi without their gamma-function part, and the expected information.
    """
    expected = counted = expected_sq = counted_sq = events = logs = 0.0
    product = 1.0
    for i in range(len(y)):
        mean = rate * time[i]
        shrink = 1 / (1 + phi * mean)
        weight = mean * shrink
        expected += weight
        counted += y[i] * weight
        expected_sq += weight * weight
        counted_sq += y[i] * weight * weight
        events += y[i]
        # The sum of logarithms is the logarithm of a product, taken only before it would overflow.
        product *= 1 + phi * mean
        if product > 1e200:
            logs, product = logs + math.log(product), 1.0
    if is_small:  # the closed form cancels to noise near phi = 0
        slope = bend = 0.0
        for i in range(len(y)):
            mean = rate * time[i]
            x = phi * mean
            slope += mean**2 * (1 / 2 - x * (2 / 3 - x * (3 / 4 - x * (4 / 5 - x * (5 / 6 - x * 6 / 7)))))
            bend += mean**3 * (-2 / 3 + x * (3 / 2 - x * (12 / 5 - x * 10 / 3)))
    else:
        slope = ((logs + math.log(product)) / phi - expected) / phi
        bend = (expected_sq - 2 * slope) / phi
    cross = counted - phi * counted_sq - expected_sq
    return (
        events - phi * counted - expected,
        expected + phi * cross,
        cross,
        slope - counted,
        bend + counted_sq,
        expected,
    )
