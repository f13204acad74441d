"""Recurrent events over a time of follow-up. An arm's parameter is its rate, a month."""

import math
from typing import Any

import numpy as np

from trialsim.contract.draws import Bools, Floats, Ints
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.kinds.kind import Estimates, Modelled, ReadingKind, Totals
from trialsim.contract.kinds.survival import KIND as SURVIVAL
from trialsim.contract.repeated_data import CountData
from trialsim.stats.regression.effects import ArmEffects


class CountKind(ReadingKind):
    name, parameter, scale, also_counted = "count", "rate", "log_rate_ratio", "events"
    effect = effect_in_full = "rate ratio"
    is_ratio, no_effect, is_modelled, can_be_drawn = True, 1.0, True, False
    model_name = "Wald test in a negative binomial model"
    outcome_wanted = "the patient's own rate of events a month, which is 0 or more"
    parameter_range, parameter_wanted = (0.0, math.inf), "a finite rate of 0 or more, a month"
    effect_range, effect_wanted = (0.0, math.inf), "a rate ratio above 0"
    defaults = FrozenDict(read="visit", window=0.0, missed=0.0, if_lost="missing", better="lower")

    def is_outcome(self, values: Floats) -> Bools:
        return np.asarray((values >= 0) & (values < math.inf))

    def counts(self, data: Any) -> Bools:
        return np.asarray(data.exposure > 0)

    def size(self, data: CountData, months: float | None) -> int:
        """The patients in full follow-up who would have as much exposure."""
        return round(float(data.exposure.sum()) / (months or 1))

    def pooled_variance(self, data: CountData, months: float | None) -> float | None:
        """Friede and Schmidli's (2010), with the dispersion by the method of moments."""
        if not data.count.any():
            return None
        rate = data.count.sum() / data.exposure.sum()
        expected = rate * data.exposure
        dispersion = ((data.count - expected) ** 2 - expected).sum() / (expected**2).sum()
        return float(1 / (rate * (months or 1)) + max(dispersion, 0))

    def modelled(self, data: CountData, all_visits: bool) -> Modelled:
        return Modelled("negative_binomial", data.count, exposure=data.exposure)

    def worth(self, data: CountData, fit: ArmEffects, arm: int, months: float | None) -> float:
        """The patients in full follow-up who would give as much information.

        With overdispersion, each further month of one patient adds less than the one before.
        """
        rows = (data.arm == 0) | (data.arm == arm)
        exposure, full = data.exposure[rows], months or 1
        waning = fit.dispersion * data.count[rows].sum() / exposure.sum()
        return float((exposure / (1 + waning * exposure)).sum() * (1 + waning * full) / full)

    def link(self, parameter: Any) -> Any:
        return np.log(parameter)

    def unlink(self, value: Any) -> Any:
        return np.exp(value)

    def totals(self, data: CountData, group: Ints, groups: int) -> Totals:
        events = np.bincount(group, data.count, groups).astype(float)
        return Totals(events, np.bincount(group, data.exposure, groups).astype(float))

    def estimates(self, totals: Totals) -> Estimates:
        """As if the counts were Poisson's, for when the regression has no maximum."""
        return SURVIVAL.estimates(totals)


KIND = CountKind()
