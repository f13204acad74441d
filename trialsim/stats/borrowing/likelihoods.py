"""Borrowing among independent groups with any likelihood, such as small baskets' binomial ones.

The groups' values and μ lie on one even grid. Given μ and τ the groups are independent, so each
one's evidence at every (μ, τ) is one product with a matrix that the data do not change.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy  # loads scipy.sparse on first use

from trialsim.stats.borrowing.prior import Borrowing, normalised
from trialsim.stats.inputs import Floats
from trialsim.stats.on_grid import OnGrid

_REACH = 7  # SDs
_LARGEST_STEP = 0.25  # of log odds or a log hazard


class _Grid(NamedTuple):
    nodes: Floats
    shared: Any  # sparse: for each (μ, τ), the prior mass of an exchangeable group at each node
    shared_by_node: Any  # its transpose
    logs: Floats  # the log prior weight of each (μ, τ)
    own: Floats  # the prior mass of a group that is not exchangeable


class AmongLikelihoods:
    """The joint posterior of the groups' true values.

    `log_likelihood` has a row for each group at the values that it is given. The rough `estimates`
    and `variances`, of the groups that have data, only place the grid.
    """

    def __init__(
        self,
        log_likelihood: Callable[[Floats], Floats],
        estimates: Floats,
        variances: Floats,
        prior: Borrowing,
    ) -> None:
        logs = log_likelihood(_nodes(*(extent := _extent(estimates, variances, prior))))
        largest = 2.0 ** math.ceil(math.log2(prior.largest_tau(estimates) or 1))
        self._grid = grid = _grid(prior, extent, largest, len(logs))
        self._likelihoods = np.exp(logs - logs.max(axis=1, keepdims=True)).T  # by node and group
        self._evidence = grid.shared @ self._likelihoods + grid.own @ self._likelihoods + 1e-300
        self._weights = normalised(grid.logs + np.log(self._evidence).sum(axis=1))
        # Each group's prior, given the other groups' data.
        others = self._weights[:, None] / self._evidence
        priors = grid.shared_by_node @ others + np.outer(grid.own, others.sum(axis=0))
        self._marginals = [OnGrid(grid.nodes, mass) for mass in (priors * self._likelihoods).T]

    def marginal(self, group: int) -> OnGrid:
        return self._marginals[group]

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        """A row for each draw."""
        nodes, drawn = self._grid.nodes, rng.choice(len(self._weights), size, p=self._weights)
        used, place = np.unique(drawn, return_inverse=True)
        priors, columns = self._grid.shared[used].toarray() + self._grid.own, []
        for likelihood in self._likelihoods.T:
            below = np.cumsum(priors * likelihood + 1e-300, axis=1)
            # Row i runs from i to i + 1, so that one search serves all the draws.
            below = below / below[:, -1:] + np.arange(len(used))[:, None]
            found = below.ravel().searchsorted(place + rng.random(size), "right")
            columns.append(nodes[np.minimum(found - place * len(nodes), len(nodes) - 1)])
        # One shift for all the groups, so that pooled groups stay equal.
        shift = (nodes[1] - nodes[0]) * (rng.random((size, 1)) - 0.5)
        return np.asarray(np.column_stack(columns) + shift)


def _extent(estimates: Floats, variances: Floats, prior: Borrowing) -> tuple[int, int, float]:
    """The grid's ends and step, rounded so that most trials share a few cached grids."""
    reach = 5 * math.hypot(prior.sd, 2 * prior.tau_scale)
    ends, sds = [prior.mean - reach, prior.mean + reach], [prior.sd, 2 * _LARGEST_STEP]
    if prior.exchangeable < 1:
        ends += [prior.own_mean - 5 * prior.own_sd, prior.own_mean + 5 * prior.own_sd]
        sds.append(prior.own_sd)
    if len(estimates):
        ends += [estimates.min() - 3, estimates.max() + 3]
        sds.append(float(np.sum(1 / variances)) ** -0.5)  # the error if all are pooled
    step = 2 ** (math.floor(2 * math.log2(min(sds) / 2)) / 2)
    return math.floor(min(ends)), math.ceil(max(ends)), step


def _nodes(low: int, high: int, step: float) -> Floats:
    return np.arange(low, high + step, step, dtype=np.float64)


@functools.lru_cache(maxsize=32)
def _grid(prior: Borrowing, extent: tuple[int, int, float], largest: float, groups: int) -> _Grid:
    nodes, step, blocks, logs = _nodes(*extent), extent[-1], [], []
    for tau, log_weight in zip(*prior.taus(2 * step, largest), strict=True):
        # The wider τ is, the less the data say of μ, and the fewer nodes μ needs.
        stride = max(int(0.9 * min(tau / math.sqrt(groups + 1), prior.sd) / step), 1)
        mus, masses = np.arange(0, len(nodes), stride), _masses(tau / step)
        columns = mus[:, None] + np.arange(len(masses)) - len(masses) // 2
        rows, places = np.nonzero((columns >= 0) & (columns < len(nodes)))
        cells = masses[places], (rows, columns[rows, places])
        blocks.append(scipy.sparse.csr_array(cells, shape=(len(mus), len(nodes))))
        logs.append(log_weight + math.log(stride) - ((nodes[mus] - prior.mean) / prior.sd) ** 2 / 2)
    shared = scipy.sparse.vstack(blocks, format="csr") * prior.exchangeable
    own = normalised(-(((nodes - prior.own_mean) / prior.own_sd) ** 2) / 2)
    own *= 1 - prior.exchangeable
    return _Grid(nodes, shared, shared.T.tocsr(), np.concatenate(logs), own)


def _masses(sd: float) -> Floats:
    """A normal distribution's masses at whole numbers, about 0."""
    if sd < 0.75:  # its density there would give too small a variance, and these give it exactly
        return np.array([sd**2 / 2, 1 - sd**2, sd**2 / 2])
    reach = math.ceil(_REACH * sd)
    return normalised(-((np.arange(-reach, reach + 1) / sd) ** 2) / 2)
