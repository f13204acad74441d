"""What a run was: enough to read its results without its plugins, and to know it again."""

import hashlib
import importlib.metadata
import sys
from pathlib import Path
from typing import Any

from trialsim import __version__
from trialsim.scenario import yaml_text
from trialsim.scenario.scenario import Scenario
from trialsim.scenario.unstructure import fingerprint, unstructure
from trialsim.study import plugin_files

FORMAT = 1
KIND = "trialsim results"
# Two runs that agree in these make the same rows.
IDENTITY = {
    "seed": "seed",
    "ignore_non_binding": "setting for non-binding stops",
    "scenario": "scenario",
    "plugins": "plugin source",
    "trialsim": "version of trialsim",
}

Manifest = dict[str, Any]


def describe_run(scenario: Scenario, replicates: int, seed: int, ignoring: bool) -> Manifest:
    libraries = ("numpy", "scipy", "numba", "simpy")
    return {
        "kind": KIND,
        "format": FORMAT,
        "trialsim": __version__,
        "name": scenario.name,
        "replicates": replicates,
        "seed": seed,
        "ignore_non_binding": ignoring,
        "arms": list(scenario.arms),
        "truths": list(scenario.truths),
        "designs": {
            name: {"looks": [str(look.trigger) for look in protocol.plan.looks]}
            for name, protocol in scenario._protocols.items()
        },
        "scenario": yaml_text.write(unstructure(scenario._parts(), strict=False)),
        "plugins": {cls.__qualname__: _digest(cls) for cls in plugin_files.own_classes(scenario)},
        "versions": {
            "python": sys.version.split()[0],
            **{name: importlib.metadata.version(name) for name in libraries},
        },
    }


def _digest(cls: type) -> str:
    """Of the whole module where there is one: a helper beside the class changes results too."""
    if cls.__module__ in plugin_files.loaded:
        return hashlib.sha256(plugin_files.loaded[cls.__module__].source).hexdigest()[:16]
    file = getattr(sys.modules.get(cls.__module__), "__file__", None)
    if cls.__module__ != "__main__" and file and Path(file).is_file():
        return hashlib.sha256(Path(file).read_bytes()).hexdigest()[:16]
    return fingerprint(cls)
