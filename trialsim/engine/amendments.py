"""How a decision's actions change the plan. A plan is immutable, so each gives a new one."""

from collections.abc import Iterable

import attrs

from trialsim.contract.decision import Action, Add, Allocate, Drop, Resize
from trialsim.contract.errors import ScenarioError, listed
from trialsim.contract.frozen import FrozenDict, changed
from trialsim.contract.plan import Allocation, Plan
from trialsim.contract.triggers import walk, with_target


def reallocated(plan: Plan, actions: Iterable[Action], dropped: set[str], now: float) -> Plan:
    """With the arms and weights that hold from now. It adds to `dropped`."""
    weights = dict(plan.allocation)
    advanced = plan.stage > plan.allocations[-1].stage
    if advanced and (given := plan.stages[plan.stage].allocation):
        weights = {arm: weight for arm, weight in given.items() if arm not in dropped}
    # Arms first, so that it does not matter in which order listed rules name arms and weights.
    for action in sorted(actions, key=lambda action: isinstance(action, Allocate)):
        match action:
            case Drop(arms):
                dropped.update(arms)
                weights = {arm: weight for arm, weight in weights.items() if arm not in arms}
            case Add(arm, weight):
                dropped.discard(arm)
                weights[arm] = weights.get(arm, weights[plan.arms[0]]) if weight is None else weight
            case Allocate(new):
                # An arm that is not open may be listed, if it has weight 0 or has been dropped.
                meant = {arm for arm in new if arm in weights or (new[arm] and arm not in dropped)}
                if wrong := weights.keys() ^ meant:
                    raise ScenarioError(
                        f"the open arms are {listed(weights)}, and the new allocation differs in "
                        f"{listed(sorted(wrong))}. Give each open arm a weight; use drop or add to "
                        "change the arms."
                    )
                weights = {arm: new[arm] for arm in weights}
    if not advanced and weights == plan.allocation:
        return plan
    if not any(weights.values()) and len(weights) > 1:
        raise ScenarioError("every open arm has weight 0. To stop randomising, use pause.")
    ordered = FrozenDict((arm, weights[arm]) for arm in plan.arms if arm in weights)
    return changed(plan, allocations=(*plan.allocations, Allocation(now, plan.stage, ordered)))


def resized(plan: Plan, resize: Resize) -> Plan:
    if resize.patients is not None:
        stages = list(plan.stages)
        stages[plan.stage] = attrs.evolve(stages[plan.stage], patients=resize.patients)
        plan = changed(plan, stages=tuple(stages))
    for counted in ("events", "readings", "month"):
        if (target := getattr(resize, counted)) is None:
            continue
        look = plan.last_look(plan.stage) if resize.look is None else plan.look(resize.look)
        counts = [part for _, part in walk(look.trigger) if getattr(part, counted) is not None]
        if len(counts) != 1:
            what = "months" if counted == "month" else f"counts of {counted}"
            raise ScenarioError(
                f"look {look.number} has {len(counts)} {what}, so resize cannot tell which to "
                "change. Name a look that has exactly one."
            )
        looks = list(plan.looks)
        trigger = with_target(look.trigger, counts[0], target)
        looks[look.number - 1] = attrs.evolve(look, trigger=trigger)
        plan = changed(plan, looks=tuple(looks))
    return plan
