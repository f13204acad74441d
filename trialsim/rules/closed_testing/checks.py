"""Refuses designs in which a closed test would lose its error, or have nothing to test."""

from collections.abc import Iterator

from trialsim.contract.errors import ScenarioError, listed
from trialsim.contract.plan import Plan, PlannedLook
from trialsim.rules.closed_testing.procedures import Target
from trialsim.rules.closed_testing.series import Series
from trialsim.rules.selection.enrich import Enrich
from trialsim.rules.selection.mcp_mod import McpMod
from trialsim.rules.selection.randomisation import AdaptiveRandomisation
from trialsim.rules.selection.select_arms import SelectArms
from trialsim.rules.selection.select_dose import SelectDose


def require_one_trial(plan: Plan) -> None:
    starts = {plan.stages[plan.look(number).stage].analysed.start for number in plan.asked}
    if len(starts) > 1:
        raise ScenarioError(
            "this rule combines its stages, and one of them has analyse: stage. Use analyse: all, "
            "or ask the rule only from that stage on."
        )
    first = starts.pop()
    opened = {arm for stage in plan.stages[: first + 1] for arm in stage.allocation or ()}
    for stage in plan.stages[first + 1 : plan.look(plan.asked[-1]).stage + 1]:
        if late := set(stage.allocation or ()) - opened - set(plan.allocation):
            raise ScenarioError(
                f"{listed(sorted(late))} opens only in {stage.name}, and a closed test needs every "
                "arm from its start. Open it there, or use group_sequential with multiplicity."
            )


def require_subgroups(plan: Plan, subgroups: tuple[str, ...]) -> None:
    for look in plan.looks[: plan.asked[-1] - 1]:
        for rule in plan.rules_at(look.number):
            if isinstance(rule, Enrich) and rule.subgroup not in subgroups:
                raise ScenarioError(
                    f"look {look.number} may restrict entry to {rule.subgroup}, which would leave "
                    f"nothing to test. Add subgroups: [{rule.subgroup}].",
                    at=("subgroups",),
                )


def require_distinct_columns(plan: Plan, targets: tuple[Target, ...]) -> None:
    """A later look reads each hypothesis's earlier evidence back from its columns."""
    owners: dict[str, str] = {}
    for target in targets:
        series, contrast = target.series, target.contrast
        column, about = series.endpoint + contrast.suffix(plan), f"{series.endpoint} for {contrast}"
        if owners.setdefault(column, about) != about:
            raise ScenarioError(
                f"{owners[column]} and {about} would share their columns in results.looks. "
                "Rename one of those arms, strata or endpoints."
            )


def require_new_evidence(plan: Plan, series: Series) -> None:
    """What patients add after a choice is new only if the choice read the tested endpoint alone."""
    by_time = series.split == "time"
    mend = "Use split: patients." if by_time else "Let a stage end at that look."
    for before, part in zip(series.parts, series.parts[1:], strict=False):
        stages = plan.stages[part.stage].analysed if by_time else [part.stage]
        for look in (each for each in plan.looks[: before.look] if each.stage in stages):
            if others := sorted(set(_chosen_on(plan, look)) - {series.endpoint}):
                raise ScenarioError(
                    f"look {look.number} chooses on {listed(others)}, which foretells those "
                    f"patients' later {series.endpoint}, so that would not be new evidence. {mend}",
                    at=("split",) if by_time else (),
                )


def allocation_adapts(plan: Plan) -> bool:
    """Whether it may adapt within a stage whose patients are tested."""
    last = plan.look(plan.asked[-1])
    looks = [each for each in plan.looks if each.stage in plan.stages[last.stage].analysed]
    within_stage = [each.number for each in looks if not each.ends_stage]
    rules = (rule for number in within_stage for rule in plan.rules_at(number))
    return any(isinstance(rule, AdaptiveRandomisation) for rule in rules)


def _chosen_on(plan: Plan, look: PlannedLook) -> Iterator[str]:
    """The endpoints that a look's built-in selection rules read."""
    for rule in plan.rules_at(look.number):
        if isinstance(rule, SelectArms):
            yield from rule.at_most or ()
            if rule.utility:
                yield from rule.utility
                continue
        if isinstance(rule, SelectDose):
            yield from rule.penalty
        if isinstance(rule, SelectArms | SelectDose | McpMod | Enrich) and (
            endpoint := rule.endpoint or look.endpoint
        ):
            yield endpoint
