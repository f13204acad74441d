"""Spending functions, and schedules that take their place."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from numpy.typing import ArrayLike

from trialsim.stats import inputs, normal

_FAMILIES = ("obrien_fleming", "pocock", "hwang_shih_decani", "kim_demets")


def alpha_spent(
    fraction: float, alpha: float, spending: str, *, parameter: float | None = None
) -> float:
    """The cumulative one-sided alpha at an information `fraction`; all of it from 1 onwards.

    `spending` is `obrien_fleming`, `pocock`, `hwang_shih_decani` or `kim_demets`.
    `hwang_shih_decani` takes its gamma as `parameter`, and `kim_demets` its power.
    """
    fraction, alpha = inputs.non_negative("fraction", fraction), inputs.significance_level(alpha)
    return _spent(fraction, alpha, spending, _shape(spending, parameter))


def _spent(fraction: float, alpha: float, spending: str, shape: float) -> float:
    if fraction == 0:
        return 0.0
    if fraction >= 1:
        return alpha
    if spending == "obrien_fleming":
        spent = 2 * normal.tail(normal.critical_value(alpha / 2) / math.sqrt(fraction))
    elif spending == "pocock":
        spent = alpha * math.log1p((math.e - 1) * fraction)
    elif spending == "kim_demets":
        spent = alpha * math.pow(fraction, shape)
    else:
        spent = alpha * _hwang_shih_decani(fraction, shape)
    return min(spent, alpha)


class ErrorSpending(NamedTuple):
    """How alpha or beta is spent over a test's looks, whose places count from 0."""

    function: str | tuple[float, ...]  # a family, or a schedule of cumulative shares
    parameter: float | None = None
    idle: frozenset[int] = frozenset()  # these looks spend nothing, and leave it to the next

    @staticmethod
    def of(
        spending: str | ArrayLike,
        parameter: float | None,
        total: float,
        looks: int,
        idle: frozenset[int] = frozenset(),
    ) -> "ErrorSpending":
        """Checks the arguments. A schedule has each look's cumulative error, up to `total`."""
        if isinstance(spending, str):
            _shape(spending, parameter)
            return ErrorSpending(spending, parameter, idle)
        if parameter is not None:
            raise ValueError(f"parameter is {parameter}, but a schedule takes none; leave it out")
        return ErrorSpending(cumulative_shares("spending", spending, total, looks), None, idle)

    @property
    def is_schedule(self) -> bool:
        return not isinstance(self.function, str)

    def by(self, place: int, time: float, total: float) -> float:
        """The most that may have been spent by this look; 0 if it is to add nothing."""
        if place in self.idle:
            return 0.0
        if isinstance(self.function, str):
            return _spent(time, total, self.function, self.parameter or 0.0)
        return total * self.function[place]

    def cumulative(self, times: Sequence[float], total: float) -> list[float]:
        """What has been spent by each look, if all are held."""
        allowed = (self.by(place, time, total) for place, time in enumerate(times))
        return list(itertools.accumulate(allowed, max))


def cumulative_shares(name: str, values: ArrayLike, total: float, looks: int) -> tuple[float, ...]:
    """Values that rise to `total`, or else to 1, as shares of that."""
    array = inputs.floats(name, values)
    if array.shape != (looks,):
        raise ValueError(
            f"{name} has {array.size} values, and the test has {looks} looks; give the "
            "cumulative value at each"
        )
    given: list[float] = array.tolist()
    if not all(low <= high for low, high in itertools.pairwise([0.0, *given])):
        raise ValueError(f"{name} is {given}; give cumulative values, which never fall")
    if not any(math.isclose(given[-1], end, rel_tol=1e-6) for end in (total, 1)):
        ends = "1" if total == 1 else f"the whole error, {total:g}, or give shares that end at 1"
        raise ValueError(f"{name} ends at {given[-1]:g}; it is cumulative, so end at {ends}")
    if given[-1] in given[:-1]:
        raise ValueError(f"{name} leaves nothing for the last look; lower the earlier values")
    return tuple(value / given[-1] for value in given)


def _hwang_shih_decani(fraction: float, gamma: float) -> float:
    if gamma == 0:
        return fraction
    # Written with negative exponents only, so that no gamma overflows.
    share = math.expm1(-abs(gamma) * fraction) / math.expm1(-abs(gamma))
    return share if gamma > 0 else share * math.exp(gamma * (1 - fraction))


def _shape(spending: str, parameter: float | None) -> float:
    """The family's parameter, checked; 0 for a family that has none."""
    if spending not in _FAMILIES:
        raise ValueError(f"spending is {spending!r}; choose from {', '.join(_FAMILIES)}")
    if spending in ("obrien_fleming", "pocock"):
        if parameter is not None:
            raise ValueError(f"parameter is {parameter}, but {spending} takes none; leave it out")
        return 0.0
    if spending == "kim_demets":
        least, wanted = 0.0, "a positive power, such as 3"
    else:
        least, wanted = -math.inf, "a finite gamma, such as -4"
    if parameter is None or not least < inputs.number("parameter", parameter) < math.inf:
        raise ValueError(f"parameter is {parameter}; give {spending} {wanted}")
    return float(parameter)
