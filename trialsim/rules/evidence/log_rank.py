"""The log-rank Z against thresholds that you choose, or calibrate."""

from collections.abc import Mapping
from typing import ClassVar

import attrs

from trialsim.analysis.boundaries.foreseen import HasZBounds, ZBounds
from trialsim.analysis.comparisons import with_schoenfeld
from trialsim.analysis.thresholds import ThresholdRule
from trialsim.contract.hypotheses import RecordedTest
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.preparation import ReadsEndpoints
from trialsim.stats import logrank


@attrs.frozen(kw_only=True)
class LogRank(ThresholdRule, ReadsEndpoints, HasZBounds):
    """Compares the log-rank Z with thresholds that you choose or calibrate.

    Unlike `group_sequential`, it spends no alpha: the thresholds alone set the error.
    """

    keyword: ClassVar[str] = "z"

    def prepare(self, plan: Plan) -> "LogRank":
        ready = attrs.evolve(self, endpoint=plan.endpoint(self.endpoint, "survival"))
        ThresholdRule.prepare(ready, plan)
        return ready

    def measure(self, look: Look) -> float | None:
        endpoint = self.endpoint or look.plan.endpoint(None, "survival")
        data = look.data[endpoint]
        test = logrank(data.time, data.event, data.arm)
        sign = 1 if look.plan.endpoints[endpoint].higher_is_better else -1
        return sign * test.z if test.informative else None

    def _test_record(self, pair: Look, value: float | None) -> RecordedTest:
        return with_schoenfeld(super()._test_record(pair, value), pair.data)

    def _is_plain(self) -> bool:
        return self.stops

    def _z_bounds(self, briefing: Plan, plan: Plan, sizes: Mapping[int, int]) -> ZBounds:
        return {number: self.thresholds(briefing, number) for number in sizes}

    def describe(self, plan: Plan) -> str:
        endpoint = plan.endpoint(self.endpoint, "survival")
        return f"log-rank Z of {endpoint}: {self._describe_thresholds(plan)}"
