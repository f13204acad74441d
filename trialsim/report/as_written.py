"""What a run's scenario says that its tables do not, read from the text that it keeps."""

from typing import Any

from trialsim.contract.errors import ScenarioError
from trialsim.scenario import yaml_text
from trialsim.study.manifest import Manifest


def listed_under(run: Manifest, section: str, key: str) -> dict[str, list[str]]:
    """By design or truth of the run, the names under a key such as `requires`, where it has any."""
    if f"{key}:" not in run["scenario"]:
        return {}
    try:
        written: Any = yaml_text.read(run["scenario"], "scenario")[0][section]
    except ScenarioError:  # a scenario that was made in Python may be too large for a file
        return {}
    owners = {name: written.get(name) for name in run[section]}
    found = {name: each.get(key) for name, each in owners.items() if isinstance(each, dict)}
    return {name: list(each) for name, each in found.items() if isinstance(each, list) and each}
