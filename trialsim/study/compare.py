"""Designs against each other, trial by trial: they met the same patients, so errors are paired."""

import itertools
from typing import Any

import pandas as pd

from trialsim.contract.errors import ScenarioError, listed, unknown
from trialsim.study.manifest import Manifest
from trialsim.study.results import Results
from trialsim.study.summary import cells, mean_of

_EXAMPLES = 5


def compare(*results: Results, design: str | None = None) -> pd.DataFrame:
    """Each design minus each later one, or only `design` minus each other, under each truth.

    `disagree` is how often just one of the two succeeds, and `replay` lists such replicates.
    Several results are paired over the replicates that they share, if they met the same patients.
    """
    if not results or not all(isinstance(each, Results) for each in results):
        raise ScenarioError("compare takes what simulate or load_results returns.")
    runs = [each.manifest for each in results]
    for other in runs[1:]:
        _require_same_patients(runs[0], other)
    trials = _together(results, runs)
    names = list(dict.fromkeys(trials["design"]))
    if len(names) < 2:
        raise ScenarioError(
            f"there is only the design '{names[0]}'. Add another, or a rule to try."
        )
    if design is not None and design not in names:
        raise ScenarioError(unknown("design", design, names))
    pairs = [(design, other) for other in names if other != design] if design else None
    groups: dict[tuple[Any, ...], tuple[dict[str, Any], dict[str, pd.DataFrame]]] = {}
    for key, cell in cells(trials, runs[0]):
        name = key.pop("design")
        groups.setdefault((key.get("point"), key["truth"]), (key, {}))[1][name] = cell
    rows = [
        {**key, "design": one, "against": other, **_paired(by[one], by[other])}
        for key, by in groups.values()
        for one, other in pairs or itertools.combinations(names, 2)
        if one in by and other in by
    ]
    return pd.DataFrame(rows)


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


def _together(results: tuple[Results, ...], runs: list[Manifest]) -> pd.DataFrame:
    """A design's name is numbered by its results if another has it too."""
    names = [name for run in runs for name in run["designs"]]
    frames = []
    for k, each in enumerate(results, 1):
        renamed = {name: f"{name} ({k})" for name in names if names.count(name) > 1}
        if runs[k - 1]["ignore_non_binding"] and not all(r["ignore_non_binding"] for r in runs):
            renamed = {n: f"{renamed.get(n, n)}, non-binding stops ignored" for n in names}
        frames.append(each.trials.assign(design=each.trials["design"].replace(renamed)))
    shared = min(run["replicates"] for run in runs)
    return pd.concat([frame[frame["replicate"] < shared] for frame in frames], ignore_index=True)


def _paired(one: pd.DataFrame, other: pd.DataFrame) -> dict[str, Any]:
    one, other = one.set_index("replicate"), other.set_index("replicate")
    wins, theirs = one["outcome"] == "success", other["outcome"] == "success"
    row: dict[str, Any] = {"replicates": len(one)}
    row |= mean_of("success", wins.astype(float) - theirs.astype(float))
    for name in ("patients", "duration", "cost"):
        row |= mean_of(name, one[name] - other[name])
    row |= mean_of("disagree", wins != theirs)
    row |= mean_of("only_design", wins & ~theirs) | mean_of("only_against", theirs & ~wins)
    row |= mean_of("other_look", one["last_look"].fillna(0) != other["last_look"].fillna(0))
    return row | {"replay": one.index[wins != theirs][:_EXAMPLES].tolist()}
