"""The means of what processes and rules recorded, and of the effects estimated at each look."""

import math
from typing import Any

import numpy as np
import pandas as pd

from trialsim.study import tables
from trialsim.study.cells import Blocks, cells, cells_in, id_of, keys_of
from trialsim.study.manifest import Manifest
from trialsim.study.summary import mean_of
from trialsim.study.tallies import RunningMeans

Row = dict[str, Any]
_NUMBERS = ["number", "bool", "boolean"]
_ABOUT = ["look", "rule", "endpoint", "arm", "subgroup", "scale", "method"]


def has_recorded(run: Manifest) -> bool:
    """Whether a design has a process, or a rule whose keywords say how it changed the trial."""
    return any(each.get("processes") or each.get("summarised") for each in run["designs"].values())


def recorded(trials: Blocks, looks: Blocks, run: Manifest) -> pd.DataFrame:
    found: dict[object, tuple[Row, RunningMeans]] = {}

    def add(key: Row, look: int | None, column: pd.Series) -> None:
        if len(given := column.dropna()):
            row = {**key, "look": look, "figure": column.name}
            _, means = found.setdefault((id_of(key), look, column.name), (row, RunningMeans()))
            means.add("mean", given)

    for key, cell in cells_in(trials, run):
        processes = tuple(f"{name}." for name in run["designs"][key["design"]].get("processes", ()))
        for name in (name for name in cell if name.startswith(processes)):
            add(key, None, cell[name])
    for key, cell in cells_in(looks, run):
        keywords = cell.drop(columns=[*tables.COLUMNS["looks"], *keys_of(run)], errors="ignore")
        for look, at in keywords.select_dtypes(_NUMBERS).groupby(cell["look"]):
            for name in at:
                add(key, look, at[name])
    rows = [row | means.row() | {"trials": means.count("mean")} for row, means in found.values()]
    columns = [*keys_of(run), "look", "figure", "mean", "mean_se", "trials"]
    return pd.DataFrame(rows, columns=columns).astype({"look": "Int64"})


def effects_by_look(estimates: pd.DataFrame, run: Manifest) -> pd.DataFrame:
    rows = []
    usable = ~estimates["after_overrun"].astype(bool) & np.isfinite(estimates["estimate"])
    for key, cell in cells(estimates[usable], run):
        for about, each in cell.groupby(_ABOUT, dropna=False):
            row = {**key, **dict(zip(_ABOUT, about, strict=True)), "trials": len(each)}
            values, is_ratio = each["estimate"], row["scale"].endswith("ratio")
            if row["scale"] == "hazard_ratio":
                values = np.log(values[values > 0])
            row |= mean_of("effect", values)
            row["effect_q10"], row["effect_q90"] = values.quantile([0.1, 0.9])
            if is_ratio:  # so the mean is the geometric one
                row |= {
                    name: math.exp(row[name]) for name in ("effect", "effect_q10", "effect_q90")
                }
                row["effect_se"] *= row["effect"]
            rows.append(row | {"scale": row["scale"].removeprefix("log_")})
    figures = ["trials", "effect", "effect_se", "effect_q10", "effect_q90"]
    return pd.DataFrame(rows, columns=[*keys_of(run), *_ABOUT, *figures])
