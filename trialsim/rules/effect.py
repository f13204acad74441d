"""An observer that records the usual estimate of each open arm's effect."""

import math
from typing import NamedTuple

import attrs

from trialsim.contract.data import ReadingData, SurvivalData
from trialsim.contract.decision import Decision, Scale
from trialsim.contract.endpoints import KINDS
from trialsim.contract.hypotheses import Hypothesis
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.units import EndpointName
from trialsim.rules.comparisons import require_comparison
from trialsim.stats import cox


class Observed(NamedTuple):
    value: float
    se: float
    scale: Scale


def observed(data: SurvivalData | ReadingData) -> Observed | None:
    """Cox's log hazard ratio, or the difference in means; None if it cannot be estimated."""
    if isinstance(data, SurvivalData):
        fit = cox(data.time, data.event, data.arm)
        return Observed(fit.log_hr, fit.se, "log_hazard_ratio") if fit.estimable else None
    control, treatment = (data.value[data.read & (data.arm == arm)] for arm in (0, 1))
    if min(len(control), len(treatment)) < 2:
        return None
    se = math.sqrt(sum(each.var(ddof=1) / len(each) for each in (control, treatment)))
    return Observed(float(treatment.mean() - control.mean()), se, "difference")


@attrs.frozen(kw_only=True)
class Effect:
    """Records each open arm's estimated effect, and decides nothing.

    It ignores that the trial may have stopped or selected, so its bias shows what those cost.
    """

    endpoint: EndpointName | None = None

    def prepare(self, plan: Plan) -> "Effect":
        require_comparison(plan)
        return Effect(endpoint=plan.endpoint(self.endpoint, *KINDS))

    def decide(self, look: Look) -> Decision:
        endpoint, decision = self.endpoint or self.prepare(look.plan).endpoint, Decision.proceed()
        for arm in look.arms[1:]:
            if found := observed(look.concurrent(arm)[str(endpoint)]):
                decision = decision.estimate(*found, endpoint=endpoint, arm=arm)
        return decision

    def hypotheses(self, plan: Plan) -> list[Hypothesis]:
        return []

    def describe(self, plan: Plan) -> str:
        return f"estimates each open arm's effect on {self.prepare(plan).endpoint}"
