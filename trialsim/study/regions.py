"""Results by region: each one's share of the trial, and whether its effect is like the whole's."""

import math
from typing import Any

import numpy as np
import pandas as pd

from trialsim.study.cells import Blocks, cells_in, id_of, keys_of
from trialsim.study.manifest import Manifest
from trialsim.study.tallies import RunningMeans, with_errors

EVERY_REGION = "all at once"
_FIGURES = (
    "patients",
    "patient_share",
    "information_share",
    "effect",
    "consistent",
    "consistent_if_success",
)


def by_region(trials: Blocks, run: Manifest, keeps: float) -> pd.DataFrame:
    columns = [*keys_of(run), "region", "endpoint", *with_errors(_FIGURES), "successes"]
    regions = run.get("regions")  # results of 0.1.0 have none
    if not regions:
        return pd.DataFrame(columns=columns)
    found: dict[object, tuple[dict[str, Any], RunningMeans]] = {}
    for key, cell in cells_in(trials, run):
        scale = run["designs"][key["design"]]["main_effect"]
        benefits = {name: _benefit(cell[f"effect_in_{name}"], scale) for name in regions}
        # A comparison with NaN is false, so a region without an estimate is not consistent.
        agrees = pd.DataFrame(benefits).ge(keeps * _benefit(cell["effect_overall"], scale), axis=0)
        counted = sum(cell[f"counted_in_{name}"] for name in regions)
        enrolled = sum(cell[f"patients_in_{name}"] for name in regions)
        for name in (*regions, None):
            row = {**key, "region": name or EVERY_REGION, "endpoint": scale["endpoint"]}
            _, means = found.setdefault((id_of(key), name), (row, RunningMeans()))
            if name is not None:
                means.add("patients", cell[f"patients_in_{name}"])
                means.add("patient_share", (cell[f"patients_in_{name}"] / enrolled).dropna())
                means.add("information_share", (cell[f"counted_in_{name}"] / counted).dropna())
                means.add("effect", scale["sign"] * benefits[name].dropna())
            consistent = agrees[name] if name else agrees.all(axis=1)
            means.add("consistent", consistent)
            means.add("consistent_if_success", consistent[cell["outcome"] == "success"])
    rows = [_finished(row, means, run) for row, means in found.values()]
    return pd.DataFrame(rows, columns=columns)


def _benefit(effects: pd.Series, scale: dict[str, Any]) -> pd.Series:
    """The log ratio or the difference, turned so that more is better."""
    values = effects.astype(float)
    return scale["sign"] * (np.log(values) if scale["is_ratio"] else values)


def _finished(row: dict[str, Any], means: RunningMeans, run: Manifest) -> dict[str, Any]:
    figures = means.row()
    if "effect" in figures and run["designs"][row["design"]]["main_effect"]["is_ratio"]:
        figures["effect"] = math.exp(figures["effect"])  # so it is the geometric mean
        figures["effect_se"] *= figures["effect"]
    return row | figures | {"successes": means.count("consistent_if_success")}
