"""A protocol's own "if this, then that", from a file."""

from typing import ClassVar

import attrs

from trialsim.analysis.comparisons import NO_INFORMATION
from trialsim.contract.decision import Decision
from trialsim.contract.errors import within
from trialsim.contract.hypotheses import Hypothesis
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.preparation import ReadsEndpoints
from trialsim.contract.registry import label
from trialsim.rules.conditions.actions import Actions, check_actions, decision_to, new_targets
from trialsim.rules.conditions.condition import (
    Condition,
    column_of,
    figure_of,
    is_met,
    leaves,
    needs_arms,
    settled,
)


@attrs.frozen(kw_only=True)
class Conditions(ReadsEndpoints):
    """Takes the actions `then` if the condition `when` is met, and else those of `otherwise`.

    It records each figure, and whether the condition `is_met`. If a figure that would decide is
    missing, it does neither. It claims nothing, and pooled figures serve at a blinded look too.
    """

    when: Condition
    then: Actions
    otherwise: Actions = Actions()
    binding: bool = False  # of a stop for futility

    _summarised: ClassVar[tuple[str, ...]] = ("is_met",)

    def prepare(self, plan: Plan) -> "Conditions":
        for key in ("then", "otherwise"):
            with within(key):
                check_actions(getattr(self, key), plan)
        with within("when"):
            return attrs.evolve(self, when=settled(self.when, plan))

    def decide(self, look: Look) -> Decision:
        is_prepared = self._endpoints_read() is not None
        when = self.when if is_prepared else settled(self.when, look.plan)
        figures = {column_of(each): figure_of(each, look) for each in leaves(when)}
        met = is_met(when, figures)
        values = {**figures, "is_met": met}
        if met is None:
            return Decision.proceed(**values).flag(NO_INFORMATION).because("a figure is missing")
        actions = self.then if met else self.otherwise
        decision = decision_to(actions, values, look.plan)
        if actions.stop == "futility" and not self.binding:
            decision = decision.non_binding()
        return decision.because(lambda: f"{'met' if met else 'not met'}: {when}; so it {actions}")

    def hypotheses(self, plan: Plan) -> list[Hypothesis]:
        return []

    def describe(self, plan: Plan) -> str:
        told = f"with {self.when}, it {self.then}; otherwise it {self.otherwise}"
        is_advice = "futility" in (self.then.stop, self.otherwise.stop) and not self.binding
        return f"{told} (the stop is non-binding)" if is_advice else told

    def notes(self, plan: Plan) -> list[str]:
        both = self.then, self.otherwise
        resizes = any(new_targets(e) or e.patients is not None or e.close_accrual for e in both)
        selects = any(each.drop or each.restrict for each in both)
        is_unblinded = any(map(needs_arms, leaves(self.when)))
        if (resizes or selects) and is_unblinded and _has_a_test_at_risk(plan):
            return [
                "this changes the trial on results by arm, which can raise a later test's error. "
                "Check that with `trialsim audit`, or end a stage here and test with closed_test."
            ]
        return []

    def _endpoints_read(self) -> tuple[str, ...] | None:
        names = [each.endpoint for each in leaves(self.when) if each.of != "patients"]
        return None if None in names else tuple(map(str, names))


def _has_a_test_at_risk(plan: Plan) -> bool:
    """A later test is safe if it has new patients alone, or is a closed test of a later stage."""
    stage = plan.look(plan.asked[-1]).stage
    only_between_stages = all(plan.look(number).ends_stage for number in plan.asked)
    for look in plan.looks[plan.asked[0] :]:
        has_new_patients = plan.stages[look.stage].analysed.start > stage
        is_closed = any(label(rule) == "closed_test" for rule in plan.rules_at(look.number))
        is_safe = has_new_patients or (only_between_stages and is_closed)
        if plan.hypotheses_at(look.number) and not is_safe:
            return True
    return False
