"""The chance that a stage's own test is won: its rules are asked about completed trials."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import attrs

from trialsim.analysis.boundaries.foreseen import OtherRule
from trialsim.analysis.posteriors.prepared import PreparedModel, draws_at, fit_for
from trialsim.analysis.prediction.completed import completed_trials
from trialsim.analysis.prediction.completion import Ending, future, quick_rng
from trialsim.analysis.prediction.due import Dates
from trialsim.contract import registry
from trialsim.contract.copies import copy_of
from trialsim.contract.data import Cut, kept_with
from trialsim.contract.decision import Decision, Drop, Restrict
from trialsim.contract.endpoints import kind_of
from trialsim.contract.errors import ScenarioError, listed
from trialsim.contract.frozen import FrozenDict, changed
from trialsim.contract.guard import guarded_within
from trialsim.contract.look import Look, Record
from trialsim.contract.plan import Plan
from trialsim.contract.triggers import walk


def final_test(
    plan: Plan, endpoint: str, *, but: Callable[[Any], bool] | None = None
) -> "FinalTest":
    """For a rule's `prepare`: the other rules that may claim, where its stages end.

    `but` is true of a rule to leave out. It must leave out every rule that itself predicts.
    """
    require_predictable(plan, endpoint)
    if plan.covariates(endpoint):
        raise ScenarioError(
            f"the test of {endpoint} adjusts for covariates, and those of the patients to come "
            "cannot yet be drawn. Use conditional_power."
        )
    stages = dict.fromkeys(plan.look(number).stage for number in plan.asked)
    testers = {stage: tuple(testers_of(plan, stage, but)) for stage in stages}
    for stage, found in testers.items():
        number = plan.last_look(stage).number
        trigger = plan.look(number).trigger
        if any(part.endpoint not in (None, endpoint) for _, part in walk(trigger) if part.count):
            raise ScenarioError(
                f"look {number} is at {trigger}, and only {endpoint} is predicted. Make that look "
                f"wait for {endpoint}, or for a time."
            )
        if not found:
            raise ScenarioError(
                f"no other rule can claim a benefit at look {number}, so there is no test to "
                "predict. Give that look one, such as closed_test or posterior."
            )
        for each in found:
            if others := sorted(tested_by(each) - {endpoint}):
                raise ScenarioError(
                    f"{registry.label(each.rule)} tests {listed(others)} at look {number}, and "
                    f"only {endpoint} is predicted. Predict a pooled test of {endpoint} instead."
                )
    return FinalTest(endpoint, testers)


def require_predictable(plan: Plan, endpoint: str) -> None:
    if not (kind := kind_of(plan.endpoints[endpoint])).can_be_drawn:
        raise ScenarioError(
            f"the outcomes still to come of a {kind.name} endpoint cannot yet be drawn. Use "
            "conditional_power, which needs none."
        )


def testers_of(plan: Plan, stage: int, but: Callable[[Any], bool] | None) -> Iterator[OtherRule]:
    """The rules that may claim at a stage's last look. One that does not say is taken to."""
    for rule in plan.rules_at(plan.last_look(stage).number):
        if not (but and but(rule)):
            other = OtherRule.of(rule, plan)
            declared = _declared(other)
            if declared is None or declared:
                yield other


def tested_by(other: OtherRule) -> set[str]:
    return {each.endpoint for each in _declared(other) or ()}


def _declared(other: OtherRule) -> list[Any] | None:
    declare = getattr(other.rule, "hypotheses", None)
    given = declare(other.briefing) if callable(declare) else None
    return None if given is None else list(given)


@attrs.frozen(eq=False)
class FinalTest:
    """Made by `final_test`."""

    endpoint: str
    _testers: dict[int, tuple[OtherRule, ...]]  # by stage

    def chances(self, look: Look, model: PreparedModel, *, draws: int = 400) -> dict[str, float]:
        """Of a claim for each open arm, at this look or by the stage's end. Empty without data.

        Prepare the model with `controls="all"`, since all the arms are completed together.
        """
        kept, key = kept_with(look.everyone), (self, look.number, look.plan.closed_at)
        if key not in kept:
            kept[key] = _chances(self, _at(look, look.number, look.everyone), model, draws)
        return dict(kept[key])


def tests_subgroups(test: FinalTest) -> bool:
    others = (each for testers in test._testers.values() for each in testers)
    return any(each.subgroup for other in others for each in _declared(other) or ())


def uses_controls(test: FinalTest) -> bool:
    rules = (each.rule for testers in test._testers.values() for each in testers)
    return any(getattr(rule, "against", None) is None for rule in rules)


def names_in(test: FinalTest) -> str:
    rules = (each.rule for testers in test._testers.values() for each in testers)
    return " or ".join(dict.fromkeys(map(registry.label, rules)))


def _chances(test: FinalTest, look: Look, model: PreparedModel, draws: int) -> dict[str, float]:
    plan, arms = look.plan, look.arms[1:] or look.arms
    fits = [fit_for(model, look, arm) for arm in arms]
    if not fits or None in fits:
        return {}
    (fit, *others), endpoint = fits, test.endpoint
    if fit is None or any(each is not fit for each in others):
        raise ScenarioError('the arms are fitted apart. Prepare the model with controls="all".')
    # The real data of this look are the same in every completion.
    now = [_Course.so_far(other, look).after(look) for other in test._testers[plan.stage]]
    won = {claim.arm for claim in look.claims if claim.endpoint == endpoint}
    won = won.union(*(each.won for each in now))
    if look.ends_stage or won.issuperset(arms):
        return {arm: float(arm in won) for arm in arms}
    wins, coming, size = dict.fromkeys(arms, 0), future(look, Ending()), draws_at(look, draws)
    trials = completed_trials(look, endpoint, fit.arms, fit.sample(size), coming, quick_rng(look))
    asked = {number for each in now for number in each.other.briefing.asked}
    for trial in trials:
        courses = now
        for later in _later_looks(look, trial, endpoint, asked):
            courses = [each.after(later) for each in courses]
        for arm in arms:
            wins[arm] += arm in won or any(arm in each.won for each in courses)
    return {arm: count / size for arm, count in wins.items()}


@attrs.frozen
class _Course:
    """One rule's way through one trial."""

    other: OtherRule
    earlier: tuple[Record, ...]
    history: tuple[Record, ...]
    won: frozenset[str] = frozenset()
    has_stopped: bool = False

    @staticmethod
    def so_far(other: OtherRule, look: Look) -> "_Course":
        """Rebuilds the rule's history from the columns that start with its name, if it has one."""
        prefix, history = f"{other.name}." if other.name else "", []
        for record in (each for each in look.earlier if each.number in other.briefing.asked):
            own = {
                k.removeprefix(prefix): v for k, v in record.values.items() if k.startswith(prefix)
            }
            action = own.pop("action", record.action)
            history.append(changed(record, action=action, values=FrozenDict(own)))
        return _Course(other, look.earlier, tuple(history))

    def after(self, look: Look) -> "_Course":
        rule, asked = self.other.rule, self.other.briefing.asked
        if self.has_stopped:
            return self
        decision = Decision.proceed()
        if look.number in asked:
            plan = changed(look.plan, asked=asked)
            own = attrs.evolve(look, plan=plan, earlier=self.earlier, history=self.history)
            with guarded_within(rule, ()):
                decision = rule.decide(own if registry.is_built_in(rule) else copy_of(own))
        if not all(isinstance(action, Drop | Restrict) for action in decision.actions):
            raise ScenarioError(
                f"{registry.label(rule)} changes the trial at look {look.number}, so its test "
                "cannot be foreseen. Predict a pooled test instead."
            )
        arms = {claim.arm or look.arms[-1] for claim in decision.claims}
        if decision.verdict == "success" and not arms:
            arms = {look.arms[-1]}
        size, values = len(look.data.entry), FrozenDict(decision.values)
        record = Record(look.number, look.cutoff, size, None, decision.verdict, values)
        history = (*self.history, record) if look.number in asked else self.history
        stops = decision.verdict != "proceed" and decision.binding
        return _Course(self.other, (*self.earlier, record), history, self.won | arms, stops)


def _later_looks(look: Look, trial: Cut, endpoint: str, asked: set[int]) -> Iterator[Look]:
    """The stage's last look, and before it those at which a test is made and that come in time."""
    plan, cutoffs, previous = look.plan, {}, look.cutoff
    last, dates = plan.last_look(plan.stage).number, Dates(plan, trial, endpoint)
    for planned in plan.looks[look.number : last]:
        cutoffs[planned.number] = due = max(dates.due(planned.trigger, previous), look.cutoff)
        previous = previous if due == math.inf else max(due, previous)
    final = cutoffs.pop(last)
    if final == math.inf:  # the count is out of reach, so the look has all that there is
        final = max(dates.last(), look.cutoff)
    for number, cutoff in cutoffs.items():
        if number in asked and cutoff < final:
            yield _at(look, number, trial.as_of(cutoff))
    yield _at(look, last, trial.as_of(final))


def _at(look: Look, number: int, everyone: Cut) -> Look:
    plan, data = look.plan, everyone
    since = plan.stages[plan.stage].analysed.start
    if since or plan.open_arms != plan.arms:
        data = everyone.where(everyone.stage >= since, arms=plan.open_arms)
    return attrs.evolve(look, number=number, data=data, everyone=everyone)
