"""Differences between runs whose trials are not pairs, from each run's own means."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from trialsim.contract.errors import ScenarioError
from trialsim.study.manifest import Manifest
from trialsim.study.tallies import RunningMeans, with_errors

MOST_ROWS = 100_000
_PAIRED_ONLY = ("disagree", "only_design", "only_against", "other_look")

# One design's cells: each one's key, which names its truth and its point, and its tallies.
Cells = Sequence[tuple[Mapping[str, Any], RunningMeans]]


def why_not_pairs(one: Manifest, other: Manifest) -> str | None:
    """Why none of two runs' trials are pairs. An edited truth unpairs only its own trials."""
    for differs, what in (
        (one["seed"] != other["seed"], f"seeds ({one['seed']} and {other['seed']})"),
        (one["truths"].keys().isdisjoint(other["truths"]), "truths"),
        (one["sweep"] != other["sweep"], "sweeps"),
        (one["trialsim"] != other["trialsim"], "versions of trialsim"),
    ):
        if differs:
            return f"they have different {what}"
    return None


def edited_truths(one: Manifest, other: Manifest) -> list[str]:
    theirs = other["truths"]
    return [name for name, digest in one["truths"].items() if theirs.get(name, digest) != digest]


def differences(mine: Cells, theirs: Cells, names: Sequence[str]) -> Iterator[dict[str, Any]]:
    """Cells are matched on their truth and on each swept path, if the runs share a value of it."""
    if len(mine) * len(theirs) > MOST_ROWS * 100:
        raise _too_many()
    keys = [key for key in mine[0][0] if key in theirs[0][0] and key != "point"]
    shared = [k for k in keys if {key[k] for key, _ in mine} & {key[k] for key, _ in theirs}]
    matches = (
        (key, one, other_key, other)
        for (key, one), (other_key, other) in itertools.product(mine, theirs)
        if all(key[k] == other_key[k] for k in shared)
    )
    for count, (key, one, other_key, other) in enumerate(matches):
        if count == MOST_ROWS:
            raise _too_many()
        row = {**other_key, **key} | {k: _both(key[k], other_key[k]) for k in keys}
        row["replicates"] = min(one.count("success"), other.count("success"))
        first, second = one.row(*names), other.row(*names)
        for name in names:
            row[name] = first[name] - second[name]
            row[f"{name}_se"] = math.hypot(first[f"{name}_se"], second[f"{name}_se"])
        blanks = dict.fromkeys(with_errors(_PAIRED_ONLY), math.nan)
        yield row | blanks | {"replay": [], "paired": False}


def _both(one: Any, other: Any) -> Any:
    return one if one == other else f"{one} against {other}"


def _too_many() -> ScenarioError:
    return ScenarioError(
        "these sweeps have too many points to set against each other. Run both over the same one."
    )
