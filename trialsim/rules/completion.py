"""Finishes a trial from its cut: who is still to come, and when the stage's last look falls."""

import math
from typing import Any, NamedTuple

import numpy as np

from trialsim.contract.draws import Floats, Ints
from trialsim.contract.errors import ScenarioError
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.triggers import Trigger


class Ending(NamedTuple):
    """The stage's last look comes at the first of these."""

    target: int | None = None  # events or readings, over all the open arms
    month: float | None = None
    after_accrual: float | None = None
    after_start: float | None = None


def ending(plan: Plan, stage: int, endpoint: str) -> Ending:
    last = plan.last_look(stage)
    found: dict[str, Any] = {}
    for part in last.trigger.any or (last.trigger,):
        key, value = _part_of_ending(part, endpoint)
        if key is None:
            raise ScenarioError(
                f"this rule cannot foresee look {last.number}, at {last.trigger}. End the stage "
                f"at a count of {endpoint} over the open arms, a month, a wait after "
                "accrual_closes or stage_starts, or any of these."
            )
        found[key] = min(value, found.get(key, math.inf))
    return Ending(**found)


def _part_of_ending(part: Trigger, endpoint: str) -> tuple[str | None, Any]:
    narrowed = part.arms or part.strata or part.stages
    if part.count and part.patients is None and part.endpoint == endpoint and not narrowed:
        return "target", part.count[1]
    if part.month is not None:
        return "month", part.month
    waits = {"accrual_closes": "after_accrual", "stage_starts": "after_start"}
    return waits.get(str(part.after)), part.wait


class Future(NamedTuple):
    """The patients of one comparison who are still to enter, and the latest month of the end."""

    entry: Floats
    arm: Ints
    month: float


def future(look: Look, end: Ending) -> Future:
    """From the plan's expected pace, with the arms taking turns in the allocation's ratio."""
    plan, everyone = look.plan, look.everyone
    entry = plan.expected_entries(plan.limit - len(everyone.entry), look.cutoff)
    turns = [
        ((k + 0.5) / weight, look.arms.index(arm) if arm in look.arms else -1)
        for arm, weight in plan.allocation.items()
        for k in range(len(entry) if weight else 0)
    ]
    arm = np.array([code for _, code in sorted(turns)[: len(entry)]], dtype=np.int64)
    closes = float(np.append(everyone.entry, entry).max(initial=0))
    started = next(each.since for each in plan.allocations if each.stage == plan.stage)
    months = [(0.0, end.month), (closes, end.after_accrual), (started, end.after_start)]
    month = min((since + wait for since, wait in months if wait is not None), default=math.inf)
    coming = (arm >= 0) & (entry < math.inf)
    return Future(entry[coming], arm[coming], max(month, look.cutoff))


def share_of_count(look: Look, counted: Any) -> float:
    """This comparison's share of a count over all the open arms: `counted` marks everyone's."""
    plan, everyone = look.plan, look.everyone
    if len(plan.open_arms) == 2:
        return 1.0
    analysed = counted & (everyone.stage >= plan.stages[plan.stage].analysed.start)
    by_arm = dict(zip(plan.arms, np.bincount(everyone.arm, analysed, len(plan.arms)), strict=True))
    return float(sum(by_arm[a] for a in look.arms) / sum(by_arm[a] for a in plan.open_arms))
