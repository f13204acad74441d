"""Borrowing among estimates that are normal with a known covariance.

Given τ, and which groups are exchangeable, the prior is normal. Overall it is therefore a
mixture of normals.
"""

import itertools
import math

import numpy as np

from trialsim.stats.borrowing.joint_normal import NormalPriors
from trialsim.stats.borrowing.prior import Borrowing
from trialsim.stats.inputs import Floats

MOST_ROBUST_GROUPS = 10  # each one more doubles the components


def exchangeable(estimates: Floats, covariance: Floats, prior: Borrowing) -> NormalPriors:
    """The groups' joint prior. The estimates only place the nodes for τ."""
    groups, seen = len(estimates), np.isfinite(covariance.diagonal())
    finest = math.sqrt(np.linalg.eigvalsh(covariance[np.ix_(seen, seen)]).min(initial=math.inf))
    taus, tau_logs = prior.taus(finest, prior.largest_tau(estimates[seen]))
    joins, join_logs = _who_is_exchangeable(groups, prior.exchangeable)
    # Axes: τ, who is exchangeable, and one or two for the groups.
    means = np.tile(np.where(joins, prior.mean, prior.own_mean), (len(taus), 1))
    own = np.where(joins, taus[:, None, None] ** 2, prior.own_sd**2)
    spread = prior.sd**2 * joins[:, :, None] * joins[:, None, :] + own[..., None] * np.eye(groups)
    logs = tau_logs[:, None] + join_logs
    return NormalPriors(means, spread.reshape(-1, groups, groups), logs.ravel())


def _who_is_exchangeable(groups: int, chance: float) -> tuple[Floats, Floats]:
    """A row of 0 and 1 for each possibility, and its log prior probability."""
    if chance == 1:
        return np.ones((1, groups)), np.zeros(1)
    joins = np.array(list(itertools.product((0.0, 1.0), repeat=groups)))
    return joins, joins.sum(axis=1) * math.log(chance / (1 - chance))
