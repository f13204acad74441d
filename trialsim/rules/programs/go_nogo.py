"""The three-way decision at the end of a phase II trial (Bertsche et al. 2019)."""

import math
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Literal, Self

import attrs
import numpy as np

from trialsim.analysis.comparisons import NO_INFORMATION, recorded, require_comparison
from trialsim.analysis.posteriors.beliefs import Belief
from trialsim.analysis.posteriors.conjugate import Conjugate
from trialsim.analysis.posteriors.keys import WithPrior
from trialsim.analysis.posteriors.priors import in_words
from trialsim.analysis.scores import require_effect
from trialsim.contract.decision import Decision
from trialsim.contract.endpoints import benefit_sign, kind_of
from trialsim.contract.errors import ScenarioError
from trialsim.contract.hypotheses import Hypothesis, RecordedTest
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.preparation import preparation_of, with_preparation
from trialsim.contract.units import Count, Share
from trialsim.stats.mixtures.effect_quantiles import FARTHEST, inverted

_TWO_ARMS = "this rule compares one treatment with the control. Open just one, or select one first."


@attrs.frozen(kw_only=True)
class ThreeWay(WithPrior):
    """What Go, NoGo and indeterminate do to a program, whatever they are judged on."""

    if_indeterminate: Literal["stop", "advance"] = "stop"  # when a stage ends and another follows
    min_events: Count = 5  # with fewer, a vague prior on a hazard would decide by itself
    binding: bool = False  # whether a run must obey a NoGo

    def _checked_model(self, plan: Plan) -> Conjugate:
        require_comparison(plan)
        model = self._new_model(plan)
        for look in map(plan.look, plan.asked):
            if look.number == 1 and len(plan.open_arms) != 2:
                raise ScenarioError(_TWO_ARMS)
            if (events := look.target("events", model.endpoint) or math.inf) < self.min_events:
                raise ScenarioError(
                    f"look {look.number} has {events} events, and a decision needs "
                    f"{self.min_events}. Wait for more, or lower min_events."
                )
        return model

    def _belief(self, look: Look) -> Belief | None:
        """None if there are too few data to decide on."""
        if len(look.arms) != 2:
            raise ScenarioError(_TWO_ARMS)
        model = self._model_for(look.plan)
        data, survival = look.data[model.endpoint], model.kind == "survival"
        few = survival and np.count_nonzero(data.event) < self.min_events
        return None if few else model.posteriors(look.data)

    def _without_information(self, look: Look, *columns: str) -> Decision:
        decision = self._indeterminate(look, dict.fromkeys(columns)).flag(NO_INFORMATION)
        return decision.because("indeterminate: there are too few data")

    def _decision(
        self, look: Look, go: bool, no_go: bool, values: dict[str, float], why: Callable[[], str]
    ) -> Decision:
        if go:
            call, decision = "Go", self._go(look, values)
        elif no_go:
            call, decision = "NoGo", Decision.futility(**values)
            decision = decision if self.binding else decision.non_binding()
        else:
            call, decision = "indeterminate", self._indeterminate(look, values)
        return decision.because(lambda: f"{call}: {why()}")

    def _record(
        self, look: Look, statistic: str, value: float, go: float | None, no_go: float | None
    ) -> RecordedTest:
        return recorded(look.data, self._model_for(look.plan).endpoint, statistic, value, go, no_go)

    def _go(self, look: Look, values: dict[str, float]) -> Decision:
        if look.plan.look(look.number).stage == len(look.plan.stages) - 1:
            return Decision.success(**values).claim(endpoint=self._model_for(look.plan).endpoint)
        # Where proceeding advances anyway, it leaves other rules free to stop the program.
        return (Decision.proceed if look.ends_stage else Decision.advance)(**values)

    def _indeterminate(self, look: Look, values: dict[str, Any]) -> Decision:
        stops = self._can_go and indeterminate_stops(self, look.plan, look.number)
        return (Decision.inconclusive if stops else Decision.proceed)(**values)

    @property
    def _can_go(self) -> bool:
        """Without a threshold for Go the rule only records, and holds nothing up."""
        raise NotImplementedError


@attrs.frozen(kw_only=True)
class GoNoGo(ThreeWay):
    """Go, NoGo or indeterminate, from the posterior of the effect against two margins.

    Go if P(better than `go_margin`) > `go_probability`. NoGo if P(worse than `no_go_margin`) >
    `no_go_probability`. A margin is a hazard ratio, or a difference from the control. By default
    NoGo is whatever is not Go. Go starts the next stage, or in the last one claims a benefit.
    """

    go_margin: float | None  # null never says Go; with neither margin, the rule only records
    no_go_margin: float | None = None
    go_probability: Share = 0.5
    no_go_probability: Share | None = None

    keyword: ClassVar[str] = "benefit"  # the column that scores it as an observer

    def prepare(self, plan: Plan) -> Self:
        model = self._checked_model(plan)
        ready = with_preparation(self, model, endpoint=model.endpoint)
        check_margins(ready, plan)
        if self.go_probability + self._no_go_probability < 1 - 1e-12:
            raise ScenarioError(
                "the two probabilities add up to less than 1, so Go and NoGo could both hold. "
                "Raise one.",
                at=("no_go_probability",),
            )
        return ready

    def decide(self, look: Look) -> Decision:
        if (belief := self._belief(look)) is None:
            return self._without_information(
                look, "probability", "go_bound", "no_go_bound", "benefit"
            )
        model = self._model_for(look.plan)
        about = look.plan.endpoints[model.endpoint]
        spread = _rough_error(model, look.data[model.endpoint])
        go_bound = no_go_bound = _bound(model, belief, self.go_probability, spread)
        if abs(self.go_probability + self._no_go_probability - 1) > 1e-12:
            no_go_bound = _bound(model, belief, 1 - self._no_go_probability, spread)
        values = {
            "probability": model.benefit(belief, self.go_margin),
            "go_bound": go_bound,
            "no_go_bound": no_go_bound,
            "benefit": benefit_sign(about) * (go_bound - kind_of(about).no_effect),
        }
        go, no_go = go_and_no_go(self, look.plan, go_bound, no_go_bound)
        decision = self._decision(look, go, no_go, values, lambda: self._reason(look.plan, belief))
        return decision.record(*self._records(look, belief, values["probability"]))

    def hypotheses(self, plan: Plan) -> list[Hypothesis]:
        """A Go is a claim only in the last stage, and then of any benefit at all."""
        looks = tuple(n for n in plan.asked if plan.look(n).stage == len(plan.stages) - 1)
        arms = plan.arms[1:] if looks and self._can_go else ()
        return [Hypothesis(self._model_for(plan).endpoint, arm, looks=looks) for arm in arms]

    def _records(self, look: Look, belief: Belief, chance: float) -> Iterator[RecordedTest]:
        model, (go, no_go) = self._model_for(look.plan), _margins(self)
        if go is not None:
            yield self._record(look, f"P(better than {go:g})", chance, self.go_probability, None)
        if no_go is not None:
            chance = chance if no_go == go else model.benefit(belief, no_go)
            least = 1 - self._no_go_probability
            yield self._record(look, f"P(better than {no_go:g})", chance, None, least)

    @property
    def _can_go(self) -> bool:
        return self.go_margin is not None

    @property
    def _no_go_probability(self) -> float:
        return self.no_go_probability or 1 - self.go_probability

    def _reason(self, plan: Plan, belief: Belief) -> str:
        model, (go, no_go) = self._model_for(plan), _margins(self)
        told = [f"{model.describe(plan, go)} is {model.benefit(belief, go):.3f}"]
        if no_go != go:
            worse = 1 - model.benefit(belief, no_go)
            told.append(f"{model.describe(plan, no_go, harm=True)} is {worse:.3f}")
        return " and ".join(told)

    def describe(self, plan: Plan) -> str:
        model, (go, no_go) = self._model_for(plan), _margins(self)
        told = []
        if go is not None:
            told.append(f"Go if {model.describe(plan, go)} > {self.go_probability:g}")
        if no_go is not None:
            worse = model.describe(plan, no_go, harm=True)
            told.append(f"NoGo if {worse} > {self._no_go_probability:g}")
        return f"{'; '.join(told) or 'records the effect only'}; with {in_words(self.prior)}"


def indeterminate_stops(rule: ThreeWay, plan: Plan, number: int) -> bool:
    """Whether such a result at this look keeps the next stage from starting, if Go is possible."""
    gate = plan.look(number).ends_stage and number < len(plan.looks)
    return gate and rule.if_indeterminate == "stop"


def check_margins(rule: GoNoGo, plan: Plan) -> None:
    model: Conjugate = preparation_of(rule, plan)
    go, no_go = _margins(rule)
    for key, margin in (("go_margin", go), ("no_go_margin", no_go)):
        require_effect(plan, model.endpoint, margin, key)
    sign = benefit_sign(plan.endpoints[model.endpoint])
    if go is not None and no_go is not None and sign * (no_go - go) > 0:
        raise ScenarioError(
            f"{no_go:g} is a better effect than go_margin ({go:g}), so Go and NoGo could both "
            "hold. Swap them.",
            at=("no_go_margin",),
        )


def go_and_no_go(rule: GoNoGo, plan: Plan, go_bound: Any, no_go_bound: Any) -> tuple[Any, Any]:
    """Whether Go holds, and whether NoGo does, for numbers or arrays of the bounds."""
    sign = benefit_sign(plan.endpoints[preparation_of(rule, plan).endpoint])
    go, no_go = (math.nan if each is None else each for each in _margins(rule))
    return sign * (go_bound - go) > 0, sign * (no_go_bound - no_go) < 0


def _margins(rule: GoNoGo) -> tuple[float | None, float | None]:
    return rule.go_margin, rule.go_margin if rule.no_go_margin is None else rule.no_go_margin


def _bound(model: Conjugate, belief: Belief, certainty: float, spread: float) -> float:
    """The effect that the true one beats with this probability.

    Margins are compared with it, so one stored run can try every margin.
    """
    level = certainty if model.higher_is_better else 1 - certainty
    if model.kind == "survival":
        ratio = inverted(lambda x: belief.prob_higher(math.exp(x)), level, 0, spread, FARTHEST)
        return math.exp(ratio)
    limit = 1 if model.kind == "binary" else math.inf
    return inverted(lambda x: 1 - belief.prob_higher(x), 1 - level, 0, spread, limit)


def _rough_error(model: Conjugate, data: Any) -> float:
    if model.kind == "survival":
        return 2 / math.sqrt(np.count_nonzero(data.event))
    values = data.value[data.read]
    return 2 * float(model.sd or values.std() or 0.5) / math.sqrt(len(values))
