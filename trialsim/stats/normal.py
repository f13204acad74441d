"""The standard normal upper tail and its inverse, without SciPy's cost per call."""

import math
from statistics import NormalDist

_STANDARD = NormalDist()


def tail(z: float) -> float:
    return math.erfc(z / math.sqrt(2)) / 2


def critical_value(probability: float) -> float:
    """The z that has `probability` above it."""
    return -_STANDARD.inv_cdf(probability)
