"""The chance of crossing a sequence of bounds, by recursive numerical integration.

Less its mean, the next look's Z is r × Z + s × noise, where r² is the ratio of the two
informations and s² = 1 − r². The density of trials that have not stopped is carried from look to
look as masses on Gauss-Legendre nodes.
"""

import math
from typing import NamedTuple

import numpy as np

from trialsim.stats import normal
from trialsim.stats.inputs import Floats
from trialsim.stats.jit import inline, kernel

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_PANEL = 6.0  # a panel's width, in standard deviations of the narrowest feature
_DEPTH = 6.0  # trials this far below zero, or a negative bound, hardly ever cross later
_REACH = 9.0  # standard deviations beyond which a normal density is negligible
_FAR = 39.0  # and beyond which it is 0 in floating point
_SAME = 1e-8  # looks closer than this, relatively, see the same Z
_ROOT_TWO, _ROOT_TWO_PI = math.sqrt(2), math.sqrt(2 * math.pi)


class Running(NamedTuple):
    """The trials still running at a look, where Z has the mean `drift` × √`information`.

    Start with `Running(drift)`, then alternate `at` and `between`.
    """

    drift: float = 0.0
    information: float = 0.0
    # Z less its mean at the last look that stopped any, descending. At first all are at 0.
    nodes: Floats = np.zeros(1)
    masses: Floats = np.ones(1)
    r: float = 0.0
    s: float = 1.0
    stopped: float = 0.0  # the share that stopped before this information
    # The bounds already applied at this information, less the mean.
    lower: float = -math.inf
    upper: float = math.inf

    @property
    def mean(self) -> float:
        return self.drift * math.sqrt(self.information)

    def between(self, lower: float, upper: float) -> "Running":
        """Those that go on, when the others stop at these bounds."""
        mean = self.mean
        upper = min(upper - mean, self.upper)
        return Running(*self[:7], min(max(lower - mean, self.lower), upper), upper)

    def at(self, information: float) -> "Running":
        """The same trials at a later look."""
        drift, now, nodes, masses, r, s, stopped, lower, upper = self
        if information - now <= _SAME * information:
            return self
        next_r, next_s = math.sqrt(now / information), math.sqrt(1 - now / information)
        if lower == -math.inf and upper == math.inf:
            r, s = r * next_r, math.hypot(s * next_r, next_s)
            return Running(drift, information, nodes, masses, r, s, stopped)
        nodes, masses, crossed = _carry(nodes, masses, r, s, lower, upper, next_s)
        return Running(drift, information, nodes, masses, next_r, next_s, stopped + crossed)

    def above(self, bound: float) -> float:
        """The probability of having come this far, with Z above `bound`."""
        bound = max(bound - self.mean, self.lower)
        return self._tail(bound) - self._tail(self.upper) if bound < self.upper else 0.0

    def below(self, bound: float) -> float:
        return self._mirrored().above(-bound)

    def upper_bound(self, probability: float) -> float:
        """The bound with that probability above it; -inf if too few trials are left."""
        if probability <= 0:
            return math.inf
        if self.upper < math.inf:
            probability += self._tail(self.upper)
        if self.stopped + probability >= 1:
            return -math.inf
        # It lies between the bounds of single tests, with and without those that have stopped.
        high = normal.critical_value(probability)
        if not self.stopped:
            return self.mean + high
        low = normal.critical_value(self.stopped + probability)
        return self.mean + _solve(self.nodes, self.masses, self.r, self.s, probability, low, high)

    def lower_bound(self, probability: float) -> float:
        return -self._mirrored().upper_bound(probability)

    def _tail(self, bound: float) -> float:
        if bound == math.inf:
            return 0.0
        return _probability(self.nodes, self.masses, self.r, self.s, bound)

    def _mirrored(self) -> "Running":
        drift, now, nodes, masses, r, s, stopped, lower, upper = self
        nodes, masses = -nodes[::-1], masses[::-1].copy()
        return Running(-drift, now, nodes, masses, r, s, stopped, -upper, -lower)


@inline
def _grid(lower: float, upper: float, scale: float) -> tuple[Floats, Floats]:
    """Nodes, descending from `upper` to `lower`, and their weights."""
    top = upper if upper < _FAR else _REACH
    bottom = (top if top < 0 else 0.0) - (_REACH if lower > -math.inf else _DEPTH)
    span = top - (lower if lower > bottom else bottom)
    if not span > 0:
        top = span = 0.0
    # A tiny alpha is spent from just below the bound, so the first panel is narrow.
    first = scale if scale < span else span
    panels = int((span - first) / (_PANEL * scale)) + 1
    size = len(_NODES) * (panels + 1)
    nodes, weights = np.empty(size, np.float64), np.empty(size, np.float64)
    width = first
    for panel in range(panels + 1):
        for i in range(len(_NODES)):
            nodes[panel * len(_NODES) + i] = top - width * (1 + _NODES[i]) / 2
            weights[panel * len(_NODES) + i] = width * _WEIGHTS[i] / 2
        top, width = top - width, (span - first) / panels
    return nodes, weights


@inline
def _beyond(nodes: Floats, masses: Floats, r: float, s: float, bound: float) -> tuple[float, float]:
    """The probability that the next Z is above `bound`, and its density there."""
    crossing = density = 0.0
    for i in range(len(nodes)):
        gap = (bound - r * nodes[i]) / s
        term = masses[i] * math.erfc(gap / _ROOT_TWO) / 2
        crossing += term
        density += masses[i] * math.exp(-gap * gap / 2) / (s * _ROOT_TWO_PI)
        if term < 1e-13 * crossing:  # the integrand has one peak, and this is far past it
            break
    return crossing, density


@kernel("f8[:], f8[:], f8, f8, f8")
def _probability(nodes: Floats, masses: Floats, r: float, s: float, bound: float) -> float:
    return _beyond(nodes, masses, r, s, bound)[0]


@kernel("f8[:], f8[:], f8, f8, f8, f8, f8")
def _carry(
    nodes: Floats, masses: Floats, r: float, s: float, lower: float, upper: float, next_s: float
) -> tuple[Floats, Floats, float]:
    """The next look's nodes and masses between its bounds, and the mass outside them."""
    # The nodes must resolve both the edge left by the last bound and the step to come.
    onto, out = _grid(lower, upper, 1 / math.sqrt(r * r / (s * s) + 1 / (next_s * next_s)))
    start = 0
    for j in range(len(onto)):
        # Given this Z, the earlier one is near r × Z. Close looks have many nodes but few in reach.
        while start < len(nodes) and nodes[start] > r * onto[j] + _REACH * s:
            start += 1
        density = 0.0
        for i in range(start, len(nodes)):
            if nodes[i] < r * onto[j] - _REACH * s:
                break
            gap = (onto[j] - r * nodes[i]) / s
            density += masses[i] * math.exp(-gap * gap / 2)
        out[j] *= density / (s * _ROOT_TWO_PI)
    crossed = _beyond(nodes, masses, r, s, upper)[0]
    for i in range(len(nodes) if lower > -math.inf else 0):
        crossed += masses[i] * math.erfc((r * nodes[i] - lower) / s / _ROOT_TWO) / 2
    return onto, out, crossed


@kernel("f8[:], f8[:], f8, f8, f8, f8, f8")
def _solve(
    nodes: Floats, masses: Floats, r: float, s: float, alpha: float, low: float, high: float
) -> float:
    """The bound that the next look crosses with probability `alpha`."""
    bound = low
    for _ in range(100):
        if high - low < 1e-11:
            break
        crossing, density = _beyond(nodes, masses, r, s, bound)
        # Newton's step on the log scale, where a normal tail is nearly straight.
        step = math.log(crossing / alpha) * crossing / density
        if abs(step) < 1e-5 * s:
            return bound + step
        if crossing > alpha:
            low = bound
        else:
            high = bound
        bound += step
        if not low < bound < high:
            bound = (low + high) / 2
    return bound
