"""Checks a plugin's decision against the plan, while the plugin can still be named for it."""

from collections.abc import Collection, Iterable
from typing import TypeVar, get_args

import attrs

from trialsim.contract.copies import own_copy
from trialsim.contract.decision import (
    Action,
    Add,
    Allocate,
    Claim,
    Decision,
    Drop,
    Estimate,
    Resize,
    Restrict,
    Scale,
    Verdict,
)
from trialsim.contract.errors import ScenarioError, listed, unknown
from trialsim.contract.frozen import changed
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan, PlannedLook
from trialsim.contract.plugins import Rule

_VERDICTS = get_args(Verdict)
About = TypeVar("About", Claim, Estimate)


def answer_of(rule: Rule, look: Look) -> Decision:
    consulted = look.everyone._consulted
    consulted.clear()
    decision = rule.decide(own_copy(rule, look))
    return vetted(decision, look.plan, look.plan.look(look.number), consulted)


def vetted(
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
    for claim in claims:
        if claim.subgroup is not None:
            _check_names("stratum", [claim.subgroup], plan.strata)
    for estimate in decision.estimates:
        _check_names("scale", [estimate.scale], get_args(Scale))
    # A rule may test OS at a look that counts PFS events, so what it read comes first.
    endpoints = sorted(consulted) or ([look.endpoint] if look.endpoint else list(plan.endpoints))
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
