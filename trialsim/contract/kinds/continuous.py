"""A reading on a scale. An arm's parameter is its mean, and all arms share one SD."""

import functools

import numpy as np

from trialsim.contract.data import ReadingData
from trialsim.contract.draws import Floats, Ints
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.kinds.kind import Against, Estimates, Modelled, ReadingKind, Totals, cells
from trialsim.stats.margins import means_test
from trialsim.stats.normal_means import Readings


class ContinuousKind(ReadingKind):
    name, parameter, effect_in_full = "continuous", "mean", "difference in means"
    defaults = FrozenDict(read="visit", at=0.0, window=0.0, missed=0.0, if_lost="missing")
    has_sd, model_name = True, "t test in a linear model"

    def test_name(self, sd: float | None) -> str:
        return "t test" if sd is None else f"Z test, with SD {sd:g},"

    def against(
        self, data: ReadingData, strata: Ints | None, groups: int, sd: float | None
    ) -> Against:
        cell, value, counts, sums = cells(data, strata, groups)
        means = sums / np.maximum(counts, 1)
        residuals = value - means.ravel()[cell]
        squares = float(residuals @ residuals)
        if squares < 1e-24 * float(value @ value):  # equal readings, but for the mean's rounding
            squares = 0.0
        return functools.partial(means_test, means, counts, squares, sd=sd)

    def modelled(self, data: ReadingData, all_visits: bool) -> Modelled:
        return Modelled("linear", data.value)

    def draw(self, parameters: Floats, sds: Floats, rng: np.random.Generator) -> Floats:
        return rng.normal(parameters, sds)

    def totals(self, data: ReadingData, group: Ints, groups: int) -> Totals | None:
        """The pooled SD within the groups is taken as known."""
        read = data.read
        if not read.any():
            return Totals(np.zeros(groups), np.zeros(groups))
        readings = Readings.of(data.value[read], group[read], groups)
        if not readings.vary:
            return None
        size = readings.counts * readings.freedom / readings.squares
        return Totals(readings.means * size, size)

    def log_likelihood(self, totals: Totals, values: Floats) -> Floats:
        means = self.estimates(totals).values
        return np.asarray(-totals.size[:, None] * (values - means[:, None]) ** 2 / 2)

    def estimates(self, totals: Totals) -> Estimates:
        with np.errstate(divide="ignore"):
            variances = 1 / totals.size
        return Estimates(totals.amount / np.where(totals.size, totals.size, 1), variances, False)


KIND = ContinuousKind()
