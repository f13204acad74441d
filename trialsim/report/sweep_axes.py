"""A sweep's axes: the paths that move together, each with a name in words and its unit."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from trialsim.scenario.titles import title_of
from trialsim.study.manifest import Manifest

_UNITS = {"time": "months", "rate": "per month"}
_SILENT = {"operations", "rule", "models", "*"}  # steps that tell a reader nothing
_CAPITALS = re.compile(r"\b(os|pfs|dsmb|sd)\b")


class Axis(NamedTuple):
    path: str
    name: str  # as in `DSMB lock (months)`
    values: list[Any]  # in the sweep's order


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
    return [
        [
            Axis(paths[0], names[paths[0]], list(dict.fromkeys(p[paths[0]] for p in sweep)))
            for paths in together.values()
        ]
        for together in groups.values()
    ]


def _names(alike: list[list[str]], run: Manifest) -> dict[str, str]:
    """By the first of each list. A name says whose value it is, unless it is everyone's."""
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


def _words(path: str, run: Manifest, with_owner: bool) -> str:
    section, _, rest = re.sub(r"\[(-?\d+|\*)\]", r".\1", path).partition(".")
    owner = ""
    if section in ("designs", "truths"):
        names = list(run.get("names", run)[section].values() if "names" in run else run[section])
        # A name may itself hold a dot.
        fitting = [name for name in names if f"{rest}.".startswith(f"{name}.")]
        name = max(fitting, key=len, default=rest.partition(".")[0])
        rest = rest[len(name) + 1 :] or section.removesuffix("s")
        if with_owner and name != "*":
            link = "of" if section == "designs" else "under"
            owner = f" {link} {title_of(run.get('titles', {}), section, name)}"
    else:
        rest = f"{section}.{rest}".rstrip(".")
    return _of_steps(rest.split("."), run["arms"]) + owner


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
            words += [_item(step)] if words and step != "0" else []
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
    return "(last)" if index == "-1" else f"(no. {int(index) + (int(index) >= 0)})"


def value_in_words(value: Any) -> str:
    return format(value, "g" if isinstance(value, float) else "")


def point_in_words(run: Manifest, point: int) -> str:
    at = run["sweep"][point]
    axes = (axis for together in axes_of(run) for axis in together)
    return ", ".join(f"{axis.name} = {value_in_words(at[axis.path])}" for axis in axes)
