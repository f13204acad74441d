"""Alpha spending for survival tests whose information cannot be counted in events."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple, Self

import attrs

from trialsim.analysis import assumptions, series
from trialsim.analysis.boundaries.adjusted import ComparisonSoFar, columns_by_look
from trialsim.analysis.boundaries.any_statistic import AS_MUCH, bound_columns
from trialsim.analysis.boundaries.effect_scale import EffectScale
from trialsim.analysis.boundaries.spending import (
    Looks,
    Spending,
    SpendingPlan,
    SpendingTime,
    months_spent,
    spending_plan,
)
from trialsim.analysis.comparisons import columns, recordable, recorded, require_comparison
from trialsim.analysis.conclusions import conclude
from trialsim.analysis.keys import Alpha
from trialsim.contract.data import SurvivalData
from trialsim.contract.decision import Decision, Value
from trialsim.contract.hypotheses import Hypothesis, Z
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.preparation import PreparingRule, ReadsEndpoints, with_preparation
from trialsim.contract.units import EndpointName, ScaledCount
from trialsim.stats.sequential.inference import LookStatistics


class Tested(NamedTuple):
    """One comparison at one look. `z` is standard normal without an effect."""

    z: float
    information: float | None  # None if the statistic has no independent increments
    values: Mapping[str, float]


@attrs.frozen(eq=False)
class AlphaSpending:
    """How such a test spends its alpha in one design."""

    endpoint: str
    by_look: Mapping[int, SpendingPlan]
    alpha: float
    arms_share_alpha: bool
    planned_events: int | None
    effect: tuple[str, float] | None  # what the statistic estimates, and the most that this can be

    def alpha_of_arm(self, plan: Plan) -> float:
        return self.alpha / len(plan.compared_arms) if self.arms_share_alpha else self.alpha

    def planned_size(self, plan: Plan, number: int) -> int | None:
        """The events at which the series of this look has spent it all, as amended."""
        last = self.by_look[number].looks[-1]
        return self.planned_events or series.target(plan, last, self.endpoint)

    def spent(self, look: Look) -> float:
        """The cumulative alpha that one comparison may have used by now."""
        plan, number, spending = look.plan, look.number, self.by_look[look.number]
        size = series.size_of(look.data, plan, self.endpoint)
        time = spending.time(number, size, self.planned_size(plan, number), months_spent(look))
        return spending.alpha.by(spending.looks.index(number), time, self.alpha_of_arm(plan))

    def comparisons(self, look: Look, decision: Decision) -> Iterator[ComparisonSoFar]:
        """Each arm's looks up to this decision, if the statistic estimates an effect."""
        if self.effect is None:
            return
        name, most = self.effect
        sign = 1 if look.plan.endpoints[self.endpoint].higher_is_better else -1
        scale = EffectScale(name, lambda drift: min(max(sign * drift, -most), most), 1.0)
        for claim, rows in columns_by_look(look, decision):
            levels = [row["information"] for row in rows.values()]
            looks = {
                number: LookStatistics(level, math.sqrt(level), row["z"], row["bound"])
                for level, (number, row) in zip(levels, rows.items(), strict=True)
            }
            rising = all(now >= before * AS_MUCH for before, now in itertools.pairwise(levels))
            alpha = self.alpha_of_arm(look.plan)
            yield ComparisonSoFar(
                claim=claim, looks=looks, alpha=alpha, scale=scale, correlated=rising
            )


@attrs.frozen(kw_only=True)
class SpendingTest(PreparingRule[AlphaSpending], ReadsEndpoints):
    """Spends alpha at the pace of the events. A look that cannot test passes its share on."""

    alpha: Alpha = 0.025
    spending: Spending = "obrien_fleming"
    parameter: float | None = None
    spending_time: SpendingTime | None = None  # by default, the observed events
    efficacy_looks: Looks | None = None
    endpoint: EndpointName | None = None
    planned_events: ScaledCount | None = None
    multiplicity: Literal["none", "bonferroni"] = "none"
    stops: bool = True  # False claims a win and lets the trial go on

    def _test(self, data: SurvivalData, later_is_better: bool, plan: Plan) -> Tested | None:
        raise NotImplementedError

    def _in_words(self, endpoint: str) -> tuple[str, str]:
        """The test, and how its bounds at several looks are found."""
        raise NotImplementedError

    def _effect(self) -> tuple[str, float] | None:
        """What the statistic estimates, if anything, and the most that this can be."""
        return None

    def prepare(self, plan: Plan) -> Self:
        require_comparison(plan)
        spending = self._make_preparation(plan)
        return with_preparation(self, spending, endpoint=spending.endpoint)

    def decide(self, look: Look) -> Decision:
        plan, spending = look.plan, self._preparation_for(look.plan)
        endpoint, looks = spending.endpoint, spending.by_look[look.number].looks
        history = [each.values for each in look.history if each.number in looks]
        share, spent = spending.alpha_of_arm(plan), spending.spent(look)
        values: dict[str, Value] = {}
        tests, overspent = [], False
        for arm in look.arms[1:]:
            suffix, pair = f"_{arm}" if len(plan.arms) > 2 else "", look.concurrent(arm)
            test = self._test(pair[endpoint], plan.endpoints[endpoint].higher_is_better, plan)
            if test is None:
                tests.append(recorded(pair, endpoint, Z, None))
                continue
            own = {**test.values, **bound_columns(test.information, spent, history, suffix)}
            values |= {key + suffix: value for key, value in own.items()}
            tests.append(recorded(pair, endpoint, Z, test.z, own["bound"]))
            overspent |= own["alpha_spent"] > share
        values |= columns(look, "z", {str(each.arm): each.value for each in tests})
        decision = conclude(look, tests, recordable(values), stops=self.stops)
        # An arm that joins late shrinks every share, and the others may have spent more already.
        if overspent:
            return decision.flag("alpha_overspent")
        unadjusted = self.multiplicity == "none" and series.unforeseen_arms(look)
        return decision.flag("unadjusted_arms") if unadjusted else decision

    def describe(self, plan: Plan) -> str:
        endpoint = plan.endpoint(self.endpoint, "survival")
        looks, (test, bounds) = series.series_of(plan, plan.asked[-1]), self._in_words(endpoint)
        told = f"{test}; one-sided alpha {self.alpha:g}"
        if len(plan.arms) > 2:
            shared = self.multiplicity == "bonferroni"
            told += ", shared among the arms by Bonferroni" if shared else " for each arm"
        if len(looks) == 1:
            return told
        spending = self._preparation_for(plan)
        planned = spending.planned_size(plan, looks[-1])
        pace = spending.by_look[looks[-1]].in_words(self.alpha, planned, "events")
        return f"{told}; {pace}; {bounds}"

    def hypotheses(self, plan: Plan) -> list[Hypothesis]:
        endpoint = plan.endpoint(self.endpoint, "survival")
        return series.spent_on(plan, endpoint, self.alpha, shared=self.multiplicity == "bonferroni")

    def notes(self, plan: Plan) -> list[str]:
        mend = "Keep one ratio, or use group_sequential with stratify_by_stage: true."
        return assumptions.changed_ratio(plan, mend)

    def _make_preparation(self, plan: Plan) -> AlphaSpending:
        endpoint, by_look = plan.endpoint(self.endpoint, "survival"), {}
        for number in plan.asked:
            looks = series.series_of(plan, number)
            planned = self.planned_events or series.target(plan, looks[-1], endpoint)
            by_look[number] = spending_plan(plan, looks, endpoint, planned, self.spending, self)
        shared = self.multiplicity == "bonferroni"
        return AlphaSpending(
            endpoint, by_look, self.alpha, shared, self.planned_events, self._effect()
        )
