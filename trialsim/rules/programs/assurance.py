"""A phase II Go on the assurance of phase III: its power, averaged over the phase II posterior."""

import functools
import math
from typing import ClassVar, NamedTuple, Self

import attrs
import numpy as np

from trialsim.analysis.posteriors.conjugate import Conjugate
from trialsim.analysis.posteriors.priors import in_words
from trialsim.contract.decision import Decision
from trialsim.contract.errors import ScenarioError
from trialsim.contract.hypotheses import Hypothesis
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.preparation import with_preparation
from trialsim.contract.units import NonNegative, Probability
from trialsim.rules.programs.go_nogo import ThreeWay
from trialsim.rules.programs.pivotal import Pivotal, Zs
from trialsim.rules.programs.success_probability import ProbabilityOfSuccess
from trialsim.stats import normal
from trialsim.stats.mixtures.effect_quantiles import FARTHEST, inverted
from trialsim.stats.programs.continuation import Analyses, followed

_NODES = 40


class Phases(NamedTuple):
    """The model of this stage's data, and the trial that may follow."""

    model: Conjugate
    pivotal: Pivotal


@attrs.frozen(kw_only=True)
class Assurance(ThreeWay):
    """Go if the next stage's chance of success is above `go`, and NoGo if it is below `no_go`.

    That chance is the stage's power, averaged over this stage's posterior of the hazard ratio.
    By default NoGo is whatever is not Go. `between_sd` is how far the two stages' true log hazard
    ratios may differ.
    """

    go: Probability | None  # null never says Go; with neither threshold, the rule only records
    no_go: Probability | None = None
    between_sd: NonNegative | None = None
    efficacy_z: Zs | None = None  # in place of the bounds of the next stage's own test
    futility_z: Zs | None = None

    keyword: ClassVar[str] = "assurance"

    def prepare(self, plan: Plan) -> Self:
        phases = self._make_preparation(plan)
        return with_preparation(self, phases, endpoint=phases.model.endpoint)

    def _model_for(self, plan: Plan) -> Conjugate:
        return self._preparation.model if self._preparation else self._new_model(plan)

    def _make_preparation(self, plan: Plan) -> Phases:
        last = len(plan.stages) - 1
        before = [number for number in plan.asked if plan.look(number).stage < last]
        if not before or any(plan.look(number).stage != last - 1 for number in before):
            raise ScenarioError(
                "this rule decides whether the last stage starts. Give it to the stage before that."
            )
        if plan.stages[last].analysed.start != last:
            raise ScenarioError(
                f"{plan.stages[last].name} would analyse these patients again, and they would "
                "count twice. Give it analyse: stage, or use predictive."
            )
        model = self._checked_model(attrs.evolve(plan, asked=tuple(before)))
        plan.endpoint(model.endpoint, "survival")
        if self.go is not None and (self.no_go or 0) > self.go:
            raise ScenarioError(
                f"{self.no_go:g} is above go ({self.go:g}), so Go and NoGo could both hold. "
                "Swap them.",
                at=("no_go",),
            )
        pivotal = Pivotal.of(plan, self.efficacy_z, self.futility_z, self._can_ignore)
        if pivotal.endpoint != model.endpoint and self.between_sd is None:
            raise ScenarioError(
                f"the next stage tests {pivotal.endpoint}, and this rule learns of "
                f"{model.endpoint}. Say how far their log hazard ratios may differ, as in "
                "between_sd: 0.15."
            )
        return Phases(model, pivotal)

    def _can_ignore(self, rule: object) -> bool:
        """Whether this other rule leaves the last stage's power as it is."""
        records = isinstance(rule, ProbabilityOfSuccess) and rule.futility is None
        return records or isinstance(rule, Assurance)

    def decide(self, look: Look) -> Decision:
        plan = look.plan
        if plan.stage == len(plan.stages) - 1:  # an observer is asked at every look
            return Decision.proceed(assurance=None)
        if (belief := self._belief(look)) is None:
            return self._without_information(look, "assurance")
        model = self._model_for(plan)
        sign = 1 if model.higher_is_better else -1
        hurdles = _hurdles(self._analyses(plan), self.between_sd or 0.0)
        chance = sum(w * model.benefit(belief, math.exp(sign * each)) for each, w in hurdles)
        go = self.go is not None and chance > self.go
        no_go = self._no_go is not None and chance <= self._no_go
        decision = self._decision(
            look, go, no_go, {"assurance": chance}, lambda: f"the assurance is {chance:.3f}"
        )
        return decision.record(self._record(look, "assurance", chance, self.go, self._no_go))

    def _analyses(self, plan: Plan) -> Analyses:
        pivotal: Pivotal = self._preparation_for(plan).pivotal
        return pivotal.progress(plan, {}).analyses

    @property
    def _can_go(self) -> bool:
        return self.go is not None

    @property
    def _no_go(self) -> float | None:
        return self.go if self.no_go is None else self.no_go

    def hypotheses(self, plan: Plan) -> list[Hypothesis]:
        return []

    def describe(self, plan: Plan) -> str:
        what = f"the assurance of {plan.stages[-1].name}"
        told = [f"Go if {what} > {self.go:g}" if self.go is not None else f"records {what}"]
        if self._no_go is not None:
            told.append(f"NoGo if it is at most {self._no_go:g}")
        if self.between_sd:
            told.append(f"the stages' log hazard ratios differ with SD {self.between_sd:g}")
        return f"{'; '.join(told)}; with {in_words(self.prior)}"


@functools.lru_cache(maxsize=64)
def _hurdles(analyses: Analyses, between_sd: float) -> list[tuple[float, float]]:
    """Log hazard ratios and their weights, for the integral of power over any posterior.

    Power falls from 1 to 0 as the effect worsens, so it is the chance that a random hurdle lies
    above the effect. Assurance is then the mean, over hurdles, of the posterior probability below
    one, which is exact for gamma mixtures. The hurdle is nearly normal: these are its Gauss-Hermite
    nodes.
    """

    def failure(effect: float) -> float:
        _, *successes = followed(analyses, 0, effect, between_sd)
        return 1 - sum(successes)

    information, centre, _ = analyses[-1]
    spread = math.sqrt(between_sd**2 + 1 / information)
    zs, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    kept = weights > 1e-7
    return [
        (inverted(failure, normal.tail(-z), centre, spread, FARTHEST), weight)
        for z, weight in zip(zs[kept], (weights[kept] / weights[kept].sum()).tolist(), strict=True)
    ]
