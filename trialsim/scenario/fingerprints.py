"""Digests that tell whether a plugin, or data inside one, is what it was in an earlier run."""

import hashlib
import inspect
import os
import types
from collections.abc import Iterator
from typing import Any

import cloudpickle

from trialsim.files.table import Table, as_csv


def fingerprint(value: Any) -> str:
    """For a class or function: of its code, and of the globals which that reads."""
    digest = hashlib.sha256()
    for part in _parts(value, getattr(value, "__module__", None), set()):
        digest.update(part)
    return digest.hexdigest()[:16]


def _parts(value: Any, module: str | None, seen: set[int]) -> Iterator[bytes]:
    if isinstance(value, types.ModuleType):
        yield value.__name__.encode()
    elif isinstance(value, Table):
        yield as_csv(value).encode()
    elif not isinstance(value, type | types.FunctionType):
        try:
            yield cloudpickle.dumps(value)
        except Exception:  # it cannot be compared, so it must never seem unchanged
            yield os.urandom(16)
    elif id(value) in seen or value.__module__ != module:
        yield value.__qualname__.encode()
    else:
        seen.add(id(value))
        for part in _members(value) if isinstance(value, type) else _used_by(value):
            yield from _parts(part, module, seen)


def _members(cls: type) -> Iterator[Any]:
    yield from cls.__bases__
    yield repr(inspect.signature(cls).parameters)  # with the defaults, which a scenario leaves out
    for name, member in vars(cls).items():
        if not name.startswith(("__", "_abc")) and not inspect.ismemberdescriptor(member):
            yield from (name, getattr(member, "fget", getattr(member, "__func__", member)))


def _used_by(function: types.FunctionType) -> Iterator[Any]:
    codes = [function.__code__]
    for code in codes:
        codes += (each for each in code.co_consts if isinstance(each, types.CodeType))
        constants = [each for each in code.co_consts if not isinstance(each, types.CodeType)]
        yield (
            code.co_code,
            code.co_names,
            [sorted(map(repr, c)) if isinstance(c, frozenset) else repr(c) for c in constants],
        )
        yield from (function.__globals__[n] for n in code.co_names if n in function.__globals__)
    yield function.__defaults__
    yield from (cell.cell_contents for cell in function.__closure__ or ())
