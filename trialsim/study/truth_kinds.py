"""What a truth makes of a design's hypotheses: which are true, and so what success means."""

import contextlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from trialsim.contract.endpoints import benefit_sign, kind_of
from trialsim.contract.errors import ScenarioError
from trialsim.contract.hypotheses import Claim, is_co_primary
from trialsim.contract.plan import Plan, planned_arms
from trialsim.scenario.compiled import compiled
from trialsim.scenario.compiled_design import CompiledDesign
from trialsim.scenario.compiled_truth import CompiledTruth
from trialsim.scenario.scenario import Scenario


def kind_of_truth(scenario: Scenario, design_name: str, truth_name: str) -> str:
    """Whether success under this truth is a type I error, power or assurance.

    That depends on which claims would be false, on the endpoints that success needs and at the
    rules' margins. The kind is null, partial null, effect, drawn or unknown.
    """
    design = compiled(scenario).designs[design_name]
    truths = some_values_of(compiled(scenario).truths[truth_name].as_analysed(design.plan))
    margins = _easiest_margins(design)
    co_primary = [each.endpoint for each in design.hypotheses if is_co_primary(each)]
    if needed := design.given.requires or co_primary:
        kinds = {_kind_of_effect(truths, design, name, margins.get(name)) for name in needed}
        # Success needs them all, so one null endpoint makes it an error.
        return next(k for k in ("null", "drawn", "unknown", "partial null", "effect") if k in kinds)
    # Any claim will do, so success is an error only if every endpoint is null.
    kinds = {_kind_of_effect(truths, design, *each) for each in margins.items()}
    if len(kinds) == 1:
        return kinds.pop()
    return "unknown" if "unknown" in kinds else "partial null"


def _easiest_margins(design: CompiledDesign) -> dict[str, float | None]:
    """For each endpoint that a rule may claim, the margin that is easiest to beat."""
    claimable = [(each.endpoint, each.margin) for each in design.hypotheses]
    # A rule that declares nothing is taken to test what its fields name, if it has the last word.
    for rule in (design.rules[i] for i in design.asked_at[-1]):
        if rule.hypotheses is None and not rule.observes:
            name, margin = (getattr(rule.plugin, key, None) for key in ("endpoint", "margin"))
            name = name if isinstance(name, str) and name in design.plan.endpoints else None
            claimable.append(
                (name or design.main_endpoint, margin if isinstance(margin, float) else None)
            )
    found: dict[str, float | None] = {}
    for name, margin in claimable or [(design.main_endpoint, None)]:
        endpoint = design.plan.endpoints[name]
        no_effect = kind_of(endpoint).no_effect
        found[name] = min(
            (found.get(name, margin), margin),
            key=lambda each: benefit_sign(endpoint) * (no_effect if each is None else each),
        )
    return found


def _kind_of_effect(
    truths: list[CompiledTruth], design: CompiledDesign, name: str, margin: float | None
) -> str:
    plan, declared = design.plan, [h.claim for h in design.hypotheses if h.endpoint == name]
    claims = [
        Claim(name, arm, stratum, margin)
        for arm in planned_arms(plan)
        for stratum in ((None, *plan.strata) if truths[0].differs(name, arm) else (None,))
    ]
    if design.all_declared and declared and all(claim.subgroup for claim in declared):
        # As in a basket trial, where each subgroup may have a margin of its own.
        claims = [claim for claim in declared if claim.arm in planned_arms(plan)]
    if _is_drawn(truths, plan, claims):
        return "drawn"
    false = {truths[0].is_false(claim, plan.endpoints[name]) for claim in claims}
    if None in false or not false:
        return "unknown"
    if len(false) == 2:
        return "partial null"
    return "null" if True in false else "effect"


def _is_drawn(truths: list[CompiledTruth], plan: Plan, claims: Iterable[Claim]) -> bool:
    """Draws may move the effect, or only a nuisance value such as the control's median."""
    first, *others = (
        [
            gain
            for claim in claims
            for gain in truth.gains(claim, plan.endpoints[str(claim.endpoint)])
        ]
        for truth in truths
    )
    return any(len(other) != len(first) or not np.allclose(other, first) for other in others)


def hypotheses_of(
    scenario: Scenario, design_name: str, truth_names: list[str]
) -> list[dict[str, Any]]:
    """Each declared claim, and whether each truth makes it `true`; None if drawn or unknown."""
    design = compiled(scenario).designs[design_name]
    truths = {
        truth_name: some_values_of(compiled(scenario).truths[truth_name].as_analysed(design.plan))
        for truth_name in truth_names
    }

    def is_true(claim: Claim, truths: list[CompiledTruth]) -> bool | None:
        false = truths[0].is_false(claim, design.plan.endpoints[str(claim.endpoint)])
        return None if false is None or _is_drawn(truths, design.plan, [claim]) else not false

    return [
        {"endpoint": claim.endpoint, "arm": claim.arm, "subgroup": claim.subgroup}
        | {"margin": claim.margin, "true": {t: is_true(claim, each) for t, each in truths.items()}}
        for claim in dict.fromkeys(each.claim for each in design.hypotheses)
    ]


def arms_tie(scenario: Scenario, design_name: str, truth_name: str) -> bool:
    """Whether all treatment arms are as good as each other, so that no selection can be wrong."""
    design = compiled(scenario).designs[design_name]
    arms, endpoint = list(scenario.arms[1:]), design.main_endpoint
    truths = some_values_of(compiled(scenario).truths[truth_name]) if len(arms) > 1 else []
    return all(truth.best_of(arms, endpoint, design.plan) == arms for truth in truths)


def some_values_of(truth: CompiledTruth) -> list[CompiledTruth]:
    """The truth with its draws at their medians, and then with each draw high in turn."""
    truths = [truth.typical()]
    for chosen in range(len(truth.draws)):
        with contextlib.suppress(ScenarioError):
            truths.append(truth.with_one_draw_at(chosen, 0.9))
    return truths
