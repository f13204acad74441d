"""A smooth distribution that is known by its mass at each node of an even grid."""

from typing import Any

import numpy as np
import scipy  # loads scipy.special on first use

from trialsim.stats.inputs import Floats
from trialsim.stats.normal import tail

_TINY = 1e-15


class OnGrid:
    """With a step of up to half its SD, probabilities are right to about three decimals."""

    def __init__(self, nodes: Floats, mass: Floats) -> None:
        mass = mass / mass.sum()
        # The second term allows for the slope of the density between two nodes.
        below = np.cumsum(mass)[:-1] + (mass[1:] - mass[:-1]) / 24
        below = np.maximum.accumulate(below.clip(_TINY, 1 - _TINY))
        # A nearly normal distribution is nearly a straight line on this scale.
        self._edges, self._scores = (nodes[1:] + nodes[:-1]) / 2, scipy.special.ndtri(below)

    def cdf(self, value: float) -> float:
        edges, scores = self._edges, self._scores
        i = int(edges.searchsorted(value))
        if not 2 <= i <= len(edges) - 2:
            return tail(-float(np.interp(value, edges, scores)))
        # The cubic through the two scores on each side.
        before, low, high, after = scores[i - 2 : i + 2].tolist()
        t = float((value - edges[i - 1]) / (edges[i] - edges[i - 1]))
        bends = (2 - t) * (before - 2 * low + high) + (1 + t) * (low - 2 * high + after)
        score = low + t * (high - low) - t * (1 - t) * bends / 6
        return tail(-min(max(score, low), high))

    def quantile(self, u: Any) -> Any:
        return np.interp(scipy.special.ndtri(u), self._scores, self._edges)
