"""Gamma quantiles of whole columns, at a tenth of the cost of solving for each."""

import functools
import math
from typing import Any

import numpy as np
import scipy  # loads scipy.special on first use

from trialsim.stats.inputs import Floats
from trialsim.stats.jit import kernel

_REACH, _PIECES = 8.25, 2048  # the normal scores of all uniforms but 0 lie within ±8.25
_STEP = 2 * _REACH / _PIECES


def gamma_quantile(shape: float, u: Any) -> Any:
    """With scale 1. For an array it is interpolated, to a relative error below 1e-10."""
    special = scipy.special
    if np.ndim(u) != 1 or not 0.1 <= shape <= 1e4:
        return special.gammaincinv(shape, u)
    quantile = np.empty(len(u))
    scores = np.ascontiguousarray(special.ndtri(u), np.float64)
    if not _interpolate(scores, _cubics(shape), quantile):
        outside = np.isnan(quantile)
        quantile[outside] = special.gammaincinv(shape, np.asarray(u)[outside])
    return quantile


@kernel("f8[:], f8[:,:], out f8[:]")
def _interpolate(scores: Floats, cubics: Floats, quantile: Floats) -> bool:
    """Whether all the normal scores were within reach. The others get NaN."""
    all_within = True
    for i in range(len(scores)):
        place = (scores[i] + _REACH) / _STEP
        if 0 <= place < _PIECES:
            k = int(place)
            x = place - k
            quantile[i] = math.exp(
                cubics[k, 0] + x * (cubics[k, 1] + x * (cubics[k, 2] + x * cubics[k, 3]))
            )
        else:
            quantile[i], all_within = math.nan, False
    return all_within


@functools.lru_cache(maxsize=512)
def _cubics(shape: float) -> Floats:
    """Hermite cubics for the log of the quantile, which is very smooth in the normal score."""
    special, z = scipy.special, np.linspace(-_REACH, _REACH, _PIECES + 1)
    lower, upper = special.ndtr(z[z < 0]), special.ndtr(-z[z >= 0])
    x = np.concatenate([special.gammaincinv(shape, lower), special.gammainccinv(shape, upper)])
    y = np.log(x)
    slope = _STEP * np.exp(x - shape * y + math.lgamma(shape) - z * z / 2) / math.sqrt(2 * math.pi)
    rise, left, right = np.diff(y), slope[:-1], slope[1:]
    return np.column_stack([y[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])
