"""Conditional or predictive power as a statistic, most often for a futility stop."""

import functools
import math
from collections.abc import Mapping
from typing import ClassVar

import attrs
import numpy as np

from trialsim.analysis import series
from trialsim.analysis.boundaries.spending import (
    Looks,
    Spending,
    SpendingPlan,
    SpendingTime,
    spending_plan,
)
from trialsim.analysis.keys import Alpha
from trialsim.analysis.scores import (
    Score,
    benefit_over_margin,
    named_test,
    require_effect,
    require_fit,
    score,
)
from trialsim.analysis.thresholds import ThresholdRule
from trialsim.contract.endpoints import Endpoint
from trialsim.contract.errors import ScenarioError
from trialsim.contract.kinds import KINDS
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.preparation import PreparingRule, ReadsEndpoints, with_preparation
from trialsim.contract.units import Positive
from trialsim.stats import bounds_from_alpha, normal
from trialsim.stats.sequential.conditional import conditional_power, predictive_power

_ASSUMED = {
    "observed": "conditional power at the observed effect",
    "posterior": "predictive power under a flat prior",
}


@attrs.frozen(eq=False)
class LaterTests:
    """The tests whose success the rule foresees."""

    endpoint: str
    alpha: float
    spending: Mapping[int, SpendingPlan]  # by stage; empty if only each one's last look tests

    def in_stage_of(self, plan: Plan, number: int) -> list[tuple[int, int, float]]:
        """The number, size and bound of each look of this one's stage that tests."""
        stage = plan.look(number).stage
        if not self.spending:
            final = _final_size(plan, stage, self.endpoint)
            return [(plan.last_look(stage).number, final, normal.critical_value(self.alpha))]
        sizes = _sizes(plan, stage, self.endpoint)
        bounds = _bounds(self.spending[stage], tuple(sizes.values()), self.alpha)
        return list(zip(sizes, sizes.values(), bounds, strict=True))


@attrs.frozen(kw_only=True)
class ConditionalPower(ThresholdRule, PreparingRule[LaterTests], ReadsEndpoints):
    """The chance that a later test of this stage succeeds, if the effect is as `assume` says.

    That is a hazard ratio or difference, the `observed` effect, or its `posterior` under a flat
    prior, which gives predictive power. Without `spending`, only the stage's last look tests.
    """

    assume: float | str = "observed"
    alpha: Alpha = 0.025
    spending: Spending | None = None
    parameter: float | None = None
    spending_time: SpendingTime | None = None
    efficacy_looks: Looks | None = None
    margin: float | None = None
    stratified: bool = False
    sd: Positive | None = None

    keyword: ClassVar[str] = "probability"

    _adjusts = True

    def prepare(self, plan: Plan) -> "ConditionalPower":
        endpoint = plan.endpoint(self.endpoint, *KINDS)
        ThresholdRule.prepare(attrs.evolve(self, endpoint=endpoint), plan)
        require_fit(plan, endpoint, stratified=self.stratified, margin=self.margin, sd=self.sd)
        if not isinstance(self.assume, str):
            require_effect(plan, endpoint, self.assume, "assume")
        elif self.assume not in _ASSUMED:
            raise ScenarioError(
                f"got '{self.assume}'; write observed, posterior, or a hazard ratio or difference.",
                at=("assume",),
            )
        for key in ("parameter", "spending_time", "efficacy_looks"):
            if self.spending is None and getattr(self, key) is not None:
                raise ScenarioError("there is no spending. Add it, or remove this.", at=(key,))
        if self.spending_time and self.spending_time.calendar:
            raise ScenarioError(
                "the later looks' months are not known yet, nor therefore their bounds. Give the "
                "fractions that you expect, as in planned: [0.4, 0.7, 1].",
                at=("spending_time", "calendar"),
            )
        for key in ("success", "futility"):
            given = getattr(self, key)
            for each in given if isinstance(given, tuple | list) else [given]:
                if each is not None and not 0 <= each <= 1:
                    raise ScenarioError(f"got {each:g}; write a probability, as 0.1.", at=(key,))
        later = self._make_preparation(plan)
        if self.futility is not None and all(plan.look(n).ends_stage for n in plan.asked):
            raise ScenarioError(
                "this foresees a later look of the same stage, and is asked only where a stage "
                "ends, so it would never stop. Ask it at an interim look, or use assurance to "
                "judge the next stage.",
                at=("futility",),
            )
        return with_preparation(self, later, endpoint=endpoint)

    def notes(self, plan: Plan) -> list[str]:
        """Where it foresees another test than the one that the stage will make."""
        endpoint, notes = self._preparation_for(plan).endpoint, []
        last = plan.last_look(plan.look(plan.asked[-1]).stage)
        tests = [each for each in plan.hypotheses_at(last.number) if each.endpoint == endpoint]
        tests = [each for each in tests if each.alpha is not None]
        foreseen = [each for each in tests if each.margin == self.margin]
        if tests and not foreseen:
            margin = tests[0].margin
            mend = "Remove it" if margin is None else f"Write margin: {margin:g}"
            notes.append(f"its margin is not that of look {last.number}'s test. {mend}.")
        alpha = max((each.alpha or 0 for each in foreseen or tests), default=self.alpha)
        if self.alpha > alpha:
            notes.append(
                f"it foresees a test at {self.alpha:g}, and look {last.number}'s has a "
                f"one-sided alpha of {alpha:g}. Give it that alpha."
            )
        return notes

    def thresholds(self, plan: Plan, number: int) -> tuple[float | None, float | None]:
        success, futility = super().thresholds(plan, number)
        # With nothing left to foresee, the final test is another rule's, at its own bound.
        return success, None if plan.look(number).ends_stage else futility

    def measure(self, look: Look) -> float | None:
        foreseen = self._preparation_for(look.plan)
        plan, endpoint = look.plan, foreseen.endpoint
        test = score(
            look.data, plan, endpoint, stratified=self.stratified, margin=self.margin, sd=self.sd
        )
        if not test.informative:
            return None
        # Looks count every open arm, and this comparison keeps its share of them.
        now = test.size / series.pair_share(plan, look.arms[1])
        tests = foreseen.in_stage_of(plan, look.number)
        most = tests[-1][1] - _uncounted(look, tests[-1][0], endpoint)
        sized = ((min(size, most), z) for number, size, z in tests if number > look.number)
        later = [(size, z) for size, z in sized if size > now]
        if not later:
            return float(test.z > tests[-1][2])
        sizes, bounds = zip(*later, strict=True)
        if self.assume == "posterior":
            return predictive_power(test.z, (now, *sizes), bounds)
        return conditional_power(
            test.z, (now, *sizes), bounds, effect=self._effect(plan.endpoints[endpoint], test, now)
        )

    def describe(self, plan: Plan) -> str:
        foreseen = self._preparation_for(plan)
        test = named_test(
            plan, foreseen.endpoint, stratified=self.stratified, margin=self.margin, sd=self.sd
        )
        what = _ASSUMED.get(str(self.assume), f"conditional power at an effect of {self.assume}")
        bounds = ", ".join(f"{z:.3f}" for _, _, z in foreseen.in_stage_of(plan, plan.asked[-1]))
        return f"{what}, of the {test} with Z > {bounds}: {self._describe_thresholds(plan)}"

    def _effect(self, about: Endpoint, test: Score, size: float) -> float | None:
        """The assumed mean of Z at a size of 1."""
        if isinstance(self.assume, str):
            return None
        benefit = benefit_over_margin(about, self.assume, self.margin)
        return benefit * math.sqrt(test.information / size)

    def _make_preparation(self, plan: Plan) -> LaterTests:
        endpoint, by_stage = plan.endpoint(self.endpoint, *KINDS), {}
        # The test that it foresees may be made at looks where this rule is not asked.
        everywhere = attrs.evolve(plan, asked=tuple(e.number for e in plan.looks if not e.blinded))
        for stage in dict.fromkeys(plan.look(number).stage for number in plan.asked):
            final = _final_size(plan, stage, endpoint)
            if self.spending is not None:
                looks = tuple(_sizes(plan, stage, endpoint))
                by_stage[stage] = spending_plan(
                    everywhere, looks, endpoint, final, self.spending, self
                )
        return LaterTests(endpoint, self.alpha, by_stage)


def _final_size(plan: Plan, stage: int, endpoint: str) -> int:
    last = plan.last_look(stage).number
    if final := series.final_size(plan, last, endpoint):
        return final
    if series.unit(plan, endpoint) != "events":
        raise ScenarioError(series.why_unsized(plan, endpoint))
    raise ScenarioError(
        f"look {last} does not say how many {endpoint} events it holds, so there "
        "is no test to foresee. Make it count them in all the analysed stages, without stages. "
        "Or use predictive with final_test: design, or logrank with a futility bound."
    )


def _sizes(plan: Plan, stage: int, endpoint: str) -> dict[int, int]:
    """Those planned for the stage's unblinded looks, by number."""
    looks = tuple(look.number for look in plan.looks if look.stage == stage and not look.blinded)
    final = _final_size(plan, stage, endpoint)
    sizes = series.planned_sizes(plan, looks, endpoint, final) if looks else None
    if sizes is None:
        raise ScenarioError(
            f"the bounds need each look's {series.unit(plan, endpoint)}, in rising order. "
            "Make the looks count them, or remove spending.",
            at=("spending",),
        )
    return dict(zip(looks, sizes, strict=True))


@functools.lru_cache(maxsize=256)
def _bounds(spending: SpendingPlan, sizes: tuple[int, ...], alpha: float) -> tuple[float, ...]:
    spent = spending.alpha.cumulative(spending.planned_times(sizes), alpha)
    return tuple(bounds_from_alpha(sizes, spent).tolist())


def _uncounted(look: Look, last: int, endpoint: str) -> int:
    """Dropped arms' patients, if the last look's size is taken from the number to be randomised."""
    plan = look.plan
    if series.target(plan, last, endpoint):
        return 0
    analysed = look.everyone.stage >= plan.stages[plan.stage].analysed.start
    closed = [code for code, arm in enumerate(plan.arms) if arm not in plan.open_arms]
    return int(np.count_nonzero(analysed & np.isin(look.everyone.arm, closed)))
