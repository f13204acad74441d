"""Stops on the posterior probability that treatment beats the control."""

from typing import ClassVar, Self

import attrs

from trialsim.analysis.keys import Probabilities
from trialsim.analysis.posteriors.conjugate import Modelled
from trialsim.analysis.posteriors.priors import in_words
from trialsim.analysis.thresholds import ThresholdRule
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.preparation import with_preparation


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
