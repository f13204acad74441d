"""Operating characteristics beyond the summary: by look, by date, of estimates and of observers."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from trialsim.contract.draws import Floats
from trialsim.contract.errors import ScenarioError, unknown
from trialsim.study.manifest import Manifest
from trialsim.study.summary import cells, ids_of, keys_of, mean_of

Row = dict[str, Any]
_Z95 = 1.959963984540054
_ROC_POINTS = 200


def by_look(trials: pd.DataFrame, looks: pd.DataFrame, run: Manifest) -> pd.DataFrame:
    held = {tuple(key.values()): cell for key, cell in cells(looks, run)}
    rows = []
    for key, cell in cells(trials, run):
        for look, at in held.get(tuple(key.values()), looks[:0]).groupby("look"):
            row = {**key, "look": look, "look_name": at["look_name"].iloc[0]}
            row |= mean_of("reached", cell["replicate"].isin(at["replicate"]))
            ends = cell["last_look"] == look
            row |= mean_of("stop", ends)
            for name in ("success", "futility"):
                row |= mean_of(name, ends & (cell["outcome"] == name))
            for name in ("cutoff", "acted", "events", "patients", "randomised", "cost"):
                row |= mean_of(name, at[name])
            rows.append(row)
    return pd.DataFrame(rows)


def readout(
    trials: pd.DataFrame, run: Manifest, months: Iterable[tuple[Any, float]]
) -> pd.DataFrame:
    return pd.DataFrame(
        {
            **key,
            "by": given,
            "month": month,
            **mean_of("ended", cell["duration"] <= month),
            **mean_of("success", (cell["duration"] <= month) & (cell["outcome"] == "success")),
        }
        for key, cell in cells(trials, run)
        for given, month in months
    )


def estimation(trials: pd.DataFrame, estimates: pd.DataFrame, run: Manifest) -> pd.DataFrame:
    ids = [*ids_of(run), "replicate"]
    last = trials[[*ids, "last_look"]].dropna().astype({"last_look": int})
    final = estimates.merge(last.rename(columns={"last_look": "look"}), on=[*ids, "look"])
    about, rows = ["rule", "endpoint", "arm", "scale", "after_overrun"], []
    for key, cell in cells(final, run):
        for values, each in cell.groupby(about, dropna=False):
            error, half = each["estimate"] - each["true"], _Z95 * each["se"]
            covered = (error.abs() <= half).astype(float).where(error.notna())
            row = {**key, **dict(zip(about, values, strict=True)), "trials": len(each)}
            row |= mean_of("estimate", each["estimate"]) | mean_of("bias", error)
            row |= (
                mean_of("mse", error**2) | mean_of("coverage", covered) | mean_of("width", 2 * half)
            )
            rows.append(row)
    return pd.DataFrame(rows) if rows else pd.DataFrame(columns=[*keys_of(run), *about])


def observers(trials: pd.DataFrame, looks: pd.DataFrame, run: Manifest) -> pd.DataFrame:
    rows = []
    for key, look, at in _with_outcomes(trials, looks, run):
        won = at["outcome"] == "success"
        for name, statistic in run["designs"][key["design"]]["observers"].items():
            if f"{name}.action" not in at or at[f"{name}.action"].isna().all():
                continue
            go, stop = (at[f"{name}.action"] == verdict for verdict in ("success", "futility"))
            row = {**key, "observer": name, "look": look, "trials": len(at)}
            row |= mean_of("true_positive", go[won]) | mean_of("false_positive", go[~won])
            row |= mean_of("true_stop", stop[~won]) | mean_of("false_stop", stop[won])
            column = statistic_column(looks, name, statistic)
            if column is None and not (go | stop).any():
                continue  # it foretells nothing, as one that only estimates
            scores = _scores(at, column) if column else np.empty(0)
            area = _area(scores[won], scores[~won]) if column else (math.nan, math.nan)
            rows.append(row | {"statistic": column, "area": area[0], "area_se": area[1]})
    return pd.DataFrame(rows) if rows else pd.DataFrame(columns=[*keys_of(run), "observer", "look"])


def statistic_column(looks: pd.DataFrame, observer: str, keyword: str | None) -> str | None:
    """A threshold rule's statistic; else the observer's `z`, or its only number."""
    own = [c for c in looks.select_dtypes("float") if c.startswith(f"{observer}.")]
    for column in (f"{observer}.{keyword}", f"{observer}.z"):
        if column in own:
            return column
    return own[0] if len(own) == 1 else None


def roc(
    trials: pd.DataFrame, looks: pd.DataFrame, run: Manifest, column: str, truths: Any
) -> pd.DataFrame:
    numbers = list(looks.select_dtypes("number"))
    if column not in numbers:
        raise ScenarioError(unknown("column of numbers in results.looks", column, numbers))
    groups = []
    if truths is None:
        for key, look, at in _with_outcomes(trials, looks, run):
            groups.append(({**key, "look": look}, at, at["outcome"] == "success"))
    else:
        if isinstance(truths, str) or len(truths) != 2:
            raise ScenarioError("truths: give two, as in truths=('no_effect', 'target').")
        for name in set(truths) - set(run["truths"]):
            raise ScenarioError(unknown("truth", name, run["truths"]))
        keys = [key for key in keys_of(run) if key != "truth"] + ["look"]
        for values, at in looks[looks["truth"].isin(truths)].groupby(
            keys, sort=False, dropna=False
        ):
            groups.append((dict(zip(keys, values, strict=True)), at, at["truth"] == truths[1]))
    rows = [
        key | point
        for key, at, positive in groups
        if at[column].notna().any() and 0 < positive.sum() < len(at)
        for point in _curve(_scores(at, column)[positive], _scores(at, column)[~positive])
    ]
    empty = [*keys_of(run), "look", "threshold", "false_positive", "true_positive", "area"]
    return pd.DataFrame(rows) if rows else pd.DataFrame(columns=empty)


def _with_outcomes(
    trials: pd.DataFrame, looks: pd.DataFrame, run: Manifest
) -> Iterator[tuple[Row, int, pd.DataFrame]]:
    ids = [*ids_of(run), "replicate"]
    joined = looks.drop(columns="outcome", errors="ignore").merge(trials[[*ids, "outcome"]], on=ids)
    for key, cell in cells(joined, run):
        for look, at in cell.groupby("look"):
            yield key, look, at


def _scores(looks: pd.DataFrame, column: str) -> Floats:
    """A look without information crosses no threshold, so it ranks last."""
    scores: Floats = looks[column].to_numpy(np.float64, na_value=-math.inf)
    return scores


def _curve(positive: Floats, negative: Floats) -> Iterator[Row]:
    area, error = _area(positive, negative)
    levels = np.linspace(1, 0, _ROC_POINTS // 2)
    found = [np.quantile(each, levels, method="lower") for each in (positive, negative)]
    for threshold in [*np.unique(found)[::-1], None]:
        row: Row = {"threshold": -math.inf if threshold is None else float(threshold)}
        for name, scores in (("false_positive", negative), ("true_positive", positive)):
            share = 1.0 if threshold is None else float(np.mean(scores > threshold))
            row |= {name: share, f"{name}_se": math.sqrt(share * (1 - share) / len(scores))}
        yield row | {"area": area, "area_se": error}


def _area(positive: Floats, negative: Floats) -> tuple[float, float]:
    """The Mann-Whitney area, with DeLong's standard error."""
    if min(len(positive), len(negative)) < 2:
        return math.nan, math.nan

    def placements(scores: Floats, among: Floats) -> Floats:
        among = np.sort(among)
        return (among.searchsorted(scores) + among.searchsorted(scores, "right")) / (2 * len(among))

    above, below = placements(positive, negative), placements(negative, positive)
    variance = above.var(ddof=1) / len(above) + below.var(ddof=1) / len(below)
    return float(above.mean()), math.sqrt(variance)
