"""The chance that the final log-rank test is significant, given early shrinkage and deaths."""

import math
from typing import ClassVar, Self

import attrs
import numpy as np

from trialsim.analysis.keys import Alpha, Draws, Probabilities, choose_reading
from trialsim.analysis.prediction.completion import ending, future, quick_rng, still_to_count
from trialsim.analysis.two_sided import Finding, TwoSidedRule
from trialsim.contract.data import SurvivalData
from trialsim.contract.draws import Floats
from trialsim.contract.errors import ScenarioError, unknown, within
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.preparation import PreparingRule, with_preparation
from trialsim.contract.units import EndpointName
from trialsim.rules.tumour.model import Seen, completed, posterior
from trialsim.rules.tumour.prior import TumourPrior
from trialsim.stats.normal import critical_value
from trialsim.stats.survival.completions import Completions, analyse_completions
from trialsim.stats.survival.lognormal import NormalBelief

_LIVE_DRAWS = 40_000  # a real trial's probability then has a Monte Carlo error of 0.0025 at most
_QUANTILES = {"hazard_ratio": 0.5, "hazard_ratio_lower": 0.025, "hazard_ratio_upper": 0.975}


@attrs.frozen(kw_only=True, eq=False)
class TumourPrediction:
    """Completes a trial of one design from the joint model."""

    endpoint: str
    reading: str
    baseline: str
    reference_size: float
    prior: NormalBelief
    draws: int
    bound: float  # the Z that the final test must pass

    def completions(self, look: Look) -> Completions | None:
        """The final test of each completed trial, or None if an arm has no reading.

        At the stage's last look there is one, which is the trial as it stands.
        """
        plan, endpoint = look.plan, self.endpoint
        life = look.data[endpoint]
        end, deaths = ending(plan, plan.stage, endpoint), int(np.count_nonzero(life.event))
        counted = look.everyone[endpoint].event
        events = end.target and deaths + still_to_count(look, end.target, counted)
        if look.ends_stage or events == deaths:
            return analyse_completions(life.entry, [life.time], [life.event], life.arm)

        rng = quick_rng(look)
        eligible = np.array([name in plan.eligible for name in plan.strata] or [True])
        seen = Seen(life, self._sizes(life), look.data[self.reading].value, len(eligible))
        drawn = posterior(seen, self.prior, eligible, rng, self.draws)
        if drawn is None:
            return None
        coming, follow_up = future(look, end), plan.endpoints[endpoint].follow_up or math.inf
        batches = [
            analyse_completions(*trials, events=events, date=coming.month)
            for trials in completed(look, seen, coming, drawn, follow_up, rng)
        ]
        return Completions(*(np.concatenate(column) for column in zip(*batches, strict=True)))

    def _sizes(self, life: SurvivalData) -> Floats:
        """Against the reference size. A real trial may lack some, which take the others' mean."""
        if self.baseline not in life.baseline:
            raise ScenarioError(
                f"{unknown('baseline value', self.baseline, life.baseline)} This rule needs each "
                "patient's tumour size at entry, which the model tumour_size gives as 'size'.",
                at=("baseline",),
            )
        size = life.baseline[self.baseline] - self.reference_size
        known = np.isfinite(size)
        return np.where(known, size, size[known].mean() if known.any() else 0.0)


@attrs.frozen(kw_only=True)
class TumourPredictive(TwoSidedRule, PreparingRule[TumourPrediction]):
    """Predicts the stage's final log-rank test from a joint model of tumour size and survival.

    It completes the trial `draws` times from the posterior. Its statistic is the share of those
    trials that are significant at `alpha`, half of which goes to each side if it is `two_sided`.
    """

    prior: TumourPrior
    alpha: Alpha = 0.025
    success: Probabilities = None
    futility: Probabilities = None
    draws: Draws = 500
    reading: EndpointName | None = None
    baseline: str = "size"

    keyword: ClassVar[str] = "probability"

    def prepare(self, plan: Plan) -> Self:
        made = self._make_preparation(plan)
        ready = with_preparation(
            self, made, endpoint=made.endpoint, reading=made.reading, draws=made.draws
        )
        TwoSidedRule.prepare(ready, plan)
        return ready

    def _make_preparation(self, plan: Plan) -> TumourPrediction:
        endpoint = plan.endpoint(self.endpoint, "survival")
        reading = choose_reading(plan, self.reading, "continuous")
        if not plan.endpoints[endpoint].higher_is_better:
            raise ScenarioError(
                f"this rule takes a later '{endpoint}' event to be better. Under endpoints, "
                "remove its better."
            )
        for number in plan.asked:
            ending(plan, plan.look(number).stage, endpoint)
        with within("prior"):
            normal = self.prior.normal(tuple(plan.strata))
        return TumourPrediction(
            endpoint=endpoint,
            reading=reading,
            baseline=self.baseline,
            reference_size=self.prior.reference_size,
            prior=normal,
            draws=max(self.draws, _LIVE_DRAWS) if plan.live else self.draws,
            bound=critical_value(self.alpha / 2 if self.two_sided else self.alpha),
        )

    def thresholds(self, plan: Plan, number: int) -> tuple[float | None, float | None]:
        success, futility = super().thresholds(plan, number)
        # With nothing left to predict, the final test may be another rule's, at its own bound.
        return success, None if plan.look(number).ends_stage else futility

    def _find(self, look: Look) -> Finding:
        prediction = self._preparation_for(look.plan)
        trials = prediction.completions(look)
        if trials is None or not np.isfinite(trials.se).any():
            return Finding(None, informative=False, details=dict.fromkeys(_QUANTILES))
        won = np.mean(trials.z > prediction.bound)
        lost = np.mean(trials.z < -prediction.bound) if self.two_sided else 0.0
        ratios = np.exp(np.quantile(trials.log_hr, list(_QUANTILES.values())).clip(-50, 50))
        details = dict(zip(_QUANTILES, ratios.tolist(), strict=True))
        return Finding(float(won + lost), harm=bool(lost > won), details=details)

    def describe(self, plan: Plan) -> str:
        made = self._preparation_for(plan)
        return (
            f"P(the final log-rank test of {made.endpoint} has {'|Z|' if self.two_sided else 'Z'} "
            f"> {made.bound:.3f}), from {made.draws} trials completed by a joint model with "
            f"{made.reading} and baseline {self.baseline}: {self._describe_thresholds(plan)}"
        )
