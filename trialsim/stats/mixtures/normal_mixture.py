"""Mixtures of normal distributions: conjugate priors for a mean, or for an estimated effect."""

import math
from typing import ClassVar

import attrs
import numpy as np
import scipy  # loads scipy.special on first use, which spares other runs a slow import
from numpy.typing import ArrayLike

from trialsim.stats import inputs
from trialsim.stats.inputs import Floats
from trialsim.stats.mixtures import mixture


@attrs.frozen(init=False)
class NormalMixture(mixture.Mixture):
    """A belief about a mean or an effect: Σ weight × Normal(mean, sd²).

    Each argument lists a number for every component. The weights are rescaled to add up to exactly
    1.
    """

    weights: tuple[float, ...]
    means: tuple[float, ...]
    sds: tuple[float, ...]

    _support: ClassVar = (-math.inf, math.inf)

    def __init__(self, weights: ArrayLike, means: ArrayLike, sds: ArrayLike) -> None:
        shares, spreads = mixture.parameters(weights, sds=sds)
        centres = mixture.one_each("means", means, shares)
        if not math.isfinite(sum(centres)):
            raise ValueError(f"means is {list(centres)}; give finite numbers")
        self.__attrs_init__(shares, centres, spreads)

    def update(self, estimate: float, se: float) -> "NormalMixture":
        """The posterior after an `estimate` with a known standard error, which may be infinite."""
        estimate, se = inputs.number("estimate", estimate), inputs.number("se", se)
        if not math.isfinite(estimate):
            raise ValueError(f"estimate is {estimate:g}; give a finite number")
        if se <= 0:
            raise ValueError(f"se is {se:g}; give a standard error above 0")
        if se == math.inf:
            return self
        evidence, means, sds = [], [], []
        for mean, sd in zip(self.means, self.sds, strict=True):
            spread = math.hypot(sd, se)
            evidence.append(-(((estimate - mean) / spread) ** 2) / 2 - math.log(spread))
            means.append(mean * (se / spread) ** 2 + estimate * (sd / spread) ** 2)
            sds.append(sd / spread * se)
        return NormalMixture._unchecked(mixture.reweight(self.weights, evidence), means, sds)

    def robustify(self, weight: float, *, sd: float) -> "NormalMixture":
        """A new mixture, with the share `weight` moved to a vague component.

        That component has the same mean, and is worth one reading of this `sd`.
        """
        weights = mixture.with_share(self.weights, weight)
        return NormalMixture(weights, [*self.means, self.mean()], [*self.sds, _reading_sd(sd)])

    def ess(self, method: mixture.EssMethod = "elir", *, sd: float) -> float:
        """The effective sample size, in readings that have this `sd`."""
        return self._ess(method) * _reading_sd(sd) ** 2

    def sample(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> Floats:
        """Random values, in an array of the shape `size`."""
        chosen = mixture.components(self.weights, rng, size)
        return rng.normal(np.array(self.means)[chosen], np.array(self.sds)[chosen], size)

    def _moments(self) -> tuple[Floats, Floats]:
        return np.array(self.means), np.square(self.sds)

    def _log_densities(self, x: Floats) -> Floats:
        squares = ((x - self.means) / self.sds) ** 2
        return np.asarray(-(squares + math.log(math.tau)) / 2 - np.log(self.sds))

    def _cdfs(self, x: Floats) -> Floats:
        return np.asarray(scipy.special.ndtr((x - self.means) / self.sds))

    def _quantiles(self, u: Floats) -> Floats:
        return np.asarray(self.means + scipy.special.ndtri(u) * self.sds)

    def _scores(self, x: Floats) -> Floats:
        return np.asarray((self.means - x) / np.square(self.sds))

    def _sizes(self) -> Floats:
        return np.asarray(1 / np.square(self.sds))

    def _matched_size(self, mean: float, variance: float) -> float:
        return 1 / variance


def _reading_sd(given: float) -> float:
    sd = inputs.number("sd", given)
    if not 0 < sd < math.inf:
        raise ValueError(f"sd is {sd:g}; give the standard deviation of one reading, above 0")
    return sd
