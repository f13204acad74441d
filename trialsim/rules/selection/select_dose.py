"""Keeps the arm that is most likely to beat the control, or stops."""

from typing import Literal

import attrs

from trialsim.analysis.comparisons import (
    NO_INFORMATION,
    columns,
    recordable,
    recorded,
    require_comparison,
)
from trialsim.analysis.keys import Dating
from trialsim.analysis.posteriors.keys import (
    AnyModel,
    benefit_in_words,
    chance_of_benefit,
    model_of,
    notes_on_against,
    require_reference,
    source_in_words,
    with_diagnostics,
)
from trialsim.analysis.posteriors.prepared import Controls, PreparedModel
from trialsim.analysis.posteriors.priors import Priors
from trialsim.analysis.scores import require_effect
from trialsim.contract.decision import Decision, Drop, Verdict
from trialsim.contract.endpoints import kind_of
from trialsim.contract.errors import ScenarioError
from trialsim.contract.hypotheses import Hypothesis
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.plugins import Model
from trialsim.contract.preparation import PreparingRule, ReadsEndpoints, with_preparation
from trialsim.contract.units import EndpointName, Probability


@attrs.frozen(kw_only=True)
class SelectDose(PreparingRule[AnyModel], ReadsEndpoints):
    """Selects as soon as the best posterior probability of benefit exceeds `threshold`.

    If none has by the rule's last look, it stops. A run that ignores that stop takes the best.
    Without a control, `against` is the rate, mean or median to beat, or `arms` for each dose's
    probability of being the best.
    """

    prior: Priors | None = None
    model: Model | None = None
    threshold: Probability
    endpoint: EndpointName | None = None
    margin: float | None = None
    against: float | Literal["arms"] | None = None
    controls: Controls = "concurrent"
    dating: Dating = "midpoint"
    binding: bool = False

    def prepare(self, plan: Plan) -> "SelectDose":
        require_comparison(plan)
        if len(plan.arms) < 3:
            raise ScenarioError(
                "there is one treatment arm, so nothing to select. Add a dose, or use posterior "
                "with a futility threshold."
            )
        require_reference(self, plan, self.against)
        model = self._make_preparation(plan)
        require_effect(plan, model.endpoint, self.margin, "margin")
        if self.margin is not None and self.against is not None:
            raise ScenarioError("a margin is against a control. Remove it.", at=("margin",))
        return with_preparation(self, model)

    def _make_preparation(self, plan: Plan) -> AnyModel:
        if self.against == "arms":
            return model_of(self, plan, needs_fit=True, compares=False)
        return model_of(self, plan, against=self.against)

    def _endpoints_read(self) -> tuple[str, ...] | None:
        return (self._preparation.endpoint,) if self._preparation else None

    def decide(self, look: Look) -> Decision:
        model, margin = self._preparation_for(look.plan), self.margin
        chances, tests = {}, []
        leads = _chances_of_best(model, look) if self.against == "arms" else None
        for arm in look.data.patients.arms[1:]:
            pair = look.concurrent(arm)
            chance = chances[arm] = (
                chance_of_benefit(model, look, pair, margin) if leads is None else leads.get(arm)
            )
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
            why = f"{chosen} is the most likely to {self._aim()}, and above {self.threshold:g}"
        elif look.number == look.plan.asked[-1] and not _has_selected(look):
            verdict = "futility"
        else:
            drops = ()
        decision = Decision(
            verdict,
            recordable(values),
            drops,
            flags=(NO_INFORMATION,) if None in chances.values() else (),
            binding=self.binding or verdict != "futility",
            reason=why,
            tests=tuple(tests),
        )
        return with_diagnostics(model, look, decision)

    def _aim(self) -> str:
        if self.against == "arms":
            return "be the best"
        return "beat the control" if self.against is None else f"beat {self.against:g}"

    def notes(self, plan: Plan) -> list[str]:
        return notes_on_against(plan, self.against)

    def hypotheses(self, plan: Plan) -> list[Hypothesis]:
        return []

    def describe(self, plan: Plan) -> str:
        model = self._preparation_for(plan)
        if self.against == "arms":
            chance = f"P(best on {model.endpoint})"
        else:
            chance = benefit_in_words(model, plan, self.margin, self.against)
        return (
            f"keeps the arm with the highest {chance} if that is above {self.threshold:g}, and "
            f"otherwise stops; {source_in_words(self)}"
        )


def _chances_of_best(model: AnyModel, look: Look) -> dict[str, float]:
    """None has one until all have data, since a vague prior alone can look the best."""
    assert isinstance(model, PreparedModel)
    has_data = kind_of(look.plan.endpoints[model.endpoint]).has_data(look.data[model.endpoint])
    return model.chances_of_best(look, look.arms[1:]) if has_data[1:].all() else {}


def _has_selected(look: Look) -> bool:
    return any(record.values.get("selected") for record in look.history)
