"""The chance that one arm's rate, or mean, exceeds another's by a margin."""

import math
from typing import TypeVar

from trialsim.stats import inputs
from trialsim.stats.mixtures import mixture
from trialsim.stats.mixtures.beta_difference import difference_above
from trialsim.stats.mixtures.beta_mixture import BetaMixture
from trialsim.stats.mixtures.normal_mixture import NormalMixture
from trialsim.stats.normal import tail

_Family = TypeVar("_Family", BetaMixture, NormalMixture)


def prob_difference_above(margin: float, treatment: _Family, control: _Family) -> float:
    """P(treatment − control > `margin`), for independent arms.

    Both are a `BetaMixture`, with a margin from -1 to 1, or both a `NormalMixture`, with any
    margin.
    """
    margin = inputs.number("margin", margin)
    if isinstance(treatment, NormalMixture):
        mixture.require_kind(NormalMixture, control=control)
        total = _of_means(margin, treatment, control)
    else:
        mixture.require_kind(BetaMixture, treatment=treatment, control=control)
        total = _of_rates(margin, treatment, control)
    return min(max(total, 0.0), 1.0)


def _of_means(margin: float, treatment: NormalMixture, control: NormalMixture) -> float:
    return sum(
        w1 * w0 * tail((margin - m1 + m0) / math.hypot(s1, s0))
        for w1, m1, s1 in zip(treatment.weights, treatment.means, treatment.sds, strict=True)
        for w0, m0, s0 in zip(control.weights, control.means, control.sds, strict=True)
    )


def _of_rates(margin: float, treatment: BetaMixture, control: BetaMixture) -> float:
    if abs(margin) > 1:
        raise ValueError(f"margin is {margin:g}; give a difference from -1 to 1, not a percentage")
    return sum(
        w1 * w0 * difference_above(margin, a1, b1, a0, b0)
        for w1, a1, b1 in zip(treatment.weights, treatment.a, treatment.b, strict=True)
        for w0, a0, b0 in zip(control.weights, control.a, control.b, strict=True)
        if w1 * w0 > 0
    )
