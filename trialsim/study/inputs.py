"""Which inputs differ between runs: their scenarios' values, and how they were run."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

from trialsim.contract.errors import Path, ScenarioError, dotted
from trialsim.scenario import yaml_text
from trialsim.study.manifest import Manifest

_SETTINGS = {
    "seed": "seed",
    "replicates": "replicates",
    "ignore_non_binding": "non-binding stops ignored",
    "trialsim": "version of trialsim",
    "plugins": "plugin source",
}


def written(run: Manifest) -> dict[str, Any] | None:
    """The run's scenario as plain data. One that was made in Python may be too large to read."""
    try:
        data = yaml_text.read(run["scenario"], "scenario")[0]
    except ScenarioError:
        return None
    return data if isinstance(data, dict) else None


def differing_inputs(runs: Sequence[Manifest]) -> list[dict[str, Any]]:
    """Each `input`, with its `values` in the order of the runs; None where a run gives none."""
    found = [(words, [run[key] for run in runs]) for key, words in _SETTINGS.items()]
    found += [(f"{key} run", [list(run[key]) for run in runs]) for key in ("designs", "truths")]
    scenarios = [written(run) for run in runs]
    if None in scenarios:
        texts = [run["scenario"] for run in runs]
        found.append(("scenario", [f"version {texts.index(text) + 1}" for text in texts]))
    else:
        found += [(dotted(at), values) for at, values in _leaves(scenarios, ())]
    return [{"input": name, "values": values} for name, values in found if _differ(values)]


def _differ(values: Sequence[Any]) -> bool:
    return len({json.dumps(each, sort_keys=True, default=str) for each in values}) > 1


def _leaves(values: list[Any], at: Path) -> Iterator[tuple[Path, list[Any]]]:
    """As far down as all the values have the same form."""
    given = [each for each in values if each is not None]
    is_part_of_all = len(given) == len(values) or at[:1] == ("operations",)
    if is_part_of_all and all(isinstance(each, dict) for each in given):
        for key in dict.fromkeys(key for each in given for key in each):
            yield from _leaves([(each or {}).get(key) for each in values], (*at, key))
    elif all(isinstance(each, list) and len(each) == len(values[0] or ()) for each in values):
        for i, items in enumerate(zip(*values, strict=True)):
            yield from _leaves(list(items), (*at, i))
    else:
        yield at, values
