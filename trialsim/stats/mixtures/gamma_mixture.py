"""Mixtures of gamma distributions: conjugate priors for a constant hazard."""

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
class GammaMixture(mixture.Mixture):
    """A belief about a constant hazard: Σ weight × Gamma(shape, rate).

    Each argument lists a number for every component. A shape counts events, and a rate is an
    exposure. The weights are rescaled to add up to exactly 1.
    """

    weights: tuple[float, ...]
    shapes: tuple[float, ...]
    rates: tuple[float, ...]

    _support: ClassVar = (0.0, math.inf)

    def __init__(self, weights: ArrayLike, shapes: ArrayLike, rates: ArrayLike) -> None:
        self.__attrs_init__(*mixture.parameters(weights, shapes=shapes, rates=rates))

    def update(self, events: float, exposure: float) -> "GammaMixture":
        """The posterior after `events` in `exposure`, which is in the time unit of the rates."""
        events = inputs.non_negative("events", events)
        exposure = inputs.non_negative("exposure", exposure)
        if events == 0 and exposure == 0:
            return self
        if len(self.weights) == 1:  # there is no other component to weigh it against
            return GammaMixture._unchecked(
                (1.0,), (self.shapes[0] + events,), (self.rates[0] + exposure,)
            )
        evidence = [
            _log_integral(shape + events, rate + exposure) - _log_integral(shape, rate)
            for shape, rate in zip(self.shapes, self.rates, strict=True)
        ]
        return GammaMixture._unchecked(
            mixture.reweight(self.weights, evidence),
            [shape + events for shape in self.shapes],
            [rate + exposure for rate in self.rates],
        )

    def robustify(self, weight: float) -> "GammaMixture":
        """A new mixture, with the share `weight` moved to a vague component.

        That component has the same mean, and is worth one event.
        """
        weights = mixture.with_share(self.weights, weight)
        return GammaMixture(weights, [*self.shapes, 1], [*self.rates, 1 / self.mean()])

    def ess(self, method: mixture.EssMethod = "elir") -> float:
        """The effective sample size, in events. For one component, every method gives its shape."""
        return self._ess(method)

    def sample(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> Floats:
        """Random values, in an array of the shape `size`."""
        chosen = mixture.components(self.weights, rng, size)
        return rng.gamma(np.array(self.shapes)[chosen], 1 / np.array(self.rates)[chosen], size)

    def _moments(self) -> tuple[Floats, Floats]:
        means = np.divide(self.shapes, self.rates)
        return means, means / self.rates

    def _log_densities(self, x: Floats) -> Floats:
        special, shapes, scaled = scipy.special, np.array(self.shapes), x * self.rates
        constant = np.log(self.rates) - special.gammaln(shapes)
        return np.asarray(special.xlogy(shapes - 1, scaled) - scaled + constant)

    def _cdfs(self, x: Floats) -> Floats:
        return np.asarray(scipy.special.gammainc(self.shapes, x * self.rates))

    def _quantiles(self, u: Floats) -> Floats:
        return np.asarray(scipy.special.gammaincinv(self.shapes, u) / self.rates)

    def _scores(self, x: Floats) -> Floats:
        return np.asarray(self.shapes - x * self.rates)

    def _sizes(self) -> Floats:
        return np.array(self.shapes)

    def _matched_size(self, mean: float, variance: float) -> float:
        return mean**2 / variance


def prob_hazard_ratio_below(
    threshold: float, treatment: GammaMixture, control: GammaMixture
) -> float:
    """P(treatment hazard / control hazard < `threshold`), from a `GammaMixture` for each.

    The hazards are independent. A vague prior is not neutral without events: Gamma(0.01, 0.01) puts
    most of its mass near 0, and so favours its arm. A rule should therefore require some events.
    """
    threshold = inputs.non_negative("threshold", threshold)
    mixture.require_kind(GammaMixture, treatment=treatment, control=control)
    if threshold > 1e6:  # the beta function's argument would round to 1
        return 1 - prob_hazard_ratio_below(1 / threshold, control, treatment)
    total, betainc = 0.0, scipy.special.betainc
    for w1, a1, b1 in zip(treatment.weights, treatment.shapes, treatment.rates, strict=True):
        for w0, a0, b0 in zip(control.weights, control.shapes, control.rates, strict=True):
            total += w1 * w0 * float(betainc(a1, a0, threshold * b1 / (threshold * b1 + b0)))
    return min(total, 1.0)


def _log_integral(shape: float, rate: float) -> float:
    return math.lgamma(shape) - shape * math.log(rate)
