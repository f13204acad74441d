"""Finds all that is public: names, what they hand back, keys, options and columns."""

import functools
import inspect
import typing

import attrs
import typer.main

import trialsim
from trialsim.cli.app import OLD_SPELLINGS, app
from trialsim.contract import registry
from trialsim.contract.data import ReadingData
from trialsim.contract.decision import Action
from trialsim.scenario.fields import fields_of
from trialsim.study.tables import COLUMNS

MODULES = (
    trialsim,
    trialsim.stats,
    trialsim.analysis,
    trialsim.rules,
    trialsim.models,
    trialsim.outcomes,
)


def public(name):
    return not name.startswith("_")


def offered(module):
    return {name: getattr(module, name) for name in module.__all__}


def is_plugin(thing):
    return inspect.isclass(thing) and registry.name_of(thing) is not None


def arguments(function):
    kept = [
        p.replace(annotation=p.empty, default=... if attrs.has(type(p.default)) else p.default)
        for p in inspect.signature(function).parameters.values()
        if p.name != "self" and public(p.name)
    ]
    return str(inspect.Signature(kept)).replace("<class 'float'>", "float")


def fields(cls):
    names = attrs.fields_dict(cls) if attrs.has(cls) else inspect.get_annotations(cls)
    return list(filter(public, names))


def members(cls):
    """Each method and property, as it is written in a call, and its function."""
    for name in filter(public, dir(cls)):
        member = getattr(cls, name, None)
        if inspect.isfunction(member):
            yield name + arguments(member), member
        elif isinstance(member, property):
            yield name, member.fget
        elif isinstance(member, functools.cached_property):
            yield name, member.func


def handed():
    """The classes that users do not make, but that public functions and members give them."""
    things = [thing for module in MODULES for thing in offered(module).values()]
    # A scenario's parts are read by path, and a decision's actions are the engine's to read.
    closed = {trialsim.Scenario, *typing.get_args(Action), *filter(is_plugin, things)}
    found = {}

    def follow(hint):
        cls = typing.get_origin(hint) or hint
        ours = inspect.isclass(cls) and cls.__module__.startswith("trialsim.")
        if inspect.isfunction(hint):
            follow(typing.get_type_hints(hint).get("return"))
        elif ours and cls not in closed and cls not in found:
            found[cls] = None
            hints = typing.get_type_hints(cls)
            for part in (*map(hints.get, fields(cls)), *dict(members(cls)).values()):
                follow(part)
        for part in typing.get_args(hint):
            follow(part)

    for thing in (*things, ReadingData):  # `cut[endpoint]` is annotated as anything
        follow(thing)
    return sorted(set(found) - set(things), key=lambda cls: (is_statistic(cls), cls.__name__))


def is_statistic(cls):
    return cls.__module__.startswith("trialsim.stats.")


def _class(prefix, cls):
    if names := fields(cls):
        yield f"{prefix}: {' '.join(names)}"
    yield from (f"{prefix}.{call}" for call, _ in members(cls))


def _keys(hint, seen):
    if isinstance(hint, type) and attrs.has(hint) and hint not in seen:
        seen.add(hint)
        hints = {key: field.hint for key, field in fields_of(hint).items() if public(key)}
        yield f"keys of {hint.__name__}: {' '.join(hints)}"
        parts = hints.values()
    elif typing.get_origin(hint) is typing.Literal and hint not in seen:
        seen.add(hint)
        yield f"  choices: {' '.join(typing.get_args(hint))}"
        parts = ()
    else:
        parts = typing.get_args(hint)
    for part in parts:
        yield from _keys(part, seen)


def surface():
    for module in MODULES:
        for name, thing in offered(module).items():
            prefix = f"{module.__name__}.{name}"
            yield prefix + (arguments(thing) if inspect.isfunction(thing) else "")
            if inspect.isclass(thing) and not (is_plugin(thing) or issubclass(thing, Exception)):
                yield from _class(f"  {name}", thing)
    for cls in handed():
        yield from _class(f"handed {'stats.' * is_statistic(cls)}{cls.__name__}", cls)
    seen = set()
    yield from _keys(trialsim.Scenario, seen)
    for kind, names in registry.BUILT_IN.items():
        for name in names:
            yield f"{kind} {name}"
            yield from _keys(registry.find(kind, name), seen)
    for name, command in typer.main.get_command(app).commands.items():
        yield f"command {name}: {' '.join(p.opts[0] for p in command.params)}"
        if name in OLD_SPELLINGS:
            yield f"  also: {' '.join(f'--{old}' for old in OLD_SPELLINGS[name])}"
    for name, columns in COLUMNS.items():
        yield f"columns of {name}: {' '.join(columns)}"
