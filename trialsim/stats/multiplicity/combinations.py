"""Combination tests: one p-value from those of independent parts of a trial."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
import scipy

from trialsim.stats import normal

_LEAST = 1e-300  # keeps a p-value that has underflowed from becoming an infinite Z


def inverse_normal(p: Sequence[float], weights: Sequence[float]) -> float:
    """`weights` are shares of the information, so each Z is multiplied by the root of its own."""
    total = weights_total = 0.0
    for each, weight in zip(p, weights, strict=True):
        if each >= 1:
            return 1.0
        total += weight**0.5 * normal.critical_value(max(each, _LEAST))
        weights_total += weight
    return normal.tail(total / weights_total**0.5)


def fisher(p: Sequence[float]) -> float:
    """The chance that a product of so many uniforms is smaller than this one."""
    return _gamma_tail(-sum(math.log(max(each, _LEAST)) for each in p), len(p))


def fisher_levels(spent: Sequence[float]) -> list[float]:
    """For each k, the level for `fisher` of the first k p-values that spends this much in all."""
    bounds: list[float] = []
    for before, total in itertools.pairwise([0.0, *spent]):
        if total <= before:
            bounds.append(math.inf)
            continue

        def excess(bound: float, total: float = total) -> float:
            return _crossing([*bounds, bound]) - total

        # The bound lies between those of single tests at the total and at the increment.
        low, high = scipy.special.gammainccinv(len(bounds) + 1, [total, total - before])
        if before < 1e-9 * total:
            bounds.append(float(high))
        else:
            bounds.append(scipy.optimize.brentq(excess, low - 1e-6, high + 1e-6, xtol=1e-12))
    return [0.0 if math.isinf(b) else _gamma_tail(b, k) for k, b in enumerate(bounds, 1)]


def _crossing(bounds: list[float]) -> float:
    """The chance that minus the log of the running product ever passes its bound.

    Those sums are the arrival times of a unit Poisson process, so the k-th passes its bound when
    fewer than k have arrived by then. Counts from the number of looks upwards never cross.
    """
    looks, crossed, now = len(bounds), 0.0, 0.0
    counts = np.eye(1, looks)[0]
    for k, bound in sorted(enumerate(bounds, 1), key=lambda pair: pair[1]):
        if math.isfinite(bound):
            gap, now = bound - now, bound
            arrivals = [math.exp(-gap) * gap**n / math.factorial(n) for n in range(looks)]
            counts = np.convolve(counts, arrivals)[:looks]
            crossed += counts[:k].sum()
            counts[:k] = 0
    return float(crossed)


def _gamma_tail(x: float, shape: int) -> float:
    return min(math.exp(-x) * sum(x**n / math.factorial(n) for n in range(shape)), 1.0)
