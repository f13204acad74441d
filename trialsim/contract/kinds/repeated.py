"""A reading at each of several visits. An arm's parameter is its mean at the last."""

import functools

import numpy as np

from trialsim.contract.draws import Bools, Floats
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.kinds.kind import Modelled, ReadingKind
from trialsim.contract.repeated_data import VisitData
from trialsim.stats.regression.effects import ArmEffects


class RepeatedKind(ReadingKind):
    name, parameter, effect_in_full = "repeated", "mean", "difference in means at the last visit"
    has_sd, is_modelled, has_totals, can_be_drawn = True, True, False, False
    model_name = "t test at the last visit, in a model of all the visits,"
    outcome_wanted = "a finite number, or NaN for a visit that is not attended"
    defaults = FrozenDict(read="visit", window=0.0, missed=0.0, if_lost="missing")

    def is_outcome(self, values: Floats) -> Bools:
        return ~np.isinf(values)

    def has_data(self, data: VisitData) -> Bools:
        seen = ~np.isnan(functools.reduce(np.fmax, data.values.T))
        return np.asarray(np.bincount(data.arm, seen, len(data.patients.arms)) > 0)

    def modelled(self, data: VisitData, all_visits: bool) -> Modelled:
        return Modelled("visits", data.values) if all_visits else Modelled("linear", data.value)

    def worth(self, data: VisitData, fit: ArmEffects, arm: int, months: float | None) -> float:
        """The completers who would give the two means as precisely."""
        variances = fit.means_covariance
        return float(fit.dispersion / variances[0, 0] + fit.dispersion / variances[arm, arm])


KIND = RepeatedKind()
