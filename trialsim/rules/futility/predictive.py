"""Stops on the predictive probability that the stage's final test will succeed."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Literal, Self

import attrs

from trialsim.analysis.comparisons import require_comparison
from trialsim.analysis.keys import Alpha, Dating, Draws, Probabilities
from trialsim.analysis.posteriors.keys import (
    AnyModel,
    conjugate_of,
    require_one_source,
    source_in_words,
    with_diagnostics,
)
from trialsim.analysis.posteriors.prepared import Controls, PreparedModel, prepare_model
from trialsim.analysis.posteriors.priors import Priors
from trialsim.analysis.prediction.completion import Ending, ending
from trialsim.analysis.prediction.final_test import (
    FinalTest,
    final_test,
    names_in,
    require_predictable,
    tests_subgroups,
    uses_controls,
)
from trialsim.analysis.prediction.other_test import notes_on_pooled
from trialsim.analysis.prediction.pooled import POOLED, PooledTest
from trialsim.analysis.scores import score
from trialsim.analysis.thresholds import ThresholdRule
from trialsim.contract.decision import Decision
from trialsim.contract.errors import ScenarioError, listed, within
from trialsim.contract.hypotheses import USUAL_ALPHA, RecordedTest, Z
from trialsim.contract.kinds import KINDS
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan, PlannedLook
from trialsim.contract.plugins import Model
from trialsim.contract.preparation import PreparingRule, ReadsEndpoints, with_preparation
from trialsim.contract.units import Positive, PositiveMonths
from trialsim.stats.normal import critical_value


@attrs.frozen(eq=False)
class Prediction:
    """What is predicted, and from which model."""

    test: PooledTest | FinalTest
    model: AnyModel | None  # None for the normal method
    draws: int
    looks: tuple[PlannedLook, ...]  # before any amendment
    endings: Mapping[int, Ending]  # by stage, under those looks

    def ending(self, plan: Plan) -> Ending:
        """How the present stage ends. A `FinalTest` needs none, as it dates its own looks."""
        if isinstance(self.test, FinalTest):
            return Ending()
        if plan.looks is self.looks:
            return self.endings[plan.stage]
        return ending(plan, plan.stage, self.test.endpoint)

    def chance(self, pair: Look, end: Ending) -> float | None:
        """The chance of the arm that `pair.data` holds beside its controls."""
        if isinstance(self.test, PooledTest):
            return self.test.chance(pair, end)
        assert isinstance(self.model, PreparedModel)
        return self.test.chances(pair, self.model, draws=self.draws).get(pair.arms[-1])


@attrs.frozen(kw_only=True)
class Predictive(ThresholdRule, PreparingRule[Prediction], ReadsEndpoints):
    """Stops on the predictive probability that the stage's final test will succeed.

    With `final_test: design` that is the test of the design's other rules. Otherwise it is the
    log-rank test, the pooled Z test or Student's t test, at `alpha`. The trial is finished from the
    posterior of a `prior` or a `model`; `method: normal` approximates that with a flat prior.
    """

    alpha: Alpha = 0.025
    success: Probabilities = None
    futility: Probabilities = None
    final_test: Literal["pooled", "design"] | None = None
    method: Literal["conjugate", "normal"] = "conjugate"
    prior: Priors | None = None
    model: Model | None = None
    controls: Controls = "concurrent"
    draws: Draws = 400
    dating: Dating = "midpoint"
    changes_at: tuple[PositiveMonths, ...] = ()
    sd: Positive | None = None

    keyword: ClassVar[str] = "probability"

    def prepare(self, plan: Plan) -> Self:
        prediction = self._make_preparation(plan)
        ready = with_preparation(self, prediction, endpoint=prediction.test.endpoint)
        ThresholdRule.prepare(ready, plan)
        return ready

    def _make_preparation(self, plan: Plan) -> Prediction:
        endpoint = plan.endpoint(self.endpoint, *KINDS)
        about = plan.endpoints[endpoint]
        require_predictable(plan, endpoint)
        self._check_keys()
        endings = {}
        stages = {plan.look(number).stage for number in plan.asked}
        for stage in () if self.final_test == "design" else stages:
            endings[stage] = ending(plan, stage, endpoint)
            counts = endings[stage].target is not None
            if not counts and self.method == "normal" and about.kind == "survival":
                raise ScenarioError(
                    f"the normal method needs the {endpoint} events of the stage's last look. "
                    "Make that look count them, or give a prior.",
                    at=("method",),
                )
        test: PooledTest | FinalTest
        if self.final_test == "design":
            with within("final_test"):
                test = final_test(plan, endpoint, but=_predicts_design_test)
            model = self._model(plan, endpoint, tests_subgroups(test), uses_controls(test))
        elif about.kind in POOLED:
            model = self._model(plan, endpoint, False, True)
            sign, bound = 1 if about.higher_is_better else -1, critical_value(self.alpha)
            test = PooledTest(endpoint, sign, self.alpha, bound, model, self.draws)
        else:
            raise ScenarioError(
                f"no pooled test of a {about.kind} endpoint is predicted. Add final_test: design."
            )
        return Prediction(test, model, self.draws, plan.looks, endings)

    def _check_keys(self) -> None:
        require_one_source(self)
        is_normal = self.method == "normal"
        if (self.prior is None and self.model is None) != is_normal:
            raise ScenarioError(
                "the conjugate method needs a prior or a model, and the normal one takes none. "
                "Give either prior or method: normal."
            )
        for key, is_given in (
            ("sd", self.sd),
            ("changes_at", self.changes_at),
            ("controls", self.controls == "all"),
            ("final_test", self.final_test == "design"),
        ):
            if is_normal and is_given:
                raise ScenarioError(
                    "the normal method has no model of the endpoint. Remove this, or give a prior.",
                    at=(key,),
                )
        if self.final_test == "design" and self.alpha != USUAL_ALPHA:
            raise ScenarioError("the design's own test has its alpha. Remove this.", at=("alpha",))

    def _model(
        self, plan: Plan, endpoint: str, by_stratum: bool, compares: bool
    ) -> AnyModel | None:
        if self.method == "normal":
            return None
        # The design's test is made on all the arms together, so they are fitted together.
        controls = "all" if self.final_test == "design" else self.controls
        if (model := self.model) is None:
            horizon = math.inf if self.changes_at else None
            if by_stratum and self.changes_at:
                raise ScenarioError(
                    "the design tests subgroups, so each is predicted apart, and those cannot yet "
                    "have pieces. Remove this.",
                    at=("changes_at",),
                )
            model = conjugate_of(self, plan, horizon=horizon)
            model = attrs.evolve(model, by_stratum=by_stratum, compares=compares)
            if controls == "concurrent":
                return model
        return prepare_model(plan, model, endpoint=endpoint, controls=controls)

    def thresholds(self, plan: Plan, number: int) -> tuple[float | None, float | None]:
        success, futility = super().thresholds(plan, number)
        if not plan.looks[number - 1].ends_stage:
            return success, futility
        # With nothing left to predict, the final test may be another rule's, at its own bound.
        return None if self.final_test == "design" else success, None

    def measure(self, look: Look) -> float | None:
        prediction = self._preparation or self._make_preparation(look.plan)
        return prediction.chance(look, prediction.ending(look.plan))

    def decide(self, look: Look) -> Decision:
        decision = ThresholdRule.decide(self, look)
        return with_diagnostics(self._preparation_for(look.plan).model, look, decision)

    def _require_arms(self, plan: Plan) -> None:
        if self.final_test != "design":  # which may be a single arm's
            require_comparison(plan)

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

    def notes(self, plan: Plan) -> Iterator[str]:
        if self.final_test is None:
            endpoint, bound = plan.endpoint(self.endpoint, *KINDS), critical_value(self.alpha)
            yield from notes_on_pooled(plan, endpoint, bound, lambda r: isinstance(r, Predictive))

    def describe(self, plan: Plan) -> str:
        return f"{self._describe_prediction(plan)}: {self._describe_thresholds(plan)}"

    def _describe_prediction(self, plan: Plan) -> str:
        how = "flat-prior normal approximation"
        if self.method != "normal":
            how = source_in_words(self)
        if self.changes_at:
            how += f", changing at month {listed(f'{t:g}' for t in self.changes_at)}"
        endpoint = plan.endpoint(self.endpoint, *KINDS)
        if isinstance(test := self._preparation_for(plan).test, FinalTest):
            return f"predictive probability ({how}) that {names_in(test)} will claim {endpoint}"
        passes = f"Z > {critical_value(self.alpha):.3f}"
        if plan.endpoints[endpoint].kind == "continuous":
            passes = f"a t test below p = {self.alpha:g}"
        return f"predictive probability ({how}) that {endpoint} ends with {passes}"


def _predicts_design_test(rule: Any) -> bool:
    return isinstance(rule, Predictive) and rule.final_test == "design"
