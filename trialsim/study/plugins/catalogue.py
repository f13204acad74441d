"""The plugins that a scenario can name, with their parameters."""

import collections.abc
import importlib.metadata
import inspect
import json
import re
import sys
import textwrap
import types
import typing
import warnings
from collections.abc import Iterator
from typing import Annotated, Any, Literal

import attrs
import pandas as pd

from trialsim.contract import registry
from trialsim.contract.errors import ScenarioError, ScenarioWarning, unknown
from trialsim.contract.units import LikeHost, Names, Quantity
from trialsim.scenario.fields import Field, fields_of
from trialsim.scenario.unstructure import unstructure
from trialsim.study.plugins import plugin_files

_WIDTH = 100
_UNITS = {"time": "time", "rate": "rate", "share": "probability"}
_TYPES = {float: "number", int: "whole number", str: "text", bool: "true or false", Any: "anything"}


@attrs.frozen
class _Entry:
    kind: str
    name: str
    cls: type
    source: str

    @property
    def doc(self) -> str:
        own = self.cls.__doc__ or ""  # a dataclass without one is given its signature
        return "" if own.startswith(f"{self.cls.__name__}(") else inspect.cleandoc(own)

    @property
    def summary(self) -> str:
        return self.doc.partition("\n")[0]

    @property
    def parameters(self) -> dict[str, Field]:
        """Those that must be given come first."""
        fields = [item for item in fields_of(self.cls).items() if not item[0].startswith("_")]
        return dict(sorted(fields, key=lambda item: not item[1].required))

    @property
    def signature(self) -> str:
        return ", ".join(
            key if field.required else f"{key}={_default(field)}"
            for key, field in self.parameters.items()
        )

    def in_brief(self) -> str:
        source = "" if self.source == "built in" else f" ({self.source})"
        indent = " " * 6
        keys = textwrap.wrap(
            self.signature, _WIDTH, initial_indent=indent, subsequent_indent=indent
        )
        return "\n".join([f"  {self.name}{source}: {self.summary}".rstrip(": "), *keys])

    def rows(self) -> Iterator[tuple[str, str, str]]:
        """Each key, what it takes, and its default."""
        for key, field in self.parameters.items():
            takes = _takes(field.hint)
            for keys in set(re.findall(r"{[\w, ]+}", takes)):  # spell out a set of keys only once
                before, _, after = takes.partition(keys)
                takes = before + keys + after.replace(keys, "{those}")
            yield key, takes, "" if field.required else _default(field)

    def in_full(self) -> str:
        width, remarks = max(map(len, self.parameters), default=0), remarks_of(self.cls)
        lines = [
            f"  {key:{width}}  {takes}; "
            + (f"by default {default}" if default else "required")
            + (f"\n  {'':{width}}  ({remarks[key]})" if key in remarks else "")
            for key, takes, default in self.rows()
        ]
        keys = "\n".join(["Parameters:", *lines]) if lines else "It has no parameters."
        title = f"{self.name}: {self.kind}, {self.source}"
        return "\n\n".join(filter(None, [title, self.doc, keys]))


@attrs.frozen(repr=False)
class Catalogue:
    """Made by `list_plugins`. It prints as `trialsim plugins` does."""

    _entries: tuple[_Entry, ...]
    _full: bool

    @property
    def table(self) -> pd.DataFrame:
        """A row for each plugin."""
        columns = ["kind", "name", "source", "summary", "parameters"]
        rows = [(e.kind, e.name, e.source, e.summary, e.signature) for e in self._entries]
        return pd.DataFrame(rows, columns=columns)

    def __repr__(self) -> str:
        if self._full:
            return "\n\n\n".join(entry.in_full() for entry in self._entries)
        sections: dict[str, list[str]] = {}
        for entry in self._entries:
            sections.setdefault(entry.kind, [plural(entry.kind)]).append(entry.in_brief())
        return "\n\n".join(map("\n".join, sections.values()))


def remarks_of(cls: type) -> dict[str, str]:
    """By field of one of trialsim's own classes, the comment at the end of its line."""
    ours = [base for base in reversed(cls.__mro__) if base.__module__.startswith("trialsim.")]
    source = "".join(map(inspect.getsource, ours))
    found = dict(re.findall(r"^    (\w+): .*?(?:  # (?!type:)(.*))?$", source, re.MULTILINE))
    return {key: remark for key, remark in found.items() if remark}


def plural(kind: str) -> str:
    return kind.capitalize() + ("es" if kind.endswith("s") else "s")


def list_plugins(*, name: str | None = None) -> Catalogue:
    """Every rule, outcome model, process, draw and model: built in, installed or loaded.

    With a `name`, that one in full. Installed plugins are imported in order to be described.
    """
    entries = list(_entries(_installed(name)))
    if name is not None:
        known = dict.fromkeys(entry.name for entry in entries)
        if name not in known:
            raise ScenarioError(unknown("plugin", name, known))
        entries = [entry for entry in entries if entry.name == name]
    return Catalogue(tuple(entries), name is not None)


def _installed(name: str | None) -> dict[str, str]:
    """Loads the installed plugins, and gives the package behind each top-level module."""
    packages = {}
    for point in importlib.metadata.entry_points(group=registry.ENTRY_POINTS):
        packages[point.module.partition(".")[0]] = point.dist.name if point.dist else point.module
        try:
            registry.load_installed(point.name)
        except ScenarioError as error:
            if point.name == name:
                raise
            warnings.warn(str(error), ScenarioWarning, stacklevel=3)  # the rest still work
    return packages


def _entries(packages: dict[str, str]) -> Iterator[_Entry]:
    for kind in registry.METHOD:
        found = []
        for name in registry.names(kind):
            cls = registry.find(kind, name)
            top = cls.__module__.partition(".")[0]
            if top == "trialsim":
                source = "built in"
            elif plugin_files.is_plugin_file(top):
                source = f"from {getattr(sys.modules.get(top), '__file__', 'a file')}"
            else:
                source = f"from {packages.get(top, cls.__module__)}"
            found.append(_Entry(kind, name, cls, source))
        yield from sorted(found, key=lambda entry: (entry.source != "built in", entry.name))


def _default(field: Field) -> str:
    """As a scenario file would write it."""
    if field.default is attrs.NOTHING or repr(field.default) == "<factory>":
        return "(computed)"
    value = unstructure(field.default, strict=False)
    return value if isinstance(value, str) and value else json.dumps(value, ensure_ascii=False)


def _takes(hint: Any) -> str:
    origin, parts = typing.get_origin(hint), typing.get_args(hint)
    if origin is Annotated:
        return _marked(*parts)
    if origin in (typing.Union, types.UnionType):
        return " or ".join(dict.fromkeys(_takes(p) for p in parts if p is not type(None)))
    if origin is Literal:
        return " or ".join(map(str, parts))
    if origin in (tuple, list, collections.abc.Sequence) and parts:
        items = dict.fromkeys(_takes(p) for p in parts if p is not ... and p is not type(None))
        return f"[{', '.join(items)}, ...]"
    if origin in (dict, collections.abc.Mapping) and parts:
        return f"{{{_takes(parts[0])}: {_takes(parts[1])}}}"
    if isinstance(hint, type) and attrs.has(hint):
        return f"{{{', '.join(key for key in fields_of(hint) if key[0] != '_')}}}"
    return _TYPES.get(hint) or str(getattr(hint, "__name__", hint)).lower()


def _marked(base: Any, *marks: Any) -> str:
    for mark in marks:
        if isinstance(mark, Names):
            return mark.what
        if isinstance(mark, LikeHost):
            return "number, in the unit of what is drawn"
        if isinstance(mark, Quantity):
            what = _UNITS.get(mark.unit or "") or _takes(base)
            plain = mark.unit and mark.low == 0 and not (mark.above or mark.below)
            return what if plain or not mark.range else f"{what} ({mark.range})"
    return _takes(base)
