"""Piecewise-constant hazards, in which each arm has one hazard ratio for all the pieces.

The control's hazards have gamma priors and integrate out in closed form. What is left is a
log-concave density of the log hazard ratios, whose priors are normal.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.special on first use

from trialsim.stats.inputs import Floats
from trialsim.stats.on_grid import OnGrid

_DROP = 18  # in log density, from the peak to the ends of a grid
_NODES = 121


class ProportionalPrior(NamedTuple):
    shapes: Floats  # of the control's hazard in each piece
    rates: Floats
    mean: float  # of each log hazard ratio
    sd: float


class ProportionalPosterior:
    """`events` and `exposure` have a row for each arm, and a column for each piece."""

    def __init__(self, events: Floats, exposure: Floats, prior: ProportionalPrior) -> None:
        self._prior, self._events, self._exposure = prior, events[1:].sum(axis=1), exposure[1:]
        self._shapes, self._rates = prior.shapes + events.sum(axis=0), prior.rates + exposure[0]
        self._mode, self._covariance = self._peak()
        self._marginals: dict[int, OnGrid] = {}

    def _log_density(self, logs: Floats) -> Floats:
        """The last axis of `logs` runs over the treatment arms."""
        rates = self._rates + np.exp(np.minimum(logs, 300)) @ self._exposure
        prior = np.square((logs - self._prior.mean) / self._prior.sd).sum(axis=-1) / 2
        return np.asarray(logs @ self._events - np.log(rates) @ self._shapes - prior)

    def _peak(self) -> tuple[Floats, Floats]:
        """The mode, by Newton's method, and the inverse of the curvature there."""
        mean, precision = self._prior.mean, self._prior.sd**-2
        logs = np.full(len(self._events), mean)
        for _ in range(200):
            shares = np.exp(logs)[:, None] * self._exposure
            shares /= self._rates + shares.sum(axis=0)
            expected = shares @ self._shapes
            curvature = np.diag(expected + precision) - (shares * self._shapes) @ shares.T
            covariance = np.linalg.inv(curvature)
            step = covariance @ (self._events - expected - precision * (logs - mean))
            if (longest := np.abs(step).max()) < 1e-3:
                break
            logs = logs + step / max(longest, 1)  # a longer step could overshoot
        return logs, covariance

    def log_ratio(self, arm: int) -> OnGrid:
        """The posterior of one treatment arm's log hazard ratio. They count from 0."""
        if arm not in self._marginals:
            self._marginals[arm] = self._integrated(arm)
        return self._marginals[arm]

    def _integrated(self, arm: int) -> OnGrid:
        """At each value of this arm's ratio, the others are integrated about their mode."""
        column, sd = self._covariance[arm], math.sqrt(self._covariance[arm, arm])
        line = column / sd**2
        # With few events one tail is much longer than the curvature at the peak suggests.
        tries = sd * np.outer((-1, 1), 6.0 * 1.3 ** np.arange(20))
        far = self._log_density(self._mode + tries[..., None] * line)
        ends = tries[(0, 1), (far > self._log_density(self._mode) - _DROP).sum(axis=1).clip(max=19)]
        steps = np.linspace(ends[0], ends[1], _NODES)
        others = np.arange(len(line)) != arm
        normals, log_weights = _inner_nodes(len(line) - 1)
        offsets = np.zeros((len(normals), len(line)))
        if others.any():
            given = (self._covariance - np.outer(column, line))[others][:, others]
            offsets[:, others] = normals @ np.linalg.cholesky(given).T
        logs = self._log_density(self._mode + steps[:, None, None] * line + offsets) + log_weights
        return OnGrid(self._mode[arm] + steps, np.exp(logs - logs.max()).sum(axis=1))

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        """Hazards by draw, piece and arm.

        Each ratio has its own marginal, and they are joined by the correlations at the peak.
        """
        sds = np.sqrt(np.diag(self._covariance))
        root = np.linalg.cholesky(self._covariance / np.outer(sds, sds))
        places = scipy.special.ndtr(root @ rng.standard_normal((len(sds), size)))
        ratios = np.exp([self.log_ratio(arm).quantile(u) for arm, u in enumerate(places)]).T
        control = rng.gamma(self._shapes, 1 / (self._rates + ratios @ self._exposure))
        ratios = np.column_stack([np.ones(size), ratios])
        return np.asarray(control[:, :, None] * ratios[:, None, :])


@functools.cache
def _inner_nodes(dimensions: int) -> tuple[Floats, Floats]:
    """Points for a standard normal, and the log weights that integrate a density over them.

    They are Gauss-Hermite's in up to three dimensions. Beyond that they are two on each axis,
    which is exact up to cubic terms.
    """
    if dimensions > 3:
        points = math.sqrt(dimensions) * np.vstack([np.eye(dimensions), -np.eye(dimensions)])
        return points, np.zeros(len(points))
    nodes, weights = np.polynomial.hermite_e.hermegauss(3 if dimensions == 3 else 5)
    places = np.array(list(np.ndindex(*[len(nodes)] * dimensions)), np.int64)
    return nodes[places], (np.log(weights) + nodes**2 / 2)[places].sum(axis=1)
