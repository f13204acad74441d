"""Checks a plugin's decision against the plan, while the plugin can still be named for it."""

import math
from collections.abc import Collection, Iterable
from typing import Any, TypeVar, get_args

import attrs

from trialsim.contract.copies import copy_of
from trialsim.contract.data import consulted_in
from trialsim.contract.decision import (
    Action,
    Add,
    Allocate,
    Decision,
    Drop,
    Estimate,
    Resize,
    Restrict,
    Scale,
    Verdict,
    recordable_values,
)
from trialsim.contract.errors import ScenarioError, listed, unknown
from trialsim.contract.frozen import changed
from trialsim.contract.hypotheses import Claim, RecordedTest
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan, PlannedLook
from trialsim.contract.plugins import Rule
from trialsim.contract.subgroups import subgroups_of
from trialsim.contract.units import whole

_VERDICTS = get_args(Verdict)
About = TypeVar("About", Claim, Estimate)


def answer_of(rule: Rule, look: Look, is_built_in: bool) -> Decision:
    """The rule's decision at the look, checked and with nothing left to guess.

    A user's rule gets its own copy of the data, and all that it says is checked in every trial.
    """
    consulted = consulted_in(look.everyone)
    consulted.clear()
    if is_built_in:
        decision = rule.decide(look)
        if not (decision.actions or _leaves_names_out(decision)):
            return decision
    else:
        decision = rule.decide(copy_of(look))
    planned = look.plan.looks[look.number - 1]
    decision = checked(decision, look.plan, planned, consulted)
    if is_built_in:
        return decision
    # A decision that was built directly has not been through a verdict's checks.
    decision = changed(decision, values=recordable_values(dict(decision.values)))
    if not decision.tests:
        return decision
    endpoints = _endpoints(look.plan, planned, consulted)
    return changed(decision, tests=tuple(_test(each, look, endpoints) for each in decision.tests))


def _leaves_names_out(decision: Decision) -> bool:
    """Whether a claim or an estimate does not say which arm and endpoint it is about."""
    for about in decision.claims + decision.estimates:
        if about.arm is None or about.endpoint is None:
            return True
    return decision.verdict == "success" and not decision.claims


def _test(test: object, look: Look, endpoints: list[str]) -> RecordedTest:
    """With plain numbers, and with its arm and endpoint where only one can be meant."""
    if not isinstance(test, RecordedTest):
        raise ScenarioError(f"got {test!r} for a test. Record a trialsim.RecordedTest.")
    plan = look.plan
    arms = plan.open_arms[1:] or plan.arms
    arm = arms[0] if test.arm is None and len(arms) == 1 else test.arm
    endpoint = endpoints[0] if test.endpoint is None and len(endpoints) == 1 else test.endpoint
    for what, name, known in (
        ("treatment arm", arm, plan.arms[1:] or plan.arms),
        ("endpoint", endpoint, plan.endpoints),
        ("subgroup", test.subgroup, subgroups_of(plan)),
    ):
        if name is not None and name not in known:
            raise ScenarioError(f"in a test: {unknown(what, name, known)}")
    return RecordedTest(
        str(test.statistic),
        _number("value", test.value),
        _number("bound", test.bound),
        _number("futility", test.futility),
        endpoint,
        arm,
        test.subgroup,
        _number("margin", test.margin),
        _count("patients", test.patients),
        _count("events", test.events),
        _count("readings", test.readings),
        _number("information", test.information),
        _count("as_of", test.as_of),
    )


def _number(field: str, given: Any) -> float | None:
    try:
        if given is None or not math.isnan(given):
            return None if given is None else float(given)
    except TypeError:
        pass
    raise ScenarioError(f"a test's {field} is {given!r}. Give a number, or None if there is none.")


def _count(field: str, given: Any) -> int | None:
    number = _number(field, given)
    return None if number is None else whole(number)


def _endpoints(plan: Plan, look: PlannedLook, consulted: Collection[str]) -> list[str]:
    """A rule may test OS at a look that counts PFS events, so what it read comes first."""
    return sorted(consulted) or ([look.endpoint] if look.endpoint else list(plan.endpoints))


def checked(
    decision: object, plan: Plan, look: PlannedLook | None, consulted: Collection[str] = ()
) -> Decision:
    """The decision, with the arm and endpoint of each claim and estimate filled in.

    `look` is None when a user's process acts. `consulted` are the endpoints that the rule read.
    """
    if not isinstance(decision, Decision) or decision.verdict not in _VERDICTS:
        raise ScenarioError(
            f"got {decision!r} for a decision. Give one such as Decision.proceed()."
        )
    for action in decision.actions:
        _check_action(action, plan)
    if look is None and decision.verdict == "advance":
        raise ScenarioError("only a look can start the next stage. Let its rule advance.")
    claims = decision.claims or ((Claim(),) if decision.verdict == "success" else ())
    if not claims and not decision.estimates:
        return decision
    if look is None or look.blinded:
        raise ScenarioError(
            "blinded data cannot show a benefit. Leave claims and estimates to a DSMB look."
        )
    subgroups = {about.subgroup for about in claims + decision.estimates}
    _check_names("subgroup", subgroups - {None}, subgroups_of(plan))
    for estimate in decision.estimates:
        _check_names("scale", [estimate.scale], get_args(Scale))
    endpoints = _endpoints(plan, look, consulted)
    return changed(
        decision,
        claims=tuple([_filled(claim, plan, endpoints) for claim in claims]),
        estimates=tuple([_filled(estimate, plan, endpoints) for estimate in decision.estimates]),
    )


def _filled(about: About, plan: Plan, endpoints: list[str]) -> About:
    what = type(about).__name__.lower()
    treatments = plan.open_arms[1:] or plan.arms
    if about.arm is None and len(treatments) > 1:
        raise ScenarioError(
            f"{listed(treatments)} are open, so the {what} must name its arm, as in "
            f'.{what}(arm="{treatments[0]}").'
        )
    if about.endpoint is None and len(endpoints) > 1:
        raise ScenarioError(
            f"this could be about {listed(endpoints)}, so the {what} must name its endpoint, "
            f'as in .{what}(endpoint="{endpoints[0]}").'
        )
    arm = treatments[0] if about.arm is None else about.arm
    endpoint = endpoints[0] if about.endpoint is None else about.endpoint
    _check_names("treatment arm", [arm], plan.arms[1:] or plan.arms)
    _check_names("endpoint", [endpoint], plan.endpoints)
    named = about.arm is not None and about.endpoint is not None
    return about if named else attrs.evolve(about, arm=arm, endpoint=endpoint)


def _check_names(what: str, names: Iterable[object], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            raise ScenarioError(unknown(what, name, known))


def _check_action(action: Action, plan: Plan) -> None:
    match action:
        case Drop(arms):
            _check_names("treatment arm", arms, plan.arms[1:])
        case Add(arm):
            _check_names("treatment arm", [arm], plan.arms[1:])
        case Restrict(strata):
            _check_names("stratum", strata, plan.strata)
        case Allocate(weights):
            _check_names("arm", weights, plan.arms)
        case Resize(look=int(number)):
            _check_names("look", [str(number)], [str(each.number) for each in plan.looks])
