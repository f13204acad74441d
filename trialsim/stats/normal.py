"""The standard normal upper tail and its inverse, without SciPy's cost per call."""

import math
from statistics import NormalDist

_STANDARD = NormalDist()
_ROOT_TWO = math.sqrt(2)


def tail(z: float) -> float:
    return math.erfc(z / _ROOT_TWO) / 2


def critical_value(probability: float) -> float:
    """The z that has `probability` above it."""
    return -_STANDARD.inv_cdf(probability)


def z_of(p: float) -> float:
    """The Z of a one-sided p-value, which may be 0 or 1."""
    return math.inf if p <= 0 else -math.inf if p >= 1 else critical_value(p)


Z95 = critical_value(0.025)  # standard errors on each side of a 95% interval
