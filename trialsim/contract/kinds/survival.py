"""A time to an event. An arm's parameter is its hazard, a month."""

import functools
import math
from typing import Any

import numpy as np

from trialsim.contract.data import SurvivalData
from trialsim.contract.draws import Bools, Floats, Ints
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.kinds.kind import FEW, Against, EndpointKind, Estimates, Modelled, Totals
from trialsim.stats import cox
from trialsim.stats.margins import hazard_ratio_test
from trialsim.stats.survival.log_rank import risk_sets


class SurvivalKind(EndpointKind):
    name, counted, parameter = "survival", "events", "hazard"
    effect = effect_in_full = "hazard ratio"
    is_ratio, no_effect, direction = True, 1.0, -1
    scale, model_name = "log_hazard_ratio", "Wald test in a Cox model"
    outcome_wanted = "a time of 0 or more, or inf for never"
    parameter_range, parameter_wanted = (0.0, math.inf), "a finite hazard of 0 or more, a month"
    effect_range, effect_wanted = (0.0, math.inf), "a hazard ratio above 0"
    defaults = FrozenDict(read="contact", no_news="censor")

    def is_outcome(self, values: Floats) -> Bools:
        return values >= 0

    def counts(self, data: SurvivalData) -> Bools:
        return data.event

    def has_data(self, data: SurvivalData) -> Bools:
        return np.asarray(np.bincount(data.arm, data.time, len(data.patients.arms)) > 0)

    def test_name(self, sd: float | None) -> str:
        return "log-rank test"

    def against(
        self, data: SurvivalData, strata: Ints | None, groups: int, sd: float | None
    ) -> Against:
        table = risk_sets(data.time, data.event, data.patients.arm, strata)
        return functools.partial(hazard_ratio_test, table)

    def estimate(self, data: SurvivalData) -> tuple[float, float] | None:
        fit = cox(data.time, data.event, data.patients.arm)
        return (fit.log_hr, fit.se) if fit.estimable else None

    def pooled_variance(self, data: SurvivalData, months: float | None) -> float | None:
        return 1.0 if data.event.any() else None  # Schoenfeld's

    def modelled(self, data: SurvivalData, all_visits: bool) -> Modelled:
        return Modelled("cox", data.time, event=data.event)

    def link(self, parameter: Any) -> Any:
        return np.log(parameter)

    def unlink(self, value: Any) -> Any:
        return np.exp(value)

    def totals(self, data: SurvivalData, group: Ints, groups: int) -> Totals:
        events = np.bincount(group, data.event, groups).astype(np.float64)
        return Totals(events, np.bincount(group, data.midpoint, groups).astype(np.float64))

    def log_likelihood(self, totals: Totals, values: Floats) -> Floats:
        return np.outer(totals.amount, values) - np.outer(totals.size, np.exp(values))

    def estimates(self, totals: Totals) -> Estimates:
        """A group without events is given half of one."""
        events, followed = np.maximum(totals.amount, 0.5), totals.size > 0
        values = np.log(events / np.where(followed, totals.size, 1))
        sparse = bool((totals.amount[followed] < FEW).any())
        return Estimates(values, np.where(followed, 1 / events, math.inf), sparse)


KIND = SurvivalKind()
