"""A reading on an ordered scale. An arm's parameter is its odds of a higher category.

Only the ratio of two arms' odds means anything.
"""

import functools
import math
from typing import Any

import numpy as np

from trialsim.contract.data import ReadingData
from trialsim.contract.draws import Bools, Floats, Ints
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.kinds.kind import Against, Modelled, ReadingKind
from trialsim.stats.ranks import rank_test
from trialsim.stats.regression.effects import Outcomes, fitted_arms


class OrdinalKind(ReadingKind):
    name, parameter, scale = "ordinal", "odds", "log_odds_ratio"
    effect = effect_in_full = "odds ratio"
    is_ratio, no_effect, has_totals, can_be_drawn = True, 1.0, False, False
    model_name, outcome_wanted = "Wald test in a proportional-odds model", "a whole number"
    parameter_range, parameter_wanted = (0.0, math.inf), "finite odds of 0 or more"
    effect_range, effect_wanted = (0.0, math.inf), "an odds ratio above 0"
    defaults = FrozenDict(read="visit", at=0.0, window=0.0, missed=0.0, if_lost="missing")

    def is_outcome(self, values: Floats) -> Bools:
        return np.asarray(np.isfinite(values) & (values == np.floor(values)))

    def test_name(self, sd: float | None) -> str:
        return "Wilcoxon test"

    def against(
        self, data: ReadingData, strata: Ints | None, groups: int, sd: float | None
    ) -> Against:
        """A margin moves the rank test's Z by its log, over the proportional-odds model's error."""
        read = data.read
        test = rank_test(data.value[read], data.arm[read], None if strata is None else strata[read])
        fit = functools.cache(functools.partial(self.estimate, data))

        def at(margin: float) -> tuple[float, float]:
            if margin == 1 or not test.information:
                return test.z, test.information
            _, se = fit() or (0.0, test.information**-0.5)
            return test.z - math.log(margin) / se, test.information

        return at

    def estimate(self, data: ReadingData) -> tuple[float, float] | None:
        fit = fitted_arms(
            "ordinal", Outcomes(data.value, data.arm, np.zeros((len(data.arm), 0))), 2
        )
        return (float(fit.effects[0]), float(fit.se[0])) if fit.se[0] < math.inf else None

    def pooled_variance(self, data: ReadingData, months: float | None) -> float | None:
        """Whitehead's (1993)."""
        _, counts = np.unique(data.value[data.read], return_counts=True)
        return float(3 / (1 - ((counts / counts.sum()) ** 3).sum())) if len(counts) > 1 else None

    def modelled(self, data: ReadingData, all_visits: bool) -> Modelled:
        return Modelled("ordinal", data.value)

    def link(self, parameter: Any) -> Any:
        return np.log(parameter)

    def unlink(self, value: Any) -> Any:
        return np.exp(value)


KIND = OrdinalKind()
