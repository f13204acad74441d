"""What a run's scenario says that its tables do not, read from the text that it keeps."""

from trialsim.study.inputs import written
from trialsim.study.manifest import Manifest
from trialsim.study.titled import name_of


def listed_under(run: Manifest, section: str, key: str) -> dict[str, list[str]]:
    """By design or truth of the run, the names under a key such as `requires`, where it has any."""
    if f"{key}:" not in run["scenario"]:
        return {}
    entries = (written(run) or {}).get(section, {})
    owners = {shown: entries.get(name_of(run, section, shown)) for shown in run[section]}
    found = {name: each.get(key) for name, each in owners.items() if isinstance(each, dict)}
    return {name: list(each) for name, each in found.items() if isinstance(each, list) and each}


def in_scenario(run: Manifest) -> dict[str, int]:
    """How many designs and truths the scenario has, of which the run may have only some."""
    if "in_scenario" in run:
        return dict(run["in_scenario"])
    entries = (written(run) if any(run["chosen"]) else None) or run  # as 0.1.0 stored it
    return {section: len(entries[section]) for section in ("designs", "truths")}
