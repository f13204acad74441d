"""Turns plain data into scenario classes and plugins, as their annotations direct.

Files and Python go the same way: an object that is already built is checked like its data.
"""

import collections.abc
import contextlib
import dataclasses
import datetime
import inspect
import math
import numbers
import re
import types
import typing
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import attrs
import numpy as np

from trialsim.analysis.curves import Curve
from trialsim.contract import registry
from trialsim.contract.draws import Draw, NamedDraw, Related, values, within_range
from trialsim.contract.errors import Path, ScenarioError, listed, unknown, within
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.guard import failure
from trialsim.contract.plugins import Model, OutcomeModel, Process, Rule
from trialsim.contract.units import LikeHost, Names, Quantity, whole, with_any_unit
from trialsim.files.table import Table
from trialsim.scenario.fields import fields_of, given, is_draw, same

_KINDS: dict[Any, registry.Kind] = {
    Rule: "rule",
    OutcomeModel: "outcome model",
    Process: "process",
    Model: "model",
}
_SEQUENCES = (tuple, list, collections.abc.Sequence)
_MAPPINGS = (dict, collections.abc.Mapping)
_HUGE = 1e100  # squares and products of numbers within this neither overflow nor vanish
_TAILS = np.array([1e-12, 0.5, 1 - 1e-12])


@attrs.frozen
class AtMost:
    """Marks a list or a mapping whose length has a limit, far above real use."""

    count: int


@attrs.frozen
class Named:
    """A rule with a name. In a list, or for an observer, the name starts its columns."""

    name: str
    rule: Rule


@attrs.frozen
class Place:
    """Where a value sits, and what that allows."""

    at: Path
    references: list[tuple[str, str, Path]]  # names to look up once everything is built
    may_draw: bool = False  # inside an outcome model, any number may be a draw
    foreign: bool = False  # inside a user's plugin, whose annotations may not name units
    host: Quantity = Quantity()  # inside a draw, the quantity being drawn
    folder: str = ""  # of the scenario file, from which the paths of tables count

    def __truediv__(self, step: str | int) -> "Place":
        return attrs.evolve(self, at=(*self.at, step))

    def error(self, problem: str) -> ScenarioError:
        return ScenarioError(problem, at=self.at)


def structure(value: Any, hint: Any, place: Place) -> Any:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if place.foreign and isinstance(value, str) and (hint is float or hint is Any):
        value = with_any_unit(value)
    if origin in (typing.Union, types.UnionType):
        return _union(value, arguments, place)
    base, marks = (arguments[0], arguments[1:]) if origin is Annotated else (hint, ())
    if base in (float, int):
        return _number(value, base, marks, place)
    if base is str:
        return _text(value, marks, place)
    if origin is Annotated:
        _check_length(value, marks, place)
        with within(*place.at):
            for rewrite in filter(inspect.isfunction, marks):  # each turns an object into data
                value = rewrite(value)
        return structure(value, base, place)
    if origin is Literal:
        return _choice(value, arguments, place)
    if (origin or hint) in _SEQUENCES:
        return _sequence(value, origin or hint, arguments, place)
    if (origin or hint) in _MAPPINGS:
        return _mapping(value, arguments or (Any, Any), place)
    if hint is bool and not isinstance(value, bool | np.bool_):
        raise place.error(f"got {value!r}; write true or false.")
    if hint is datetime.date:
        return _date(value, place)
    if hint is Table:
        with within(*place.at):
            return value if isinstance(value, Table) else Table(value, folder=place.folder)
    if hint is Named:
        return _named(value, place)
    if hint is Rule and _has_label(value):  # a rule inside another, which needs no name
        return _named(value, place).rule
    if hint in _KINDS:
        return _plugin(value, _KINDS[hint], attrs.evolve(place, may_draw=hint is OutcomeModel))
    if _is_record(hint):
        return _record(value, hint, place)
    if place.may_draw and _means_draw(value):
        return _draw(value, Quantity(), place)
    return value


def _check_length(value: Any, marks: tuple[Any, ...], place: Place) -> None:
    many = isinstance(value, list | tuple | np.ndarray | range | Mapping)
    for most in (mark.count for mark in marks if isinstance(mark, AtMost)):
        if many and len(value) > most:
            raise place.error(f"there are {len(value):,} here. Give at most {most:,}.")


def _is_record(hint: Any) -> bool:
    return isinstance(hint, type) and (attrs.has(hint) or dataclasses.is_dataclass(hint))


def _means_draw(value: Any) -> bool:
    return "draw" in value if isinstance(value, Mapping) else is_draw(value)


def _base(hint: Any) -> Any:
    origin = typing.get_origin(hint)
    return typing.get_args(hint)[0] if origin is Annotated else origin or hint


def _union(value: Any, hints: tuple[Any, ...], place: Place) -> Any:
    """The value's shape picks the branch, so that an error speaks of what was meant."""
    if value is None and type(None) in hints:
        return None
    if Draw in hints:
        place = attrs.evolve(place, may_draw=True)
    if Named in hints and _has_label(value):
        return _named(value, place)
    options = [hint for hint in hints if hint not in (type(None), Draw, Named)] or [Any]
    return structure(value, max(options, key=lambda hint: _fit(value, hint)), place)


def _has_label(plugin: Any, kind: registry.Kind = "rule") -> bool:
    """Whether a rule or a draw comes with a `name` that is not one of its own keys."""
    key = "draw" if kind == "draw" else "use"
    if not (isinstance(plugin, Mapping) and "name" in plugin and key in plugin):
        return isinstance(plugin, Named)
    used = plugin[key]
    try:
        used = registry.find(kind, used) if isinstance(used, str) else used
    except ScenarioError:
        return False  # it is refused later, with its place
    return "name" not in fields_of(used if isinstance(used, type) else type(used))


def _fit(value: Any, hint: Any) -> float:
    """How well the value's shape suits one branch of a union, from 0 (not at all) to 5."""
    base = _base(hint)
    if base is Table:
        if isinstance(value, Table):
            return 5
        return 3.5 if isinstance(value, str | list) else 1.5
    if base in _SEQUENCES:  # a single item stands for a list of one
        return 5 if isinstance(value, list | tuple | np.ndarray | range) else 1
    if base in _KINDS:
        if isinstance(value, Mapping):
            return 5 if "use" in value else 2
        return 5 if registry.can_be(value, _KINDS[base]) else 2
    if base in _MAPPINGS:
        return 3 if isinstance(value, Mapping) and not _means_draw(value) else 0
    if _is_record(base):
        if base is Curve and isinstance(value, Mapping):  # an arm may have the name of its key
            return 5 if isinstance(value.get("curve"), str) else 0
        if isinstance(value, Mapping):
            shared = len(value.keys() & fields_of(base).keys())
            return 4 + shared / (len(value) + 1) if shared else 2
        return 5 if isinstance(value, base) else 0
    if base is datetime.date:
        return 5 if re.fullmatch(r"\d{4}-\d\d?-\d\d?", str(value)) else 0
    if base is Literal and isinstance(value, str):
        return 5 if value in typing.get_args(hint) else 2
    if _means_draw(value):
        return 3 if base is float else 0
    if isinstance(value, Mapping):
        return 0
    return 4 if type(value) is base else 3


def _number(value: Any, kind: type, marks: tuple[Any, ...], place: Place) -> Any:
    quantity = next((mark for mark in marks if isinstance(mark, Quantity)), None)
    for mark in marks:
        if isinstance(mark, LikeHost):
            low = 0 if mark.positive else -math.inf
            quantity = Quantity(place.host.unit, low=low, above=mark.positive)
    if _means_draw(value):
        if kind is int or not place.may_draw:
            raise place.error("this cannot be a draw. Give a number.")
        return _draw(value, quantity or Quantity(), place)
    if quantity is None and kind is float and isinstance(value, float) and math.isinf(value):
        return value  # a bound that is never crossed
    with within(*place.at):
        number = (quantity or Quantity()).read(value)
        if number and not 1 / _HUGE <= abs(number) <= _HUGE:
            raise ScenarioError(f"{value} is too extreme to compute with. Check its exponent.")
        return whole(number) if kind is int else number


def _draw(value: Any, quantity: Quantity, place: Place) -> Any:
    name = None
    if isinstance(value, NamedDraw):
        name, value = value.name, value.draw
    elif _has_label(value, "draw"):
        name = _text(value["name"], (), place / "name")
        value = {key: item for key, item in value.items() if key != "name"}
    draw = _plugin(value, "draw", attrs.evolve(place, may_draw=False, host=quantity))
    if (name or isinstance(draw, Related)) and place.at[:1] != ("truths",):
        raise place.error("only a truth's draws can have a name, or be related. Give a plain one.")
    if isinstance(draw, Related):
        draw = within_range(draw, quantity)
    else:
        _require_in_range(draw, quantity, place)
    return draw if name is None else NamedDraw(name, draw)


def _require_in_range(draw: Draw, quantity: Quantity, place: Place) -> None:
    with within(*place.at), np.errstate(all="ignore"):
        low, _, high = values(draw, _TAILS)
    if not quantity.low <= low <= high <= quantity.high or not math.isfinite(high - low):
        raise place.error(
            f"this draw ranges from {low:.3g} to {high:.3g}, and the value must be "
            f"{quantity.range or 'finite'}. Narrow it, or use one that stays in range, such as "
            "gamma or lognormal for times and rates, or beta for probabilities."
        )


def _text(value: Any, marks: tuple[Any, ...], place: Place) -> str:
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real) or value == "":
        raise place.error(f"got {value!r}; write text, in quotes if need be.")
    place.references.extend((m.what, str(value), place.at) for m in marks if isinstance(m, Names))
    return str(value)


def _choice(value: Any, choices: tuple[Any, ...], place: Place) -> Any:
    if not any(value == choice for choice in choices):
        raise place.error(unknown("choice", value, map(str, choices)))
    return value


def _date(value: Any, place: Place) -> datetime.date:
    try:
        return datetime.date.fromisoformat(str(value))
    except ValueError:
        raise place.error(f"{value!r} is not a date. Write it as 2027-01-31.") from None


def _sequence(value: Any, kind: Any, hints: tuple[Any, ...], place: Place) -> Any:
    if value is None:
        raise place.error("this is empty. Give a list, or remove the key.")
    if isinstance(value, list | tuple | np.ndarray | range):
        items = [(item, place / i) for i, item in enumerate(value)]
    else:
        items = [(value, place)]
    if kind is not tuple or not hints or hints[-1] is Ellipsis:
        hints = (hints[0] if hints else Any,) * len(items)
    if len(hints) != len(items):
        raise place.error(f"got {len(items)} values; give {len(hints)}.")
    built = [structure(item, hint, at) for (item, at), hint in zip(items, hints, strict=True)]
    return built if kind is list else tuple(built)


def _mapping(value: Any, hints: tuple[Any, ...], place: Place) -> FrozenDict[Any, Any]:
    if not isinstance(value, Mapping):
        raise place.error(f"got {value!r}; give each value by name, as in {{one: 2, other: 1}}.")
    return FrozenDict(
        (structure(key, hints[0], place / key), structure(item, hints[1], place / key))
        for key, item in value.items()
    )


def _named(value: Any, place: Place) -> Named:
    name = None
    if isinstance(value, Named):
        name, value = value.name, value.rule
    elif isinstance(value, Mapping) and "name" in value:
        name = _text(value["name"], (), place / "name")
        value = {key: item for key, item in value.items() if key != "name"}
    rule = structure(value, Rule, place)
    return Named(name or registry.label(rule), rule)


def _plugin(value: Any, kind: registry.Kind, place: Place) -> Any:
    """`{use: name, ...}`, where Python may put a class or an object in place of the name."""
    key = "draw" if kind == "draw" else "use"
    if not isinstance(value, Mapping):
        value = {key: value}
    if key not in value:
        raise place.error(f"{key} is missing. Name the {kind}: {listed(registry.names(kind))}.")
    used, arguments = value[key], {k: v for k, v in value.items() if k != key}
    if isinstance(used, str):
        with within(*place.at, key):
            used = registry.find(kind, used)
    if not registry.can_be(used, kind):
        raise place.error(
            f"{used!r} is no {kind}. Write {{{key}: its_name}}, or pass an object with a "
            f"{registry.METHOD[kind]} method."
        )
    if isinstance(used, type):
        return _record(arguments, used, place)
    return _record({**given(used), **arguments} if arguments else used, type(used), place)


def check_keys(value: Mapping[Any, Any], cls: type, place: Place) -> None:
    fields = {key: field for key, field in fields_of(cls).items() if not key.startswith("_")}
    for key in value:
        if key not in fields:
            if str(key).partition(":")[0] in fields:
                raise (place / key).error(f"in '{key}', put a space after the colon.")
            if not fields:
                raise (place / key).error(
                    f"{cls.__name__} takes no keys. Make it an @attrs.frozen class with the field "
                    f"'{key}', or take that in __init__."
                )
            raise (place / key).error(unknown("key", key, fields))
    missing = [key for key, field in fields.items() if field.required and key not in value]
    if missing:
        raise place.error(f"{listed(missing)} must be given. Add {listed(missing)} here.")


def _record(value: Any, cls: type, place: Place) -> Any:
    fields = fields_of(cls)
    if isinstance(value, cls):
        return _checked(value, place)
    if not isinstance(value, Mapping) and _is_record(type(value)) and issubclass(cls, type(value)):
        value = given(value)  # a plain trigger serves as a look
    if not isinstance(value, Mapping):
        raise place.error(f"got {value!r}; give keys and values, from: {', '.join(fields)}.")
    check_keys(value, cls, place)
    place = attrs.evolve(place, foreign=not cls.__module__.startswith("trialsim."))
    built = {key: structure(item, fields[key].hint, place / key) for key, item in value.items()}
    return _construct(cls, built, place)


def _checked(instance: Any, place: Place) -> Any:
    """Reads units and checks names in an object from Python, and leaves its other fields be."""
    cls: type = type(instance)
    module = cls.__module__
    ours = module.startswith("trialsim.") and not module.startswith("trialsim.stats")
    changes = {}
    for key, field in fields_of(cls).items():
        value = getattr(instance, field.attribute, None)
        if value is not None and (ours or _needs_checking(field.hint) or _means_draw(value)):
            built = structure(value, field.hint, place / key)
            if not same(built, value):
                changes[key] = built
    return _construct(cls, {**given(instance), **changes}, place) if changes else instance


def _needs_checking(hint: Any) -> bool:
    if isinstance(hint, Quantity | Names) or any(hint is kind for kind in (*_KINDS, Table)):
        return True
    return any(_needs_checking(part) for part in typing.get_args(hint))


def _construct(cls: type, arguments: dict[str, Any], place: Place) -> Any:
    # A model's validators expect numbers, and run when its draws have become numbers.
    validators = attrs.validators.disabled() if place.may_draw else contextlib.nullcontext()
    with within(*place.at), validators:
        try:
            return cls(**arguments)
        except ScenarioError:
            raise
        except SystemExit as error:
            raise ScenarioError(f"{cls.__name__} {failure(error)}") from error
        except Exception as error:
            raise ScenarioError(f"{cls.__name__} refused its values: {error}") from error
