"""What a truth makes of a design's hypotheses: which are true, and so what success means."""

import contextlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from trialsim.contract.endpoints import benefit_sign
from trialsim.contract.errors import ScenarioError
from trialsim.contract.hypotheses import Claim
from trialsim.contract.plan import Plan, planned_arms
from trialsim.scenario.compiled import compiled
from trialsim.scenario.compiled_design import CompiledDesign
from trialsim.scenario.compiled_truth import CompiledTruth
from trialsim.scenario.scenario import Scenario


def kind_of_truth(scenario: Scenario, design: str, truth: str) -> str:
    """By which claims on the endpoints that success needs would be false, at the rules' margins.

    It says whether success is a type I error, power or assurance.
    """
    protocol = compiled(scenario).designs[design]
    worlds, margins = some_worlds(compiled(scenario).truths[truth]), _easiest_margins(protocol)
    co_primary = [each.endpoint for each in protocol.hypotheses if each._co_primary]
    if needed := protocol.given.requires or co_primary:
        kinds = {_kind_of_effect(worlds, protocol.plan, name, margins.get(name)) for name in needed}
        # Success needs them all, so one null endpoint makes it an error.
        return next(k for k in ("null", "drawn", "unknown", "partial null", "effect") if k in kinds)
    # Any claim will do, so success is an error only if every endpoint is null.
    kinds = {_kind_of_effect(worlds, protocol.plan, *each) for each in margins.items()}
    return kinds.pop() if len(kinds) == 1 else "unknown" if "unknown" in kinds else "partial null"


def _easiest_margins(protocol: CompiledDesign) -> dict[str, float | None]:
    """For each endpoint that a rule may claim, the margin that is easiest to beat."""
    claimable = [(each.endpoint, each.margin) for each in protocol.hypotheses]
    # A rule that declares nothing is taken to test what its fields name, if it has the last word.
    for seat in (protocol.rules[i] for i in protocol.asked_at[-1]):
        if seat.hypotheses is None and not seat.observes:
            name, margin = (getattr(seat.plugin, key, None) for key in ("endpoint", "margin"))
            name = name if isinstance(name, str) and name in protocol.plan.endpoints else None
            claimable.append(
                (name or protocol.main_endpoint, margin if isinstance(margin, float) else None)
            )
    found: dict[str, float | None] = {}
    for name, margin in claimable or [(protocol.main_endpoint, None)]:
        endpoint = protocol.plan.endpoints[name]
        no_effect = float(endpoint.kind == "survival")
        found[name] = min(
            (found.get(name, margin), margin),
            key=lambda each: benefit_sign(endpoint) * (no_effect if each is None else each),
        )
    return found


def _kind_of_effect(
    worlds: list[CompiledTruth], plan: Plan, name: str, margin: float | None
) -> str:
    claims = [
        Claim(name, arm, stratum, margin)
        for arm in planned_arms(plan)
        for stratum in ((None, *plan.strata) if worlds[0].differs(name, arm) else (None,))
    ]
    if _is_drawn(worlds, plan, claims):
        return "drawn"
    false = {worlds[0].is_false(claim, plan.endpoints[name]) for claim in claims}
    if None in false or not false:
        return "unknown"
    return "partial null" if len(false) == 2 else "null" if True in false else "effect"


def _is_drawn(worlds: list[CompiledTruth], plan: Plan, claims: Iterable[Claim]) -> bool:
    """Draws may move the effect, or only a nuisance value such as the control's median."""
    first, *others = (
        [
            gain
            for claim in claims
            for gain in world.gains(claim, plan.endpoints[str(claim.endpoint)])
        ]
        for world in worlds
    )
    return any(len(other) != len(first) or not np.allclose(other, first) for other in others)


def hypotheses_of(scenario: Scenario, design: str, truths: list[str]) -> list[dict[str, Any]]:
    """Each declared claim, and whether each truth makes it `true`; None if drawn or unknown."""
    protocol = compiled(scenario).designs[design]
    worlds = {truth: some_worlds(compiled(scenario).truths[truth]) for truth in truths}

    def is_true(claim: Claim, worlds: list[CompiledTruth]) -> bool | None:
        false = worlds[0].is_false(claim, protocol.plan.endpoints[str(claim.endpoint)])
        return None if false is None or _is_drawn(worlds, protocol.plan, [claim]) else not false

    return [
        {"endpoint": claim.endpoint, "arm": claim.arm, "subgroup": claim.subgroup}
        | {"margin": claim.margin, "true": {t: is_true(claim, each) for t, each in worlds.items()}}
        for claim in dict.fromkeys(each.claim for each in protocol.hypotheses)
    ]


def arms_tie(scenario: Scenario, design: str, truth: str) -> bool:
    """Whether all treatment arms are as good as each other, so that no selection can be wrong."""
    protocol = compiled(scenario).designs[design]
    arms, endpoint = list(scenario.arms[1:]), protocol.main_endpoint
    worlds = some_worlds(compiled(scenario).truths[truth]) if len(arms) > 1 else []
    return all(world.best_of(arms, endpoint, protocol.plan) == arms for world in worlds)


def some_worlds(world: CompiledTruth) -> list[CompiledTruth]:
    """The typical one, and one with each draw high."""
    worlds = [world.typical()]
    for chosen in range(len(world.draws)):
        with contextlib.suppress(ScenarioError):
            worlds.append(world.with_one_draw_at(chosen, 0.9))
    return worlds
