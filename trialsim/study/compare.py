"""Designs against each other, trial by trial: they met the same patients, so errors are paired."""

import functools
import itertools
import warnings
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import pandas as pd

from trialsim import activity
from trialsim.contract.errors import ScenarioError, ScenarioWarning, listed, unknown
from trialsim.study import tallies, unpaired
from trialsim.study.cells import cells_with, id_of
from trialsim.study.claims import known, met, require_measure
from trialsim.study.manifest import Manifest
from trialsim.study.results import Results, stored
from trialsim.study.unpaired import edited_truths, why_not_pairs
from trialsim.study.worth import NPV, require_value

_EXAMPLES = 5
_SIZES = ("patients", "duration", "cost")


@activity.doing("Comparing the designs")
def compare(*results: Results, design: str | None = None, measure: str = "success") -> pd.DataFrame:
    """Each design minus each later one, or only `design` minus each other, under each truth.

    `disagree` is how often just one of the two succeeds, and `replay` lists such replicates.
    Several results are paired over the replicates that they share, if they met the same patients.
    If not, their means are compared, with a warning and a column `paired`.
    `measure` may take the place of success: `any_claim`, `all_claims` or one such as `claimed[os]`.
    The difference in `npv` is given whenever there is a value, and that measure insists on one.
    """
    if not results or not all(isinstance(each, Results) for each in results):
        raise ScenarioError("compare takes what simulate or load_results returns.")
    runs = [each.manifest for each in results]
    currencies = {run.get("currency") for run in runs}
    sizes = (*_SIZES, NPV) if len(currencies) == 1 and None not in currencies else _SIZES
    if measure == NPV:
        require_value(None not in currencies)
        if NPV not in sizes:
            raise ScenarioError(
                f"these are valued in {listed(sorted(map(str, currencies)))}. Use one currency."
            )
    measure = "success" if measure == NPV else require_measure(measure)
    renamed = _names(runs)
    names = [name for each in renamed for name in each.values()]
    if len(names) < 2:
        raise ScenarioError(
            f"there is only the design '{names[0]}'. Add another, or a rule to try."
        )
    if design is not None and design not in names:
        raise ScenarioError(unknown("design", design, names))
    if design:
        pairs = [(design, other) for other in names if other != design]
    else:
        pairs = list(itertools.combinations(names, 2))
    sides = {
        shown: _Side(each, run, name, shown)
        for each, run, called in zip(results, runs, renamed, strict=True)
        for name, shown in called.items()
    }
    rows = _paired(sides, pairs, sizes, measure)
    if others := _unpaired(sides, pairs, sizes, measure):
        rows = [row | {"paired": True} for row in rows] + others
    table = pd.DataFrame(rows)
    return table if measure == "success" else table.assign(measure=measure)


class _Side(NamedTuple):
    """One design of one run."""

    results: Results
    run: Manifest
    name: str
    shown: str  # which tells it from a design of that name in another run


_Cell = tuple[dict[str, Any], pd.DataFrame]  # its truth and point, and its trials with their wins


def _cells(sides: Iterable[_Side], block: range, measure: str) -> Iterator[tuple[str, _Cell]]:
    for _, group in itertools.groupby(sides, key=lambda side: id(side.run)):
        own = list(group)
        shown, results, run = {side.name: side.shown for side in own}, own[0].results, own[0].run
        trials, claims = (stored(results).frame(name, block) for name in ("trials", "claims"))
        for key, cell, claimed in cells_with(trials, claims, run):
            wins = met(measure, cell, claimed, run, key)
            if name := shown.get(key.pop("design")):
                yield name, (key, cell.assign(wins=known(wins, name)).set_index("replicate"))


def _paired(
    sides: dict[str, _Side], pairs: list[tuple[str, str]], sizes: tuple[str, ...], measure: str
) -> list[dict[str, Any]]:
    pairs = [(a, b) for a, b in pairs if not why_not_pairs(sides[a].run, sides[b].run)]
    edited = {(a, b): edited_truths(sides[a].run, sides[b].run) for a, b in pairs}
    stores = {id(side.run): stored(side.results) for side in sides.values()}.values()
    shared = min(side.run["replicates"] for side in sides.values()) if pairs else 0
    found: dict[object, _Pair] = {}
    for block in tallies.blocks(shared, sum(each.cells for each in stores)):
        groups: dict[object, dict[str, _Cell]] = {}
        for name, cell in _cells(sides.values(), block, measure):
            groups.setdefault(id_of(cell[0]), {})[name] = cell
        for by, (one, other) in itertools.product(groups.values(), pairs):
            if one in by and other in by and by[one][0]["truth"] not in edited[one, other]:
                key, trials = by[one]
                new = _Pair({**key, "design": one, "against": other}, sizes)
                found.setdefault((id_of(key), one, other), new).add(trials, by[other][1])
    return [pair.row() for pair in found.values()]


def _unpaired(
    sides: dict[str, _Side], pairs: list[tuple[str, str]], sizes: tuple[str, ...], measure: str
) -> list[dict[str, Any]]:
    @functools.cache
    def means_of(name: str) -> unpaired.Cells:
        side, found = sides[name], dict[object, tuple[dict[str, Any], tallies.RunningMeans]]()
        for block in tallies.blocks(side.run["replicates"], stored(side.results).cells):
            for _, (key, trials) in _cells([side], block, measure):
                means = found.setdefault(id_of(key), (key, tallies.RunningMeans()))[1]
                means.add("success", trials["wins"])
                for size in sizes:
                    means.add(size, trials[size])
        return list(found.values())

    rows, reasons = [], []
    for one, other in pairs:
        why = why_not_pairs(sides[one].run, sides[other].run)
        edited = edited_truths(sides[one].run, sides[other].run)
        if why or edited:
            reasons.append(why or f"they define {listed(edited)} differently")
            mine = [cell for cell in means_of(one) if why or cell[0]["truth"] in edited]
            found = unpaired.differences(mine, means_of(other), ("success", *sizes))
            rows += [{"design": one, "against": other} | row for row in found]
    for why in dict.fromkeys(reasons):
        left_out = " Where they share some swept values, the rest are left out."
        warnings.warn(
            f"these results are compared without pairing, since {why}. The errors are those of "
            f"independent runs, and are usually larger.{left_out if 'sweeps' in why else ''}",
            ScenarioWarning,
            stacklevel=4,
        )
    return rows


def _names(runs: list[Manifest]) -> list[dict[str, str]]:
    """For each run, what its designs are called. A name that two runs share gets their numbers."""
    names = [name for run in runs for name in run["designs"]]
    mixed = not all(run["ignore_non_binding"] for run in runs)
    return [
        {
            name: name
            + (f" ({k})" if names.count(name) > 1 else "")
            + (", non-binding stops ignored" if mixed and run["ignore_non_binding"] else "")
            for name in run["designs"]
        }
        for k, run in enumerate(runs, 1)
    ]


class _Pair:
    """The tallies of one design against another, under one truth."""

    def __init__(self, key: dict[str, Any], sizes: tuple[str, ...]) -> None:
        self.key, self.sizes, self.means = key, sizes, tallies.RunningMeans()
        self.replay: list[int] = []

    def add(self, one: pd.DataFrame, other: pd.DataFrame) -> None:
        wins, theirs = one["wins"], other["wins"]
        self.means.add("success", wins.astype(float) - theirs.astype(float))
        for name in self.sizes:
            self.means.add(name, one[name] - other[name])
        self.means.add("disagree", wins != theirs)
        self.means.add("only_design", wins & ~theirs)
        self.means.add("only_against", theirs & ~wins)
        self.means.add("other_look", one["last_look"].fillna(0) != other["last_look"].fillna(0))
        self.replay += one.index[wins != theirs][: _EXAMPLES - len(self.replay)].tolist()

    def row(self) -> dict[str, Any]:
        count = {"replicates": self.means.count("success")}
        return self.key | count | self.means.row() | {"replay": self.replay}
