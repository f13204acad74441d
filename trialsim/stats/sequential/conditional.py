"""The chance that a running trial will cross a later efficacy bound."""

import math
from collections.abc import Iterable

from numpy.typing import ArrayLike

from trialsim.stats import inputs
from trialsim.stats.sequential.bounds import per_look
from trialsim.stats.sequential.crossing import Running


def conditional_power(
    z: float, information: ArrayLike, bounds: ArrayLike, *, effect: float | None = None
) -> float:
    """The probability of crossing any of the later `bounds`, given the present `z`.

    `information` is that of this look and then of each later one. `bounds` has a Z for each later
    look, or inf where there is none. Z has the mean `effect` × √information; by default the effect
    is the one observed.
    """
    z, now, later = _checked(z, information, bounds)
    effect = z / math.sqrt(now) if effect is None else inputs.number("effect", effect)
    if math.isinf(effect):
        raise ValueError(f"effect is {effect}; give a finite number")
    # The score, Z × √information, goes on as a Brownian motion.
    return _crossing(
        (then - now, bound * math.sqrt(then) - z * math.sqrt(now) - effect * (then - now))
        for then, bound in later
    )


def predictive_power(z: float, information: ArrayLike, bounds: ArrayLike) -> float:
    """Conditional power, averaged over the posterior of the effect under a flat prior.

    The arguments are those of `conditional_power`.
    """
    z, now, later = _checked(z, information, bounds)
    # The estimate, Z / √information, then moves as a Brownian motion in the variance it loses.
    return _crossing(
        (1 / now - 1 / then, bound / math.sqrt(then) - z / math.sqrt(now)) for then, bound in later
    )


def _crossing(barriers: Iterable[tuple[float, float]]) -> float:
    """The chance that a standard Brownian motion is above any of these levels at its time."""
    running, total = Running(), 0.0
    for time, level in barriers:
        running, bound = running.at(time), level / math.sqrt(time)
        total += running.above(bound)
        running = running.between(-math.inf, bound)
    return min(total, 1.0)


def _checked(
    z: float, information: ArrayLike, bounds: ArrayLike
) -> tuple[float, float, list[tuple[float, float]]]:
    if math.isinf(z := inputs.number("z", z)):
        raise ValueError(f"z is {z}; give a finite number")
    now, *later = per_look("information", information)
    levels = inputs.floats("bounds", bounds)
    if not later or not 0 < now < later[0]:
        raise ValueError(
            f"information is {[now, *later]}; give this look's, above 0, and then the larger "
            "ones of the later looks"
        )
    if levels.shape != (len(later),):
        raise ValueError(
            f"bounds has shape {levels.shape}; give one for each of the {len(later)} later looks"
        )
    inputs.require("bounds", levels, levels > -math.inf, "give a Z, or inf where there is none")
    return z, now, list(zip(later, levels.tolist(), strict=True))
