"""Present values of money that flows over time. Times are months, and month 0 is the present."""

import math


def monthly_force(yearly_rate: float) -> float:
    """The k for which money in month t is worth exp(−k t) of money now."""
    return math.log1p(yearly_rate) / 12


def level_flow(start: float, end: float, force: float) -> float:
    """The present value of 1 a month, from `start` to `end`."""
    if end <= start:
        return 0.0
    if not force:
        return end - start
    return -math.exp(-force * start) * math.expm1(-force * (end - start)) / force


def ramped_flow(start: float, end: float, force: float, begins: float, ramp: float) -> float:
    """The present value, from `start` to `end`, of a flow that grows to 1 a month.

    It is 0 in the month `begins`, and takes `ramp` months to reach 1.
    """
    peak = min(max(begins + ramp, start), end)
    if peak <= start:
        return level_flow(start, end, force)
    # The flow at `start` goes on, and a triangle grows on top of it.
    rising = (start - begins) * level_flow(start, peak, force) + _triangle(start, peak, force)
    return rising / ramp + level_flow(peak, end, force)


def _triangle(start: float, end: float, force: float) -> float:
    """The present value of a flow of t − `start` in month t."""
    length = end - start
    if force * length < 1e-6:  # the exact form would lose its digits
        return math.exp(-force * start) * length**2 / 2
    return (level_flow(start, end, force) - length * math.exp(-force * end)) / force
