"""The `title` and `description` of a design or a truth.

A file writes them among its keys. A scenario keeps them apart, so that they change no model, no
digest and no closed record.
"""

import contextlib
from collections.abc import Mapping
from typing import Any

from trialsim.contract import registry
from trialsim.contract.errors import Path, ScenarioError
from trialsim.contract.frozen import FrozenDict
from trialsim.scenario.fields import fields_of
from trialsim.scenario.structure import Place, structure
from trialsim.scenario.unstructure import opened

SECTIONS = ("truths", "designs")
KEYS = ("title", "description")
_MOST_LETTERS = {"title": 60, "description": 400}

Titles = Mapping[Path, str]  # by place, as in ("designs", "seamless", "title")


def taken_out(section: str, given: Any, known: Titles) -> tuple[Any, dict[Path, str]]:
    """A section without those keys, and its titles: the `known` ones, and those just taken."""
    if not isinstance(given, Mapping):
        return given, {}  # it is refused later, with its place
    rest, found = dict(given), dict[Path, str]()
    for name, entry in given.items():
        written = [key for key in KEYS if _is_written_in(entry, key)]
        if written:
            rest[name] = {key: value for key, value in entry.items() if key not in written}
        for key in KEYS:
            at = section, str(name), key
            text = _checked(entry[key], at) if key in written else known.get(at)
            # A YAML merge copies another entry's title too, so only the first entry keeps it.
            is_taken = text in found.values() or (text in given and text != str(name))
            if text and not is_taken:
                found[at] = text
    return rest, found


def _is_written_in(entry: Any, key: str) -> bool:
    """A user's outcome model may have a key of this name, and then keeps it."""
    if not isinstance(entry, Mapping) or key not in entry:
        return False
    used = entry.get("use")
    with contextlib.suppress(ScenarioError):
        used = registry.find("outcome model", used) if isinstance(used, str) else used
    if not registry.can_be(used, "outcome model"):
        return True
    return key not in fields_of(used if isinstance(used, type) else type(used))


def _checked(value: Any, at: Path) -> str | None:
    text = structure(value, str | None, Place(at, []))
    if text is not None and len(text) > (most := _MOST_LETTERS[str(at[-1])]):
        raise ScenarioError(f"this has {len(text):,} letters. Use at most {most}.", at=at)
    return text and " ".join(text.split())


def put_back(parts: Mapping[str, Any], titles: Titles) -> dict[str, Any]:
    """A scenario's keys, with each title where a file has it."""
    found = dict(parts)
    for section in SECTIONS if titles else ():
        found[section] = dict(parts[section])
        for name, entry in parts[section].items():
            if own := {key: titles[at] for key in KEYS if (at := (section, name, key)) in titles}:
                keys = {"models": entry} if isinstance(entry, tuple) else opened(entry)
                found[section][name] = FrozenDict(own | (keys or {}))
    return found


def by_section(titles: Titles) -> dict[str, dict[str, dict[str, str]]]:
    """As plain data: by section, by name and by key."""
    found: dict[str, dict[str, dict[str, str]]] = {section: {} for section in SECTIONS}
    for (section, name, key), text in titles.items():
        found[str(section)].setdefault(str(name), {})[str(key)] = text
    return found


def title_of(titles: Mapping[str, Any], section: str, name: str) -> str:
    """From what `by_section` gives. Without a title, the name serves."""
    return str(titles.get(section, {}).get(name, {}).get("title", name))


def with_title(titles: Mapping[str, Any], section: str, name: str) -> str:
    """The name and then the title, for output from which a user goes on to type the name."""
    title = title_of(titles, section, name)
    says_the_same = title == name or title.casefold() == name.replace("_", " ").casefold()
    return name if says_the_same else f"{name} ({title})"
