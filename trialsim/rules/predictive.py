"""Stops on the predictive probability that the stage's final test will succeed."""

import math
from statistics import NormalDist
from typing import Annotated, Any, ClassVar, Literal

import attrs
import numpy as np

from trialsim.contract.data import ReadingData, SurvivalData
from trialsim.contract.errors import ScenarioError
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.units import Quantity
from trialsim.rules.completion import Ending, ending, future, share_of_count
from trialsim.rules.group_sequential import Alpha
from trialsim.rules.posterior import Probabilities
from trialsim.rules.priors import Dating, Model, Priors, count_readings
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
        super().prepare(plan)
        endpoint = plan.endpoint(self.endpoint, "survival", "binary")
        if (self.prior is None) != (self.method == "normal"):
            raise ScenarioError(
                "the conjugate method needs a prior, and the normal one takes none. "
                "Give either prior or method: normal."
            )
        for stage in {plan.look(number).stage for number in plan.asked}:
            counts = ending(plan, stage, endpoint).target is not None
            if not counts and not self.prior and plan.endpoints[endpoint].kind == "survival":
                raise ScenarioError(
                    f"the normal method needs the {endpoint} events of the stage's last look. "
                    "Make that look count them, or give a prior.",
                    at=("method",),
                )
        model = Model.of(plan, endpoint, self.prior, self.dating) if self.prior else None
        return attrs.evolve(self, endpoint=endpoint, _model=model)

    def _thresholds(self, plan: Plan, number: int) -> tuple[float | None, float | None]:
        success, futility = super()._thresholds(plan, number)
        # With nothing left to predict, the final test may be another rule's, at its own bound.
        return success, None if plan.look(number).ends_stage else futility

    def measure(self, look: Look) -> float | None:
        if self.endpoint is None or (self.prior and self._model is None):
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
        if look.ends_stage:
            return float(sign * test.z > bound)
        share = share_of_count(look, look.everyone[str(self.endpoint)].event)
        events = None if end.target is None else max(round(end.target * share), test.events)
        if self._model is None:
            return predictive_normal(sign * test.z, test.events / (events or 1), bound)
        posteriors = self._model.posteriors(look)
        if posteriors is None:
            return None
        coming = future(look, end)
        arm = np.concatenate([data.arm, coming.arm])
        time, event = self._imputed(look, data, arm, posteriors)
        final = completed_logrank(
            np.concatenate([data.entry, coming.entry]),
            *(time, event, arm),
            events=events,
            date=coming.month if coming.month < math.inf else None,
        )
        return float(np.mean(sign * final.z > bound))

    def _imputed(
        self, look: Look, data: SurvivalData, arm: Any, posteriors: Any
    ) -> tuple[Any, Any]:
        """Those at risk go on from their censoring dates; new patients from entry."""
        rng, new = look.rng, len(arm) - len(data.arm)
        so_far = self._model.times(data) if self._model else data.time
        follow_up = look.plan.endpoints[str(self.endpoint)].follow_up or math.inf
        dropouts = np.count_nonzero(
            ~data.event & ~data.at_risk & (data.entry + follow_up > look.cutoff)
        )
        time = np.tile(np.append(so_far, np.zeros(new)), (self.draws, 1))
        event = np.tile(np.append(data.event, np.zeros(new, dtype=np.bool_)), (self.draws, 1))
        open_rows = np.flatnonzero(np.append(data.at_risk, np.ones(new, dtype=np.bool_)))
        hazards = np.column_stack([each.sample(rng, self.draws) for each in posteriors])
        hazard = np.maximum(hazards[:, arm[open_rows]], 1e-300)
        total = hazard + dropouts / so_far.sum()
        ends = time[:, open_rows] + rng.standard_exponential(total.shape) / total
        is_event = rng.random(total.shape) * total < hazard if dropouts else True
        time[:, open_rows], event[:, open_rows] = (
            np.minimum(ends, follow_up),
            is_event & (ends <= follow_up),
        )
        return time, event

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
        if end.target is not None:
            share = share_of_count(look, look.everyone[name].read)
            arm = arm[: max(round(end.target * share - read.sum()), 0)]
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
        how = "flat-prior normal approximation" if self.method == "normal" else "from the posterior"
        endpoint = plan.endpoint(self.endpoint, "survival", "binary")
        return (
            f"predictive probability ({how}) that {endpoint} ends with Z > "
            f"{-NormalDist().inv_cdf(self.alpha):.3f}: {self._describe_thresholds(plan)}"
        )
