"""The MaxCombo test: the largest of several Fleming-Harrington log-rank statistics."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from trialsim.stats import inputs
from trialsim.stats.inputs import Floats, Integers
from trialsim.stats.jit import inline, kernel
from trialsim.stats.normal_maximum import MOST, maximum_tail
from trialsim.stats.survival.log_rank import risk_sets

WEIGHTS = ((0.0, 0.0), (0.0, 1.0), (1.0, 0.0), (1.0, 1.0))


class MaxCombo(NamedTuple):
    """`z` has a value for each weight, and `p` is one-sided. Without information, `p` is 1."""

    p: float
    z: Floats
    correlation: Floats  # the matrix of those Z
    informative: bool


def maxcombo(
    time: ArrayLike,
    event: ArrayLike,
    arm: ArrayLike,
    *,
    weights: Sequence[tuple[float, float]] = WEIGHTS,
    strata: ArrayLike | None = None,
) -> MaxCombo:
    """Test for a benefit of arm 1 by the largest of several weighted log-rank statistics.

    The columns are those of `logrank`, and `weights` are up to four pairs of its `rho` and `gamma`.
    The result is a `MaxCombo`, whose `p` allows for having taken the largest.
    """
    z, correlation, known = _statistics(risk_sets(time, event, arm, strata), exponents(weights))
    if not len(known):
        return MaxCombo(1.0, z, correlation, False)
    among = correlation if len(known) == len(z) else correlation[known][:, known]
    return MaxCombo(maximum_tail(max(z[known].tolist()), among), z, correlation, True)


def exponents(weights: Sequence[tuple[float, float]]) -> Floats:
    """The checked pairs, a row each."""
    pairs = inputs.floats("weights", weights)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not 1 <= len(pairs) <= MOST:
        raise ValueError(
            f"weights has shape {pairs.shape}; give 1 to {MOST} pairs of rho and gamma, "
            "as in [[0, 0], [0, 1]]"
        )
    inputs.require("weights", pairs, (pairs >= 0) & (pairs < np.inf), "give 0 or more")
    return pairs


@kernel("f8[:,:], f8[:,:]")
def _statistics(table: Floats, pairs: Floats) -> tuple[Floats, Floats, Integers]:
    """Each weight's Z, their correlations, and which of them have any information."""
    size = len(pairs)
    z, weight, matrix = np.zeros(size), np.zeros(size), np.zeros((size, size))
    survival = 1.0
    for row in range(len(table)):
        n0, n1, d0, d1 = table[row, 0], table[row, 1], table[row, 2], table[row, 3]
        n, d = n0 + n1, d0 + d1
        if row > 0 and table[row, 4] != table[row - 1, 4]:
            survival = 1.0
        variance = n0 * n1 * d * (n - d) / (n * n * (n - 1)) if n > 1 else 0.0
        for i in range(size):
            weight[i] = _power(survival, pairs[i, 0]) * _power(1 - survival, pairs[i, 1])
            z[i] += weight[i] * (d0 * n1 - d1 * n0) / n
            for j in range(i + 1):
                matrix[i, j] += weight[i] * weight[j] * variance
        survival *= 1 - d / n

    known, found = np.empty(size, np.int64), 0
    for i in range(size):
        weight[i] = 1 / math.sqrt(matrix[i, i]) if matrix[i, i] > 0 else 0.0
        known[found] = i
        found += matrix[i, i] > 0
        z[i] *= weight[i]
        for j in range(i):
            matrix[i, j] = matrix[j, i] = matrix[i, j] * weight[i] * weight[j]
        matrix[i, i] = 1.0
    return z, matrix, known[:found]


@inline
def _power(base: float, exponent: float) -> float:
    """The usual exponents skip the costly general case."""
    return 1.0 if exponent == 0 else base if exponent == 1 else math.pow(base, exponent)
