"""Reads and edits the operations that a design or a stage inherits.

In a file, a design's `costs` replaces the scenario's whole. A path that names one value inside
`costs` must change only that value, so the edit starts from a copy of the costs in force.
"""

from collections.abc import Mapping
from typing import Any

import attrs

from trialsim.contract.errors import Path, ScenarioError, dotted
from trialsim.contract.frozen import changed
from trialsim.scenario import paths
from trialsim.scenario.design import Design
from trialsim.scenario.operations import Accrual, Operations
from trialsim.scenario.unstructure import opened

# Keys that say one thing in different ways. Setting one of them removes the inherited others.
_REPLACES = {
    "rate": ("over", "probability", "by", "time"),
    "over": ("rate", "changes_at"),
    "probability": ("rate", "time"),
    "time": ("rate", "probability", "by"),
}


def by_stage(common: Operations, design: Design) -> list[Operations]:
    """The operations in force in each stage."""
    found = [common.overridden(design.operations)]
    for stage in design.all_stages:
        found.append(found[-1].overridden(stage.operations))
    return found[1:]


def spelled_out(scenario: Any) -> Any:
    """An unchecked copy, to follow paths in. Each design and stage lists all that it inherits."""
    designs = {}
    for name, design in scenario.designs.items():
        in_force = zip(design.stages or (), by_stage(scenario.operations, design), strict=False)
        stages = tuple(attrs.evolve(stage, operations=each) for stage, each in in_force)
        own = scenario.operations.overridden(design.operations)
        designs[name] = attrs.evolve(design, operations=own, stages=stages or None)
    return changed(scenario, designs=designs)


def edited(data: Any, changes: Mapping[Path, Any]) -> tuple[Any, list[Path]]:
    """The scenario's data with the changes, and the places that got a copy of an inherited key."""
    copied = []
    # From the top down, so that what is inherited is already edited.
    for at in sorted(changes, key=lambda at: len(_above(at))):
        above = _above(at)
        if above and paths.value_at(data, place := _key_place(at)) is None:
            values = (paths.value_at(data, (*each, place[-1])) for each in above)
            inherited = next((value for value in values if value is not None), None)
            if inherited is not None:
                data = paths.edited(data, place, _without_replaced(inherited, place, changes))
                copied.append(place)
        data = paths.edited(data, at, changes[at])
    return data, copied


def needless_copies(scenario: Any, copied: list[Path]) -> list[Path]:
    """The copies in later stages that the edit left unchanged.

    They must be removed, since a stage's own copy would get random numbers of its own.
    """
    needless = []
    for place in copied:
        if place[2] != "stages" or place[3] == 0:
            continue
        before = by_stage(scenario.operations, scenario.designs[place[1]])[int(place[3]) - 1]
        key, own = str(place[-1]), paths.value_at(scenario, place)
        if own == getattr(before, key):
            needless.append(place)
        elif key in ("sites", "processes") or _repeats_ramp(own, getattr(before, key)):
            raise ScenarioError(
                f"{dotted(place)}: this stage carries on with the {key} of the one before, and "
                f"its own would start afresh. To have that, set {dotted(place)} whole."
            )
    return needless


def _repeats_ramp(own: object, before: object) -> bool:
    """A stage's own accrual counts its `changes_at` from the stage's start."""
    if not (isinstance(own, Accrual) and isinstance(before, Accrual)):
        return False
    return bool(own.changes_at) and own.changes_at == before.changes_at


def _key_place(at: Path) -> Path:
    """The place of a key of the operations, such as `costs`, on the way to a value inside it."""
    return at[: 6 if at[2] == "stages" else 4]


def _above(at: Path) -> list[Path]:
    """The operations that a value inside a key inherits from, the nearest first."""
    match at:
        case ("designs", design, "stages", int(stage), "operations", _, _, *_):
            earlier = [("designs", design, "stages", s, "operations") for s in range(stage)]
            return [*reversed(earlier), ("designs", design, "operations"), ("operations",)]
        case ("designs", _, "operations", _, _, *_):
            return [("operations",)]
    return []


def _without_replaced(inherited: Any, place: Path, changes: Mapping[Path, Any]) -> Any:
    parts = dict(inherited) if isinstance(inherited, Mapping) else opened(inherited)
    if parts is None:
        return inherited
    for at, new in changes.items():
        if at[:-1] == place and new is not None:
            replaced = _REPLACES.get(str(at[-1]), ())
            if at[-1] in ("rate", "every") and not isinstance(new, list | tuple | Mapping):
                replaced += ("changes_at",)
            parts = {key: value for key, value in parts.items() if key not in replaced}
    return parts
