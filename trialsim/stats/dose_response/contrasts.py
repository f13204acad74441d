"""The multiple contrast test of MCP-Mod (Bretz, Pinheiro and Branson 2005)."""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.special and scipy.stats on first use

from trialsim.stats.inputs import Floats

_LOG2_DIRECTIONS = 15
_BINS = 500


class ContrastTest(NamedTuple):
    contrasts: Floats  # a row of length 1 for each shape
    correlation: Floats
    t: Floats
    largest: "LargestOf"


def contrast_test(effects: Floats, covariance: Floats, shapes: Floats, df: float) -> ContrastTest:
    """Effects are against placebo, and a row of `shapes` has one shape's at the active doses."""
    contrasts: Floats = np.asarray(np.linalg.solve(covariance, shapes.T).T)
    contrasts /= np.linalg.norm(contrasts, axis=1, keepdims=True)
    joint = contrasts @ covariance @ contrasts.T
    errors = np.sqrt(joint.diagonal())
    correlation = joint / np.outer(errors, errors)
    t = contrasts @ effects / errors
    return ContrastTest(contrasts, correlation, t, LargestOf(correlation, df))


class LargestOf:
    """The largest of several correlated t statistics. The correlation may be singular.

    They are a radius, whose distribution is known, times a direction. So its tail is a mean over
    evenly spread directions, and is good to about 0.0002.
    """

    def __init__(self, correlation: Floats, df: float) -> None:
        variances, axes = np.linalg.eigh(correlation)
        kept = np.flatnonzero(variances > 1e-9)[::-1]
        self._rank, self._df = len(kept), df
        reach = ((axes * np.sqrt(variances.clip(0)))[:, kept] @ _directions(self._rank)).max(axis=0)
        bins = (reach.clip(-1, 1) * _BINS + _BINS).astype(np.int64)
        counts = np.bincount(bins)
        self._shares = counts[counts > 0] / len(reach)
        self._reaches = np.bincount(bins, reach)[counts > 0] / counts[counts > 0]

    def tail(self, t: float) -> float:
        """The chance that the largest is above `t`, when none has an effect."""
        same_side = (self._reaches > 0) == (t >= 0)
        squares = np.square(t / self._reaches[same_side])
        if math.isinf(self._df):
            beyond = scipy.special.chdtrc(self._rank, squares)
        else:
            beyond = scipy.special.fdtrc(self._rank, self._df, squares / self._rank)
        chance = float(self._shares[same_side] @ beyond)
        return chance if t >= 0 else 1 - chance

    def critical_value(self, alpha: float) -> float:
        return float(scipy.optimize.brentq(lambda t: self.tail(t) - alpha, 0, 1e3))


@functools.cache
def _directions(rank: int) -> Floats:
    """Evenly spread unit vectors, as columns. Each one's opposite is among them."""
    points = scipy.stats.qmc.Sobol(rank, seed=1).random_base2(_LOG2_DIRECTIONS - 1)
    normals = scipy.special.ndtri(points.clip(1e-12)).T
    normals /= np.linalg.norm(normals, axis=0)
    return np.ascontiguousarray(np.concatenate((normals, -normals), axis=1))
