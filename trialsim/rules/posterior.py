"""Stops on the posterior probability that treatment beats the control."""

from typing import ClassVar

import attrs

from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.units import Probability
from trialsim.rules.priors import Dating, Model, Priors, in_words
from trialsim.rules.thresholds import ThresholdRule

Probabilities = Probability | tuple[Probability | None, ...] | None


@attrs.frozen(kw_only=True)
class Posterior(ThresholdRule):
    """P(hazard ratio < margin) with constant hazards, or P(difference > margin) for a binary."""

    prior: Priors
    success: Probabilities = None
    futility: Probabilities = None
    margin: float | None = None
    dating: Dating = "midpoint"
    _model: Model | None = attrs.field(default=None, eq=False, repr=False, alias="_model")

    keyword: ClassVar[str] = "probability"

    def prepare(self, plan: Plan) -> "Posterior":
        model = Model.of(plan, self.endpoint, self.prior, self.dating)
        model.check_margin(plan, self.margin)
        ready = attrs.evolve(self, endpoint=model.endpoint, _model=model)
        ThresholdRule.prepare(ready, plan)
        return ready

    def measure(self, look: Look) -> float | None:
        model = self._model or Model.of(look.plan, self.endpoint, self.prior, self.dating)
        return model.probability_of_benefit(look, self.margin)

    def describe(self, plan: Plan) -> str:
        model = Model.of(plan, self.endpoint, self.prior, self.dating)
        about = f"{model.describe(plan, self.margin)}, with {in_words(self.prior)}"
        return f"{about}: {self._describe_thresholds(plan)}"
