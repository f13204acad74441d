"""Keeps the arm that is most likely to beat the control, or stops."""

import attrs

from trialsim.contract.decision import Decision
from trialsim.contract.errors import ScenarioError
from trialsim.contract.hypotheses import Hypothesis
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.units import EndpointName, Probability
from trialsim.rules.bayesian.model import Model
from trialsim.rules.bayesian.priors import Priors, in_words
from trialsim.rules.comparisons import (
    NO_INFORMATION,
    against_control,
    columns,
    recorded,
    require_comparison,
)
from trialsim.rules.keys import Dating


@attrs.frozen(kw_only=True)
class SelectDose:
    """Selects as soon as the best posterior probability of benefit exceeds `threshold`.

    If none has by the rule's last look, it stops. A run that ignores that stop takes the best.
    """

    prior: Priors
    threshold: Probability
    endpoint: EndpointName | None = None
    margin: float | None = None
    dating: Dating = "midpoint"
    binding: bool = False
    _model: Model | None = attrs.field(default=None, eq=False, repr=False, alias="_model")

    def prepare(self, plan: Plan) -> "SelectDose":
        require_comparison(plan)
        if len(plan.arms) < 3:
            raise ScenarioError(
                "there is one treatment arm, so nothing to select. Add a dose, or use posterior "
                "with a futility threshold."
            )
        model = Model.of(plan, self.endpoint, self.prior, self.dating)
        model.check_margin(plan, self.margin)
        return attrs.evolve(self, _model=model)

    def decide(self, look: Look) -> Decision:
        model = self._model or Model.of(look.plan, self.endpoint, self.prior, self.dating)
        chances, tests = {}, []
        for arm, pair in against_control(look).items():
            chance = chances[arm] = model.probability_of_benefit(pair, self.margin)
            tests.append(
                recorded(
                    pair.data,
                    model.endpoint,
                    "probability",
                    chance,
                    self.threshold,
                    margin=self.margin,
                )
            )
        values = columns(look, "probability", chances)
        best = values["probability"]
        tied = [arm for arm, chance in chances.items() if chance == best]
        chosen = tied[look.rng.integers(len(tied))] if len(tied) > 1 else tied[0]
        others = [arm for arm in chances if arm != chosen]
        if isinstance(best, float) and best > self.threshold:
            decision = Decision.proceed(**values, selected=chosen).drop(*others)
            why = f"{chosen} is the most likely to beat the control, and above {self.threshold:g}"
        else:
            decision, why = Decision.proceed(**values), f"no arm is above {self.threshold:g}"
            selected = any(record.values.get("selected") for record in look.history)
            if look.number == look.plan.asked[-1] and not selected:
                decision = Decision.futility(**values).drop(*others)
                decision = decision if self.binding else decision.non_binding()
        if None in chances.values():
            decision = decision.flag(NO_INFORMATION)
        return decision.record(*tests).because(why)

    def hypotheses(self, plan: Plan) -> list[Hypothesis]:
        return []

    def describe(self, plan: Plan) -> str:
        model = Model.of(plan, self.endpoint, self.prior, self.dating)
        return (
            f"keeps the arm with the highest {model.describe(plan, self.margin)} if that is "
            f"above {self.threshold:g}, and otherwise stops; {in_words(self.prior)}"
        )
