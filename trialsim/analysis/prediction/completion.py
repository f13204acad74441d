"""Finishes a trial from its cut: who is still to come, and when the stage's last look falls."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from trialsim.analysis.series import pair_share
from trialsim.contract.data import SurvivalData
from trialsim.contract.draws import Bools, Floats, Ints
from trialsim.contract.errors import ScenarioError
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.triggers import Trigger, narrowing
from trialsim.stats.survival.imputation import followed_on

_BATCH = 15_000  # patients imputed at once: larger arrays leave the cache, and cost page faults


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
                "accrual_closes or stage_starts, or any of these. A count of only some stages "
                "needs predictive with final_test: design."
            )
        found[key] = min(value, found.get(key, math.inf))
    return Ending(**found)


def _part_of_ending(part: Trigger, endpoint: str) -> tuple[str | None, Any]:
    narrowed = any(narrowing(part))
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
    weights = {arm: weight for arm, weight in plan.allocation.items() if weight}
    codes = np.array([look.arms.index(arm) if arm in look.arms else -1 for arm in weights])
    turns = (np.arange(len(entry))[:, None] + 0.5) / np.array(list(weights.values()))
    arm = codes[np.argsort(turns, axis=None, kind="stable")[: len(entry)] % len(codes)]
    closes = float(np.append(everyone.entry, entry).max(initial=0))
    started = next(each.since for each in plan.allocations if each.stage == plan.stage)
    months = [(0.0, end.month), (closes, end.after_accrual), (started, end.after_start)]
    month = min((since + wait for since, wait in months if wait is not None), default=math.inf)
    coming = (arm >= 0) & (entry < math.inf)
    return Future(entry[coming], arm[coming], max(month, look.cutoff))


def lagging_entries(look: Look, data: SurvivalData, so_far: Floats, coming: Future) -> Floats:
    """The entries from which to date imputed times: those of `data`, then of those to come.

    News of a patient at risk stops short of the cut-off, at their last scan or report. They go on
    from that time since entry, and their news stays as far behind. So what is imputed comes after
    the cut-off, and never crowds an observed event out of the final count.
    """
    behind = np.where(data.at_risk, look.cutoff - (data.entry + so_far), 0.0)
    typical = float(behind[data.at_risk].mean()) if data.at_risk.any() else 0.0
    return np.concatenate([data.entry + behind, coming.entry + typical])


def quick_rng(look: Look) -> np.random.Generator:
    """Seeded from the look's own generator, and twice as fast."""
    return np.random.Generator(np.random.SFC64(look.rng.integers(2**63)))


def batch_size(patients: int) -> int:
    """How many trials to impute at once."""
    return _BATCH // patients + 1


def imputed(
    look: Look,
    data: SurvivalData,
    so_far: Floats,
    coming: Future,
    hazards: Floats,
    changes_at: tuple[float, ...],
    follow_up: float,
) -> Iterator[tuple[Floats, Floats, Bools, Ints]]:
    """Batches of entry, time, event and arm, which hold a trial for each draw of `hazards`.

    Those are indexed by draw, piece and arm.
    """
    at_risk, new = data.at_risk, len(coming.arm)
    entered, entering = np.split(lagging_entries(look, data, so_far, coming), [len(at_risk)])
    entry = np.concatenate([entered[~at_risk], entered[at_risk], entering])
    arm = np.concatenate([data.arm[~at_risk], data.arm[at_risk], coming.arm])
    start = np.concatenate([so_far[~at_risk], so_far[at_risk], np.zeros(new)])
    dropout = dropout_rate(data, so_far, data.entry + follow_up > look.cutoff)
    means = 1 / np.maximum(hazards, 1e-290, order="C")  # a vague prior's draws can underflow
    had, edges = data.event[~at_risk], np.array([0.0, *changes_at])
    rng, size = quick_rng(look), batch_size(len(arm))
    for first in range(0, len(means), size):
        batch, going = means[first : first + size], len(arm) - len(had)
        to_event = rng.standard_exponential((len(batch), going))
        to_dropout = rng.exponential(1 / dropout, to_event.shape) if dropout else to_event[:0]
        time, event = followed_on(start, had, arm, batch, edges, to_event, to_dropout, follow_up)
        yield entry, time, event, arm


def dropout_rate(data: SurvivalData, so_far: Floats, unfinished: Bools) -> float:
    """The hazard of dropout, among the patients whose follow-up cannot have run out yet.

    Any other patient who is no longer at risk may simply have finished.
    """
    exposure = so_far[unfinished].sum()
    left = np.count_nonzero(unfinished & ~data.event & ~data.at_risk)
    return float(left / exposure) if exposure else 0.0


def still_to_count(look: Look, target: int, counted: Bools) -> int:
    """What this comparison has yet to add to a count over all the open arms.

    `counted` marks everyone who is in that count. The arms keep the shares that they have so far;
    a comparison with none yet takes its share of the patients.
    """
    plan, everyone = look.plan, look.everyone
    if first := plan.stages[plan.stage].analysed.start:
        counted = counted & (everyone.stage >= first)
    counts = np.bincount(everyone.patients.arm, counted, len(plan.arms)).tolist()
    own = total = 0.0
    for arm, count in zip(plan.arms, counts, strict=True):
        if arm in look.data.patients.arms:
            own += count
        if arm in plan.allocations[-1].weights:
            total += count
    share = own / total if own else pair_share(plan, look.arms[1])
    return max(round((target - total) * share), 0)


def readings_to_come(look: Look, endpoint: str, end: Ending) -> Ints:
    """How many the control and the treatment each get, in order of entry, by the stage's end."""
    data, coming = look.data[endpoint], future(look, end)
    entry = np.append(data.entry[data.pending], coming.entry)
    arm = np.append(data.arm[data.pending], coming.arm)
    arm = arm[entry + (look.plan.endpoints[endpoint].at or 0) <= coming.month + 1e-9]
    # As many of them go missing as have so far.
    arm = arm[: round(len(arm) * data.read.sum() / np.count_nonzero(~data.pending))]
    if end.target is not None:
        arm = arm[: still_to_count(look, end.target, look.everyone[endpoint].read)]
    return np.bincount(arm, minlength=2)
