"""Tests of survival that do not rest on proportional hazards."""

from collections.abc import Callable
from typing import Self

import attrs

from trialsim.contract.data import SurvivalData
from trialsim.contract.errors import ScenarioError
from trialsim.contract.plan import Plan
from trialsim.contract.subgroups import cells_of, require_stratifiers
from trialsim.contract.units import Count, NonNegative, PositiveMonths
from trialsim.rules.confirming.spending_test import SpendingTest, Tested
from trialsim.stats import normal
from trialsim.stats.survival import max_combo
from trialsim.stats.survival.curve import Estimate, KaplanMeier, curves, difference

_AT_INFORMATION = "bounds at the observed information"


@attrs.frozen(kw_only=True)
class MaxCombo(SpendingTest):
    """Tests the largest of several Fleming-Harrington log-rank statistics, with alpha spending.

    `weights` are pairs of rho and gamma. Each look's p-value is set against the alpha that the
    look adds, which is conservative when there are several. `z` is that p-value as a Z.
    """

    weights: tuple[tuple[NonNegative, NonNegative], ...] = max_combo.WEIGHTS
    stratified: bool = False

    def prepare(self, plan: Plan) -> Self:
        try:
            max_combo.exponents(self.weights)
        except ValueError as error:
            raise ScenarioError(f"{error}.", at=("weights",)) from None
        if self.stratified:
            require_stratifiers(plan, "stratified")
        return SpendingTest.prepare(self, plan)

    def _test(self, data: SurvivalData, later_is_better: bool, plan: Plan) -> Tested | None:
        test = max_combo.maxcombo(
            data.time,
            data.event,
            data.arm if later_is_better else 1 - data.arm,
            weights=self.weights,
            strata=cells_of(plan, data.stratum, data.region)[0] if self.stratified else None,
        )
        if not test.informative:
            return None
        z = normal.critical_value(min(max(test.p, 1e-300), 1 - 1e-16))
        return Tested(z, None, {"p": test.p, "largest_z": float(test.z.max())})

    def _in_words(self, endpoint: str) -> tuple[str, str]:
        weights = ", ".join(f"FH({rho:g}, {gamma:g})" for rho, gamma in self.weights)
        test = (
            f"{'stratified ' if self.stratified else ''}MaxCombo test of {endpoint} over {weights}"
        )
        return test, "each look is tested at the alpha that it adds, which is conservative"


@attrs.frozen(kw_only=True)
class RestrictedMean(SpendingTest):
    """Tests the gain in mean event-free time within the first `tau`, with alpha spending.

    A look tests only if censoring leaves `min_followed` patients in each arm to `tau`.
    """

    tau: PositiveMonths
    min_followed: Count = 20

    def prepare(self, plan: Plan) -> Self:
        ready = SpendingTest.prepare(self, plan)
        _require_reach(plan, str(ready.endpoint), "tau", self.tau)
        return ready

    def _test(self, data: SurvivalData, later_is_better: bool, plan: Plan) -> Tested | None:
        read = KaplanMeier.restricted_mean
        return _compared(data, read, self.tau, self.min_followed, later_is_better)

    def _in_words(self, endpoint: str) -> tuple[str, str]:
        return f"difference in restricted mean {endpoint} to month {self.tau:.4g}", _AT_INFORMATION

    def _effect(self) -> tuple[str, float]:
        return "difference in restricted mean", self.tau


@attrs.frozen(kw_only=True)
class Milestone(SpendingTest):
    """Tests the gain in the share who are event-free at the time `at`, with alpha spending.

    A look tests only if censoring leaves `min_followed` patients in each arm to that time.
    """

    at: PositiveMonths
    min_followed: Count = 20

    def prepare(self, plan: Plan) -> Self:
        ready = SpendingTest.prepare(self, plan)
        _require_reach(plan, str(ready.endpoint), "at", self.at)
        return ready

    def _test(self, data: SurvivalData, later_is_better: bool, plan: Plan) -> Tested | None:
        return _compared(data, KaplanMeier.at, self.at, self.min_followed, later_is_better)

    def _in_words(self, endpoint: str) -> tuple[str, str]:
        return f"difference in Kaplan-Meier {endpoint} at month {self.at:.4g}", _AT_INFORMATION

    def _effect(self) -> tuple[str, float]:
        return "difference in event-free share", 1.0


def _compared(
    data: SurvivalData,
    read: Callable[[KaplanMeier, float], Estimate],
    time: float,
    least: int,
    later_is_better: bool,
) -> Tested | None:
    pair = curves(data.time, data.event, data.arm)
    # With few left, one event can take a curve to 0, where Greenwood's variance is 0 too.
    if min(curve.followed_to(time) for curve in pair) < least - 1e-9:
        return None
    gain = difference(pair, read, time)
    if not gain.informative:
        return None
    values = {"difference": gain.estimate, "se": gain.se}
    return Tested(gain.z if later_is_better else -gain.z, gain.se**-2, values)


def _require_reach(plan: Plan, endpoint: str, key: str, time: float) -> None:
    """Refuse a test that no trial of this design could ever make."""
    follow_up, month = plan.endpoints[endpoint].follow_up, plan.look(plan.asked[-1]).trigger.month
    if follow_up is not None and time > follow_up:
        raise ScenarioError(
            f"'{endpoint}' is followed for only {follow_up:g} months. Make this at most that.",
            at=(key,),
        )
    if month is not None and time > month and len(plan.stages) == 1:
        raise ScenarioError(
            f"the look is in month {month:g}, before anyone is followed this long. Shorten this, "
            "or look later.",
            at=(key,),
        )
