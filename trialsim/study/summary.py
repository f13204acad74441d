"""Operating characteristics, each with its Monte Carlo error."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from trialsim.contract.draws import Floats
from trialsim.stats import binomial_interval
from trialsim.study.manifest import Manifest

QUANTILES = (10, 50, 90)
_SUCCESS_IS = {
    "null": "type I error",
    "partial null": "success",
    "effect": "power",
    "drawn": "assurance",
    "unknown": "success",
}


def keys_of(run: Manifest) -> list[str]:
    """The columns that say whose row it is."""
    return [*(["point", *run["sweep"][0]] if run["sweep"] else []), "design", "truth"]


def ids_of(run: Manifest) -> list[str]:
    """Those of them that are enough to tell cells apart."""
    return ["point"] * bool(run["sweep"]) + ["design", "truth"]


def cells(table: pd.DataFrame, run: Manifest) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    """The rows of each design under each truth, at each point of a sweep."""
    for _, cell in table.groupby(ids_of(run), sort=False):
        yield {key: cell[key].iloc[0] for key in keys_of(run)}, cell


def summarise(trials: pd.DataFrame, run: Manifest) -> pd.DataFrame:
    selects = bool(trials["selected"].notna().any())
    most_looks = max(len(design["looks"]) for design in run["designs"].values())
    rows = []
    for key, cell in cells(trials, run):
        design = key["design"]
        kind = run["designs"][design]["truth_kinds"][key.get("point", 0)][key["truth"]]
        row: dict[str, Any] = {**key, "replicates": len(cell), "success_is": _SUCCESS_IS[kind]}
        outcome = {
            name: cell["outcome"] == name for name in ("success", "futility", "inconclusive")
        }
        for name, ended in outcome.items():
            row |= mean_of(name, ended)
        # An error of 0 for a share of 0 or 1 would overstate what the run shows.
        exact = binomial_interval(int(outcome["success"].sum()), len(cell))
        row |= {"success_lower": exact.lower, "success_upper": exact.upper}
        row |= mean_of("false_claim", cell["false_claim"])
        for name in ("binding_success", "binding_false_claim") * run["also_ignore_non_binding"]:
            row |= mean_of(name, cell[name])
        row |= mean_of("duration_if_success", cell["duration"][outcome["success"]])
        for name in ("duration", "patients", "overrun", "cost"):
            row |= mean_of(name, cell[name]) | _quantiles(name, cell[name].to_numpy(np.float64))
        for name in ("events", "analysed", "looks", "skipped", "flagged"):
            row |= mean_of(name, cell[name])
        for look in range(1, most_looks + 1):
            # NaN, not 0, for a look that this design does not have.
            exists = 1.0 if look <= len(run["designs"][design]["looks"]) else math.nan
            here = cell["last_look"] == look
            row |= mean_of(f"stop_look_{look}", here * exists)
            for name in ("success", "futility"):
                row |= mean_of(f"{name}_look_{look}", (here & outcome[name]) * exists)
        for arm in run["arms"][1:] if selects else ():
            kept = [
                each for each in cell["selected"].dropna().unique() if f", {arm}, " in f", {each}, "
            ]
            row |= mean_of(f"selected_{arm}", cell["selected"].isin(kept))
        if selects:
            row |= mean_of("correct_selection", cell["best_selected"][cell["selected"].notna()])
        rows.append(row)
    return pd.DataFrame(rows)


def mean_of(name: str, column: pd.Series) -> dict[str, float]:
    """NaN if any trial's value is unknown: leaving those out would bias the mean."""
    values = column.to_numpy(np.float64, na_value=math.nan)
    error = values.std(ddof=1) / math.sqrt(len(values)) if len(values) > 1 else math.nan
    return {name: float(values.mean()) if len(values) else math.nan, f"{name}_se": float(error)}


def _quantiles(name: str, values: Floats) -> dict[str, float]:
    """A quantile's error is a quarter of the span of the order statistics within two binomial
    standard errors of it.
    """
    found: dict[str, float] = {}
    for percent in QUANTILES:
        p = percent / 100
        reach = 2 * math.sqrt(p * (1 - p) / len(values))
        low, middle, high = np.quantile(values, [max(p - reach, 0), p, min(p + reach, 1)])
        error = (high - low) / 4 if len(values) > 1 else math.nan
        found |= {f"{name}_q{percent}": float(middle), f"{name}_q{percent}_se": float(error)}
    return found
