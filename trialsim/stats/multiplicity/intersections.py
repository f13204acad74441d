"""P-values for the hypothesis that several one-sided null hypotheses all hold."""

import collections
import functools
import math
from collections.abc import Sequence

import numpy as np
import scipy
from numpy.typing import ArrayLike

from trialsim.stats import inputs, normal
from trialsim.stats.inputs import Floats

_MOST_SHARED = 0.9999  # the grid's step shrinks with each statistic's own noise


def dunnett_p(z: ArrayLike, *, allocation: ArrayLike = 0.5) -> float:
    """Dunnett's one-sided p-value for the largest of several Z against one control.

    `allocation` is each arm's share of its own comparison, n ÷ (n + n of the control): one number
    for all, or one for each. Two comparisons correlate as the root of the product of their shares.
    """
    zs, shares = inputs.floats("z", z), inputs.floats("allocation", allocation)
    if zs.ndim != 1 or not zs.size:
        raise ValueError(f"z has shape {zs.shape}; give a list with one value per arm")
    if shares.shape not in ((), zs.shape):
        raise ValueError(f"allocation has shape {shares.shape}; give one number, or one per arm")
    inputs.require("z", zs, ~np.isnan(zs), "give a number")
    inputs.require("allocation", shares, (shares > 0) & (shares < 1), "give a share inside 0 to 1")
    return dunnett(float(zs.max()), tuple(np.broadcast_to(shares, zs.shape).tolist()))


@functools.lru_cache(maxsize=256)  # a later look asks again about the earlier parts
def dunnett(largest: float, shares: tuple[float, ...]) -> float:
    """`dunnett_p` without its checks. Given the control's noise, the arms are independent."""
    single = normal.tail(largest)
    if len(shares) == 1 or single in (0, 1):
        return single
    # Bonferroni's bound is all but exact in the far tail, which the grid does not reach.
    if single < 1e-30:
        return len(shares) * single
    arms, scale, shifts, masses = _grid(shares)
    below = arms @ scipy.special.log_ndtr(largest * scale - shifts)
    return min(max(-float(np.expm1(below) @ masses), single), 1.0)


@functools.lru_cache(maxsize=256)
def _grid(shares: tuple[float, ...]) -> tuple[Floats, Floats, Floats, Floats]:
    """The trapezoid rule, which converges geometrically on so smooth an integrand."""
    arms = collections.Counter(shares)
    shared = np.minimum(list(arms), _MOST_SHARED)[:, None]
    own = np.sqrt(1 - shared)
    step = float(own.min()) / 2
    nodes = np.arange(-8, 16, step)
    masses = step * np.exp(-nodes * nodes / 2) / math.sqrt(2 * math.pi)
    return np.array(list(arms.values()), np.float64), 1 / own, np.sqrt(shared) / own * nodes, masses


def simes(p: Sequence[float]) -> float:
    return min(len(p) * each / rank for rank, each in enumerate(sorted(p), 1))


def bonferroni(p: Sequence[float]) -> float:
    return min(len(p) * min(p), 1.0)


def sidak(p: Sequence[float]) -> float:
    """Šidák's p-value. It holds for normal statistics whose correlations are not negative."""
    return -math.expm1(len(p) * math.log1p(-min(p))) if min(p) < 1 else 1.0
