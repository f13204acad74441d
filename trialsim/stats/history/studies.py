"""Earlier trials' control arms, as likelihoods of a log hazard, a log odds or a mean.

In each method, the last axis of an array runs over the trials.
"""

import functools
import math
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import attrs
import numpy as np
import scipy

from trialsim.stats.inputs import Floats


class LogLikelihood(NamedTuple):
    """A log likelihood, its slope, and minus its second derivative."""

    value: Floats
    slope: Floats
    curvature: Floats


@functools.cache
def normal_nodes(count: int) -> tuple[Floats, Floats]:
    """Gauss-Hermite nodes and weights for a standard normal."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


def peak(curve: Callable[[Floats], LogLikelihood], start: Floats, *, damped: bool) -> Floats:
    """Newton's method. On a logarithmic scale full steps overshoot, and damped ones do not."""
    at = start
    for _ in range(300):
        _, slope, curvature = curve(at)
        step = slope / curvature
        at = at + (np.sign(step) * np.log1p(np.abs(step)) if damped else step)
        if not (step * slope > 1e-14).any():
            break
    return at


class Studies:
    __slots__ = ()
    quantity: ClassVar[str]
    damped: ClassVar[bool] = True

    def crude(self) -> tuple[Floats, Floats]:
        """Each trial's rough estimate on the link scale, and its variance."""
        raise NotImplementedError

    def intervals(self) -> tuple[Floats, Floats, Floats]:
        """Each trial's own estimate, and the ends of its exact 95% interval."""
        raise NotImplementedError

    def natural(self, x: Floats) -> Floats:
        """The hazard, rate or mean, from its link."""
        raise NotImplementedError

    def link(self, value: Floats) -> tuple[Floats, Floats]:
        """The link of a hazard, rate or mean, and its derivative."""
        raise NotImplementedError

    def _value(self, x: Floats) -> Floats:
        raise NotImplementedError

    def _derivatives(self, x: Floats) -> tuple[Floats, Floats]:
        raise NotImplementedError

    def marginal(self, mu: Floats, tau: Floats, nodes: int) -> LogLikelihood:
        """The likelihood of μ, with each trial's own value integrated out.

        With one node, this is Laplace's approximation.
        """

        def joint(x: Floats) -> LogLikelihood:
            slope, curvature = self._derivatives(x)
            return LogLikelihood(x, slope - (x - mu) / tau**2, curvature + 1 / tau**2)

        estimate, variance = self.crude()
        start = mu + (estimate - mu) * tau**2 / (tau**2 + variance)
        mode = peak(joint, start, damped=True)
        slope, curvature = self._derivatives(mode)
        shrunk = 1 / np.sqrt(1 + curvature * tau**2)
        offset, top = (mode - mu) / tau, self._value(mode)
        total = np.zeros(mode.shape)
        for z, weight in zip(*normal_nodes(nodes), strict=True):
            gap = self._value(mode + tau * shrunk * z) - top
            total += weight * np.exp(gap - shrunk * z * (offset + shrunk * z / 2) + z * z / 2)
        return LogLikelihood(
            top - offset**2 / 2 + np.log(total * shrunk), slope, curvature * shrunk**2
        )


@attrs.frozen(eq=False)
class HazardStudies(Studies):
    events: Floats
    exposure: Floats

    quantity: ClassVar[str] = "hazard"

    def crude(self) -> tuple[Floats, Floats]:
        return np.log((self.events + 0.5) / self.exposure), 1 / (self.events + 0.5)

    def intervals(self) -> tuple[Floats, Floats, Floats]:
        low = np.nan_to_num(scipy.special.gammaincinv(self.events, 0.025))
        high = scipy.special.gammaincinv(self.events + 1, 0.975)
        return self.events / self.exposure, low / self.exposure, high / self.exposure

    def natural(self, x: Floats) -> Floats:
        return np.exp(x)

    def link(self, value: Floats) -> tuple[Floats, Floats]:
        return np.log(value), 1 / value

    def _value(self, x: Floats) -> Floats:
        return self.events * x - self.exposure * np.exp(x)

    def _derivatives(self, x: Floats) -> tuple[Floats, Floats]:
        expected = self.exposure * np.exp(x)
        return self.events - expected, expected


@attrs.frozen(eq=False)
class RateStudies(Studies):
    successes: Floats
    patients: Floats

    quantity: ClassVar[str] = "rate"

    def crude(self) -> tuple[Floats, Floats]:
        a, b = self.successes + 0.5, self.patients - self.successes + 0.5
        return np.log(a / b), 1 / a + 1 / b

    def intervals(self) -> tuple[Floats, Floats, Floats]:
        a, b = self.successes, self.patients - self.successes
        low = np.where(a > 0, scipy.special.betaincinv(a, b + 1, 0.025), 0.0)
        high = np.where(b > 0, scipy.special.betaincinv(a + 1, b, 0.975), 1.0)
        return a / self.patients, low, high

    def natural(self, x: Floats) -> Floats:
        return np.asarray(scipy.special.expit(x))

    def link(self, value: Floats) -> tuple[Floats, Floats]:
        return scipy.special.logit(value), 1 / (value * (1 - value))

    def _value(self, x: Floats) -> Floats:
        return np.asarray(self.successes * x - self.patients * np.logaddexp(0, x))

    def _derivatives(self, x: Floats) -> tuple[Floats, Floats]:
        rate = self.natural(x)
        return self.successes - self.patients * rate, self.patients * rate * (1 - rate)


@attrs.frozen(eq=False)
class MeanStudies(Studies):
    means: Floats
    ses: Floats

    quantity: ClassVar[str] = "mean"
    damped: ClassVar[bool] = False

    def crude(self) -> tuple[Floats, Floats]:
        return self.means, self.ses**2

    def intervals(self) -> tuple[Floats, Floats, Floats]:
        half = scipy.special.ndtri(0.975) * self.ses
        return self.means, self.means - half, self.means + half

    def natural(self, x: Floats) -> Floats:
        return x

    def link(self, value: Floats) -> tuple[Floats, Floats]:
        return value, np.ones(value.shape)

    def marginal(self, mu: Floats, tau: Floats, nodes: int) -> LogLikelihood:
        variance, gap = self.ses**2 + tau**2, self.means - mu
        value = -(gap**2 / variance + np.log(math.tau * variance)) / 2
        return LogLikelihood(value, gap / variance, np.broadcast_to(1 / variance, value.shape))
