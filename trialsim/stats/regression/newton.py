"""Finds the maximum of a log likelihood."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from trialsim.stats.inputs import Floats
from trialsim.stats.regression.kernels import Curve

_MOST_STEPS = 28  # a parameter whose maximum is at infinity moves by about 1 in each
_HALVINGS = 30


class Maximum(NamedTuple):
    parameters: Floats
    covariance: Floats  # the inverse of the information, which is huge where there is no maximum
    log_likelihood: float


def maximised(
    curve: Callable[[Floats], Curve], start: Floats, close: float = 1e-13, steps: int = _MOST_STEPS
) -> Maximum:
    """Takes Newton's steps until one gains less than `close`.

    It raises `LinAlgError` if the likelihood is flat.
    """
    point = start
    height, score, information = curve(point)
    for _ in range(steps):
        step = np.linalg.solve(information, score)
        if not step @ score > close:
            break
        for _ in range(_HALVINGS):
            found = curve(point + step)
            if math.isfinite(found[0]) and found[0] >= height - 1e-11 * abs(height):
                break
            step = step / 2
        else:
            break
        point, (height, score, information) = point + step, found
    return Maximum(point, np.asarray(np.linalg.inv(information)), height)
