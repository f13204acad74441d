"""An observer that records the usual estimate of each open arm's effect."""

from typing import Self

import attrs

from trialsim.analysis.comparisons import require_comparison
from trialsim.analysis.scores import observed
from trialsim.contract.decision import Decision, Estimate
from trialsim.contract.hypotheses import Hypothesis
from trialsim.contract.kinds import KINDS
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.preparation import ReadsEndpoints
from trialsim.contract.units import EndpointName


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
            if found := observed(look.concurrent(arm), look.plan, endpoint):
                estimates += (found,)
        return Decision("proceed", {}, estimates=estimates)

    def hypotheses(self, plan: Plan) -> list[Hypothesis]:
        return []

    def describe(self, plan: Plan) -> str:
        return f"estimates each open arm's effect on {self.prepare(plan).endpoint}"
