"""An observer that records the usual estimate of each open arm's effect."""

import math
from typing import Self

import attrs

from trialsim.analysis.comparisons import require_comparison
from trialsim.contract.data import ReadingData, SurvivalData
from trialsim.contract.decision import Decision, Estimate
from trialsim.contract.endpoints import KINDS
from trialsim.contract.hypotheses import Hypothesis
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.preparation import ReadsEndpoints
from trialsim.contract.units import EndpointName
from trialsim.stats import cox


def observed(
    data: SurvivalData | ReadingData, endpoint: str | None = None, arm: str | None = None
) -> Estimate | None:
    """Cox's log hazard ratio, or the difference in means; None if it cannot be estimated.

    `endpoint` and `arm` only label the estimate.
    """
    if isinstance(data, SurvivalData):
        fit = cox(data.time, data.event, data.patients.arm)
        if not fit.estimable:
            return None
        return Estimate(fit.log_hr, fit.se, "log_hazard_ratio", endpoint, arm)
    control, treatment = (data.value[data.read & (data.arm == code)] for code in (0, 1))
    if min(len(control), len(treatment)) < 2:
        return None
    se = math.sqrt(sum(each.var(ddof=1) / len(each) for each in (control, treatment)))
    return Estimate(float(treatment.mean() - control.mean()), se, "difference", endpoint, arm)


@attrs.frozen(kw_only=True)
class Effect(ReadsEndpoints):
    """Records each open arm's estimated effect, and decides nothing.

    It ignores that the trial may have stopped or selected, so its bias shows what those cost.
    """

    endpoint: EndpointName | None = None

    def prepare(self, plan: Plan) -> Self:
        require_comparison(plan)
        return attrs.evolve(self, endpoint=plan.endpoint(self.endpoint, *KINDS))

    def decide(self, look: Look) -> Decision:
        endpoint = self.endpoint or look.plan.endpoint(None, *KINDS)
        estimates: tuple[Estimate, ...] = ()
        for arm in look.data.patients.arms[1:]:
            if found := observed(look.concurrent(arm)[endpoint], endpoint, arm):
                estimates += (found,)
        return Decision("proceed", {}, estimates=estimates)

    def hypotheses(self, plan: Plan) -> list[Hypothesis]:
        return []

    def describe(self, plan: Plan) -> str:
        return f"estimates each open arm's effect on {self.prepare(plan).endpoint}"
