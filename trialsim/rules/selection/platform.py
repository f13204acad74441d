"""A platform trial: arms leave one by one, and waiting arms take their places."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Self

import attrs

from trialsim.analysis.comparisons import NO_INFORMATION, against_control, columns
from trialsim.analysis.posteriors.keys import with_diagnostics
from trialsim.analysis.series import unit
from trialsim.contract.decision import Decision, Value
from trialsim.contract.errors import ScenarioError, listed, within
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.hypotheses import RecordedTest
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.plugins import Rule
from trialsim.contract.preparation import preparation_of, with_preparation
from trialsim.contract.triggers import walk
from trialsim.contract.units import ArmName, Count, Months, ScaledCount
from trialsim.rules.evidence.posterior import Posterior
from trialsim.rules.selection.randomisation import (
    AdaptiveRandomisation,
    chances_of_best,
    new_shares,
    share_columns,
    shares_in_words,
)
from trialsim.rules.selection.safety import Safety, harm_probabilities, harm_tests, unsafe_arms


class _Exit(NamedTuple):
    """Why an arm leaves."""

    why: str
    binding: bool = True


_WON, _NO_WIN = _Exit("wins"), _Exit("ends without a win")


@attrs.frozen(kw_only=True)
class Platform(Posterior):
    """Claims or drops each arm against its concurrent controls, and adds the arms that wait.

    An arm waits if the design's allocation leaves it out. `safety` and `randomisation` are rules
    of their own, held here so that one decision covers all that leave, join and stay.
    """

    slots: Count | None = None  # treatment arms open at once; by default as many as at the start
    available: Mapping[ArmName, Months] = FrozenDict()
    min_outcomes: ScaledCount = 1
    max_outcomes: ScaledCount | None = None
    safety: Rule | None = None
    randomisation: Rule | None = None
    stops: bool = False  # True ends the trial at the first win
    against: None = attrs.field(default=None, init=False)
    subgroups: None = attrs.field(default=None, init=False)
    estimates: bool = attrs.field(default=False, init=False)
    drops: bool = attrs.field(default=True, init=False)

    def prepare(self, plan: Plan) -> Self:
        ready, starting = Posterior.prepare(self, plan), plan.allocations[0].weights
        if idle := [arm for arm, weight in starting.items() if not weight]:
            raise ScenarioError(
                f"'{idle[0]}' has a weight of 0, so it would hold a slot and take nobody. To make "
                "an arm wait, leave it out of the design's allocation."
            )
        if self.slots is not None and self.slots < len(starting) - 1:
            raise ScenarioError(
                f"{len(starting) - 1} treatment arms are open at the start. Give as many slots, or "
                "leave the arms that wait out of the allocation.",
                at=("slots",),
            )
        if arm := next((arm for arm in self.available if arm in starting), None):
            raise ScenarioError(
                f"'{arm}' is open from the start. To make it wait, leave it out of the design's "
                "allocation.",
                at=("available", arm),
            )
        if self.max_outcomes is not None and self.max_outcomes < self.min_outcomes:
            raise ScenarioError("this is below min_outcomes. Raise it.", at=("max_outcomes",))
        parts: dict[str, Any] = {}
        for key, kind, name in (
            ("safety", Safety, "safety"),
            ("randomisation", AdaptiveRandomisation, "adaptive_randomisation"),
        ):
            with within(key):
                if isinstance(part := getattr(self, key), kind):
                    parts[key] = part.prepare(plan)
                elif part is not None:
                    raise ScenarioError(f"write use: {name} here, and list other rules beside it.")
        return with_preparation(ready, preparation_of(ready, plan), **parts)

    def _endpoints_read(self) -> None:
        """None, which asks for every endpoint, since its parts read endpoints of their own."""

    def notes(self, plan: Plan) -> Iterator[str]:
        for number in plan.asked[1:]:
            if any(part.count and not part.arms for _, part in walk(plan.look(number).trigger)):
                yield (
                    f"look {number} counts only the open arms, so it comes later when one leaves, "
                    f"or never. To count them all, add arms: [{', '.join(plan.arms)}] to each look."
                )
                break
        for part in (self.safety, self.randomisation):
            if isinstance(part, Safety | AdaptiveRandomisation):
                yield from part.notes(plan)

    def decide(self, look: Look) -> Decision:
        pairs = against_control(look)
        chances = {arm: self.measure(pair) for arm, pair in pairs.items()}
        values = columns(look, self.keyword, chances)
        judged = {arm: self._test_record(pair, chances[arm]) for arm, pair in pairs.items()}
        exits = {arm: e for arm, test in judged.items() if (e := self._exit(look, test))}
        tests = list(judged.values())
        unsafe: list[str] = []
        if isinstance(self.safety, Safety):
            harms = harm_probabilities(self.safety, look)
            values |= columns(look, "harm", harms)
            unsafe = unsafe_arms(self.safety, look, harms)
            for arm in unsafe:
                exits[arm] = _Exit("is too harmful", self.safety.binding)
            for test in harm_tests(self.safety, look, harms):
                tests.append(test)
                if test.arm in unsafe and (own := judged[test.arm]).passes:  # harm bars its claim
                    barred = own._replace(statistic=test.statistic, value=test.value)
                    tests.append(barred._replace(bound=test.futility, futility=None))
        staying = [arm for arm in look.arms if arm not in exits]
        won = [arm for arm, each in exits.items() if each is _WON]
        joining = [] if won and self.stops else self._joining(look, len(staying) - 1)
        told = [f"{arm} {each.why}" for arm, each in exits.items()]
        early = [arm for arm in staying[1:] if _outcomes(judged[arm]) < self.min_outcomes]
        told += [f"{arm} has too few outcomes to be judged" for arm in early]
        told += [f"{arm} joins" for arm in joining]
        if look.is_final or (won and self.stops) or len(staying + joining) == 1:
            decision = self._ended(look, exits, values)
        else:
            decision = self._continued(look, exits, staying, joining, values, told)
        for arm in won:
            decision = decision.claim(endpoint=self.endpoint, arm=arm, margin=self.margin)
        if unsafe:
            decision = decision.flag("safety")
        if look.is_final and None in chances.values():
            decision = decision.flag(NO_INFORMATION)
        decision = with_diagnostics(self._preparation_for(look.plan), look, decision)
        if isinstance(self.randomisation, AdaptiveRandomisation):
            model = preparation_of(self.randomisation, look.plan)
            decision = with_diagnostics(model, look, decision, "randomisation_")
        return decision.record(*tests).because(listed(told) if told else "every arm stays")

    def _test_record(self, pair: Look, value: float | None) -> RecordedTest:
        test = super()._test_record(pair, value)
        early = _outcomes(test) < self.min_outcomes
        return test._replace(bound=None, futility=None) if early else test

    def _named_endpoint(self, plan: Plan) -> str:
        return self._preparation_for(plan).endpoint

    def _exit(self, look: Look, test: RecordedTest) -> _Exit | None:
        outcomes = _outcomes(test)
        if test.value is None or outcomes < self.min_outcomes:
            return None
        if test.passes:
            return _WON
        if look.is_final or (self.max_outcomes is not None and outcomes >= self.max_outcomes):
            return _NO_WIN
        return _Exit("is futile", self.binding) if test.fails else None

    def _joining(self, look: Look, staying: int) -> list[str]:
        plan = look.plan
        if look.is_final or (len(look.everyone.entry) >= plan.limit and not look.ends_stage):
            return []
        opened = {arm for each in plan.allocations for arm in each.weights}
        waiting = [arm for arm in plan.arms if arm not in opened]
        free = (self.slots or len(plan.allocations[0].weights) - 1) - staying
        due = [arm for arm in waiting if self.available.get(arm, 0) <= look.cutoff]
        if not (staying or due):  # accrual pauses for the next arm
            return sorted(waiting, key=self.available.__getitem__)[:1]
        return due[: max(free, 0)]

    def _ended(self, look: Look, exits: dict[str, _Exit], values: dict[str, Value]) -> Decision:
        # An arm whose drop is not followed goes on, even when the last of the others has won.
        settled = all(each.binding for each in exits.values())
        if _WON in exits.values() and (settled or self.stops or look.is_final):
            return Decision.success(**values)
        if not exits or (look.claims and look.is_final):
            return Decision.proceed(**values)
        decision = Decision.futility(**values)
        if settled and not look.is_final:
            return decision
        return _dropping(decision.non_binding(), exits)

    def _continued(
        self,
        look: Look,
        exits: dict[str, _Exit],
        staying: list[str],
        joining: list[str],
        values: dict[str, Value],
        told: list[str],
    ) -> Decision:
        weights, rule = None, self.randomisation
        if isinstance(rule, AdaptiveRandomisation):
            best = chances_of_best(rule, look, staying)
            if best or exits or joining or len(look.plan.allocations) > 1:
                shares = new_shares(rule, staying + joining, best)
                values = values | share_columns(best, shares)
                told.append(shares_in_words(shares))
                # An arm whose drop is not followed stays open, and then needs a weight.
                weights = dict.fromkeys(exits, rule.min_share) | shares
        decision = _dropping(Decision.proceed(**values), exits)
        first = list(look.plan.allocations[0].weights.values())[1:]
        for arm in joining:
            decision = decision.add(arm, weight=sum(first) / len(first) if first else None)
            if (wait := self.available.get(arm, 0) - look.cutoff) > 0:
                decision = decision.pause(months=wait)
        return decision if weights is None else decision.allocate(weights)

    def describe(self, plan: Plan) -> str:
        starting = plan.allocations[0].weights
        controls = "all the" if self.controls == "all" else "its concurrent"
        told = [f"each arm against {controls} controls, {Posterior.describe(self, plan)}"]
        outcomes = unit(plan, self._preparation_for(plan).endpoint)
        if self.min_outcomes > 1:
            told.append(f"an arm is judged once its comparison has {self.min_outcomes} {outcomes}")
        if self.max_outcomes:
            told.append(f"it leaves once that has {self.max_outcomes} {outcomes}")
        if waiting := [
            f"{arm} (from month {self.available[arm]:g})" if arm in self.available else arm
            for arm in plan.arms
            if arm not in starting
        ]:
            slots = self.slots or len(starting) - 1
            told.append(f"waiting for one of {slots} slots: {listed(waiting)}")
        parts: tuple[Any, ...] = self.safety, self.randomisation
        return "; ".join(told + [part.describe(plan) for part in parts if part is not None])


def _outcomes(test: RecordedTest) -> int:
    return test.events or test.readings or 0


def _dropping(decision: Decision, exits: dict[str, _Exit]) -> Decision:
    for arm, each in exits.items():
        decision = decision.drop(arm, binding=each.binding)
    return decision
