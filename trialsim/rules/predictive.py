"""Stops on the predictive probability that the stage's final test will succeed."""

import math
from statistics import NormalDist
from typing import Annotated, ClassVar, Literal

import attrs
import numpy as np

from trialsim.contract.data import ReadingData, SurvivalData
from trialsim.contract.errors import ScenarioError
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.units import Quantity
from trialsim.rules.completion import Ending, ending, future, imputed, still_to_count
from trialsim.rules.group_sequential import Alpha
from trialsim.rules.posterior import Probabilities
from trialsim.rules.priors import Dating, Model, Priors, count_readings, in_words
from trialsim.rules.thresholds import ThresholdRule
from trialsim.stats import (
    completed_logrank,
    logrank,
    predictive_normal,
    predictive_proportions,
    proportions_z,
)


@attrs.frozen(kw_only=True)
class Predictive(ThresholdRule):
    """The final test is the log-rank test, or the pooled Z test for a binary, at `alpha`.

    `conjugate` finishes the trial from the posterior: by imputation for survival, and exactly for
    a binary. `normal` is the approximation with a flat prior on the effect.
    """

    alpha: Alpha = 0.025
    success: Probabilities = None
    futility: Probabilities = None
    method: Literal["conjugate", "normal"] = "conjugate"
    prior: Priors | None = None
    draws: Annotated[int, Quantity(low=1, high=100_000)] = 500
    dating: Dating = "midpoint"
    _model: Model | None = attrs.field(default=None, eq=False, repr=False, alias="_model")

    keyword: ClassVar[str] = "probability"

    def prepare(self, plan: Plan) -> "Predictive":
        endpoint = plan.endpoint(self.endpoint, "survival", "binary")
        if (self.prior is None) != (self.method == "normal"):
            raise ScenarioError(
                "the conjugate method needs a prior, and the normal one takes none. "
                "Give either prior or method: normal."
            )
        for stage in {plan.look(number).stage for number in plan.asked}:
            counts = ending(plan, stage, endpoint).target is not None
            if not counts and self.prior is None and plan.endpoints[endpoint].kind == "survival":
                raise ScenarioError(
                    f"the normal method needs the {endpoint} events of the stage's last look. "
                    "Make that look count them, or give a prior.",
                    at=("method",),
                )
        model = None if self.prior is None else Model.of(plan, endpoint, self.prior, self.dating)
        ready = attrs.evolve(self, endpoint=endpoint, _model=model)
        ThresholdRule.prepare(ready, plan)
        return ready

    def thresholds(self, plan: Plan, number: int) -> tuple[float | None, float | None]:
        success, futility = super().thresholds(plan, number)
        # With nothing left to predict, the final test may be another rule's, at its own bound.
        return success, None if plan.look(number).ends_stage else futility

    def measure(self, look: Look) -> float | None:
        if self.endpoint is None or (self.prior is not None and self._model is None):
            return self.prepare(look.plan).measure(look)
        data, end = look.data[self.endpoint], ending(look.plan, look.plan.stage, self.endpoint)
        sign = 1 if look.plan.endpoints[self.endpoint].higher_is_better else -1
        bound = -NormalDist().inv_cdf(self.alpha)
        predict = self._binary if isinstance(data, ReadingData) else self._survival
        return predict(look, data, end, sign, bound)

    def _survival(
        self, look: Look, data: SurvivalData, end: Ending, sign: int, bound: float
    ) -> float | None:
        test = logrank(data.time, data.event, data.arm)
        if not test.informative:
            return None
        to_come, events = None, None
        if end.target is not None:
            to_come = still_to_count(look, end.target, look.everyone[str(self.endpoint)].event)
            events = test.events + to_come
        if look.ends_stage or to_come == 0:
            return float(sign * test.z > bound)
        if self._model is None:
            return predictive_normal(sign * test.z, test.events / (events or math.inf), bound)
        posteriors = self._model.posteriors(look)
        if posteriors is None:
            return None
        coming = future(look, end)
        hazards = np.column_stack([each.sample(look.rng, self.draws) for each in posteriors])
        follow_up = look.plan.endpoints[str(self.endpoint)].follow_up or math.inf
        trials = imputed(look, data, self._model.times(data), coming, hazards, follow_up)
        date = coming.month if coming.month < math.inf else None
        z = np.concatenate([completed_logrank(*t, events=events, date=date).z for t in trials])
        return float(np.mean(sign * z > bound))

    def _binary(
        self, look: Look, data: ReadingData, end: Ending, sign: int, bound: float
    ) -> float | None:
        successes, read = count_readings(data)
        if not read.all():
            return None
        z = sign * proportions_z(successes, read)
        if look.ends_stage:
            return float(z > bound)
        coming, name = future(look, end), str(self.endpoint)
        # Readings come in order of entry, until the count or the month ends the stage.
        entry = np.append(data.entry[data.pending], coming.entry)
        arm = np.append(data.arm[data.pending], coming.arm)
        arm = arm[entry + (look.plan.endpoints[name].at or 0) <= coming.month + 1e-9]
        # As many of them go missing as have so far.
        arm = arm[: round(len(arm) * read.sum() / np.count_nonzero(~data.pending))]
        if end.target is not None:
            arm = arm[: still_to_count(look, end.target, look.everyone[name].read)]
        remaining = np.bincount(arm, minlength=2)
        posteriors = self._model and self._model.posteriors(look)
        if not posteriors:
            return predictive_normal(z, read.sum() / (read + remaining).sum(), bound)
        # Where lower is better, the arms change places.
        control, treatment = posteriors[::sign]
        return predictive_proportions(
            control, treatment, successes[::sign], read[::sign], remaining[::sign], bound
        )

    def describe(self, plan: Plan) -> str:
        how = in_words(self.prior) if self.prior else "flat-prior normal approximation"
        endpoint = plan.endpoint(self.endpoint, "survival", "binary")
        return (
            f"predictive probability ({how}) that {endpoint} ends with Z > "
            f"{-NormalDist().inv_cdf(self.alpha):.3f}: {self._describe_thresholds(plan)}"
        )
