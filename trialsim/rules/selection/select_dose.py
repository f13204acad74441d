"""Keeps the arm that is most likely to beat the control, or stops."""

import attrs

from trialsim.analysis.comparisons import (
    NO_INFORMATION,
    columns,
    recordable,
    recorded,
    require_comparison,
)
from trialsim.analysis.keys import Dating
from trialsim.analysis.posteriors.conjugate import Model
from trialsim.analysis.posteriors.priors import Priors, in_words
from trialsim.contract.decision import Decision, Drop, Verdict
from trialsim.contract.errors import ScenarioError
from trialsim.contract.hypotheses import Hypothesis
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.preparation import PreparingRule, ReadsEndpoints, with_preparation
from trialsim.contract.units import EndpointName, Probability


@attrs.frozen(kw_only=True)
class SelectDose(PreparingRule[Model], ReadsEndpoints):
    """Selects as soon as the best posterior probability of benefit exceeds `threshold`.

    If none has by the rule's last look, it stops. A run that ignores that stop takes the best.
    """

    prior: Priors
    threshold: Probability
    endpoint: EndpointName | None = None
    margin: float | None = None
    dating: Dating = "midpoint"
    binding: bool = False

    def prepare(self, plan: Plan) -> "SelectDose":
        require_comparison(plan)
        if len(plan.arms) < 3:
            raise ScenarioError(
                "there is one treatment arm, so nothing to select. Add a dose, or use posterior "
                "with a futility threshold."
            )
        model = self._make_preparation(plan)
        model.check_margin(plan, self.margin)
        return with_preparation(self, model)

    def _make_preparation(self, plan: Plan) -> Model:
        return Model.of(plan, self.endpoint, self.prior, self.dating)

    def _endpoints_read(self) -> tuple[str, ...] | None:
        return (self._preparation.endpoint,) if self._preparation else None

    def decide(self, look: Look) -> Decision:
        model, margin = self._preparation_for(look.plan), self.margin
        chances, tests = {}, []
        for arm in look.data.patients.arms[1:]:
            pair = look.concurrent(arm)
            chance = chances[arm] = model.probability_of_benefit(pair, margin)
            tests.append(
                recorded(pair, model.endpoint, "probability", chance, self.threshold, margin=margin)
            )
        values = columns(look, "probability", chances)
        best = values["probability"]
        tied = [arm for arm in chances if chances[arm] == best]
        chosen = tied[look.rng.integers(len(tied))] if len(tied) > 1 else tied[0]
        others = tuple([arm for arm in chances if arm != chosen])
        drops = (Drop(others, True),) if others else ()
        verdict: Verdict = "proceed"
        why = f"no arm is above {self.threshold:g}"
        if isinstance(best, float) and best > self.threshold:
            values["selected"] = chosen
            why = f"{chosen} is the most likely to beat the control, and above {self.threshold:g}"
        elif look.number == look.plan.asked[-1] and not _has_selected(look):
            verdict = "futility"
        else:
            drops = ()
        return Decision(
            verdict,
            recordable(values),
            drops,
            flags=(NO_INFORMATION,) if None in chances.values() else (),
            binding=self.binding or verdict != "futility",
            reason=why,
            tests=tuple(tests),
        )

    def hypotheses(self, plan: Plan) -> list[Hypothesis]:
        return []

    def describe(self, plan: Plan) -> str:
        model = self._preparation_for(plan)
        return (
            f"keeps the arm with the highest {model.describe(plan, self.margin)} if that is "
            f"above {self.threshold:g}, and otherwise stops; {in_words(self.prior)}"
        )


def _has_selected(look: Look) -> bool:
    return any(record.values.get("selected") for record in look.history)
