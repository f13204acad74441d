"""A posterior of several values, from normal estimates and a prior that is a mixture of normals."""

import math
from typing import Any, NamedTuple

import numpy as np

from trialsim.stats.inputs import Floats
from trialsim.stats.mixtures.normal_mixture import NormalMixture

_NEGLIGIBLE = 1e-10


class NormalPriors(NamedTuple):
    """The first axis runs over the components."""

    means: Floats
    covariances: Floats
    logs: Floats  # of their weights, which need not add up to 1


class JointNormals:
    """The joint posterior of the values.

    The estimates are of the first values, and one with an infinite variance says nothing.
    """

    def __init__(self, estimates: Floats, covariance: Floats, prior: NormalPriors) -> None:
        seen: Any = np.isfinite(covariance.diagonal())
        seen = slice(len(seen)) if seen.all() else np.flatnonzero(seen)  # a slice is quicker
        linked, covariance = prior.covariances[:, :, seen], covariance[seen][:, seen]
        total = linked[:, seen] + covariance
        precision, gaps = np.linalg.inv(total), (estimates[seen] - prior.means[:, seen])[..., None]
        pulls = precision @ gaps
        misfit = (gaps * pulls).sum(axis=(1, 2)) + np.linalg.slogdet(total)[1]
        logs = prior.logs - misfit / 2
        weights = np.exp(logs - logs.max())
        self.log_evidence = float(
            logs.max()
            + math.log(weights.sum())
            - np.logaddexp.reduce(prior.logs)
            - len(covariance) * math.log(2 * math.pi) / 2
        )
        self.all_weights = weights / weights.sum()  # in the prior's order
        kept = self.all_weights > _NEGLIGIBLE
        self._weights = weights[kept] / weights[kept].sum()
        self._means = (prior.means + (linked @ pulls)[..., 0])[kept]
        gains = linked[kept] @ precision[kept]
        # Joseph's form, which stays exact under a prior that is all but flat.
        left = np.eye(prior.means.shape[1]) + np.zeros((len(gains), 1, 1))
        left[:, :, seen] -= gains
        self._covariances = left @ prior.covariances[kept] @ left.swapaxes(1, 2)
        self._covariances += gains @ covariance @ gains.swapaxes(1, 2)

    def marginal(self, value: int, minus: int | None = None) -> NormalMixture:
        """The posterior of one value, or of its difference from another."""
        means, variances = self._means[:, value], self._covariances[:, value, value]
        if minus is not None:
            means = means - self._means[:, minus]
            variances = variances + self._covariances[:, minus, minus]
            variances = variances - 2 * self._covariances[:, value, minus]
        sds = np.sqrt(np.maximum(variances, 1e-200))
        return NormalMixture._unchecked(self._weights.tolist(), means.tolist(), sds.tolist())

    def combinations(self, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """For each row of `weights`, that sum's mean and SD by component; then their shares."""
        variances = ((weights @ self._covariances) * weights).sum(axis=2).T
        # A curve can fix a sum at 0, and rounding must not then decide on which side it falls.
        least = 1e-12 * self._covariances[0, 0, 0]
        return weights @ self._means.T, np.sqrt(np.maximum(variances, least)), self._weights

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        """A row for each draw."""
        counts = rng.multinomial(size, self._weights)
        used = np.flatnonzero(counts)
        # Not Cholesky's root, since complete pooling makes a covariance singular.
        variances, axes = np.linalg.eigh(self._covariances[used])
        roots = (axes * np.sqrt(variances.clip(0))[:, None, :]).swapaxes(1, 2)
        drawn, start = rng.standard_normal((size, self._means.shape[1])), 0
        for count, mean, root in zip(counts[used].tolist(), self._means[used], roots, strict=True):
            drawn[start : start + count] = drawn[start : start + count] @ root + mean
            start += count
        return drawn[rng.permutation(size)]
