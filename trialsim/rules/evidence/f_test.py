"""The F-test of two exponential hazards."""

from typing import ClassVar, Self

import attrs
import numpy as np
import scipy

from trialsim.analysis.comparisons import with_schoenfeld
from trialsim.analysis.keys import Dating, Probabilities
from trialsim.analysis.thresholds import ThresholdRule
from trialsim.contract.hypotheses import ONE_MINUS_P, RecordedTest
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.preparation import ReadsEndpoints


@attrs.frozen(kw_only=True)
class FTest(ThresholdRule, ReadsEndpoints):
    """The F-test of constant hazards. Its statistic is 1 − p, so `success: 0.8` tests at 0.2."""

    success: Probabilities = None
    futility: Probabilities = None
    dating: Dating = "midpoint"

    keyword: ClassVar[str] = "confidence"

    def prepare(self, plan: Plan) -> Self:
        ready = attrs.evolve(self, endpoint=plan.endpoint(self.endpoint, "survival"))
        ThresholdRule.prepare(ready, plan)
        return ready

    def measure(self, look: Look) -> float | None:
        endpoint = self.endpoint or look.plan.endpoint(None, "survival")
        data = look.data[endpoint]
        events = np.bincount(data.arm, data.event, 2)
        exposure = np.bincount(
            data.arm, data.midpoint if self.dating == "midpoint" else data.time, 2
        )
        if not (events.all() and exposure.all()):
            return None
        # With equal hazards, the treatment's share of the exposure has this beta distribution.
        later = float(scipy.special.betainc(events[1], events[0], exposure[1] / exposure.sum()))
        return later if look.plan.endpoints[endpoint].higher_is_better else 1 - later

    def _test_record(self, pair: Look, value: float | None) -> RecordedTest:
        test = super()._test_record(pair, value)._replace(statistic=ONE_MINUS_P)
        return with_schoenfeld(test, pair.data)

    def describe(self, plan: Plan) -> str:
        endpoint = plan.endpoint(self.endpoint, "survival")
        return f"1 − p of the exponential F-test of {endpoint}: {self._describe_thresholds(plan)}"
