"""A group-sequential test with the boundaries of Pampallona and Tsiatis (1994)."""

from collections.abc import Mapping
from typing import Annotated

import attrs

from trialsim.analysis.boundaries.foreseen import HasZBounds, ZBounds
from trialsim.analysis.comparisons import recordable, require_comparison
from trialsim.analysis.conclusions import conclude
from trialsim.analysis.scores import named_test, score
from trialsim.contract.decision import Decision
from trialsim.contract.errors import ScenarioError
from trialsim.contract.hypotheses import Hypothesis, Z
from trialsim.contract.kinds import KINDS
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.preparation import ReadsEndpoints
from trialsim.contract.units import EndpointName, Quantity
from trialsim.stats.sequential.power_family import PowerFamily, power_family

_Error = Annotated[float, Quantity("share", low=0, high=0.5, above=True, below=True)]


@attrs.frozen(kw_only=True)
class PampallonaTsiatis(ReadsEndpoints, HasZBounds):
    """Rejects or accepts at boundaries that are fixed in advance, for equally spaced looks.

    `shape` runs from 0 (O'Brien-Fleming) to 0.5 (Pocock). Acceptance is binding. A `two_sided`
    test gives half of `alpha` to each side, and accepts inside a wedge around Z = 0.
    """

    alpha: _Error = 0.025
    beta: _Error = 0.2
    shape: Annotated[float, Quantity(low=0, high=0.5)] = 0.0
    two_sided: bool = False
    endpoint: EndpointName | None = None

    _adjusts = True

    def prepare(self, plan: Plan) -> "PampallonaTsiatis":
        require_comparison(plan)
        if len(plan.arms) > 2:
            raise ScenarioError("this rule compares one treatment with the control. Give two arms.")
        if len({plan.look(number).stage for number in plan.asked}) > 1:
            raise ScenarioError("its looks must be those of one stage. Give it to that stage.")
        try:
            _family(self, plan)
        except ValueError as error:
            raise ScenarioError(f"{error}. Change them, or the shape.") from None
        return attrs.evolve(self, endpoint=self._endpoint(plan))

    def decide(self, look: Look) -> Decision:
        plan = look.plan
        endpoint = self.endpoint or self._endpoint(plan)
        lower, upper = _family(self, plan).bounds(plan.asked.index(look.number) + 1)
        test = score(look.data, plan, endpoint)
        values = {"z": test.z, "bound": upper, "futility_bound": lower}
        if self.two_sided:
            values["harm"] = test.z < -upper
            # Between the wedge and the boundary for harm, the trial goes on.
            if test.z <= -lower:
                lower = -upper
        if look.number == plan.asked[-1]:
            lower = upper
        z = test.z if test.informative else None
        record = test.recorded(endpoint, look.arms[-1], Z, z, upper, lower)
        return conclude(look, [record], recordable(values), binding=True)

    def hypotheses(self, plan: Plan) -> list[Hypothesis]:
        alpha = self.alpha / 2 if self.two_sided else self.alpha
        return [Hypothesis(self._endpoint(plan), plan.arms[1], alpha=alpha, by_construction=True)]

    def describe(self, plan: Plan) -> str:
        family, z = _family(self, plan), "|Z|" if self.two_sided else "Z"
        lower, upper = zip(*map(family.bounds, range(1, family.looks + 1)), strict=True)
        accepts = ("-" if self.two_sided and each <= 0 else f"{each:.3f}" for each in lower)
        return (
            f"{named_test(plan, self._endpoint(plan))}; {'two' if self.two_sided else 'one'}-sided "
            f"alpha {self.alpha:g} and beta {self.beta:g} if the looks are equally spaced in "
            f"information; rejects above {z} = {', '.join(f'{each:.3f}' for each in upper)}; "
            f"binding futility below {z} = {', '.join(accepts)}"
        )

    def _is_plain(self) -> bool:
        return not self.two_sided

    def _z_bounds(self, briefing: Plan, plan: Plan, sizes: Mapping[int, int]) -> ZBounds:
        family = _family(self, briefing)
        return {n: family.bounds(briefing.asked.index(n) + 1)[::-1] for n in sizes}

    def _endpoint(self, plan: Plan) -> str:
        return plan.endpoint(self.endpoint, *KINDS)


def _family(rule: PampallonaTsiatis, plan: Plan) -> PowerFamily:
    """The rule's boundaries, for the looks at which it is asked."""
    alpha = rule.alpha / 2 if rule.two_sided else rule.alpha
    return power_family(len(plan.asked), rule.shape, alpha, rule.beta, rule.two_sided)
