"""Stops on the posterior probability that treatment beats the control."""

from typing import ClassVar, Self

import attrs

from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.preparation import with_preparation
from trialsim.rules.bayesian.model import Modelled
from trialsim.rules.bayesian.priors import in_words
from trialsim.rules.keys import Probabilities
from trialsim.rules.thresholds import ThresholdRule


@attrs.frozen(kw_only=True)
class Posterior(Modelled, ThresholdRule):
    """Stops on the posterior probability that treatment beats the control by a margin.

    That is P(hazard ratio < margin) for survival, and P(difference > margin) for a reading.
    """

    success: Probabilities = None
    futility: Probabilities = None
    margin: float | None = None

    keyword: ClassVar[str] = "probability"

    def prepare(self, plan: Plan) -> Self:
        model = self._new_model(plan)
        model.check_margin(plan, self.margin)
        ready = with_preparation(self, model, endpoint=model.endpoint)
        ThresholdRule.prepare(ready, plan)
        return ready

    def measure(self, look: Look) -> float | None:
        return self._model_for(look.plan).probability_of_benefit(look.data, self.margin)

    def describe(self, plan: Plan) -> str:
        about = f"{self._model_for(plan).describe(plan, self.margin)}, with {in_words(self.prior)}"
        return f"{about}: {self._describe_thresholds(plan)}"
