"""Two keys that only a path can name, each of which scales a design or a stage as a whole.

`size` is its patients, with the counts in its looks and rules kept in proportion. `events` is
the events of its last look, with the earlier ones on that endpoint kept in proportion. Counts
are rounded up.
"""

import dataclasses
import math
import typing
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import Any

import attrs

from trialsim.contract.errors import Path, ScenarioError
from trialsim.contract.preparation import resized_counts
from trialsim.contract.triggers import Trigger, walk
from trialsim.contract.units import MOST_PATIENTS, FollowsSize, Quantity, whole
from trialsim.scenario.compiled import SCALES, compiled
from trialsim.scenario.design import Design, Stage
from trialsim.scenario.fields import fields_of, same
from trialsim.scenario.paths import children, value_at
from trialsim.scenario.structure import Named


class ScaleError(ScenarioError):
    """Its `at` is the whole path, which `Scenario.set` has still to put into the message."""


def is_scale(root: Any, at: Path) -> bool:
    return at[-1] in SCALES and isinstance(value_at(root, at[:-1]), Design | Stage)


def current(root: Any, at: Path) -> int:
    stages = _stages(root, at[:-1])
    if at[-1] == "size":
        return sum(stage.patients for _, stage in stages)
    events = [part.events for _, part, _ in _counts(stages) if part.events]
    if not events:
        raise ScaleError("no look here counts events. Scale size, or set one value.", at=at)
    return events[-1]


def scaled(root: Any, at: Path, given: Any) -> dict[Path, Any]:
    """The plain changes that bring this size, or these events, to a new value."""
    try:
        new = whole(Quantity(low=1, high=MOST_PATIENTS).read(given))
    except ScenarioError as error:
        raise ScaleError(str(error), at=at) from None
    old, scope, stages = current(root, at), value_at(root, at[:-1]), _stages(root, at[:-1])
    counts = list(_counts(stages))
    if at[-1] == "events":
        last = [endpoint for _, part, endpoint in counts if part.events][-1]
        return {
            (*place, "events"): math.ceil(Fraction(part.events * new, old))
            for place, part, endpoint in counts
            if part.events and endpoint == last
        }
    if old == 0:
        raise ScaleError("there are no patients to scale. Set patients.", at=at)
    changes: dict[Path, Any] = {}
    so_far = given_out = 0
    for place, stage in stages:  # rounding the running total keeps the sum exact
        so_far += stage.patients
        changes[*place, "patients"] = round(so_far * new / old) - given_out
        given_out = round(so_far * new / old)
    if isinstance(scope, Design) and scope.stages and scope.patients:
        changes[*at[:-1], "patients"] = round(scope.patients * new / old)
    earlier = 0  # a stage's looks may count earlier patients, whose number stays as it is
    if isinstance(scope, Stage) and scope.analyse == "all":
        earlier = sum(stage.patients for stage in value_at(root, at[:-2])[: at[-2]])
    factor = Fraction(earlier + new, earlier + old)
    for place, part, _ in counts:
        if part.count:
            what, target = part.count
            changes[*place, what] = math.ceil(target * factor)
    if isinstance(scope, Stage):
        changes |= _in_named_stages(_stages(root, at[:2]), changes)
    if new != old:
        changes |= _in_rules(root, at, changes, factor)
    return changes


def _in_named_stages(stages: list[tuple[Path, Stage]], resized: dict[Path, Any]) -> dict[Path, Any]:
    """A count that names its `stages` follows the patients of those, wherever its look is."""
    old = {stage.name: stage.patients for _, stage in stages}
    new = {stage.name: resized.get((*at, "patients"), stage.patients) for at, stage in stages}
    changes: dict[Path, Any] = {}
    for place, part, _ in _counts(stages):
        before, after = (sum(sizes[name] for name in part.stages or ()) for sizes in (old, new))
        if part.count and before:
            what, target = part.count
            changes[*place, what] = math.ceil(Fraction(target * after, before))
    return changes


def _in_rules(root: Any, at: Path, resized: dict[Path, Any], factor: Fraction) -> dict[Path, Any]:
    """A rule's counts follow the looks of the stage in which it is last asked."""
    design, ready = value_at(root, at[:2]), compiled(root).designs[str(at[1])]
    stages = _stages(root, at[:2])
    growth = [
        Fraction(resized.get((*place, "patients"), stage.patients), stage.patients or 1)
        for place, stage in stages
    ]
    changes: dict[Path, Any] = {}
    for place, rule in _rules(design, at[:2]):
        prepared = next((each for each in ready.rules if same(each.given, rule)), None)
        if prepared is None:
            continue  # it is never asked
        last = ready.plan.look(prepared.asked[-1]).stage
        if (*stages[last][0], "patients") in resized:
            for inside, count in _scaled_counts(rule, ()):
                changes[*place, *inside] = math.ceil(count * factor)
        # A closed test has counts for each stage apart, which only it can tell from each other.
        counts = resized_counts(prepared.plugin, ready.briefing(prepared), growth)
        changes |= {(*place, *inside): value for inside, value in counts.items()}
    return changes


def _rules(design: Design, at: Path) -> Iterator[tuple[Path, Any]]:
    """Every place where one is written, since equal rules must stay equal."""
    owners: list[tuple[Path, Any]] = [(at, design)]
    owners += [((*at, "stages", s), stage) for s, stage in enumerate(design.stages or ())]
    for place, owner in list(owners):
        owners += [((*place, "looks", i), look) for i, look in enumerate(owner.looks or ())]
    given = [((*place, "rule"), owner.rule) for place, owner in owners]
    for place, rules in [*given, ((*at, "observers"), design.observers)]:
        if isinstance(rules, tuple):
            yield from (((*place, i), named.rule) for i, named in enumerate(rules))
        elif rules is not None:
            yield place, rules.rule if isinstance(rules, Named) else rules


def _scaled_counts(value: Any, at: Path, marked: bool = False) -> Iterator[tuple[Path, int]]:
    """The counts that are annotated as scaled, however deep, unless they are left at a default."""
    if marked and type(value) is int:
        yield at, value
    elif isinstance(value, Mapping | tuple | list):
        for key, item in (children(value) or {}).items():
            yield from _scaled_counts(item, (*at, key), marked)
    elif attrs.has(cls := type(value)) or dataclasses.is_dataclass(cls):
        for key, field in fields_of(cls).items():
            own = getattr(value, field.attribute, None)
            if not key.startswith("_") and not same(own, field.default):
                yield from _scaled_counts(own, (*at, key), _is_scaled(field.hint))


def _is_scaled(hint: Any) -> bool:
    return isinstance(hint, FollowsSize) or any(map(_is_scaled, typing.get_args(hint)))


def _stages(root: Any, at: Path) -> list[tuple[Path, Stage]]:
    scope = value_at(root, at)
    if isinstance(scope, Design) and scope.stages:
        return [((*at, "stages", s), stage) for s, stage in enumerate(scope.stages)]
    return [(at, scope if isinstance(scope, Stage) else scope.all_stages[0])]


def _counts(stages: list[tuple[Path, Stage]]) -> Iterator[tuple[Path, Trigger, str | None]]:
    for at, stage in stages:
        for i, look in enumerate(stage.looks):
            for place, part in walk(look, (*at, "looks", i)):
                if part.count:
                    yield place, part, part.endpoint or look.endpoint
