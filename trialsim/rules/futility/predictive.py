"""Stops on the predictive probability that the stage's final test will succeed."""

import math
from collections.abc import Mapping
from typing import ClassVar, Literal, Self

import attrs
import numpy as np
import scipy  # loads scipy.special on first use, which spares other runs a slow import

from trialsim.analysis.keys import Alpha, Dating, Draws, Probabilities
from trialsim.analysis.posteriors.beliefs import Hazards, Means, Proportions
from trialsim.analysis.posteriors.conjugate import Model, count_readings, draws_at, summarise
from trialsim.analysis.posteriors.priors import Priors, in_words
from trialsim.analysis.prediction.completion import (
    Ending,
    ending,
    future,
    imputed,
    readings_to_come,
    still_to_count,
)
from trialsim.analysis.scores import score
from trialsim.analysis.thresholds import ThresholdRule
from trialsim.contract.data import SurvivalData
from trialsim.contract.endpoints import KINDS
from trialsim.contract.errors import ScenarioError, listed
from trialsim.contract.hypotheses import RecordedTest, Z
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan, PlannedLook
from trialsim.contract.preparation import PreparingRule, ReadsEndpoints, with_preparation
from trialsim.contract.units import Positive, PositiveMonths
from trialsim.stats import logrank, predictive_proportions, proportions_z
from trialsim.stats.normal import critical_value
from trialsim.stats.normal_means import completed_t, pooled_t
from trialsim.stats.sequential.predictive import predictive_normal
from trialsim.stats.survival.completions import analyse_completions


@attrs.frozen(eq=False)
class Prediction:
    """What is predicted, and from which model."""

    endpoint: str
    sign: int  # of a Z that favours the treatment
    bound: float  # that the final Z must pass
    model: Model | None  # None for the normal method
    looks: tuple[PlannedLook, ...]  # before any amendment
    endings: Mapping[int, Ending]  # by stage, under those looks

    def ending(self, plan: Plan) -> Ending:
        """That of the stage under way."""
        if plan.looks is self.looks:
            return self.endings[plan.stage]
        return ending(plan, plan.stage, self.endpoint)


@attrs.frozen(kw_only=True)
class Predictive(ThresholdRule, PreparingRule[Prediction], ReadsEndpoints):
    """Stops on the predictive probability that the stage's final test will succeed.

    That is the log-rank test, the pooled Z test or Student's t test, at `alpha`. `conjugate`
    finishes the trial from the posterior. `normal` is the approximation with a flat prior on the
    effect.
    """

    alpha: Alpha = 0.025
    success: Probabilities = None
    futility: Probabilities = None
    method: Literal["conjugate", "normal"] = "conjugate"
    prior: Priors | None = None
    draws: Draws = 400
    dating: Dating = "midpoint"
    changes_at: tuple[PositiveMonths, ...] = ()
    sd: Positive | None = None

    keyword: ClassVar[str] = "probability"

    def prepare(self, plan: Plan) -> Self:
        prediction = self._make_preparation(plan)
        ready = with_preparation(self, prediction, endpoint=prediction.endpoint)
        ThresholdRule.prepare(ready, plan)
        return ready

    def _make_preparation(self, plan: Plan) -> Prediction:
        endpoint = plan.endpoint(self.endpoint, *KINDS)
        if (self.prior is None) != (self.method == "normal"):
            raise ScenarioError(
                "the conjugate method needs a prior, and the normal one takes none. "
                "Give either prior or method: normal."
            )
        if self.prior is None and (self.changes_at or self.sd):
            raise ScenarioError(
                "the normal method has no model of the endpoint. Remove this, or give a prior.",
                at=("sd" if self.sd else "changes_at",),
            )
        endings = {}
        for stage in {plan.look(number).stage for number in plan.asked}:
            endings[stage] = ending(plan, stage, endpoint)
            counts = endings[stage].target is not None
            if not counts and self.prior is None and plan.endpoints[endpoint].kind == "survival":
                raise ScenarioError(
                    f"the normal method needs the {endpoint} events of the stage's last look. "
                    "Make that look count them, or give a prior.",
                    at=("method",),
                )
        model = None
        if self.prior is not None:
            model = Model.of(
                plan,
                endpoint,
                self.prior,
                self.dating,
                changes_at=self.changes_at,
                horizon=math.inf if self.changes_at else None,
                sd=self.sd,
            )
        sign = 1 if plan.endpoints[endpoint].higher_is_better else -1
        return Prediction(endpoint, sign, critical_value(self.alpha), model, plan.looks, endings)

    def thresholds(self, plan: Plan, number: int) -> tuple[float | None, float | None]:
        success, futility = super().thresholds(plan, number)
        # With nothing left to predict, the final test may be another rule's, at its own bound.
        return success, None if plan.looks[number - 1].ends_stage else futility

    def measure(self, look: Look) -> float | None:
        prediction = self._preparation or self._make_preparation(look.plan)
        return self._predict(look, prediction, prediction.ending(look.plan))

    def _test_record(self, pair: Look, value: float | None) -> RecordedTest:
        test = super()._test_record(pair, value)
        decides = test.bound is not None and pair.ends_stage
        return self._final_test(pair, test) if decides else test

    def _final_test(self, pair: Look, test: RecordedTest) -> RecordedTest:
        """Where nothing is left to predict, the probability is only this test's 0 or 1."""
        plan, endpoint = pair.plan, pair.plan.endpoint(self.endpoint, *KINDS)
        made = score(pair.data, plan, endpoint)
        z, bound = None if test.value is None else made.z, critical_value(self.alpha)
        final = made.recorded(endpoint, pair.arms[-1], Z, z, bound)
        return final if final.passes == test.passes else test  # a subclass may measure otherwise

    def _predict(self, look: Look, prediction: Prediction, end: Ending) -> float | None:
        kind = look.plan.endpoints[prediction.endpoint].kind
        if kind == "survival":
            return self._survival(look, prediction, end)
        return (self._binary if kind == "binary" else self._continuous)(look, prediction, end)

    def _survival(self, look: Look, prediction: Prediction, end: Ending) -> float | None:
        endpoint, sign, bound = prediction.endpoint, prediction.sign, prediction.bound
        data: SurvivalData = look.data[endpoint]
        test = logrank(data.time, data.event, data.patients.arm)
        if not test.informative:
            return None
        to_come, events = None, None
        if end.target is not None:
            to_come = still_to_count(look, end.target, look.everyone[endpoint].event)
            events = test.events + to_come
        if look.ends_stage or to_come == 0:
            return float(sign * test.z > bound)
        if prediction.model is None:
            return predictive_normal(sign * test.z, test.events / (events or math.inf), bound)
        belief = prediction.model.posteriors(look.data)
        if not isinstance(belief, Hazards):
            return None
        coming, hazards = future(look, end), belief.sample(look.rng, draws_at(look, self.draws))
        follow_up = look.plan.endpoints[endpoint].follow_up or math.inf
        so_far = prediction.model.times(data)
        trials = imputed(look, data, so_far, coming, hazards, self.changes_at, follow_up)
        date = coming.month if coming.month < math.inf else None
        z = np.concatenate([analyse_completions(*t, events=events, date=date).z for t in trials])
        return float(np.mean(sign * z > bound))

    def _binary(self, look: Look, prediction: Prediction, end: Ending) -> float | None:
        endpoint, sign, bound = prediction.endpoint, prediction.sign, prediction.bound
        successes, read = count_readings(look.data[endpoint])
        if not read.all():
            return None
        z = sign * proportions_z(successes, read)
        if look.ends_stage:
            return float(z > bound)
        remaining = readings_to_come(look, endpoint, end)
        belief = prediction.model and prediction.model.posteriors(look.data)
        if not isinstance(belief, Proportions):
            return predictive_normal(z, read.sum() / (read + remaining).sum(), bound)
        # Where lower is better, the arms change places.
        control, treatment = belief.arms[::sign]
        return predictive_proportions(
            control, treatment, successes[::sign], read[::sign], remaining[::sign], bound
        )

    def _continuous(self, look: Look, prediction: Prediction, end: Ending) -> float | None:
        endpoint, sign = prediction.endpoint, prediction.sign
        readings = summarise(look.data[endpoint])
        if not (readings.counts.all() and readings.vary):
            return None
        t, read = sign * float(pooled_t(*readings)), readings.counts.sum()
        if look.ends_stage:
            return float(t > -scipy.special.stdtrit(read - 2, self.alpha))
        remaining = readings_to_come(look, endpoint, end)
        bound = -scipy.special.stdtrit(read + remaining.sum() - 2, self.alpha)
        belief = prediction.model and prediction.model.posteriors(look.data)
        if not isinstance(belief, Means):
            return predictive_normal(t, read / (read + remaining.sum()), bound)
        drawn = belief.joint.sample(look.rng, draws_at(look, self.draws))
        return float(np.mean(sign * completed_t(readings, remaining, *drawn, look.rng) > bound))

    def describe(self, plan: Plan) -> str:
        return f"{self._describe_prediction(plan)}: {self._describe_thresholds(plan)}"

    def _describe_prediction(self, plan: Plan) -> str:
        how = in_words(self.prior) if self.prior else "flat-prior normal approximation"
        if self.changes_at:
            how += f", changing at month {listed(f'{t:g}' for t in self.changes_at)}"
        endpoint = plan.endpoint(self.endpoint, *KINDS)
        test = f"Z > {critical_value(self.alpha):.3f}"
        if plan.endpoints[endpoint].kind == "continuous":
            test = f"a t test below p = {self.alpha:g}"
        return f"predictive probability ({how}) that {endpoint} ends with {test}"
