"""The fields of a scenario class or a plugin, whether attrs, a dataclass or a plain class."""

import functools
import inspect
import sys
import typing
from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs

from trialsim.contract.errors import ScenarioError
from trialsim.contract.registry import is_built_in, is_plugin


class Field(NamedTuple):
    attribute: str
    hint: Any
    required: bool
    default: Any


@functools.cache
def fields_of(cls: type) -> Mapping[str, Field]:
    """By the key that a scenario file uses, which is the constructor's argument."""
    attributes = {f.alias: f.name for f in attrs.fields(cls)} if attrs.has(cls) else {}
    found = {}
    for key, parameter in inspect.signature(cls).parameters.items():
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
            attribute = attributes.get(key, key)
            hint = _hint(cls, attribute, parameter.annotation)
            found[key] = Field(
                attribute, hint, parameter.default is parameter.empty, parameter.default
            )
    return found


def _hint(cls: type, attribute: str, otherwise: Any) -> Any:
    """One at a time, so that an annotation which cannot be resolved loses only its own field."""
    owner = next((c for c in cls.__mro__ if attribute in inspect.get_annotations(c)), cls)
    hint = inspect.get_annotations(owner).get(attribute, otherwise)
    if hint is inspect.Parameter.empty:
        return Any
    holder = type("Holder", (), {"__annotations__": {"field": hint}})
    scope = getattr(sys.modules.get(owner.__module__), "__dict__", {})
    try:
        return typing.get_type_hints(holder, {}, scope, include_extras=True)["field"]
    except (NameError, AttributeError, TypeError):
        return Any


def given(instance: object) -> dict[str, Any]:
    """The arguments that would make the instance again, without those left at their defaults."""
    cls: type = type(instance)
    arguments = {}
    for key, field in fields_of(cls).items():
        if not hasattr(instance, field.attribute):
            raise ScenarioError(
                f"{cls.__name__} does not keep its argument '{key}', so it cannot be copied or "
                "written. Make it an @attrs.frozen class."
            )
        value = getattr(instance, field.attribute)
        if field.required or not same(value, field.default):
            arguments[key] = value
    return arguments


def same(one: Any, other: Any) -> bool:
    """Equality that is safe on arrays and tables."""
    try:
        return one is other or (type(one) is type(other) and (one == other) is True)
    except ValueError:
        return False


def is_draw(value: object) -> bool:
    """A table has a `quantile` too, but is data."""
    return callable(getattr(value, "quantile", None)) and not hasattr(value, "__array__")


def is_all_built_in(value: Any) -> bool:
    """Whether it is, and holds, no rule, model or outcome model of the user's own."""
    if isinstance(value, Mapping | tuple | list):
        return all(map(is_all_built_in, value.values() if isinstance(value, Mapping) else value))
    if not is_plugin(value) or is_draw(value):
        return True
    return is_built_in(value) and is_all_built_in(given(value))
