"""Rules that hold the effect seen so far against thresholds, with no model of what is to come."""

from typing import ClassVar, Self

import attrs

from trialsim.analysis.comparisons import with_schoenfeld
from trialsim.analysis.scores import observed
from trialsim.analysis.two_sided import Finding, TwoSidedRule
from trialsim.contract.endpoints import benefit_sign
from trialsim.contract.hypotheses import BENEFIT, RecordedTest
from trialsim.contract.kinds import KINDS
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.preparation import ReadsEndpoints

_OF_DIFFERENCES = [name for name, kind in KINDS.items() if not kind.is_ratio]


@attrs.frozen(kw_only=True)
class CoxWald(TwoSidedRule, ReadsEndpoints):
    """Compares the Wald Z of a Cox model with thresholds."""

    keyword: ClassVar[str] = "z"

    def prepare(self, plan: Plan) -> Self:
        ready = attrs.evolve(self, endpoint=plan.endpoint(self.endpoint, "survival"))
        TwoSidedRule.prepare(ready, plan)
        return ready

    def _find(self, look: Look) -> Finding:
        endpoint = look.plan.endpoint(self.endpoint, "survival")
        fit = observed(look.data, look.plan, endpoint)
        if fit is None:  # 0 is the least of |Z|; as a signed Z it would stand for no effect
            return Finding(0.0 if self.two_sided else None, informative=False)
        return self._signed(benefit_sign(look.plan.endpoints[endpoint]) * fit.value / fit.se)

    def _test_record(self, pair: Look, value: float | None) -> RecordedTest:
        return with_schoenfeld(super()._test_record(pair, value), pair.data)

    def describe(self, plan: Plan) -> str:
        told = f"{'absolute ' if self.two_sided else ''}Wald Z of a Cox model"
        return f"{told} of {self.prepare(plan).endpoint}: {self._describe_thresholds(plan)}"


@attrs.frozen(kw_only=True)
class MeanDifference(TwoSidedRule, ReadsEndpoints):
    """Compares the difference between the arms' mean readings with thresholds."""

    keyword: ClassVar[str] = "difference"

    def prepare(self, plan: Plan) -> Self:
        ready = attrs.evolve(self, endpoint=plan.endpoint(self.endpoint, *_OF_DIFFERENCES))
        TwoSidedRule.prepare(ready, plan)
        return ready

    def _find(self, look: Look) -> Finding:
        endpoint = look.plan.endpoint(self.endpoint, *_OF_DIFFERENCES)
        difference = observed(look.data, look.plan, endpoint)
        if difference is None:
            return Finding(None, informative=False)
        return self._signed(benefit_sign(look.plan.endpoints[endpoint]) * difference.value)

    def _test_record(self, pair: Look, value: float | None) -> RecordedTest:
        return super()._test_record(pair, value)._replace(statistic=BENEFIT)

    def describe(self, plan: Plan) -> str:
        told = f"difference in mean {self.prepare(plan).endpoint}"
        if self.two_sided:
            told = f"absolute {told}"
        return f"{told}: {self._describe_thresholds(plan)}"
