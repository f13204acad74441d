"""Mixtures of gamma distributions: conjugate priors for a constant hazard."""

import math
from collections.abc import Sequence
from typing import overload

import attrs
import numpy as np
import scipy  # loads scipy.special on first use, which spares other runs a slow import
from numpy.typing import ArrayLike

from trialsim.stats import inputs, mixture
from trialsim.stats.inputs import Floats


@attrs.frozen(init=False)
class GammaMixture:
    """Σ weight × Gamma(shape, rate). A shape counts events, and a rate is an exposure."""

    weights: tuple[float, ...]
    shapes: tuple[float, ...]
    rates: tuple[float, ...]

    def __init__(self, weights: ArrayLike, shapes: ArrayLike, rates: ArrayLike) -> None:
        self.__attrs_init__(*mixture.parameters(weights, shapes=shapes, rates=rates))

    def update(self, events: float, exposure: float) -> "GammaMixture":
        """The posterior after `events` in `exposure`, which is in the time unit of the rates."""
        events = inputs.non_negative("events", events)
        exposure = inputs.non_negative("exposure", exposure)
        if events == 0 and exposure == 0:
            return self
        evidence = [
            _log_integral(shape + events, rate + exposure) - _log_integral(shape, rate)
            for shape, rate in zip(self.shapes, self.rates, strict=True)
        ]
        return GammaMixture(
            mixture.reweight(self.weights, evidence),
            [shape + events for shape in self.shapes],
            [rate + exposure for rate in self.rates],
        )

    def mean(self) -> float:
        return sum(w * a / b for w, a, b in zip(self.weights, self.shapes, self.rates, strict=True))

    @overload
    def quantile(self, u: float) -> float: ...
    @overload
    def quantile(self, u: Floats | Sequence[float]) -> Floats: ...
    def quantile(self, u: ArrayLike) -> float | Floats:
        """The hazard that has probability `u` below it."""
        special, shapes, rates = scipy.special, np.array(self.shapes), np.array(self.rates)

        def inverse(level: Floats) -> Floats:
            return np.asarray(special.gammaincinv(shapes, level) / rates)

        def cdf_and_slope(hazard: Floats) -> tuple[Floats, Floats]:
            x = hazard * rates
            slope = np.exp(shapes * np.log(x) - x - special.gammaln(shapes))
            return special.gammainc(shapes, x), slope

        result: float | Floats = mixture.quantile(u, self.weights, inverse, cdf_and_slope)
        return result

    def sample(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> Floats:
        chosen = mixture.components(self.weights, rng, size)
        return rng.gamma(np.array(self.shapes)[chosen], 1 / np.array(self.rates)[chosen], size)


def prob_hazard_ratio_below(
    threshold: float, treatment: GammaMixture, control: GammaMixture
) -> float:
    """P(treatment hazard / control hazard < `threshold`), for independent hazards."""
    threshold = inputs.non_negative("threshold", threshold)
    mixture.require_kind(GammaMixture, treatment=treatment, control=control)
    scaled = threshold * np.array(treatment.rates)[:, None]
    pairs = scipy.special.betainc(
        np.array(treatment.shapes)[:, None], control.shapes, scaled / (scaled + control.rates)
    )
    return min(float(np.dot(np.dot(treatment.weights, pairs), control.weights)), 1.0)


def _log_integral(shape: float, rate: float) -> float:
    return math.lgamma(shape) - shape * math.log(rate)
