"""Random numbers, and the subjects that both simulators start from.

Draw j of a subject is SplitMix64 at position j of a stream that depends on the seed, the replicate
and the subject alone. So a kernel may skip draws that it does not need and still get the same trial,
which numpy's sequential generators do not allow.
"""

import math

import numpy as np

from msrecur.simulate.kernels import Design, Floats, Ints, compiled

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
# Where each use starts in a subject's stream.
ENTRY, DROPOUT, ARM, BASELINE, FRAILTY, PROCESS, VISITS = 1, 2, 3, 4, 5, 2**20, 2**40


@compiled
def _mix(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@compiled
def bits_at(stream: np.uint64, position: int) -> np.uint64:
    return _mix(stream + np.uint64(position) * _GOLDEN)


@compiled
def replicate_stream(seed: int, replicate: int) -> np.uint64:
    return bits_at(_mix(np.uint64(seed) + _GOLDEN), replicate)


@compiled
def uniform(stream: np.uint64, position: int) -> float:
    """Never 0 or 1."""
    return (float(np.int64(bits_at(stream, position) >> np.uint64(12))) + 0.5) * 2.0**-52


@compiled
def exponential(stream: np.uint64, position: int) -> float:
    return -math.log(uniform(stream, position))


@compiled
def frailty(stream: np.uint64, phi: float) -> float:
    """Gamma with mean 1 and variance phi (Marsaglia and Tsang 2000)."""
    if phi < 1e-12:
        return 1.0
    if phi == 1:
        return exponential(stream, FRAILTY)
    shape, factor = 1 / phi, phi
    if shape < 1:
        shape, factor = shape + 1, phi * uniform(stream, FRAILTY) ** phi
    mode = shape - 1 / 3
    position = FRAILTY + 1
    while True:
        x, y, u = (
            2 * uniform(stream, position) - 1,
            2 * uniform(stream, position + 1) - 1,
            uniform(stream, position + 2),
        )
        position += 3
        radius = x * x + y * y
        if radius < 1:
            normal = x * math.sqrt(-2 * math.log(radius) / radius)
            cube = (1 + normal / math.sqrt(9 * mode)) ** 3
            if cube > 0 and (
                u < 1 - 0.0331 * normal**4 or math.log(u) < normal**2 / 2 + mode * (1 - cube + math.log(cube))
            ):
                return factor * mode * cube


@compiled
def subjects(design: Design, trial_stream: np.uint64) -> tuple[Ints, Floats, Floats, Floats]:
    """Each subject's arm (in permuted blocks), day of entry, time to dropout and frailty."""
    n = design.n
    arm, entry, dropout, frailties = np.empty(n, np.int64), np.empty(n), np.empty(n), np.empty(n)
    places = treated_places = 0
    for subject in range(n):
        stream = bits_at(trial_stream, subject)
        if places == 0:
            places, treated_places = design.block, design.treated_in_block
        arm[subject] = uniform(stream, ARM) * places < treated_places
        places, treated_places = places - 1, treated_places - arm[subject]
        entry[subject] = uniform(stream, ENTRY) * design.recruitment_days
        dropout[subject] = exponential(stream, DROPOUT) / design.dropout_rate
        frailties[subject] = frailty(stream, design.phi)
    return arm, entry, dropout, frailties


@compiled
def kth_smallest(values: Floats, count: int, k: int) -> float:
    """Of the first `count` values, which it reorders; infinite if there are fewer than k."""
    if count < k:
        return np.inf
    low, high = 0, count
    while True:
        # A partition without branches: the processor cannot guess comparisons of random numbers.
        pivot, below = values[(low + high) // 2], low
        for i in range(low, high):
            value = values[i]
            values[i], values[below] = values[below], value
            below += value < pivot
        if k <= below:
            high = below
            continue
        low = below
        for i in range(below, high):
            value = values[i]
            values[i], values[low] = values[low], value
            low += value == pivot
        if k <= low:
            return float(pivot)
