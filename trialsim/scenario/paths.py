"""Paths such as `designs.fixed.looks.0.events`: following them, and editing at their end."""

import difflib
import re
import typing
from collections.abc import Iterator, Mapping
from typing import Any

import attrs

from trialsim.contract.errors import Path, ScenarioError, dotted, unknown
from trialsim.contract.units import LikeHost, Quantity
from trialsim.scenario import titles
from trialsim.scenario.beliefs import plain
from trialsim.scenario.fields import fields_of
from trialsim.scenario.structure import Named
from trialsim.scenario.unstructure import opened

_BY_NAME = (("truths",), ("designs",))  # a path may add to these, but not go through what it adds
_LONGEST_SUGGESTED = 9  # steps, in a path that is offered for a mistyped one


def children(value: Any) -> dict[Any, Any] | None:
    """What a value holds, defaults included; None if it is a single value."""
    if isinstance(value, tuple | list):
        return dict(enumerate(value))
    if isinstance(value, Mapping):
        return dict(value)
    if (parts := opened(value)) is None:
        return None
    owner = value.rule if isinstance(value, Named) else plain(value)
    cls: type = type(owner)
    fields = {k: f for k, f in fields_of(cls).items() if not k.startswith("_")}
    public = {key: part for key, part in parts.items() if not key.startswith("_")}
    return {key: getattr(owner, field.attribute) for key, field in fields.items()} | public


def resolve(root: Any, path: str, *, extra: tuple[str, ...] = ()) -> list[Path]:
    """The places that a path means. `*` stands for every name or item at its step.

    `extra` are keys that may end a path without being fields.
    """
    steps = re.sub(r"\[(-?\d+|\*)\]", r".\1", str(path)).split(".")
    try:
        return list(_resolve(root, None, steps, (), extra))
    except ScenarioError as error:
        near = difflib.get_close_matches(path, list(_all_paths(root, None, ())), n=3, cutoff=0.5)
        hint = f" The nearest paths are: {', '.join(near)}." if near else ""
        raise ScenarioError(f"cannot follow '{path}': {error}{hint}") from None


def _resolve(
    value: Any, hint: Any, steps: list[str], at: Path, extra: tuple[str, ...]
) -> Iterator[Path]:
    if not steps:
        yield at
        return
    parts, hints = _with_hints(value, hint)
    if parts is None and value is None:  # a mapping that is still to be made
        yield (*at, *steps)
        return
    if parts is None:
        raise ScenarioError(f"{dotted(at)} is {value!r}, so it has no '{steps[0]}'. Set it whole.")
    keys = _keys(value, parts)
    if steps[0] == "*" and isinstance(value, Mapping | tuple | list):
        for key, part in parts.items():
            yield from _resolve(part, None, steps[1:], (*at, key), extra)
        return
    # A name may itself hold a dot, as in `hr_0.7`.
    length = next((n for n in range(len(steps), 0, -1) if ".".join(steps[:n]) in keys), 0)
    if length:
        key = keys[".".join(steps[:length])]
        yield from _resolve(parts[key], hints.get(key), steps[length:], (*at, key), extra)
    elif isinstance(value, Mapping) and (len(steps) == 1 or at not in _BY_NAME):
        yield (*at, *steps)
    elif len(steps) == 1 and steps[0] in _beside_the_fields(value, at, extra):
        yield (*at, steps[0])
    else:
        what = "item" if isinstance(value, tuple | list) else "key"
        raise ScenarioError(unknown(what, steps[0], [k for k in keys if not k.startswith("-")]))


def _beside_the_fields(value: Any, at: Path, extra: tuple[str, ...]) -> tuple[str, ...]:
    """A design or a stage takes the `extra` keys, and a design or a truth takes a title."""
    can_have_title = at[:-1] in _BY_NAME and not isinstance(value, tuple)
    has_looks = "looks" in (children(value) or {})
    return (*(extra if has_looks else ()), *(titles.KEYS if can_have_title else ()))


def _with_hints(value: Any, hint: Any) -> tuple[dict[Any, Any] | None, dict[str, Any]]:
    """A record that is absent, such as `dsmb`, still has keys that a path can name."""
    records = [h for h in typing.get_args(hint) if isinstance(h, type) and attrs.has(h)]
    cls = records[0] if value is None and len(records) == 1 else type(value)
    hints = {k: f.hint for k, f in fields_of(cls).items()} if attrs.has(cls) else {}
    return dict.fromkeys(hints) if value is None and hints else children(value), hints


def _keys(value: Any, parts: Mapping[Any, Any]) -> dict[str, Any]:
    """An item of a list is found by its position, from either end, or by its name."""
    keys = {str(key): key for key in parts}
    if isinstance(value, tuple | list):
        keys |= {str(i - len(parts)): i for i in parts}
        keys |= {item.name: i for i, item in parts.items() if getattr(item, "name", None)}
    return keys


def _all_paths(value: Any, hint: Any, at: Path) -> Iterator[str]:
    parts, hints = _with_hints(value, hint)
    if parts is None or len(at) >= _LONGEST_SUGGESTED:
        return
    for key, part in parts.items():
        if not isinstance(part, type) and (*at, key) not in (("sweep",), ("optimize",)):
            yield dotted((*at, key))
            yield from _all_paths(part, hints.get(key) if value is not None else None, (*at, key))


def by_name(root: Any, at: Path) -> str:
    """The path as a user would write it, with items by name where they have one."""
    steps = list(at)
    for i, step in enumerate(at):
        if isinstance(step, int):
            steps[i] = getattr(value_at(root, at[: i + 1]), "name", None) or step
    return dotted(tuple(steps))


def unit_at(root: Any, at: Path) -> str | None:
    """Whether the value at a place is a `time` or a `rate`."""
    unit = hint = None
    for step in at:
        parts, hints = _with_hints(root, hint)
        root, hint = (parts or {}).get(step), hints.get(str(step))
        marks = list(_marks(hint))
        # An item has the unit of its list, and a draw's mean that of the value which is drawn.
        if hint is not None and not any(isinstance(mark, LikeHost) for mark in marks):
            unit = next((mark.unit for mark in marks if isinstance(mark, Quantity)), None)
    return unit


def _marks(hint: Any) -> Iterator[Any]:
    yield hint
    for part in typing.get_args(hint):
        yield from _marks(part)


def value_at(root: Any, at: Path) -> Any:
    for step in at:
        root = (children(root) or {}).get(step)
    return root


def edited(value: Any, at: Path, new: Any) -> Any:
    """`value` with `new` at a place. Objects on the way come back as data, to be built again."""
    if not at:
        return new
    key, rest = at[0], at[1:]
    if isinstance(value, tuple | list):
        return [edited(item, rest, new) if i == key else item for i, item in enumerate(value)]
    parts: dict[Any, Any] = dict(value) if isinstance(value, Mapping) else opened(value) or {}
    if new is None and not rest:
        parts.pop(key, None)
    else:
        parts[key] = edited(parts[key] if key in parts else value_at(value, at[:1]), rest, new)
    return parts
