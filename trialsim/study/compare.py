"""Designs against each other, trial by trial: they met the same patients, so errors are paired."""

import itertools
from typing import Any

import pandas as pd

from trialsim.contract.errors import ScenarioError, listed, unknown
from trialsim.study import tallies
from trialsim.study.cells import cells, id_of
from trialsim.study.claims import known, met, require_measure
from trialsim.study.manifest import Manifest
from trialsim.study.results import Results, stored
from trialsim.study.worth import NPV, require_value

_EXAMPLES = 5
_SIZES = ("patients", "duration", "cost")


def compare(*results: Results, design: str | None = None, measure: str = "success") -> pd.DataFrame:
    """Each design minus each later one, or only `design` minus each other, under each truth.

    `disagree` is how often just one of the two succeeds, and `replay` lists such replicates.
    Several results are paired over the replicates that they share, if they met the same patients.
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
    for other in runs[1:]:
        _require_same_patients(runs[0], other)
    renamed = _names(runs)
    names = [name for each in renamed for name in each.values()]
    if len(names) < 2:
        raise ScenarioError(
            f"there is only the design '{names[0]}'. Add another, or a rule to try."
        )
    if design is not None and design not in names:
        raise ScenarioError(unknown("design", design, names))
    pairs = list(itertools.combinations(names, 2))
    pairs = [(design, other) for other in names if other != design] if design else pairs
    found: dict[object, _Pair] = {}
    shared = min(run["replicates"] for run in runs)
    for block in tallies.blocks(shared, sum(stored(each).cells for each in results)):
        groups: dict[object, tuple[dict[str, Any], dict[str, pd.DataFrame]]] = {}
        for each, run, called in zip(results, runs, renamed, strict=True):
            claims = stored(each).frame("claims", block)
            claimed = {id_of(key): cell for key, cell in cells(claims, run)}
            for key, cell in cells(stored(each).frame("trials", block), run):
                wins = met(measure, cell, claimed.get(id_of(key), claims[:0]), run, key)
                name = called[key.pop("design")]
                trials = cell.assign(wins=known(wins, name)).set_index("replicate")
                groups.setdefault(id_of(key), (key, {}))[1][name] = trials
        for (key, by), (one, other) in itertools.product(groups.values(), pairs):
            if one in by and other in by:
                new = _Pair({**key, "design": one, "against": other}, sizes)
                found.setdefault((id_of(key), one, other), new).add(by[one], by[other])
    table = pd.DataFrame([pair.row() for pair in found.values()])
    return table if measure == "success" else table.assign(measure=measure)


def _require_same_patients(one: Manifest, other: Manifest) -> None:
    shared = [name for name in one["truths"] if name in other["truths"]]
    changed = [name for name in shared if one["truths"][name] != other["truths"][name]]
    for differs, what in (
        (one["seed"] != other["seed"], f"seeds ({one['seed']} and {other['seed']})"),
        (not shared, f"truths ({listed(one['truths'])}, and {listed(other['truths'])})"),
        (changed, f"truths, though both have one called {listed(changed)}"),
        (one["sweep"] != other["sweep"], "sweeps"),
        (one["trialsim"] != other["trialsim"], "versions of trialsim"),
    ):
        if differs:
            raise ScenarioError(
                f"these results were made from different {what}, so their trials are not pairs. "
                "Run them alike, or put the designs in one scenario."
            )


def _names(runs: list[Manifest]) -> list[dict[str, str]]:
    """A design's name is numbered by its results if another has it too."""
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
        self.key, self.sizes, self.means = key, sizes, tallies.Means()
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
