"""A table's patients, grouped by arm and stratum, with each value as a range of percentiles.

A known value covers its step of the Kaplan-Meier curve, and a censored or missing one all that
lies beyond it. A uniform point in a random row's range is then exactly uniform (Efron's
self-consistency), so the curve is kept, and so is the link between a patient's endpoints.
"""

import math
from typing import NamedTuple

import numpy as np

from trialsim.contract.draws import Bools, Floats, Ints
from trialsim.outcomes.common import BELOW_ONE
from trialsim.stats.survival.curve import kaplan_meier


class RowPool(NamedTuple):
    """One endpoint in one group of rows."""

    low: Floats  # for each row, its range of percentiles
    high: Floats
    values: Floats  # the distinct known values, in order
    below: Floats  # the share at or below each
    end: float  # of follow-up, where the tail starts
    hazard: float  # in the tail

    @staticmethod
    def of_times(time: Floats, event: Bools, *, tail: bool) -> "RowPool":
        curve = kaplan_meier(time, event)
        below, row = np.append(0, 1 - curve.survival), curve.time.searchsorted(time)
        low, high = np.where(event, below[row], below[row + 1]), np.where(event, below[row + 1], 1)
        steps = curve.events > 0
        hazard = event.sum() / time.sum() if tail and time.any() else 0.0
        return RowPool(low, high, curve.time[steps], below[1:][steps], curve.time[-1], hazard)

    @staticmethod
    def of_readings(value: Floats) -> "RowPool":
        known = ~np.isnan(value)
        values, counts = np.unique(value[known], return_counts=True)
        below, row = np.append(0, counts.cumsum() / known.sum()), values.searchsorted(value[known])
        low, high = np.zeros(len(value)), np.ones(len(value))
        low[known], high[known] = below[row], below[row + 1]
        return RowPool(low, high, values, below[1:], math.inf, 0.0)

    @property
    def beyond(self) -> float:
        """The share who outlast the table's follow-up."""
        return 1 - float(self.below[-1]) if len(self.below) else 1.0

    @property
    def mean(self) -> float:
        return float(np.diff(self.below, prepend=0) @ self.values)

    def percentile(self, u: Floats, within: Floats) -> Floats:
        """`u` picks a row for each patient, and `within` a point in that row's range."""
        row: Ints = np.minimum((u * len(self.low)).astype(np.int64), len(self.low) - 1)
        low = self.low[row]
        return np.asarray(np.minimum(low + within * (self.high[row] - low), BELOW_ONE))

    def at(self, percentile: Floats) -> Floats:
        percentile = np.minimum(percentile, BELOW_ONE)
        step = self.below.searchsorted(percentile, "right")
        found: Floats = np.append(self.values, np.inf)[step]
        if self.hazard and (late := step == len(self.values)).any():
            found[late] = self.end + np.log(self.beyond / (1 - percentile[late])) / self.hazard
        return found
