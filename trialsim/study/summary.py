"""Operating characteristics, each with its Monte Carlo error."""

import math
from typing import Any

import numpy as np
import pandas as pd

from trialsim.contract.draws import Floats
from trialsim.stats import binomial_interval
from trialsim.study.manifest import Manifest

QUANTILES = (10, 50, 90)


def summarise(trials: pd.DataFrame, run: Manifest) -> pd.DataFrame:
    selects = bool(trials["selected"].notna().any())
    most_looks = max(len(design["looks"]) for design in run["designs"].values())
    rows = []
    for (design, truth), cell in trials.groupby(["design", "truth"], sort=False):
        row: dict[str, Any] = {"design": design, "truth": truth, "replicates": len(cell)}
        outcome = {
            name: cell["outcome"] == name for name in ("success", "futility", "inconclusive")
        }
        for name, ended in outcome.items():
            row |= _mean(name, ended)
        # An error of 0 for a share of 0 or 1 would overstate what the run shows.
        exact = binomial_interval(int(outcome["success"].sum()), len(cell))
        row |= {"success_lower": exact.lower, "success_upper": exact.upper}
        row |= _mean("false_claim", cell["false_claim"])
        for name in ("duration", "patients", "overrun", "cost"):
            row |= _mean(name, cell[name]) | _quantiles(name, cell[name].to_numpy(np.float64))
        for name in ("events", "analysed", "looks", "skipped", "flagged"):
            row |= _mean(name, cell[name])
        for look in range(1, most_looks + 1):
            # NaN, not 0, for a look that this design does not have.
            exists = 1.0 if look <= len(run["designs"][design]["looks"]) else math.nan
            here = cell["last_look"] == look
            row |= _mean(f"stop_look_{look}", here * exists)
            for name in ("success", "futility"):
                row |= _mean(f"{name}_look_{look}", (here & outcome[name]) * exists)
        for arm in run["arms"][1:] if selects else ():
            kept = [
                each for each in cell["selected"].dropna().unique() if f", {arm}, " in f", {each}, "
            ]
            row |= _mean(f"selected_{arm}", cell["selected"].isin(kept))
        rows.append(row)
    return pd.DataFrame(rows)


def differences(trials: pd.DataFrame) -> pd.DataFrame:
    """The first design minus each other. They meet the same patients, so errors are paired."""
    measures = trials.assign(success=(trials["outcome"] == "success").astype(float))
    rows = []
    for truth, under in measures.groupby("truth", sort=False):
        (_, first), *others = under.set_index("replicate").groupby("design", sort=False)
        for design, other in others:
            row: dict[str, Any] = {"truth": truth, "against": design}
            for name in ("success", "duration", "patients", "cost"):
                row |= _mean(name, first[name] - other[name])
            rows.append(row)
    return pd.DataFrame(rows)


def _mean(name: str, column: pd.Series) -> dict[str, float]:
    """NaN if any trial's value is unknown: leaving those out would bias the mean."""
    values = column.to_numpy(np.float64, na_value=math.nan)
    error = values.std(ddof=1) / math.sqrt(len(values)) if len(values) > 1 else math.nan
    return {name: float(values.mean()), f"{name}_se": float(error)}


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
