"""Opens scenario files."""

import os
from collections.abc import Mapping
from pathlib import Path

from trialsim import activity
from trialsim.contract.errors import ScenarioError
from trialsim.files.text import contents, decoded
from trialsim.scenario import yaml_text
from trialsim.scenario.scenario import Scenario, from_data

MOST_BYTES = 2_000_000


@activity.doing("Checking the scenario")
def load(path: str | os.PathLike[str]) -> Scenario:
    """Read a scenario from YAML or JSON, and check it. No code in or beside it is run."""
    file = os.fspath(path)
    data, source = yaml_text.read(_text(file), file)
    if not isinstance(data, Mapping):
        raise ScenarioError(
            f"{file}, line 1: a scenario has the keys arms, operations, truths and designs. "
            "Start from `trialsim new`."
        )
    return from_data(data, source, os.path.dirname(os.path.abspath(file)))


def _text(file: str) -> str:
    raw = contents(
        file,
        MOST_BYTES,
        if_absent="Check the path, or write a starter with `trialsim new`.",
        if_large="Move long tables into CSV files.",
    )
    text = decoded(raw).text
    # Text pasted from a document brings no-break spaces, which YAML would make part of a key.
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\u00a0", " ")


def shipped() -> dict[str, Path]:
    """The scenarios that come with trialsim, by name: from the wheel, or from a checkout."""
    package = Path(__file__).resolve().parents[1]
    folder = package / "scenarios"
    if not folder.is_dir():
        folder = package.parent / "scenarios"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}
