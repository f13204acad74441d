"""Finds the draws and curves in an outcome model, and puts values in their places."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import attrs

from trialsim.contract.errors import Path
from trialsim.contract.frozen import FrozenDict
from trialsim.scenario.fields import fields_of, given


def parts_in(model: Any, wanted: Callable[[Any], bool]) -> Iterator[tuple[Path, Any]]:
    """The draws or the curves in a model, each with its path."""

    def inside(value: Any, at: Path) -> Iterator[tuple[Path, Any]]:
        cls: type = type(value)
        if value is not model and wanted(value):
            yield at, value
        elif isinstance(value, Mapping | tuple | list):
            for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
                yield from inside(item, (*at, key))
        elif value is model or attrs.has(cls) or hasattr(value, "outcomes"):
            for key, field in fields_of(cls).items():
                yield from inside(getattr(value, field.attribute, None), (*at, key))

    return inside(model, ())


def with_parts(value: Any, numbers: Mapping[Path, Any]) -> Any:
    if () in numbers:
        return numbers[()]
    listing = isinstance(value, tuple | list)
    parts: dict[Any, Any] = dict(enumerate(value)) if listing else {}
    if not listing:
        parts = dict(value) if isinstance(value, Mapping) else given(value)
    cls: type = type(value)
    for key in {path[0] for path in numbers}:
        old = parts[key] if key in parts else getattr(value, fields_of(cls)[str(key)].attribute)
        parts[key] = with_parts(old, {path[1:]: n for path, n in numbers.items() if path[0] == key})
    if listing:
        return cls(parts.values())
    return FrozenDict(parts) if isinstance(value, Mapping) else cls(**parts)
