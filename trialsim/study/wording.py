"""Numbers and dates as people are told them."""

import datetime
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from trialsim.contract.draws import mean, values
from trialsim.contract.units import DAYS_PER_MONTH


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"


def with_error(value: float, error: float, digits: int, sign: str = "") -> str:
    """As in 24.3 (0.2). An error that would round to nothing gets more digits."""
    shown = f"{value:{sign},.{digits}f}"
    return shown if math.isnan(error) else f"{shown} ({error:,.{_places(error, digits)}f})"


def chance(value: float, error: float, trials: int, digits: int) -> str:
    """A share of some trials. If none or all of them had it, its error of 0 would claim too much,
    so the bracket holds the 95% limit, as in 0.000 (<0.025).
    """
    if 0 < value < 1:
        return with_error(value, error, digits)
    limit, places = unseen(trials, digits)
    bracket = f">{1 - limit:.{places}f}" if value else f"<{limit:.{places}f}"
    return f"{value:.{digits}f} ({bracket})"


def unseen(trials: int, digits: int) -> tuple[float, int]:
    """The exact 95% limit on the chance of what no trial showed, rounded up, and its places."""
    limit = 1 - 0.025 ** (1 / trials)
    places = _places(limit, digits)
    return math.ceil(limit * 10**places) / 10**places, places


def _places(size: float, digits: int) -> int:
    return max(digits, -math.floor(math.log10(size / 0.95))) if size > 1e-9 else digits


def span(months: float) -> str:
    days = months * DAYS_PER_MONTH
    if round(days, 6) % 7 == 0 and days > 14.5:
        return f"{days / 7:.0f} weeks"
    value, unit = (days, "day") if 0 < months < 1 else (months, "month")
    shown = number(value)
    return f"1 {unit}" if shown == "1" else f"{shown} {unit}s"


def quantity(given: Any, words: Callable[[float], str] = number) -> str:
    """A number, a draw, a list of them in turn, or any of these by arm."""
    if isinstance(given, Mapping):
        return ", ".join(f"{quantity(each, words)} on {arm}" for arm, each in given.items())
    if isinstance(given, tuple):
        return ", then ".join(quantity(each, words) for each in given)
    if isinstance(given, float | int):
        return words(given)
    low, high = values(given, np.array([0.05, 0.95]))
    return f"{words(mean(given))} on average (90% from {words(low)} to {words(high)})"


def calendar(start: datetime.date, month: float) -> str:
    try:
        return (start + datetime.timedelta(days=month * DAYS_PER_MONTH)).isoformat()
    except OverflowError:
        return "after 9999"
