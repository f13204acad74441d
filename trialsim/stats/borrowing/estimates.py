"""Borrowing among estimates that are normal with a known covariance.

Given τ, and which groups are exchangeable, the posterior is normal. So it is a mixture of those.
"""

import itertools
import math

import numpy as np

from trialsim.stats.borrowing.prior import Borrowing, normalised
from trialsim.stats.inputs import Floats
from trialsim.stats.mixtures.normal_mixture import NormalMixture

MOST_ROBUST_GROUPS = 10  # each one more doubles the components
_NEGLIGIBLE = 1e-10


class AmongEstimates:
    """The joint posterior of the groups' true values."""

    def __init__(self, estimates: Floats, covariance: Floats, prior: Borrowing) -> None:
        groups, identity = len(estimates), np.eye(len(estimates))
        finest = math.sqrt(np.linalg.eigvalsh(covariance)[0])
        taus, tau_logs = prior.taus(finest, prior.largest_tau(estimates))
        joins, join_logs = _who_is_exchangeable(groups, prior.exchangeable)
        # Axes: τ, who is exchangeable, and one or two for the groups.
        means = np.where(joins, prior.mean, prior.own_mean)
        own = np.where(joins, taus[:, None, None] ** 2, prior.own_sd**2)
        shared = prior.sd**2 * joins[:, :, None] * joins[:, None, :]
        spread = shared + own[..., None] * identity
        total = spread + covariance
        precision, gaps = np.linalg.inv(total), (estimates - means)[..., None]
        pulls = precision @ gaps
        misfit = (gaps * pulls).sum(axis=(-2, -1)) + np.linalg.slogdet(total)[1]
        weights = normalised(tau_logs[:, None] + join_logs - misfit / 2)
        kept = weights > _NEGLIGIBLE
        self._weights = weights[kept] / weights[kept].sum()
        self._means = (means + (spread @ pulls)[..., 0])[kept]
        self._covariances = spread[kept] @ precision[kept] @ covariance

    def marginal(self, group: int) -> NormalMixture:
        sds = np.sqrt(self._covariances[:, group, group])
        return NormalMixture(self._weights, self._means[:, group], sds)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        """A row for each draw."""
        drawn = rng.choice(len(self._weights), size, p=self._weights)
        used, place = np.unique(drawn, return_inverse=True)
        # Not Cholesky's root, since complete pooling makes a covariance singular.
        variances, axes = np.linalg.eigh(self._covariances[used])
        roots = axes * np.sqrt(variances.clip(0))[:, None, :]
        normals = rng.standard_normal((size, self._means.shape[1], 1))
        return np.asarray(self._means[drawn] + (roots[place] @ normals)[..., 0])


def _who_is_exchangeable(groups: int, chance: float) -> tuple[Floats, Floats]:
    """A row of 0 and 1 for each possibility, and its log prior probability."""
    if chance == 1:
        return np.ones((1, groups)), np.zeros(1)
    joins = np.array(list(itertools.product((0.0, 1.0), repeat=groups)))
    return joins, joins.sum(axis=1) * math.log(chance / (1 - chance))
