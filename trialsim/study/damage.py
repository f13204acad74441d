"""Finds what is wrong with a results folder's manifest or appendix, before anything uses it."""

import datetime
import json
import zlib
from collections.abc import Iterator
from typing import Any

from trialsim.contract.errors import Path, dotted
from trialsim.study.appendix import Appendix
from trialsim.study.manifest import Manifest
from trialsim.study.tallies import with_errors

# A shape is a type; a list that holds the shape of every item; a tuple with the shape of each
# item; or a dict with the shape at each key, where the key `str` stands for all.
_NUMBER = int | float
_MANIFEST = {
    **dict.fromkeys(["trialsim", "name", "scenario"], str),
    **dict.fromkeys(["replicates", "seed"], int),
    **dict.fromkeys(["ignore_non_binding", "also_ignore_non_binding"], bool),
    **{key: [str] for key in ("arms", "plugin_files")},
    **{key: {str: str} for key in ("truths", "plugins", "versions")},
    "start": str | None,
    "chosen": (list | None, list | None),
    "designs": {str: {"looks": [str], "observers": {str: str | None}, "truth_kinds": [{str: str}]}},
    "sweep": [{str: str | _NUMBER}],
    "chunks": object,
}
_LATER_KEYS = {  # which 0.1.0 did not write
    "in_scenario": {"designs": int, "truths": int},
    "titles": {section: {str: {str: str}} for section in ("designs", "truths")},
    "units": {str: str | None},
    "regions": [str],
    "currency": str | None,
    "designs": {
        str: {
            "errors": list,
            "main_effect": {"endpoint": str, "is_ratio": bool, "sign": _NUMBER},
            **{key: [str] for key in ("processes", "summarised", "estimating")},
        }
    },
}
_HYPOTHESIS = {"endpoint": str, "arm": str, "subgroup": str | None, "margin": _NUMBER | None}


def _estimates(*names: str) -> dict[str, Any]:
    return dict.fromkeys(with_errors(names), _NUMBER | None)


_CELL = {"design": str, "truth": str}
# As 0.1.0 wrote it. Every later appendix has a checksum, so this never changes.
_FIRST_APPENDIX = {
    "replicates": int,
    "words": [(int, str)],
    "notes": [str],
    "decisions": [
        {**_CELL, "look": int}
        | dict.fromkeys(["look_name", "date", "rule", "bound", "endpoint", "scale"], str | None)
        | {"how": str | None}
        | dict.fromkeys(["reached", "events", "randomised", "z", "p", "agreement"], _NUMBER | None)
        | _estimates("month", "effect")
    ],
    "prospects": [{**_CELL, "rule": str, "example": int, "paths": [[dict]], "beliefs": [dict]}],
    "paths": [{**_CELL, "replicate": int, "look": int, "z": _NUMBER}],
    "examples": [{**_CELL, "replicate": int, "outcome": str, "share": _NUMBER, "log": str}],
    "split": [
        {**_CELL, "replicates": int}
        | _estimates("duration", "start_up", "accrual", "waiting", "cleaning")
        | _estimates("deliberation", "white_space")
    ],
    "fans": [
        {**_CELL, "counted": str, "endpoint": str | None}
        | dict.fromkeys(["month", "q5", "q25", "q50", "q75", "q95", "running"], _NUMBER)
    ],
    "tornado": [
        {**_CELL, "lever": str, "replicates": int}
        | _estimates("less", "less_overall", "more", "more_overall")
    ],
}


def in_manifest(manifest: Manifest) -> str | None:
    """The first thing that is wrong with it, if any is."""
    return next(_misfits(manifest, _MANIFEST, ()), None) or next(_conflicts(manifest), None)


def with_checksum(appendix: Appendix) -> Appendix:
    return {**appendix, "checksum": zlib.crc32(json.dumps(appendix).encode())}


def in_appendix(stored: Any) -> str | None:
    """The first thing that is wrong with it, if any is."""
    if not isinstance(stored, dict) or "checksum" not in stored:
        # The earliest have no prospects.
        filled = {"prospects": [], **stored} if isinstance(stored, dict) else stored
        return next(_misfits(filled, _FIRST_APPENDIX, ()), None)
    contents = {key: value for key, value in stored.items() if key != "checksum"}
    intact = with_checksum(contents)["checksum"] == stored["checksum"]
    return None if intact else "it has changed since it was written"


def _misfits(value: Any, shape: Any, at: Path) -> Iterator[str]:
    if isinstance(shape, dict) and isinstance(value, dict):
        for key in value if str in shape else shape:
            if key in value:
                yield from _misfits(value[key], shape.get(key) or shape[str], (*at, key))
            else:
                yield f"'{dotted((*at, key))}' is missing"
    elif isinstance(shape, list) and isinstance(value, list):
        for i, item in enumerate(value):
            yield from _misfits(item, shape[0], (*at, i))
    elif isinstance(shape, tuple) and isinstance(value, list) and len(value) == len(shape):
        for i, item in enumerate(value):
            yield from _misfits(item, shape[i], (*at, i))
    elif isinstance(shape, dict | list | tuple) or not isinstance(value, shape):
        yield f"{repr(dotted(at)) if at else 'it'} cannot be {json.dumps(value)[:40]}"


def _conflicts(manifest: Manifest) -> Iterator[str]:
    """Values of the right types that no run could have written."""
    if (stored := _stored(manifest["chunks"])) is None:
        yield "its list of the replicates is damaged"
    elif manifest["replicates"] < max(stored, 1):
        yield f"'replicates' cannot be {manifest['replicates']}"
    for key in ("arms", "truths", "designs"):
        if not manifest[key]:
            yield f"'{key}' is empty"
    if "in_scenario" in manifest or "titles" in manifest:
        yield from _misfits(manifest, _LATER_KEYS, ())
    sweep = manifest["sweep"]
    points = max(len(sweep), 1)
    if any(not point or point.keys() != sweep[0].keys() for point in sweep):
        yield "the points of 'sweep' do not have the same paths"
    for name, design in manifest["designs"].items():
        truths = [kinds.keys() for kinds in design["truth_kinds"]]
        if truths != [manifest["truths"].keys()] * points or not design["looks"]:
            yield f"'designs.{name}' does not fit its looks, truths and sweep"
        # 0.1.0 recorded none of these.
        if "ties" in design:
            yield from _misfits(design["ties"], ([str],) * points, ("designs", name, "ties"))
        if "errors" in design:
            errors = ({"target": _NUMBER | None, "of": str},) * points
            yield from _misfits(design["errors"], errors, ("designs", name, "errors"))
        if "hypotheses" in design or "all_declared" in design:
            true = dict.fromkeys(manifest["truths"], bool | None)
            shape = {"hypotheses": ([_HYPOTHESIS | {"true": true}],) * points, "all_declared": bool}
            yield from _misfits(design, shape, ("designs", name))
    if not all(isinstance(name, str) for names in manifest["chosen"] for name in names or ()):
        yield "'chosen' holds something other than names"
    try:
        if manifest["start"] is not None:
            datetime.date.fromisoformat(manifest["start"])
    except ValueError:
        yield "'start' is not a date"


def _stored(chunks: Any) -> int | None:
    """How many replicates they hold, if they run from 0 with no gap."""
    done = 0
    for chunk in chunks if isinstance(chunks, list) else [None]:
        match chunk:
            case [int(start), int(stop), dict()] if done == start < stop:
                done = stop
            case _:
                return None
    return done
