"""What the models said of their own fits, over all the looks of all the trials."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from trialsim.contract.decision import DIAGNOSTICS
from trialsim.study.cells import Blocks, cells_in, id_of, keys_of
from trialsim.study.manifest import Manifest
from trialsim.study.tallies import floats

_FIGURES = ["fits", "mean", "lowest", "lowest_replicate", "highest", "highest_replicate"]


def diagnostics(looks: Blocks, run: Manifest) -> pd.DataFrame:
    found: dict[object, dict[str, Any]] = {}
    for key, cell in cells_in(looks, run):
        for name in _columns(cell):
            new = {**key, "diagnostic": name, "fits": 0, "total": 0.0}
            new |= {"lowest": math.inf, "highest": -math.inf}
            _add(found.setdefault((id_of(key), name), new), cell, name)
    rows = [row | {"mean": row["total"] / row["fits"]} for row in found.values() if row["fits"]]
    return pd.DataFrame(rows, columns=[*keys_of(run), "diagnostic", *_FIGURES])


def _columns(looks: pd.DataFrame) -> Iterator[str]:
    """Each rule lists its model's keywords in one column. Those that hold text are left out."""
    numbers = set(looks.select_dtypes(["number", "bool", "boolean"]))
    for column in looks:
        if column.rpartition(".")[2] == DIAGNOSTICS:
            prefix, lists = column.removesuffix(DIAGNOSTICS), looks[column].dropna().unique()
            names = dict.fromkeys(name for each in lists for name in str(each).split(", "))
            yield from (prefix + name for name in names if prefix + name in numbers)


def _add(row: dict[str, Any], looks: pd.DataFrame, name: str) -> None:
    made = looks[looks[name].notna()]
    if not len(made):
        return
    values, replicates = floats(made[name]), made["replicate"].to_numpy()
    row["fits"] += len(values)
    row["total"] += float(values.sum())
    for end, sign in (("lowest", -1), ("highest", 1)):
        place = int(np.argmax(sign * values))
        if sign * values[place] > sign * row[end] or f"{end}_replicate" not in row:
            row[end], row[f"{end}_replicate"] = float(values[place]), int(replicates[place])
