"""From the scale of Z to that of the effect, by inverting the rule's own test.

Dividing Z by the root of the information would do only for small effects. With a hazard ratio of
0.5 and 2:1 allocation, it leaves a 95% interval that covers 92% of the time.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import scipy  # loads scipy.optimize on first use

from trialsim.contract.decision import Scale
from trialsim.contract.endpoints import Endpoint, benefit_sign, kind_of


class EffectScale(NamedTuple):
    """What a test estimates. A drift is the mean of Z for each unit of a look's slope."""

    name: str
    effect: Callable[[float], float]  # the log ratio or the difference, at a drift
    unit: float  # roughly the effect that one unit of drift stands for
    scale: Scale = "difference"

    @property
    def is_log(self) -> bool:
        return self.scale != "difference"


def inverted_test(
    endpoint: Endpoint,
    margin: float | None,
    z_against: Callable[[float], float],
    size: int,
    information: float,
) -> EffectScale:
    """Turns a drift into an effect, by testing the same data against other margins.

    A drift gives Z a mean. Its effect is the margin at which Z falls by just that mean. A drift of
    0 thus gives the rule's own margin, and an interval agrees with the test. A single look gives
    the t interval, or the score interval about Cox's estimate or the difference in rates.
    """
    kind, sign, error = kind_of(endpoint), benefit_sign(endpoint), information**-0.5
    is_log, null = kind.is_ratio, kind.on_effect_scale(margin or kind.no_effect)
    # The search gives up at `reach`, and then answers `edge`.
    reach, edge = (20.0, math.inf) if is_log else (abs(null) + 1e12 * error, math.inf)
    if (largest := kind.effect_range[1]) < math.inf:
        reach, edge = largest - 1e-9, largest

    def z_at(effect: float) -> float:
        return z_against(math.exp(effect) if is_log else effect)

    observed = z_at(null)

    def effect_at(drift: float) -> float:
        mean = drift * math.sqrt(size)
        if not mean:
            return null
        side = math.copysign(1, sign * mean)

        def short(effect: float) -> float:
            """Positive until the effect is far enough from the null."""
            return 1 - (observed - z_at(effect)) / mean

        near, step = null, 1.25 * abs(mean) * error
        while math.isfinite(mean) and side * near < reach:
            far = side * min(side * near + step, reach)
            if short(far) <= 0:
                return float(scipy.optimize.brentq(short, near, far, xtol=1e-8 * error))
            near, step = far, 2 * step
        return side * edge

    return EffectScale(kind.effect_in_full, effect_at, error * math.sqrt(size), kind.scale)
