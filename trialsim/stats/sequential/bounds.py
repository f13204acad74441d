"""Group-sequential bounds, from the error that each look may spend."""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from trialsim.stats import inputs
from trialsim.stats.inputs import Floats
from trialsim.stats.sequential.crossing import Running
from trialsim.stats.sequential.spending import ErrorSpending


def efficacy_bounds(
    information: ArrayLike,
    alpha: float,
    spending: str | ArrayLike,
    *,
    parameter: float | None = None,
    planned: float | None = None,
    final: bool | None = None,
    spending_time: ArrayLike | None = None,
    efficacy_looks: ArrayLike | None = None,
) -> Floats:
    """An array of the Z to exceed at each look, for a one-sided `alpha`.

    `information` is cumulative and on any scale, such as the events at each look. `planned` is the
    information at which all alpha is spent, by default the last look's. With it, `final` must say
    whether the last look given is the trial's last. A final look spends all the alpha that is left,
    whether it falls short of `planned` or beyond it.

    `spending` and `parameter` name a function, as in `alpha_spent`. `spending` may instead list the
    cumulative alpha at each look, up to `alpha`, or shares of it up to 1. `spending_time` gives the
    fraction at which each look reads the function, in place of its share of the information. The
    looks' correlation still comes from `information`. Only the `efficacy_looks`, counted from 1,
    spend any alpha, and the others have the bound inf.
    """
    levels = per_look("information", information)
    alpha = inputs.significance_level(alpha)
    idle = looks_left_out("efficacy_looks", efficacy_looks, len(levels))
    error = ErrorSpending.of(spending, parameter, alpha, len(levels), idle)
    if error.is_schedule and (planned is not None or spending_time is not None):
        raise ValueError(
            "a schedule says what each look spends; leave out planned and spending_time"
        )
    if final not in (None, True, False):
        raise ValueError(f"final is {final!r}; give True if the last look ends the trial, or False")
    if spending_time is None:
        times = _fractions(levels, planned, final)
    elif planned is not None:
        raise ValueError("planned and spending_time both set the pace; give one of them")
    else:
        times = _spending_times(spending_time, len(levels))
    if final:
        if len(levels) - 1 in idle:
            raise ValueError("efficacy_looks leaves out the final look; add it")
        times[-1] = 1.0
    return _bounds(levels, error.cumulative(times, alpha))


def _fractions(levels: list[float], planned: float | None, final: bool | None) -> list[float]:
    if planned is None:
        if final is not None and not final:
            raise ValueError("final is False but planned is missing; give the planned information")
        planned = levels[-1]
        if planned == 0:
            raise ValueError("information is 0 at every look; give planned and final as well")
    elif final is None:
        raise ValueError("planned needs final; say whether the last look given ends the trial")
    elif not 0 < inputs.number("planned", planned) < math.inf:
        raise ValueError(f"planned is {planned}; give the positive information of the final look")
    return [level / planned for level in levels]


def _spending_times(given: ArrayLike, looks: int) -> list[float]:
    times = per_look("spending_time", given)
    if len(times) != looks or times[-1] > 1:
        raise ValueError(
            f"spending_time is {times}; give a fraction of at most 1 for each of the {looks} looks"
        )
    return times


def looks_left_out(name: str, chosen: ArrayLike | None, looks: int) -> frozenset[int]:
    """The places, from 0, of the looks whose numbers are not among those `chosen`."""
    if chosen is None:
        return frozenset()
    numbers = inputs.floats(name, chosen).ravel().tolist()
    if np.asarray(chosen).dtype == bool or not numbers or set(numbers) - {*range(1, looks + 1)}:
        raise ValueError(f"{name} is {chosen}; give the numbers of looks, from 1 to {looks}")
    return frozenset(place for place in range(looks) if place + 1 not in numbers)


def bounds_from_alpha(information: ArrayLike, spent: ArrayLike) -> Floats:
    """An array of the Z to exceed at each look, given the one-sided alpha `spent` by each.

    `information` and `spent` are both cumulative. A look that adds no alpha has the bound inf.
    """
    levels, alphas = per_look("information", information), per_look("spent", spent)
    if len(alphas) != len(levels):
        raise ValueError(
            f"spent has {len(alphas)} values but information has {len(levels)}; give one per look"
        )
    if alphas[-1] >= 1:
        raise ValueError(f"spent reaches {alphas[-1]:g}; give probabilities below 1")
    return _bounds(levels, alphas)


def per_look(name: str, values: ArrayLike) -> list[float]:
    array = inputs.floats(name, values)
    if array.ndim != 1 or array.size == 0:
        raise ValueError(f"{name} has shape {array.shape}; give a list with one value per look")
    result: list[float] = array.tolist()
    previous = 0.0
    for look, value in enumerate(result):
        if not previous <= value < math.inf:
            raise ValueError(
                f"{name}[{look}] is {value:g}; give finite, cumulative values that never fall, "
                f"here {previous:g} or more"
            )
        previous = value
    return result


def _bounds(information: list[float], spent: list[float]) -> Floats:
    bounds, running, before = [], Running(), 0.0
    for level, total in zip(information, spent, strict=True):
        running = running.at(level)
        bounds.append(running.upper_bound(total - before))
        running, before = running.between(-math.inf, bounds[-1]), max(total, before)
    return np.array(bounds)


@functools.lru_cache(maxsize=256)
def running_after(
    held: tuple[tuple[float, float, float], ...], information: float, drift: float
) -> Running:
    """The trials still running at `information`, after the looks that were `held`.

    Each of those is its information, its lower bound and its upper bound. The result is cached so
    that a trial's next look takes one step from its last.
    """
    if not held:
        return Running(drift).at(information)
    then, lower, upper = held[-1]
    return running_after(held[:-1], then, drift).between(lower, upper).at(information)
