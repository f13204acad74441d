"""Every name here has been promised to users. Add to it with care, and never take away.

To accept a change: python -m tests.test_public_surface > tests/public_surface.txt
"""

import functools
import inspect
import subprocess
import sys
import typing

import attrs
import typer.main

import trialsim
from tests.support import ROOT
from trialsim.cli.app import app
from trialsim.contract import data, look, plan, registry
from trialsim.scenario.fields import fields_of
from trialsim.study.tables import COLUMNS
from trialsim.study.trace import Trace

MODULES = (trialsim, trialsim.stats, trialsim.rules, trialsim.outcomes)
# Users do not make these, but they are handed them.
HANDED = (
    data.SurvivalData,
    data.ReadingData,
    look.Record,
    plan.PlannedLook,
    plan.PlannedStage,
    Trace,
)


def public(name):
    return not name.startswith("_")


def arguments(function):
    kept = [
        p.replace(annotation=p.empty, default=... if attrs.has(type(p.default)) else p.default)
        for p in inspect.signature(function).parameters.values()
        if p.name != "self" and public(p.name)
    ]
    return str(inspect.Signature(kept))


def members(prefix, cls):
    fields = [f.name for f in attrs.fields(cls) if public(f.name)] if attrs.has(cls) else []
    if fields:
        yield f"{prefix}: {' '.join(fields)}"
    for name in filter(public, dir(cls)):
        member = inspect.getattr_static(cls, name)
        if inspect.isfunction(getattr(cls, name, None)):
            yield f"{prefix}.{name}{arguments(getattr(cls, name))}"
        elif isinstance(member, property | functools.cached_property):
            yield f"{prefix}.{name}"


def scenario_keys(hint, seen):
    if isinstance(hint, type) and attrs.has(hint) and hint not in seen:
        seen.add(hint)
        fields = {key: field.hint for key, field in fields_of(hint).items() if public(key)}
        yield f"keys of {hint.__name__}: {' '.join(fields)}"
        parts = fields.values()
    elif typing.get_origin(hint) is typing.Literal and hint not in seen:
        seen.add(hint)
        yield f"  choices: {' '.join(typing.get_args(hint))}"
        parts = ()
    else:
        parts = typing.get_args(hint)
    for part in parts:
        yield from scenario_keys(part, seen)


def surface():
    for module in MODULES:
        for name in module.__all__:
            thing, prefix = getattr(module, name), f"{module.__name__}.{name}"
            yield prefix + (arguments(thing) if inspect.isfunction(thing) else "")
            if isinstance(thing, type) and not issubclass(thing, Exception):
                yield from members(f"  {name}", thing)
    for cls in HANDED:
        yield from members(cls.__name__, cls)
    seen = set()
    yield from scenario_keys(trialsim.Scenario, seen)
    for kind, names in registry._BUILT_IN.items():
        for name in names:
            yield f"{kind} {name}"
            yield from scenario_keys(registry.find(kind, name), seen)
    for name, command in typer.main.get_command(app).commands.items():
        yield f"command {name}: {' '.join(p.opts[0] for p in command.params)}"
    for name, columns in COLUMNS.items():
        yield f"columns of {name}: {' '.join(columns)}"


def test_the_surface_is_the_one_promised():
    assert list(surface()) == (ROOT / "tests" / "public_surface.txt").read_text().splitlines()


def test_optional_arguments_are_keyword_only():
    for module in MODULES:
        for name in module.__all__:
            if inspect.isfunction(function := getattr(module, name)):
                for p in inspect.signature(function).parameters.values():
                    assert p.default is p.empty or p.kind is p.KEYWORD_ONLY, f"{name}: {p}"


def test_help_loads_no_heavy_library():
    code = "import sys, trialsim.cli; print({'numpy', 'numba', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


if __name__ == "__main__":
    print("\n".join(surface()))
