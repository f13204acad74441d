"""A scenario's regions, and what their caps and minimums come to in patients."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from trialsim.contract.errors import Path, ScenarioError, listed, within
from trialsim.contract.plan import Plan
from trialsim.scenario.compiled_design import CompiledDesign
from trialsim.scenario.operations import Operations, RegionLimits, Sites


def regions_in(
    operations: Iterable[tuple[Path, Operations]], strata: Mapping[str, float]
) -> tuple[str, ...]:
    """In the order in which sites first name them. Every patient has a region, or none has."""
    found: dict[str, None] = {}
    unplaced: list[tuple[Path, str]] = []
    for owner, each in operations:
        if each.accrual is not None:
            unplaced.append(((*owner, "operations", "accrual"), "Give sites in place of a pool."))
        for g, group in enumerate(each.sites or ()):
            at = (*owner, "operations", "sites", g)
            if group.region in strata:
                raise ScenarioError("a stratum has this name too. Rename one.", at=(*at, "region"))
            if group.region is None:
                unplaced.append((at, "Give this group its region."))
            else:
                found[group.region] = None
    if found and unplaced:
        at, mend = unplaced[0]
        raise ScenarioError(
            f"other sites are in {listed(found)}, so every patient needs a region. {mend}", at=at
        )
    return tuple(found)


def stages_of_trial(plan: Plan, stage: int) -> range:
    """Those that make one trial with this stage. A stage that is analysed alone begins another."""
    starts = [s for s, each in enumerate(plan.stages) if each.analysed.start == s]
    first = max(s for s in starts if s <= stage)
    return range(first, min((s for s in starts if s > stage), default=len(plan.stages)))


class Places(NamedTuple):
    """The least and the most patients that each region may have, in a trial of a given size."""

    least: list[int]
    most: list[float]


def places_in(regions: tuple[str, ...], given: Mapping[str, RegionLimits], size: int) -> Places:
    """A share is rounded so that it holds: a minimum up, and a cap down."""
    least, most = [], []
    for limits in (given.get(region, RegionLimits()) for region in regions):
        minimum, cap = limits.minimum or 0, math.inf if limits.cap is None else limits.cap
        least.append(minimum if isinstance(minimum, int) else math.ceil(minimum * size - 1e-9))
        most.append(cap if cap >= 1 else math.floor(cap * size + 1e-9))
    return Places(least, most)


def check_region_limits(design: CompiledDesign) -> None:
    """Refuse caps and minimums under which the design could never fill."""
    owner: Path = () if design.given.operations.regions is None else ("designs", design.name)
    for s, stage in enumerate(design.given.all_stages):
        if stage.operations.regions is not None:
            owner = ("designs", design.name, "stages", s)
        if given := design.operations[s].regions:
            with within(*owner, "operations", "regions"):
                _check_stage(design, s, given)


def _check_stage(design: CompiledDesign, stage: int, given: Mapping[str, RegionLimits]) -> None:
    plan, trial = design.plan, stages_of_trial(design.plan, stage)
    size = _patients_before(plan, trial.stop) - _patients_before(plan, trial.start)
    least, most = places_in(plan.regions, given, size)
    which = f"design '{design.name}'"
    if len(plan.stages) > len(trial):
        which = f"{listed(plan.stages[s].name for s in trial)} of {which}"
    if sum(least) > size:
        raise ScenarioError(
            f"the minimums add up to {sum(least):,} patients, and {which} has {size:,}. Lower them."
        )
    by_the_end = _room_at_sites(design, trial)
    for region, minimum, cap in zip(plan.regions, least, most, strict=True):
        if minimum > (room := min(cap, by_the_end[region])):
            raise ScenarioError(
                f"{which} needs {minimum:,} patients from {region}, where its sites and caps allow "
                f"{room:,.0f}. Lower this, or give the region more room.",
                at=(region, "minimum"),
            )
    so_far = _room_at_sites(design, range(trial.start, stage + 1))
    rooms = [min(cap, so_far[region]) for region, cap in zip(plan.regions, most, strict=True)]
    reserved = sum(max(minimum - room, 0) for minimum, room in zip(least, rooms, strict=True))
    needed = _patients_before(plan, stage + 1) - _patients_before(plan, trial.start)
    if (room := min(sum(rooms), size - reserved)) < needed:
        by = "" if needed == size else f" by the end of {plan.stages[stage].name}"
        raise ScenarioError(
            f"these leave room for {room:,.0f} patients, and {which} needs {needed:,}{by}. Raise a "
            "cap, or open sites in another region."
        )


def _patients_before(plan: Plan, stage: int) -> int:
    total = sum(each.patients for each in plan.stages[:stage])
    return min(total, plan.max_patients or total)


def _room_at_sites(design: CompiledDesign, stages: range) -> dict[str, float]:
    """By region: the most that the sites which open by the last of these stages may enrol."""
    room = dict.fromkeys(design.plan.regions, 0.0)
    for supply in design.supplies:
        opens = design.plan.look(supply.look).stage if supply.look else supply.stage
        recruits = opens is not None and opens < stages.stop and supply.until > stages.start
        if isinstance(group := supply.source, Sites) and recruits and group.rate != 0:
            room[str(group.region)] += group.count * (group.cap or math.inf)
    return room
