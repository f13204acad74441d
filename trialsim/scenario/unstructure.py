"""Turns scenario classes and plugins back into plain data."""

import dataclasses
import datetime
from collections.abc import Mapping
from typing import Any

import attrs
import cloudpickle
import numpy as np

from trialsim.contract import registry
from trialsim.contract.draws import NamedDraw
from trialsim.contract.errors import Path, ScenarioError
from trialsim.files.table import Table, as_csv
from trialsim.scenario.fields import given, is_draw
from trialsim.scenario.fingerprints import fingerprint
from trialsim.scenario.structure import Named

_BULKY_BYTES = 50_000
_FEW_ROWS = 50  # a longer table is written as CSV text, which YAML reads far faster


def opened(value: Any) -> dict[str, Any] | None:
    """One level of an object as the mapping that would build it; None for anything else."""
    if isinstance(value, Named):
        return {"name": value.name, **(opened(value.rule) or {})}
    if isinstance(value, NamedDraw):
        return {"name": value.name, **(opened(value.draw) or {})}
    if is_draw(value):
        return {"draw": type(value), **given(value)}
    if registry.is_plugin(value):
        return {"use": type(value), **given(value)}
    return given(value) if attrs.has(type(value)) or dataclasses.is_dataclass(value) else None


def unstructure(value: Any, *, strict: bool = True, at: Path = ()) -> Any:
    """Data that YAML and JSON can hold. Unless `strict`, what a file cannot say is described."""
    if isinstance(value, Table):
        value = value.rows() if len(value) <= _FEW_ROWS else as_csv(value)
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return int(value)
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, tuple | list | range):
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
    elif parts and not strict and not type(value).__module__.startswith("trialsim."):
        parts = {k: f"<data {fingerprint(v)}>" if _is_bulky(v) else v for k, v in parts.items()}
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


def _is_bulky(value: Any) -> bool:
    """A user's plugin may hold a table of patients, which a description need not spell out."""
    try:
        return not isinstance(value, type | Table) and len(cloudpickle.dumps(value)) > _BULKY_BYTES
    except Exception:
        return True
