"""Mixtures of beta distributions: conjugate priors for a response rate."""

import warnings
from typing import ClassVar

import attrs
import numpy as np
import scipy  # loads scipy.special on first use, which spares other runs a slow import
from numpy.typing import ArrayLike

from trialsim.stats import inputs
from trialsim.stats.inputs import Floats
from trialsim.stats.mixtures import mixture
from trialsim.stats.mixtures.beta_difference import log_beta


@attrs.frozen(init=False)
class BetaMixture(mixture.Mixture):
    """A belief about a response rate: Σ weight × Beta(a, b).

    Each argument lists a number for every component. `a` counts successes and `b` failures. The
    weights are rescaled to add up to exactly 1.
    """

    weights: tuple[float, ...]
    a: tuple[float, ...]
    b: tuple[float, ...]

    _support: ClassVar = (0.0, 1.0)

    def __init__(self, weights: ArrayLike, a: ArrayLike, b: ArrayLike) -> None:
        self.__attrs_init__(*mixture.parameters(weights, a=a, b=b))

    def update(self, successes: float, failures: float) -> "BetaMixture":
        """The posterior after these outcomes."""
        successes = inputs.non_negative("successes", successes)
        failures = inputs.non_negative("failures", failures)
        if successes == 0 and failures == 0:
            return self
        evidence = [
            log_beta(a + successes, b + failures) - log_beta(a, b)
            for a, b in zip(self.a, self.b, strict=True)
        ]
        return BetaMixture._unchecked(
            mixture.reweight(self.weights, evidence),
            [a + successes for a in self.a],
            [b + failures for b in self.b],
        )

    def robustify(self, weight: float) -> "BetaMixture":
        """A new mixture, with the share `weight` moved to a uniform component."""
        return BetaMixture(mixture.with_share(self.weights, weight), [*self.a, 1], [*self.b, 1])

    def ess(self, method: mixture.EssMethod = "elir") -> float:
        """The effective sample size, in patients. For one component, every method gives a + b.

        Much mass near 0 or 1 makes `elir` diverge. It then warns, and gives the `moment` figure.
        """
        if method == "elir" and not has_elir(self):
            warnings.warn(
                "this mixture has so much mass near 0 or 1 that elir gives no positive size, so "
                "this is the moment method's. To ask for that, write ess('moment').",
                stacklevel=2,
            )
            method = "moment"
        return self._ess("moment" if method == "elir" and len(self.a) == 1 else method)

    def sample(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> Floats:
        """Random values, in an array of the shape `size`."""
        chosen = mixture.components(self.weights, rng, size)
        return rng.beta(np.array(self.a)[chosen], np.array(self.b)[chosen], size)

    def _moments(self) -> tuple[Floats, Floats]:
        sizes = np.add(self.a, self.b)
        return self.a / sizes, np.multiply(self.a, self.b) / (sizes**2 * (sizes + 1))

    def _log_densities(self, x: Floats) -> Floats:
        special, a, b = scipy.special, np.array(self.a), np.array(self.b)
        return np.asarray(
            special.xlogy(a - 1, x) + special.xlog1py(b - 1, -x) - special.betaln(a, b)
        )

    def _cdfs(self, x: Floats) -> Floats:
        return np.asarray(scipy.special.betainc(self.a, self.b, x))

    def _quantiles(self, u: Floats) -> Floats:
        return np.asarray(scipy.special.betaincinv(self.a, self.b, u))

    def _scores(self, x: Floats) -> Floats:
        return np.asarray((self.a - x * np.add(self.a, self.b)) / np.sqrt(x * (1 - x)))

    def _sizes(self) -> Floats:
        # On the scale of the rate, a parameter of exactly 1 adds no curvature. Below 1 the
        # expectation diverges on that scale, and this is its value on the log odds.
        a, b = np.array(self.a), np.array(self.b)
        return np.asarray(np.where(b == 1, 0.0, a) + np.where(a == 1, 0.0, b))

    def _matched_size(self, mean: float, variance: float) -> float:
        return mean * (1 - mean) / variance - 1

    def _morita(self, at: float, shares: Floats, disagreement: float) -> float:
        def curvature(successes: float, failures: float) -> float:
            return successes / at**2 + failures / (1 - at) ** 2

        prior = curvature(float(shares @ self.a), float(shares @ self.b))
        return (prior - disagreement / (at * (1 - at))) / curvature(self.mean(), 1 - self.mean())


def has_elir(prior: BetaMixture) -> bool:
    """Whether the expected local information ratio is finite and positive.

    Near 0 its integrand goes as x^(a − 2), with the second smallest of the different values of a.
    """
    used = np.array(prior.weights) > 0
    for parameter in (prior.a, prior.b):
        different = np.unique(np.array(parameter)[used])
        if len(different) > 1 and different[1] <= 1:
            return False
    return len(prior.a) == 1 or prior._ess("elir") > 0
