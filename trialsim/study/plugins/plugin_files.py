"""Loads plugins from a file, and carries a scenario with its plugins to another process."""

import contextlib
import hashlib
import io
import os
import pickle
import sys
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs
import cloudpickle

from trialsim import activity
from trialsim.contract.errors import FAILURES, PluginError, ScenarioError
from trialsim.contract.guard import failure
from trialsim.contract.registry import is_built_in, is_plugin
from trialsim.scenario.scenario import Scenario
from trialsim.study.plugins import sources
from trialsim.study.plugins.sources import Module

_PREFIX = "trialsim_plugin_"


@activity.doing("Loading a plugin")
def load_plugin(path: str | os.PathLike[str]) -> types.ModuleType:
    """Run a Python file, so that scenarios can use what it registers. Trust it as any code."""
    file = Path(path).resolve()
    try:
        source = file.read_bytes()
    except OSError as error:
        raise ScenarioError(f"{path}: cannot read it ({error.strerror}). Check the path.") from None
    name = f"{_PREFIX}{hashlib.sha256(bytes(file) + source).hexdigest()[:12]}"
    if (folder := str(file.parent)) not in sys.path:
        sys.path.append(folder)  # as a script can, it may import the modules beside it
    module = sys.modules[name] = types.ModuleType(name)
    try:
        Module(name, str(file), source).exec_module(module)
    except FAILURES as error:
        del sys.modules[name]
        raise PluginError(f"{path}: loading it {failure(error)}") from error
    sources.with_imports([name])  # to remember them as they were imported
    return module


def is_plugin_file(module: str) -> bool:
    return module.startswith(_PREFIX)


def own_plugins(value: Any) -> Iterator[Any]:
    """The plugins and draws in a scenario that are the user's own."""
    cls: type = type(value)
    if isinstance(value, Mapping | tuple | list):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from own_plugins(item)
        return
    if is_plugin(value) and not is_built_in(value):
        yield value
    for field in attrs.fields(cls) if attrs.has(cls) else ():
        yield from own_plugins(getattr(value, field.name, None))


def own_classes(value: Any) -> list[type]:
    return list(dict.fromkeys(map(type, own_plugins(value))))


def states(scenario: Scenario) -> dict[str, list[bytes]]:
    """What each of the user's plugins holds now, pickled, so that a change to it can be seen."""
    found: dict[str, list[bytes]] = {}
    for plugin in own_plugins(scenario):
        state = getattr(plugin, "__dict__", None)
        if attrs.has(type(plugin)):
            state = [getattr(plugin, field.name, None) for field in attrs.fields(type(plugin))]
        found.setdefault(type(plugin).__name__, []).append(cloudpickle.dumps(state))
    return found


def modules_of(scenario: Scenario) -> list[Module]:
    """The files behind its plugins that a command would have to be given with `--plugin`."""
    names = dict.fromkeys(c.__module__ for cls in own_classes(scenario) for c in cls.__mro__)
    found = (sources.read(name) for name in names if name != "__main__" and not _importable(name))
    return [module for module in found if module]


def _importable(name: str) -> bool:
    top = name.partition(".")[0]
    # A worker can import a plugin file's module, since it was sent that; a new command cannot.
    return not is_plugin_file(name) and any(finder.find_spec(top, None) for finder in sys.meta_path)


def sources_of(value: Any) -> list[Module]:
    """All of the user's own modules that its plugins could run, apart from `__main__`."""
    homes = {cls.__module__ for cls in own_classes(value)}
    if not homes:
        return []
    scout = _Scout(io.BytesIO())
    scout.modules = set(homes)
    with contextlib.suppress(Exception):  # what cannot be sent may still run in one process
        scout.dump(value)
    return sources.with_imports(scout.modules, {name.partition(".")[0] for name in homes})


class _Scout(cloudpickle.Pickler):  # type: ignore[misc]
    """Notes the modules that a pickle refers to, such as those that a notebook's class uses."""

    modules: set[str]

    def persistent_id(self, value: object) -> None:
        if isinstance(value, types.ModuleType):
            self.modules.add(value.__name__)
        elif isinstance(value, type | types.FunctionType) and isinstance(value.__module__, str):
            self.modules.add(value.__module__)


def packed(scenario: Scenario) -> tuple[list[Module], bytes]:
    try:
        return sources_of(scenario), cloudpickle.dumps(scenario)
    except FAILURES as error:
        raise PluginError(
            f"a plugin cannot be sent to the workers ({error}). Keep open files, locks and "
            "connections out of it, or run with one worker."
        ) from error


def unpacked(data: bytes) -> Scenario:
    try:
        scenario: Scenario = pickle.loads(data)
    except FAILURES as error:
        raise PluginError(
            "a worker could not load the plugins. It needs the same Python, and every library and "
            f"data file that they use. Loading them {failure(error)}"
        ) from error
    return scenario
