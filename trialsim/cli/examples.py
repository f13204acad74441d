"""The shipped scenarios, and the files that go with them."""

import functools
import re
import shutil
from pathlib import Path

from trialsim.contract.errors import ScenarioError, unknown
from trialsim.files.endings import YAML, require_ending
from trialsim.files.writing import write_together
from trialsim.scenario import yaml_text
from trialsim.scenario.files import shipped


def listing() -> str:
    width, lines = max(map(len, shipped())), []
    for name, file in shipped().items():
        data, _ = yaml_text.read(file.read_text(encoding="utf-8"), str(file))
        lines.append(f"{name:{width}}  {data.get('name', '')}".rstrip())
    return "\n".join(lines)


def copy(example: str, file: Path) -> list[Path]:
    """Gives the files that it put beside the scenario. Nothing is overwritten."""
    if example not in shipped():
        raise ScenarioError(unknown("example", example, shipped()))
    require_ending(file, "an example", *YAML)
    original = shipped()[example]
    beside = {file.parent / name: original.parent / name for name in _named_in(original)}
    for new, old in beside.items():
        if new == file or (new.exists() and not _same(new, old)):
            raise ScenarioError(
                f"{new}: the example needs a file of this name, and yours is never overwritten. "
                "Write the scenario to another folder."
            )
    missing = {new: old for new, old in {**beside, file: original}.items() if not new.exists()}
    write_together({new: functools.partial(shutil.copyfile, old) for new, old in missing.items()})
    return list(beside)


def _same(one: Path, other: Path) -> bool:
    return one.is_file() and one.read_bytes() == other.read_bytes()


def _named_in(scenario: Path) -> list[str]:
    """Data files that it reads, and plugin files that its comments tell the user to load."""
    words = re.findall(r"\w[\w/-]*(?:\.\w+)+", scenario.read_text(encoding="utf-8"))
    files = (word for word in dict.fromkeys(words) if (scenario.parent / word).is_file())
    return [name for name in files if not name.endswith(".yaml")]
