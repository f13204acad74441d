"""What a run was: enough to read its results without its plugins, and to know it again."""

import difflib
import functools
import hashlib
import importlib.metadata
import json
import sys
from pathlib import Path
from typing import Any

from trialsim.contract.endpoints import benefit_sign, kind_of
from trialsim.contract.registry import label
from trialsim.rules.effect import Effect
from trialsim.scenario import paths, yaml_text
from trialsim.scenario.compiled import compiled
from trialsim.scenario.fingerprints import fingerprint
from trialsim.scenario.scenario import Scenario, parts_of, titles_of
from trialsim.scenario.unstructure import unstructure
from trialsim.study.batch import Batch
from trialsim.study.error_targets import error_target
from trialsim.study.plugins import plugin_files, sources
from trialsim.study.truth_kinds import arms_tie, hypotheses_of, kind_of_truth
from trialsim.version import __version__

FORMAT = 1
KIND = "trialsim results"
# Two runs that agree in these make the same rows.
IDENTITY = {
    "seed": "seed",
    "ignore_non_binding": "setting for non-binding stops",
    "also_ignore_non_binding": "setting for non-binding stops",
    "scenario": "scenario",
    "chosen": "choice of designs and truths",
    "plugins": "plugin source",
    "trialsim": "version of trialsim",
}

Manifest = dict[str, Any]


def describe_run(batch: Batch, replicates: int) -> Manifest:
    scenario, job = batch.scenario, batch.job
    truths, designs = job.truths or scenario.truths, job.designs or scenario.designs
    libraries = ("numpy", "scipy", "numba", "simpy")
    return {
        "kind": KIND,
        "format": FORMAT,
        "trialsim": version("trialsim"),
        "name": scenario.name,
        "start": unstructure(scenario.start),
        "replicates": replicates,
        "seed": job.seed,
        "ignore_non_binding": job.obey == "binding",
        "also_ignore_non_binding": job.also_ignoring,
        "arms": list(scenario.arms),
        "doses": list(
            next(iter(compiled(batch.points[0][1]).designs.values())).plan.doses.values()
        ),
        "regions": list(compiled(batch.points[0][1]).regions),
        "currency": next((at.value.currency for _, at in batch.points if at.value), None),
        "chosen": unstructure([job.designs, job.truths]),
        "in_scenario": {"designs": len(scenario.designs), "truths": len(scenario.truths)},
        "titles": titles_of(scenario),
        "units": {path: _unit(scenario, path) for path in batch.points[0][0]},
        "truths": {name: _patients_of(scenario, name) for name in truths},
        "designs": {name: _describe_design(batch, name, list(truths)) for name in designs},
        "sweep": [
            {path: shown(_understood(at, path, value)) for path, value in point.items()}
            for point, at in batch.points
            if point
        ],
        "scenario": yaml_text.write(unstructure(parts_of(scenario), strict=False)),
        "plugins": plugin_digests(scenario),
        "plugin_files": [Path(module.file).name for module in plugin_files.modules_of(scenario)],
        "versions": {
            "python": sys.version.split()[0],
            **{name: version(name) for name in libraries},
        },
    }


@functools.cache
def version(name: str) -> str:
    # An editable install's metadata keep the version that it had when it was installed.
    return __version__ if name == "trialsim" else importlib.metadata.version(name)


def difference(old: Manifest, new: Manifest) -> tuple[str, str] | None:
    """What would make their rows differ: its name, and a few lines that show it."""
    # An edited plugin is named first. It can also change a digest in the scenario, which would
    # tell the user less.
    same_plugins = list(old["plugins"]) == list(new["plugins"])
    for key in ("plugins", *IDENTITY) if same_plugins else IDENTITY:
        if old[key] != new[key]:
            return IDENTITY[key], changed_lines(old[key], new[key])
    return None


def changed_lines(old: object, new: object) -> str:
    changes = difflib.unified_diff(_lines(old), _lines(new), n=0)
    lines = [f"  {line[0]} {line[1:]}" for line in list(changes)[2:] if line[0] in "+-"]
    return "\n".join(lines[:6])


def _lines(value: object) -> list[str]:
    if isinstance(value, dict):
        return [f"{key}: {each}" for key, each in value.items()]
    return str(value).splitlines()


def _describe_design(batch: Batch, name: str, truths: list[str]) -> dict[str, Any]:
    designs = [compiled(at).designs[name] for _, at in batch.points]
    longest = max(designs, key=lambda design: len(design.plan.looks))
    main = longest.plan.endpoints[longest.main_endpoint]
    return {
        "looks": [str(look.trigger) for look in longest.plan.looks],
        "observers": {
            rule.name: _keyword_of(rule.plugin)
            for design in designs
            for rule in design.rules
            if rule.observes
        },
        # The observers that foretell nothing, so that their looks need not be read.
        "estimating": [r.name for r in longest.rules if r.observes and type(r.given) is Effect],
        "truth_kinds": [{t: kind_of_truth(at, name, t) for t in truths} for _, at in batch.points],
        "ties": [[t for t in truths if arms_tie(at, name, t)] for _, at in batch.points],
        "hypotheses": [hypotheses_of(at, name, truths) for _, at in batch.points],
        "errors": [error_target(design) for design in designs],
        "main_effect": {
            "endpoint": longest.main_endpoint,
            "is_ratio": kind_of(main).is_ratio,
            "sign": benefit_sign(main),
        },
        "processes": sorted({label(own.process) for each in designs for own in each.processes}),
        "summarised": sorted(
            {
                f"{rule.name}.{keyword}" if rule.name else keyword
                for rule in (rule for design in designs for rule in design.rules)
                for keyword in getattr(rule.plugin, "_summarised", ())
            }
        ),
        "all_declared": all(design.all_declared for design in designs),
    }


def _keyword_of(rule: object) -> str | None:
    keyword = getattr(rule, "keyword", None)
    return keyword if isinstance(keyword, str) else None


def _patients_of(scenario: Scenario, truth: str) -> str:
    """A digest that is the same when two runs' truths of this name make the same patients."""
    models = scenario.truths[truth]
    population: list[Any] = [scenario.arms, scenario.strata, models]
    if scenario.doses:  # left out otherwise, so that the digests in old folders still match
        population.append(scenario.doses)
    parts = unstructure(population, strict=False), plugin_digests(models)
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def _unit(scenario: Scenario, path: str) -> str | None:
    ready = compiled(scenario)
    return next((paths.unit_at(ready.spelled_out, at) for at in ready.places(path)), None)


def _understood(scenario: Scenario, path: str, given: Any) -> Any:
    """A swept time or rate is shown as the number that it became."""
    value = scenario.get(path) if isinstance(given, str) else given
    return value if isinstance(value, float) else given


def shown(value: Any) -> Any:
    """A swept value as a cell of a table."""
    plain = unstructure(value, strict=False)
    return json.dumps(plain) if isinstance(plain, list | dict | None) else plain


def plugin_digests(owner: Any) -> dict[str, str]:
    """A digest of each plugin's whole module, since a helper beside a class changes results too."""
    found, classes = {}, plugin_files.own_classes(owner)
    for cls in classes:
        home = None if cls.__module__ == "__main__" else sources.read(cls.__module__)
        found[cls.__qualname__] = _digest(home.source) if home else fingerprint(cls)
    for module in plugin_files.sources_of(owner):
        # A plugin file's module is named after its path, which may change between runs.
        loaded = plugin_files.is_plugin_file(module.name)
        if all(cls.__module__ != module.name for cls in classes):
            found[Path(module.file).name if loaded else module.name] = _digest(module.source)
    return found


def _digest(source: bytes) -> str:
    return hashlib.sha256(source.replace(b"\r\n", b"\n")).hexdigest()[:16]
