"""Random numbers, and the subjects that both simulators start from.

Draw j of a subject is SplitMix64 at position j of a stream that depends on the seed, the replicate
and the subject alone. So a kernel may skip draws that it does not need and still get the same trial,
which numpy's sequential generators do not allow.
"""

import math

import numpy as np
from numpy.typing import NDArray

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
def frailties(streams: NDArray[np.uint64], phi: float) -> Floats:
    """Gamma with mean 1 and variance phi (Marsaglia and Tsang 2000), one for each stream."""
    n = len(streams)
    drawn = np.ones(n)
    if phi < 1e-12:
        return drawn
    if phi == 1:
        for subject in range(n):
            drawn[subject] = exponential(streams[subject], FRAILTY)
        return drawn
    mode = (1 / phi if phi < 1 else 1 / phi + 1) - 1 / 3
    # All subjects try together, and the rejected try again: short loops without branches are much the faster.
    waiting, doubtful = np.arange(n), np.empty(n, np.int64)
    normals, radii, chances, cubes = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    trying, accepted, count, position = streams.copy(), np.empty(n, np.bool_), n, FRAILTY + 1
    while count:
        for i in range(count):
            x, y = 2 * uniform(trying[i], position) - 1, 2 * uniform(trying[i], position + 1) - 1
            normals[i], radii[i], chances[i] = x, x * x + y * y, uniform(trying[i], position + 2)
        for i in range(count):
            cubes[i] = math.log(radii[i])
        for i in range(count):
            normals[i] *= math.sqrt(-2 * cubes[i] / radii[i])
            cubes[i] = (1 + normals[i] / math.sqrt(9 * mode)) ** 3
        doubts = 0
        for i in range(count):
            accepted[i] = (radii[i] < 1) & (cubes[i] > 0)
            doubtful[doubts] = i
            doubts += accepted[i] & (chances[i] >= 1 - 0.0331 * normals[i] ** 4)
        for i in doubtful[:doubts]:
            accepted[i] = math.log(chances[i]) < normals[i] ** 2 / 2 + mode * (1 - cubes[i] + math.log(cubes[i]))
        left = 0
        for i in range(count):
            drawn[waiting[i]] = cubes[i]
            waiting[left], trying[left] = waiting[i], trying[i]
            left += not accepted[i]
        count, position = left, position + 3
    for subject in range(n):
        drawn[subject] *= (phi if phi < 1 else phi * uniform(streams[subject], FRAILTY) ** phi) * mode
    return drawn


@compiled
def subjects(design: Design, trial_stream: np.uint64) -> tuple[Ints, Floats, Floats, Floats]:
    """Each subject's arm (in permuted blocks), day of entry, time to dropout and frailty."""
    n = design.n
    streams, arm, entry = np.empty(n, np.uint64), np.empty(n, np.int64), np.empty(n)
    dropout, chances = np.empty(n), np.empty(n)
    for subject in range(n):
        streams[subject] = stream = bits_at(trial_stream, subject)
        entry[subject] = uniform(stream, ENTRY) * design.recruitment_days
        dropout[subject], chances[subject] = uniform(stream, DROPOUT), uniform(stream, ARM)
    for subject in range(n):
        dropout[subject] = -math.log(dropout[subject]) / design.dropout_rate
    for first in range(0, n, design.block):
        treated_places = design.treated_in_block
        for subject in range(first, min(first + design.block, n)):
            arm[subject] = chances[subject] * (first + design.block - subject) < treated_places
            treated_places -= arm[subject]
    return arm, entry, dropout, frailties(streams, design.phi)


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
