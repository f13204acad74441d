"""A reading of 0 or 1. An arm's parameter is its probability of a 1."""

import functools
import math
from typing import Any

import numpy as np
import scipy  # loads scipy.special on first use

from trialsim.contract.data import ReadingData
from trialsim.contract.draws import Bools, Floats, Ints
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.kinds.kind import (
    FEW,
    Against,
    Estimates,
    Modelled,
    ReadingKind,
    Totals,
    cells,
)
from trialsim.stats.margins import rates_test


class BinaryKind(ReadingKind):
    name, parameter, effect_in_full = "binary", "probability", "difference in rates"
    model_name = "test of the rates, standardised by logistic regression,"
    outcome_wanted = "0 or 1"
    parameter_range, parameter_wanted = (0.0, 1.0), "a probability from 0 to 1"
    effect_range, effect_wanted = (-1.0, 1.0), "a difference of proportions, between -1 and 1"
    defaults = FrozenDict(read="visit", at=0.0, window=0.0, missed=0.0, if_lost="failure")

    def is_outcome(self, values: Floats) -> Bools:
        return np.asarray((values == 0) | (values == 1))

    def test_name(self, sd: float | None) -> str:
        return "score test of the rates"

    def against(
        self, data: ReadingData, strata: Ints | None, groups: int, sd: float | None
    ) -> Against:
        *_, counts, sums = cells(data, strata, groups)
        return functools.partial(rates_test, sums, counts)

    def modelled(self, data: ReadingData, all_visits: bool) -> Modelled:
        return Modelled("standardised", data.value)

    def draw(self, parameters: Floats, sds: Floats, rng: np.random.Generator) -> Floats:
        return (rng.random(parameters.shape) < parameters).astype(np.float64)

    def link(self, parameter: Any) -> Any:
        return scipy.special.logit(parameter)

    def unlink(self, value: Any) -> Any:
        return scipy.special.expit(value)

    def totals(self, data: ReadingData, group: Ints, groups: int) -> Totals:
        ones, read = (np.bincount(group, rows, groups) for rows in (data.value == 1, data.read))
        return Totals(ones.astype(np.float64), read.astype(np.float64))

    def log_likelihood(self, totals: Totals, values: Floats) -> Floats:
        return np.outer(totals.amount, values) - np.outer(totals.size, np.logaddexp(0, values))

    def estimates(self, totals: Totals) -> Estimates:
        """A group in which all or none respond is given half a patient of each sort more."""
        ones, zeros, read = totals.amount, totals.size - totals.amount, totals.size > 0
        fewer = np.minimum(ones, zeros)
        ones, zeros = (np.where(fewer == 0, each + 0.5, each) for each in (ones, zeros))
        variances = np.where(read, 1 / ones + 1 / zeros, math.inf)
        return Estimates(np.log(ones / zeros), variances, bool((fewer[read] < FEW).any()))


KIND = BinaryKind()
