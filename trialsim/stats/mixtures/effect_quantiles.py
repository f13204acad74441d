"""Quantiles of the hazard ratio, or of the difference, between two arms' mixtures."""

import math
from collections.abc import Callable
from typing import TypeVar

from trialsim.stats import inputs
from trialsim.stats.mixtures import mixture
from trialsim.stats.mixtures.beta_mixture import BetaMixture
from trialsim.stats.mixtures.gamma_mixture import GammaMixture, prob_hazard_ratio_below
from trialsim.stats.mixtures.mixture_difference import prob_difference_above
from trialsim.stats.mixtures.normal_mixture import NormalMixture
from trialsim.stats.normal import critical_value

_Family = TypeVar("_Family", GammaMixture, BetaMixture, NormalMixture)
FARTHEST = 500.0  # a log hazard ratio; an arm without events can lie beyond any float


def effect_quantile(u: float, treatment: _Family, control: _Family) -> float:
    """The effect that has probability `u` below it, for independent arms.

    `treatment` and `control` are mixtures of the same kind. The effect is the hazard ratio for
    gamma mixtures, and otherwise treatment minus control.
    """
    u = inputs.number("u", u)
    if not 0 < u < 1:
        raise ValueError(f"u is {u:g}; give a probability above 0 and below 1")
    if not isinstance(treatment, mixture.Mixture):
        raise ValueError(f"treatment is a {type(treatment).__name__}; give a mixture")
    mixture.require_kind(type(treatment), control=control)
    if isinstance(treatment, GammaMixture):
        (one, spread), (other, its_spread) = map(_log_moments, (treatment, control))
        log_ratio = inverted(
            lambda x: prob_hazard_ratio_below(math.exp(x), treatment, control),
            u,
            one - other,
            math.hypot(spread, its_spread),
            FARTHEST,
        )
        return math.exp(log_ratio)
    return inverted(
        lambda x: 1 - prob_difference_above(x, treatment, control),
        u,
        treatment.mean() - control.mean(),
        math.hypot(treatment.sd(), control.sd()),
        1.0 if isinstance(treatment, BetaMixture) else math.inf,
    )


def _log_moments(hazard: GammaMixture) -> tuple[float, float]:
    """Roughly, the centre and spread of the log hazard."""
    parts = list(zip(hazard.weights, hazard.shapes, hazard.rates, strict=True))
    centre = sum(w * math.log(max(a - 1 / 3, a / 2) / b) for w, a, b in parts)
    return centre, math.sqrt(sum(w / a for w, a, _ in parts))


def inverted(
    cdf: Callable[[float], float], u: float, centre: float, spread: float, limit: float
) -> float:
    """The x within ±`limit` at which `cdf` is `u`, given a rough centre and spread.

    Secant steps on the probit take three or four evaluations if the shape is near the normal.
    """
    wanted = -critical_value(u)
    low, high, slope = -limit, limit, 1 / spread
    x = min(max(centre + wanted * spread, low), high)
    before: tuple[float, float] | None = None
    for turn in range(200):
        gap = -critical_value(min(max(cdf(x), 1e-300), 1 - 1e-16)) - wanted
        low, high = (x, high) if gap < 0 else (low, x)
        if before is not None and x != before[0]:
            slope = max((gap - before[1]) / (x - before[0]), slope / 8)
        before, moved = (x, gap), x - gap / slope
        if abs(gap) < 1e-7 or high - low < 1e-12 * spread:
            return min(max(moved, low), high)
        stalled = turn > 8 and turn % 2 and math.isfinite(high - low)
        x = moved if low < moved < high and not stalled else (low + high) / 2
    return x
