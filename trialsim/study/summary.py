"""Operating characteristics, each with its Monte Carlo error."""

import math
from typing import Any

import pandas as pd

from trialsim import activity
from trialsim.scenario.compiled_truth import REDRAWN
from trialsim.stats import binomial_interval
from trialsim.study.cells import Blocks, cells_in, cells_with, id_of
from trialsim.study.claims import met
from trialsim.study.manifest import Manifest
from trialsim.study.tallies import Quantiles, RunningMeans, floats
from trialsim.study.worth import NPV

_OUTCOMES = ("success", "futility", "inconclusive")
_SIZES = ("duration", "patients", "overrun", "cost")
_COUNTS = ("events", "analysed", "looks", "skipped", "flagged")
_SUCCESS_IS = {
    "null": "type I error",
    "partial null": "success",
    "effect": "power",
    "drawn": "assurance",
    "unknown": "success",
}


def mean_of(name: str, column: pd.Series) -> dict[str, float]:
    means = RunningMeans()
    means.add(name, column)
    return means.row()


@activity.doing("Summing up")
def summarise(trials: Blocks, claims: Blocks, run: Manifest) -> pd.DataFrame:
    found: dict[object, _Cell] = {}
    for block, claims_block in zip(trials(), claims(), strict=True):
        for key, cell, claimed in cells_with(block, claims_block, run):
            if id_of(key) not in found:
                found[id_of(key)] = _Cell(key, cell, run)
            found[id_of(key)].add(cell, claimed)
    for key, cell in cells_in(trials, run):  # exact quantiles need a second pass
        for name, quantiles in found[id_of(key)].quantiles.items():
            quantiles.keep(floats(cell[name]))
    selects = any(cell.selection.count("correct_selection") for cell in found.values())
    return pd.DataFrame([cell.row(selects) for cell in found.values()])


class _Cell:
    """The tallies of one design under one truth."""

    def __init__(self, key: dict[str, Any], first: pd.DataFrame, run: Manifest) -> None:
        self.key, self.run, self.design = key, run, run["designs"][key["design"]]
        self.means, self.endings, self.selection = RunningMeans(), RunningMeans(), RunningMeans()
        self.quantiles = {name: Quantiles(floats(first[name])) for name in _SIZES}
        self.more = RunningMeans()  # figures that only some runs have
        self.errors = ["false_claim"]
        if run["also_ignore_non_binding"]:
            self.errors += ["binding_success", "binding_false_claim"]

    def add(self, cell: pd.DataFrame, claims: pd.DataFrame) -> None:
        for name in ("any_claim", "all_claims"):
            self.means.add(name, met(name, cell, claims, self.run, self.key))
        outcome = {name: cell["outcome"] == name for name in _OUTCOMES}
        for name, ended in outcome.items():
            self.means.add(name, ended)
        for name in (*self.errors, *_SIZES, *_COUNTS):
            self.means.add(name, cell[name])
        self.means.add("duration_if_success", cell["duration"][outcome["success"]])
        self.means.add("first_claim", cell["first_claim"].dropna())
        if NPV in cell:
            self.more.add(NPV, cell[NPV])
        if REDRAWN in cell:
            self.more.add(REDRAWN, cell[REDRAWN] > 0)
        for name, quantiles in self.quantiles.items():
            quantiles.count(floats(cell[name]))
        for look in range(1, max(len(d["looks"]) for d in self.run["designs"].values()) + 1):
            # NaN, not 0, for a look that this design does not have.
            exists = 1.0 if look <= len(self.design["looks"]) else math.nan
            here = cell["last_look"] == look
            self.endings.add(f"stop_look_{look}", here * exists)
            for name in ("success", "futility"):
                self.endings.add(f"{name}_look_{look}", (here & outcome[name]) * exists)
        for arm in self.run["arms"][1:]:
            self.selection.add(f"selected_{arm}", _kept(cell, arm, self.run["arms"][1:]))
        self.selection.add("correct_selection", cell["best_selected"][cell["selected"].notna()])

    def row(self, selects: bool) -> dict[str, Any]:
        means, replicates = self.means, self.means.count("success")
        kind = self.design["truth_kinds"][self.key.get("point", 0)][self.key["truth"]]
        row = {**self.key, "replicates": replicates, "success_is": _SUCCESS_IS[kind]}
        # An error of 0 for a share of 0 or 1 would overstate what the run shows.
        exact = binomial_interval(round(means.total("success")), replicates)
        row |= means.row(*_OUTCOMES) | {"success_lower": exact.lower, "success_upper": exact.upper}
        row |= means.row(*self.errors, "duration_if_success", "first_claim")
        for name in self.errors:
            total = means.total(name)
            limits = (
                (total, total) if math.isnan(total) else binomial_interval(round(total), replicates)
            )
            row |= {f"{name}_lower": limits[0], f"{name}_upper": limits[1]}
        for name, quantiles in self.quantiles.items():
            row |= means.row(name) | quantiles.row(name)
        row |= means.row(*_COUNTS, "any_claim", "all_claims") | self.endings.row() | self.more.row()
        if selects:
            row |= self.selection.row() | {"selections": self.selection.count("correct_selection")}
            ties = self.design.get("ties")  # results of 0.1.0 do not say
            if ties and self.key["truth"] in ties[self.key.get("point", 0)]:
                row["correct_selection"] = row["correct_selection_se"] = math.nan
        return row


def _kept(trials: pd.DataFrame, arm: str, arms: list[str]) -> pd.Series:
    """Whether each trial kept the arm and dropped another."""

    def holds(names: str, name: str) -> bool:
        return f", {name}, " in f", {names}, "

    if any(", " in each for each in arms) and f"selected_{arm}" in trials:
        return trials[f"selected_{arm}"]
    # Results of 0.1.0 have only the names, in which `a, b` may be one arm or two.
    if any(holds(each, arm) or holds(arm, each) for each in arms if each != arm):
        return pd.Series(math.nan, trials.index)
    selected = trials["selected"]
    return selected.isin([each for each in selected.dropna().unique() if holds(each, arm)])


def flags(trials: Blocks) -> pd.DataFrame:
    """How many `trials` of each design and truth have each `flag`, and one such `replicate`."""
    found: dict[tuple[str, str, str], tuple[int, int]] = {}
    for block in trials():
        flagged = block[block["flagged"]].groupby(["design", "truth", "flag"], sort=False)
        for key, which in flagged["replicate"]:
            count, first = found.get(key, (0, which.iloc[0]))
            found[key] = count + len(which), first
    rows = [(*key, *values) for key, values in found.items()]
    return pd.DataFrame(rows, columns=["design", "truth", "flag", "trials", "replicate"])
