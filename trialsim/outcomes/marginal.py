"""Rates and ratios in a whole population, when covariates spread its patients' risks."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.optimize on first use

from trialsim.contract.draws import Floats
from trialsim.contract.endpoints import Kind
from trialsim.contract.errors import ScenarioError

_SCORES = np.linspace(-8, 8, 65)
_LOG_ODDS = np.linspace(-4, 4, 17)  # of the cuts in an ordinal scale, from 2% to 98%
_HAZARDS = np.geomspace(1e-6, 5, 17)  # cumulative, until under 1% are left


class Spread(NamedTuple):
    """How far patients lie from one at the covariates' means, on a log scale."""

    shifts: Floats
    shares: Floats


def spread(slopes: Floats, chances: Sequence[float | None]) -> Spread:
    """`chances` has each binary covariate's probability, and None for a standard normal one."""
    pairs = list(zip(slopes, chances, strict=True))
    shifts, shares = np.zeros(1), np.ones(1)
    if sd := math.hypot(*(slope for slope, chance in pairs if chance is None)):
        shifts, shares = sd * _SCORES, scipy.special.softmax(-(_SCORES**2) / 2)
    for slope, chance in pairs:
        if slope and chance is not None:
            shifts = np.add.outer(shifts, [-slope * chance, slope * (1 - chance)]).ravel()
            shares = np.outer(shares, [1 - chance, chance]).ravel()
    return Spread(shifts, shares)


def level(kind: Kind | None, at_means: float, of: Spread) -> float:
    """The whole population's probability or rate, from that of a patient at the means."""
    return _rounded(_level(kind, at_means, of))


def level_for(kind: Kind | None, wanted: float, of: Spread) -> float:
    """The inverse of `level`."""
    if kind == "count":
        return wanted / _level(kind, 1.0, of)
    if not 0 <= wanted <= 1:
        raise ScenarioError(f"an arm would have a probability of {wanted:g}.")
    return float(scipy.optimize.brentq(lambda p: _level(kind, p, of) - wanted, 0, 1, xtol=1e-15))


def rate_difference(control: float, difference: float, of_control: Spread, of_arm: Spread) -> float:
    own = _level("binary", min(max(control + difference, 0), 1), of_arm)
    return _rounded(own - _level("binary", control, of_control))


def ratios(kind: Kind | None, at_means: float, of_control: Spread, of_arm: Spread) -> Floats:
    """The whole population's ratio of an arm to the control.

    A count has one. An ordinal scale has one for each cut, and a survival time one for each of
    several times.
    """
    if not 0 < at_means < math.inf:
        return np.array([at_means])

    def measure(ratio: float, of: Spread) -> Floats:
        own = ratio * np.exp(of.shifts)
        if kind == "count":
            return np.array([own @ of.shares])
        if kind == "survival":
            gone = -np.expm1(-np.outer(_HAZARDS, own)) @ of.shares
            return np.asarray(
                -np.log1p(-np.minimum(gone, 1 - 1e-12)) if len(own) > 1 else _HAZARDS * own
            )
        odds = np.outer(np.exp(_LOG_ODDS), own)
        return np.asarray((odds / (1 + odds)) @ of.shares / ((1 / (1 + odds)) @ of.shares))

    return measure(at_means, of_arm) / measure(1.0, of_control)


def one_or_range(effects: Floats) -> float | tuple[float, float]:
    low, high = _rounded(effects.min()), _rounded(effects.max())
    return low if low == high else (low, high)


def _level(kind: Kind | None, at_means: float, of: Spread) -> float:
    if kind == "count":
        return at_means * float(np.exp(of.shifts) @ of.shares)
    odds = at_means * np.exp(of.shifts)
    return float(odds / (odds + 1 - at_means) @ of.shares)


def _rounded(value: float) -> float:
    """Drops the error of integration, so that an effect at a margin equals it."""
    return round(float(value), 11)
