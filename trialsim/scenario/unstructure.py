"""Turns scenario classes and plugins back into plain data, and edits them by path."""

import dataclasses
import datetime
import hashlib
import inspect
import os
import re
from collections.abc import Mapping
from typing import Any

import attrs
import cloudpickle
import numpy as np

from trialsim.contract import registry
from trialsim.contract.errors import Path, ScenarioError, unknown
from trialsim.scenario.fields import fields_of, given, is_draw
from trialsim.scenario.structure import Named


def opened(value: Any) -> dict[str, Any] | None:
    """One level of an object as the mapping that would build it; None for anything else."""
    if isinstance(value, Named):
        return {"name": value.name, **(opened(value.rule) or {})}
    if is_draw(value):
        return {"draw": type(value), **given(value)}
    if any(hasattr(value, method) for method in ("decide", "outcomes", "run")):
        return {"use": type(value), **given(value)}
    return given(value) if attrs.has(type(value)) or dataclasses.is_dataclass(value) else None


def unstructure(value: Any, *, strict: bool = True, at: Path = ()) -> Any:
    """Data that YAML and JSON can hold. Unless `strict`, what a file cannot say is described."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return int(value)
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, tuple | list):
        return [unstructure(item, strict=strict, at=(*at, i)) for i, item in enumerate(value)]
    if isinstance(value, type) and (name := registry.name_of(value)):
        return name
    try:
        parts = None if isinstance(value, type) else opened(value)
    except ScenarioError as error:
        if strict:
            raise ScenarioError(str(error), at=at) from None
        parts = None
    if isinstance(value, Mapping):
        parts = dict(value)
    if parts is not None:
        return {str(k): unstructure(v, strict=strict, at=(*at, k)) for k, v in parts.items()}
    name = getattr(value, "__qualname__", type(value).__qualname__)
    if strict:
        raise ScenarioError(
            f"a file cannot name {name}. If it is a plugin, decorate it with "
            '@trialsim.register("a_name"); otherwise use numbers, text, lists and mappings.',
            at=at,
        )
    return f"<{name} {fingerprint(value)}>"


def fingerprint(value: Any) -> str:
    """Changes when a class's source changes, or anything else's contents."""
    try:
        data = inspect.getsource(value).encode() if isinstance(value, type) else None
    except (OSError, TypeError):
        data = None
    try:
        data = data or cloudpickle.dumps(value)
    except Exception:  # it cannot be compared, so it must never seem unchanged
        data = os.urandom(16)
    return hashlib.sha256(data).hexdigest()[:16]


def steps_of(path: str) -> list[str]:
    """`a.b[0].c` and `a.b.0.c` are the same path."""
    return re.sub(r"\[(-?\d+)\]", r".\1", path).split(".")


def edited(value: Any, steps: list[str], new: Any, at: Path = ()) -> Any:
    """`value` with `new` at the path. Objects on the path come back as data, to be built again."""
    if not steps:
        return new
    if isinstance(value, tuple | list):
        return _edited_list(list(value), steps, new, at)
    parts = dict(value) if isinstance(value, Mapping) else {} if value is None else opened(value)
    if parts is None:
        raise ScenarioError(f"this is {value!r}, so it has no '{steps[0]}'. Set it whole.", at=at)
    # A name may itself hold a dot, as in `hr_0.7`.
    length = next((n for n in range(len(steps), 0, -1) if ".".join(steps[:n]) in parts), 1)
    key, rest = ".".join(steps[:length]), steps[length:]
    if rest and isinstance(value, Mapping) and key not in parts and at[-1:] in _BY_NAME:
        raise ScenarioError(unknown("name", key, parts), at=at)
    if not isinstance(value, Mapping | None):
        cls: type = type(value.rule if isinstance(value, Named) else value)
        if key not in parts and key not in fields_of(cls):
            raise ScenarioError(unknown("key", key, fields_of(cls)), at=at)
    if new is None and not rest:
        parts.pop(key, None)
    else:
        parts[key] = edited(parts.get(key), rest, new, (*at, key))
    return parts


_BY_NAME = (("truths",), ("designs",))


def _edited_list(items: list[Any], steps: list[str], new: Any, at: Path) -> list[Any]:
    """An item is found by its position from 0, or by its name."""
    places = {str(i): i for i in range(-len(items), len(items))}
    names = {
        name: i
        for i, item in enumerate(items)
        if (name := item.get("name") if isinstance(item, Mapping) else getattr(item, "name", None))
    }
    index = {**places, **names}.get(steps[0])
    if index is None:
        raise ScenarioError(
            unknown("item", steps[0], [*names, *map(str, range(len(items)))]), at=at
        )
    items[index] = edited(items[index], steps[1:], new, (*at, index))
    return items
