"""A distribution that is known by its density up to a constant, and integrated on panels."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from trialsim.stats import inputs
from trialsim.stats.inputs import Floats
from trialsim.stats.mixtures import mixture

NODES = 8  # in each panel
STEPS = np.linspace(-10, 10, 11)  # the edges that a normal density needs, in standard deviations


class _Table(NamedTuple):
    edges: Floats
    nodes: Floats
    masses: Floats
    log_total: float


class Density:
    """A subclass gives `_log_density`, and `_edges` between which that is smooth."""

    def mean(self) -> float:
        """The mean."""
        return float(self._table.masses @ self._table.nodes)

    def sd(self) -> float:
        """The standard deviation."""
        return math.sqrt(self._table.masses @ (self._table.nodes - self.mean()) ** 2)

    def pdf(self, x: ArrayLike) -> Any:
        """The density at `x`: a float for a number, else an array like `x`."""
        points = inputs.floats("x", x)
        found, inside = np.where(np.isnan(points), np.nan, 0.0), np.isfinite(points)
        found[inside] = np.exp(self._log_density(points[inside]) - self._table.log_total)
        return found[()]

    def cdf(self, x: ArrayLike) -> Any:
        """The probability below `x`."""
        return np.interp(inputs.floats("x", x), *self._cumulative)

    def quantile(self, u: ArrayLike) -> Any:
        """The value that has probability `u` below it."""
        x, below = self._cumulative
        return np.interp(mixture.probabilities("u", u), below, x)

    def _edges(self) -> Floats:
        raise NotImplementedError

    def _log_density(self, x: Floats) -> Floats:
        raise NotImplementedError

    @functools.cached_property
    def _table(self) -> _Table:
        edges = self._edges()
        edges = np.union1d(edges, (edges[1:] + edges[:-1]) / 2)
        return _Table(edges, *weighed_nodes(self, edges))

    @functools.cached_property
    def _cumulative(self) -> tuple[Floats, Floats]:
        """A fine table of the distribution function, from a polynomial through each panel."""
        edges, masses = self._table.edges, self._table.masses.reshape(-1, NODES)
        (nodes, weights), fine = legendre.leggauss(NODES), np.linspace(-1, 1, 513)[1:]
        integrals = legendre.legint(
            legendre.legfit(nodes, (masses / weights).T, NODES - 1), lbnd=-1
        )
        before = np.append(0, masses.sum(axis=1).cumsum()[:-1])
        below = np.append(0, before[:, None] + legendre.legval(fine, integrals))
        x = np.append(edges[0], edges[:-1, None] + np.diff(edges)[:, None] * (1 + fine) / 2)
        below = np.maximum.accumulate(below)
        return x, below / below[-1]


# One density is built from others. These are functions, since a method would be public to users.


def edges_of(density: Density) -> Floats:
    return density._edges()


def log_density(density: Density, x: Floats) -> Floats:
    """Up to a constant."""
    return density._log_density(x)


def weighed_nodes(density: Density, edges: Floats) -> tuple[Floats, Floats, float]:
    """Nodes between these edges, their probabilities, and the logarithm of the constant."""
    nodes, widths = mixture.panels(edges, NODES)
    logs = log_density(density, nodes)
    masses = widths * np.exp(logs - logs.max())
    return nodes, masses / masses.sum(), math.log(masses.sum()) + logs.max()
