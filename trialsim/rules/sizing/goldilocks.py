"""The Goldilocks sample size: stop accrual when enough are in, follow them up, then test."""

from typing import Self

import attrs

from trialsim.analysis.comparisons import against_control, columns, recordable
from trialsim.analysis.conclusions import conclude
from trialsim.analysis.keys import Draws, Probabilities, at_look, check_per_look, per_look_in_words
from trialsim.analysis.posteriors.keys import with_diagnostics
from trialsim.analysis.prediction.completion import ending
from trialsim.contract.decision import Decision, Value
from trialsim.contract.errors import ScenarioError
from trialsim.contract.hypotheses import Hypothesis, RecordedTest
from trialsim.contract.kinds import KINDS
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.rules.futility.predictive import Predictive

FOLLOWING_UP = Decision.proceed().because("accrual has closed, and follow-up goes on")


@attrs.frozen(kw_only=True)
class Goldilocks(Predictive):
    """Closes accrual once those enrolled are likely to win, follows them up, and then tests.

    Accrual closes if the predictive probability with the present patients is above
    `close_accrual`. The trial is futile if that with the most patients is below `futility`.
    It makes a pooled test of superiority at the end. With `final_test: design` it leaves that to
    the design's other rules, such as `posterior`, and predicts their test.
    """

    close_accrual: Probabilities
    draws: Draws = 200  # each look predicts twice
    success: None = attrs.field(default=None, init=False)  # only the final test claims

    def prepare(self, plan: Plan) -> Self:
        about = plan.endpoints[plan.endpoint(self.endpoint, *KINDS)]
        if self.method == "normal" and about.kind == "survival":
            raise ScenarioError(
                "the normal method knows only the events, so it cannot tell what more patients "
                "would add. Remove it, and give a prior.",
                at=("method",),
            )
        ready = Predictive.prepare(self, plan)
        check_open_size(plan, self.close_accrual, str(ready.endpoint))
        return ready

    def decide(self, look: Look) -> Decision:
        return with_diagnostics(self._preparation_for(look.plan).model, look, self._decided(look))

    def _decided(self, look: Look) -> Decision:
        plan, pairs = look.plan, against_control(look)
        if look.ends_stage:
            is_own = self.final_test != "design"
            return self._concluded(look, pairs) if is_own else Decision.proceed()
        if plan.closed_at is not None:
            return FOLLOWING_UP
        enough = closing_threshold(self.close_accrual, look)
        now = {}
        if enough is not None:
            now = {arm: self._chance_if_closed_now(pair) for arm, pair in pairs.items()}
        values = columns(look, "probability_now", now)
        closing = [
            self._test_record(pairs[arm], chance)._replace(
                statistic="probability_now", bound=enough, futility=None
            )
            for arm, chance in now.items()
        ]
        if any(test.passes for test in closing):
            best = values["probability_now"]
            why = f"those enrolled win with probability {best:.4g}, which is above {enough:g}"
            return Decision.proceed(**values).record(*closing).close_accrual().because(why)
        return self._concluded(look, pairs, **values).record(*closing)

    def hypotheses(self, plan: Plan) -> list[Hypothesis]:
        """Choosing the size costs some error, so alpha does not hold by construction."""
        endpoint = plan.endpoint(self.endpoint, *KINDS)
        looks = tuple(number for number in plan.asked if plan.look(number).ends_stage)
        arms = plan.arms[1:] if looks and self.final_test != "design" else ()
        return [Hypothesis(endpoint, arm, looks=looks, alpha=self.alpha) for arm in arms]

    def _test_record(self, pair: Look, value: float | None) -> RecordedTest:
        test = super()._test_record(pair, value)
        return self._final_test(pair, test._replace(bound=0.5)) if pair.ends_stage else test

    def _chance_if_closed_now(self, look: Look) -> float | None:
        """The predictive probability if accrual closed at this cut-off."""
        plan = attrs.evolve(look.plan, closed_at=len(look.everyone.entry))
        prediction = self._preparation_for(look.plan)
        end = prediction.ending(plan)
        month = min(look.cutoff + (end.after_accrual or 0), end.month or float("inf"))
        end = end._replace(month=month, after_accrual=None)
        return prediction.chance(attrs.evolve(look, plan=plan), end)

    def _concluded(self, look: Look, pairs: dict[str, Look], **values: Value) -> Decision:
        chances = {arm: self.measure(pair) for arm, pair in pairs.items()}
        tests = [self._test_record(pairs[arm], chance) for arm, chance in chances.items()]
        values |= columns(look, self.keyword, chances)
        return conclude(look, tests, recordable(values), stops=self.stops, binding=self.binding)

    def describe(self, plan: Plan) -> str:
        closes = per_look_in_words(self.close_accrual, plan)
        told = (
            f"{self._describe_prediction(plan)}: closes accrual if that is above {closes} "
            "with those enrolled"
        )
        if self.futility is not None:
            told += f"; {self._describe_thresholds(plan)} with the most patients"
        return told


def closing_threshold(close_accrual: Probabilities, look: Look) -> float | None:
    """None where accrual cannot close: the look has no threshold, or the trial is full."""
    full = len(look.everyone.entry) >= look.plan.limit
    return None if full else at_look(close_accrual, look.plan, look.number)


def check_open_size(plan: Plan, close_accrual: Probabilities, endpoint: str) -> None:
    """Refuse a design in which a rule could not choose when accrual closes."""
    interims = [number for number in plan.asked if not plan.look(number).ends_stage]
    if not interims:
        raise ScenarioError(
            "no interim look asks this rule, so accrual would never close early. "
            "Add one, such as {patients: 100}."
        )
    check_per_look(close_accrual, "close_accrual", plan)
    for stage in {plan.look(number).stage for number in interims}:
        if plan.stages[stage].continues:
            raise ScenarioError(
                "this rule chooses the size of its stage, and when_full: continue would go "
                "beyond it. Write when_full: pause."
            )
        if ending(plan, stage, endpoint).after_accrual is None:
            raise ScenarioError(
                f"look {plan.last_look(stage).number} must follow the close of accrual, "
                "whenever that comes. Write it as {wait: 12, after: accrual_closes}."
            )
