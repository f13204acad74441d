"""A sweep's axes: the paths that move together, each with a name in words and its unit."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from trialsim.contract.errors import listed
from trialsim.scenario.titles import title_of
from trialsim.study.manifest import Manifest
from trialsim.study.titled import name_of

_UNITS = {"time": "months", "rate": "per month"}
_SILENT = {"operations", "rule", "models", "*"}  # steps that tell a reader nothing
_CAPITALS = re.compile(r"\b(os|pfs|dsmb|sd)\b")


class Axis(NamedTuple):
    path: str
    name: str  # as in `DSMB lock (months)`
    values: list[Any]  # in the sweep's order
    truth: str | None = None  # if it changes that one alone

    def label(self, value: Any) -> str:
        """With three digits, or as many more as tell its values apart."""
        if not isinstance(value, float):
            return str(value)
        numbers = {each for each in self.values if isinstance(each, float)}
        enough = (d for d in range(3, 17) if len({f"{x:.{d}g}" for x in numbers}) == len(numbers))
        return f"{float(f'{value:.{next(enough, 17)}g}'):,.15g}"

    def within(self, truth: str, value: Any) -> str:
        """Its value in words, where that truth has been named. Nothing, if it is another's."""
        if self.truth not in (None, truth):
            return ""
        return f"{self.name.replace(f' under {truth}', '')} = {self.label(value)}"


def axes_of(run: Manifest) -> list[list[Axis]]:
    """Each list holds paths that move together. Those with the very same values are given once."""
    sweep = run["sweep"]
    groups: dict[tuple[int, ...], dict[str, list[str]]] = {}
    for path in sweep[0] if sweep else ():
        column = [repr(point[path]) for point in sweep]
        place = {value: i for i, value in enumerate(dict.fromkeys(column))}
        together = groups.setdefault(tuple(map(place.__getitem__, column)), {})
        together.setdefault(repr((column, _words(path, run, False))), []).append(path)
    alike = [paths for together in groups.values() for paths in together.values()]
    names = _names(alike, run)

    def axis(paths: list[str]) -> Axis:
        values = list(dict.fromkeys(point[paths[0]] for point in sweep))
        section, owner, _ = _parts(paths[0], run)
        changes_one_truth = section == "truths" and len(paths) == 1
        return Axis(paths[0], names[paths[0]], values, owner if changes_one_truth else None)

    return [[axis(paths) for paths in together.values()] for together in groups.values()]


def _names(alike: list[list[str]], run: Manifest) -> dict[str, str]:
    """A name for each list, by its first path. It says whose value it is, if not everyone's."""
    found = {}
    for paths in alike:
        section = paths[0].partition(".")[0]
        is_for_some = section in ("designs", "truths") and len(paths) < len(run[section])
        owners = [_words(path, run, is_for_some) for path in paths]
        found[paths[0]] = "; ".join(dict.fromkeys(owners))
    names = list(found.values())
    for path, name in found.items():
        unit = _UNITS.get(run.get("units", {}).get(path))
        found[path] = (name if names.count(name) == 1 else path) + (f" ({unit})" if unit else "")
    return found


def _parts(path: str, run: Manifest) -> tuple[str, str | None, str]:
    """Its section, the title of the one design or truth that it names, and the rest of it."""
    whole = re.sub(r"\[(-?\d+|\*)\]", r".\1", path)
    section, _, rest = whole.partition(".")
    if section not in ("designs", "truths"):
        return section, None, whole
    # A name may itself hold a dot.
    names = [name_of(run, section, shown) for shown in run[section]]
    fitting = [name for name in names if f"{rest}.".startswith(f"{name}.")]
    name = max(fitting, key=len, default=rest.partition(".")[0])
    owner = None if name == "*" else title_of(run.get("titles", {}), section, name)
    return section, owner, rest[len(name) + 1 :] or section.removesuffix("s")


def _words(path: str, run: Manifest, with_owner: bool) -> str:
    section, owner, rest = _parts(path, run)
    words = _of_steps(rest.split("."), run["arms"])
    link = "of" if section == "designs" else "under"
    return f"{words} {link} {owner}" if with_owner and owner else words


def _of_steps(steps: list[str], arms: Sequence[str]) -> str:
    words, place = list[str](), ""
    while steps:
        step, *steps = steps
        if step in ("stages", "looks") and steps:
            which, *steps = steps
            place = _place(step.removesuffix("s"), which) or place
        elif step in arms and words and not steps:
            place = f" on {step}{place}"
        elif step.lstrip("-").isdigit():
            if words and step != "0":
                words.append(_item(step))
        elif step not in _SILENT:
            words.append(step.replace("_", " "))
    return _CAPITALS.sub(lambda found: found[0].upper(), " ".join(words) or "rule") + place


def _place(kind: str, which: str) -> str:
    link = "at" if kind == "look" else "in"
    if which == "-1":
        return f" {link} the last {kind}"
    if which.isdigit():
        return f" {link} {kind} {int(which) + 1}"
    return "" if which == "*" else f" {link} {which}"


def _item(index: str) -> str:
    place = int(index)
    if place == -1:
        return "(last)"
    return f"(no. {place + 1 if place >= 0 else place})"


def point_in_words(run: Manifest, point: int, truth: str | None = None) -> str:
    """With a `truth`, only what bears on that one."""
    at, axes = run["sweep"][point], [axis for together in axes_of(run) for axis in together]
    if truth is None:
        return listed(f"{axis.name} = {axis.label(at[axis.path])}" for axis in axes)
    told = [words for axis in axes if (words := axis.within(truth, at[axis.path]))]
    return listed(told) if told else ""
