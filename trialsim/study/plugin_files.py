"""Loads plugins from a file, and carries a scenario with its plugins to another process."""

import hashlib
import os
import pickle
import sys
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs
import cloudpickle

from trialsim.contract.errors import PluginError, ScenarioError
from trialsim.scenario.blame import where
from trialsim.scenario.scenario import Scenario

_PREFIX = "trialsim_plugin_"


@attrs.frozen
class Module:
    name: str
    file: str
    source: bytes

    def run(self) -> types.ModuleType:
        module = sys.modules[self.name] = types.ModuleType(self.name)
        module.__file__ = self.file
        loaded[self.name] = self
        if (folder := str(Path(self.file).parent)) not in sys.path:
            sys.path.append(folder)  # as a script can, it may import the modules beside it
        exec(compile(self.source, self.file, "exec"), vars(module))
        return module


loaded: dict[str, Module] = {}


def load_plugin(path: str | os.PathLike[str]) -> types.ModuleType:
    """Run a Python file, so that scenarios can use what it registers. Trust it as any code."""
    file = Path(path).resolve()
    try:
        source = file.read_bytes()
    except OSError as error:
        raise ScenarioError(f"{path}: cannot read it ({error.strerror}). Check the path.") from None
    name = f"{_PREFIX}{hashlib.sha256(bytes(file) + source).hexdigest()[:12]}"
    try:
        return Module(name, str(file), source).run()
    except Exception as error:
        del loaded[name], sys.modules[name]
        raise PluginError(
            f"{path}: loading it raised {type(error).__name__}: {error}{where(error)}"
        ) from error


def own_plugins(value: Any) -> Iterator[Any]:
    """The plugins and draws in a scenario that are the user's own."""
    cls: type = type(value)
    if isinstance(value, Mapping | tuple | list):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from own_plugins(item)
        return
    plugin = any(hasattr(cls, method) for method in ("decide", "outcomes", "run", "quantile"))
    if plugin and not cls.__module__.startswith("trialsim.") and not hasattr(cls, "__array__"):
        yield value
    for field in attrs.fields(cls) if attrs.has(cls) else ():
        yield from own_plugins(getattr(value, field.name, None))


def own_classes(value: Any) -> list[type]:
    return list(dict.fromkeys(map(type, own_plugins(value))))


def states(scenario: Scenario) -> dict[str, list[bytes]]:
    found: dict[str, list[bytes]] = {}
    for plugin in own_plugins(scenario):
        names = [f.name for f in attrs.fields(type(plugin))] if attrs.has(type(plugin)) else None
        state = (
            [getattr(plugin, n, None) for n in names]
            if names is not None
            else getattr(plugin, "__dict__", None)
        )
        found.setdefault(type(plugin).__name__, []).append(cloudpickle.dumps(state))
    return found


def modules_of(scenario: Scenario) -> list[Module]:
    """The modules behind its plugins that another process could not import by name."""
    found = {}
    for name in dict.fromkeys(c.__module__ for cls in own_classes(scenario) for c in cls.__mro__):
        file = getattr(sys.modules.get(name), "__file__", None)
        if name in loaded:
            found[name] = loaded[name]
        elif name != "__main__" and file and not _is_importable(name):
            found[name] = Module(name, file, Path(file).read_bytes())
    return list(found.values())


def _is_importable(name: str) -> bool:
    top = name.partition(".")[0]
    return any(finder.find_spec(top, None) for finder in sys.meta_path)


def packed(scenario: Scenario) -> tuple[list[Module], bytes]:
    try:
        return modules_of(scenario), cloudpickle.dumps(scenario)
    except Exception as error:
        raise PluginError(
            f"a plugin cannot be sent to the workers ({error}). Keep open files, locks and "
            "connections out of it, or run with one worker."
        ) from error


def unpacked(modules: list[Module], data: bytes) -> Scenario:
    for module in modules:
        if module.name not in sys.modules:
            module.run()
    scenario: Scenario = pickle.loads(data)
    return scenario
