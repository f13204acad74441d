"""Mixtures of beta distributions: conjugate priors for a response rate."""

from collections.abc import Sequence
from typing import overload

import attrs
import numpy as np
import scipy  # loads scipy.special on first use, which spares other runs a slow import
from numpy.typing import ArrayLike

from trialsim.stats import inputs, mixture
from trialsim.stats.beta_difference import difference_above, log_beta
from trialsim.stats.inputs import Floats


@attrs.frozen(init=False)
class BetaMixture:
    """Σ weight × Beta(a, b), where `a` counts successes and `b` failures."""

    weights: tuple[float, ...]
    a: tuple[float, ...]
    b: tuple[float, ...]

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
        return BetaMixture(
            mixture.reweight(self.weights, evidence),
            [a + successes for a in self.a],
            [b + failures for b in self.b],
        )

    def mean(self) -> float:
        return sum(w * a / (a + b) for w, a, b in zip(self.weights, self.a, self.b, strict=True))

    @overload
    def quantile(self, u: float) -> float: ...
    @overload
    def quantile(self, u: Floats | Sequence[float]) -> Floats: ...
    def quantile(self, u: ArrayLike) -> float | Floats:
        """The response rate that has probability `u` below it."""
        special, a, b = scipy.special, np.array(self.a), np.array(self.b)

        def inverse(level: Floats) -> Floats:
            return np.asarray(special.betaincinv(a, b, level))

        def cdf_and_slope(x: Floats) -> tuple[Floats, Floats]:
            slope = np.exp(a * np.log(x) + (b - 1) * np.log1p(-x) - special.betaln(a, b))
            return special.betainc(a, b, x), slope

        result: float | Floats = mixture.quantile(u, self.weights, inverse, cdf_and_slope)
        return result

    def sample(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> Floats:
        chosen = mixture.components(self.weights, rng, size)
        return rng.beta(np.array(self.a)[chosen], np.array(self.b)[chosen], size)


def prob_difference_above(margin: float, treatment: BetaMixture, control: BetaMixture) -> float:
    """P(treatment rate − control rate > `margin`), for independent rates."""
    margin = inputs.number("margin", margin)
    if abs(margin) > 1:
        raise ValueError(f"margin is {margin:g}; give a difference from -1 to 1, not a percentage")
    mixture.require_kind(BetaMixture, treatment=treatment, control=control)
    total = sum(
        w1 * w0 * difference_above(margin, a1, b1, a0, b0)
        for w1, a1, b1 in zip(treatment.weights, treatment.a, treatment.b, strict=True)
        for w0, a0, b0 in zip(control.weights, control.a, control.b, strict=True)
        if w1 * w0 > 0
    )
    return min(max(total, 0.0), 1.0)
