"""Operating characteristics beyond the summary: by look, by date, of estimates and of observers."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from trialsim.contract.draws import Floats
from trialsim.contract.errors import ScenarioError, unknown
from trialsim.stats.normal import Z95
from trialsim.study.cells import Blocks, cells, cells_in, cells_with, id_of, ids_of, keys_of
from trialsim.study.manifest import Manifest
from trialsim.study.summary import mean_of
from trialsim.study.tallies import RunningMeans, floats

Row = dict[str, Any]
_ROC_POINTS = 200
_MOST_RANKED = 100_000  # trials behind an observer's area, which needs them all at once


def by_look(trials: Blocks, looks: Blocks, run: Manifest) -> pd.DataFrame:
    found: dict[object, tuple[Row, RunningMeans]] = {}
    for trials_block, looks_block in zip(trials(), looks(), strict=True):
        for key, cell, held in cells_with(trials_block, looks_block, run):
            for look in range(1, len(run["designs"][key["design"]]["looks"]) + 1):
                row, means = found.setdefault(
                    (id_of(key), look), ({**key, "look": look}, RunningMeans())
                )
                at, ends = held[held["look"] == look], cell["last_look"] == look
                if len(at):
                    row.setdefault("look_name", at["look_name"].iloc[0])
                means.add("reached", cell["replicate"].isin(at["replicate"]))
                means.add("stop", ends)
                for name in ("success", "futility"):
                    means.add(name, ends & (cell["outcome"] == name))
                for name in ("cutoff", "acted", "events", "patients", "randomised", "cost"):
                    means.add(name, at[name])
    return pd.DataFrame(row | means.row() for row, means in found.values() if "look_name" in row)


def readout(trials: Blocks, run: Manifest, months: Sequence[tuple[Any, float]]) -> pd.DataFrame:
    found: dict[object, tuple[Row, RunningMeans]] = {}
    for key, cell in cells_in(trials, run):
        for place, (given, month) in enumerate(months):
            new = {**key, "by": given, "month": month}, RunningMeans()
            _, means = found.setdefault((id_of(key), place), new)
            means.add("ended", cell["duration"] <= month)
            means.add("success", (cell["duration"] <= month) & (cell["outcome"] == "success"))
    return pd.DataFrame(row | means.row() for row, means in found.values())


def estimation(trials: pd.DataFrame, estimates: pd.DataFrame, run: Manifest) -> pd.DataFrame:
    about, rows = ["rule", "endpoint", "arm", "scale", "after_overrun", "method", "subgroup"], []
    for key, cell in cells(_final_estimates(trials, estimates, run, about), run):
        for values, each in cell.groupby(about, dropna=False):
            error, half = each["estimate"] - each["true"], Z95 * each["se"]
            lower = each["lower"].fillna(each["estimate"] - half)
            upper = each["upper"].fillna(each["estimate"] + half)
            covered = each["true"].between(lower, upper).astype(float).where(error.notna())
            row = {**key, **dict(zip(about, values, strict=True)), "trials": len(each)}
            with np.errstate(invalid="ignore"):  # an estimate or a limit may be infinite
                row |= mean_of("estimate", each["estimate"]) | mean_of("bias", error)
                row |= mean_of("mse", error**2) | mean_of("coverage", covered)
                row |= mean_of("width", upper - lower)
                row["median_bias"], row["median_bias_se"] = _median(floats(error))
            rows.append(row | {"level": each["level"].fillna(0.95).mean()})
    return pd.DataFrame(rows) if rows else pd.DataFrame(columns=[*keys_of(run), *about])


def _final_estimates(
    trials: pd.DataFrame, estimates: pd.DataFrame, run: Manifest, about: list[str]
) -> pd.DataFrame:
    """The estimates of each trial's last look.

    An interval's level holds over all trials, and not only over those that kept its arm. So an
    estimate that states a level is taken from the last look that made it.
    """
    ids = [*ids_of(run), "replicate"]
    found = estimates.merge(trials[[*ids, "last_look"]], on=ids)
    its_last = found.groupby([*ids, *about], dropna=False, observed=True)["look"].transform("max")
    found = found[found["look"] == its_last.where(found["level"].notna(), found["last_look"])]
    # Such an estimate is made again after the overrun only if that look ended the trial. Those
    # trials alone would be a biased sample, so they count only if they are all of them.
    same = [*ids_of(run), *(key for key in about if key != "after_overrun")]
    balance = found["after_overrun"].map({True: 1, False: -1}).astype(float)
    balance = balance.groupby([found[key] for key in same], dropna=False, observed=True)
    is_part = found["after_overrun"] & found["level"].notna() & (balance.transform("sum") < 0)
    return found[~is_part]


def _median(values: Floats) -> tuple[float, float]:
    """With its error, from the two quantiles that would bound it 95% of the time."""
    if len(values) < 2:
        return float(values[0]), math.nan
    reach = min(Z95 / 2 / math.sqrt(len(values)), 0.5)
    low, median, high = np.quantile(values, [0.5 - reach, 0.5, 0.5 + reach]).tolist()
    return median, (high - low) / (2 * Z95)


def observers(trials: Blocks, looks: Blocks, run: Manifest) -> pd.DataFrame:
    found: dict[tuple[int, int, int], _Observer] = {}
    if any(
        set(design["observers"]) - set(design.get("estimating", ()))
        for design in run["designs"].values()
    ):
        numbers = {name: 0.0 for block in looks() for name in block.select_dtypes("float")}
        columns = pd.DataFrame([numbers])
        places: dict[object, int] = {}
        for trials_block, looks_block in zip(trials(), looks(), strict=True):
            places = places or {id_of(k): i for i, (k, _) in enumerate(cells(trials_block, run))}
            for key, look, at in _with_outcomes(trials_block, looks_block, run):
                keywords = run["designs"][key["design"]]["observers"]
                for order, (name, keyword) in enumerate(keywords.items()):
                    row = {**key, "observer": name, "look": look}
                    new = _Observer(row, statistic_column(columns, name, keyword))
                    found.setdefault((places[id_of(key)], look, order), new).add(at)
    rows = [each.row() for _, each in sorted(found.items()) if each.foretells]
    return pd.DataFrame(rows) if rows else pd.DataFrame(columns=[*keys_of(run), "observer", "look"])


class _Observer:
    """The tallies of one observer at one look."""

    def __init__(self, key: Row, column: str | None) -> None:
        self.key, self.column, self.means = key, column, RunningMeans()
        self.foretells = False  # an observer that only estimates gets no row
        self.trials = 0
        self.ranked: list[tuple[Floats, Floats]] = []

    def add(self, at: pd.DataFrame) -> None:
        action = f"{self.key['observer']}.action"
        at = at.reindex(columns=["outcome", action, self.column])  # a block may lack a column
        won = at["outcome"] == "success"
        go, stop = (at[action] == verdict for verdict in ("success", "futility"))
        self.foretells |= bool((at[action].notna() if self.column else go | stop).any())
        self.means.add("true_positive", go[won])
        self.means.add("false_positive", go[~won])
        self.means.add("true_stop", stop[~won])
        self.means.add("false_stop", stop[won])
        if self.column and (room := _MOST_RANKED - self.trials) > 0:
            scores = _scores(at[:room], self.column)
            self.ranked.append((scores[won[:room]], scores[~won[:room]]))
        self.trials += len(at)

    def row(self) -> Row:
        area = math.nan, math.nan
        if self.column:
            area = _area(*map(np.concatenate, zip(*self.ranked, strict=True)))
        counts = {"trials": self.trials, "successes": self.means.count("true_positive")}
        row = self.key | counts | self.means.row()
        return row | {"statistic": self.column, "area": area[0], "area_se": area[1]}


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
        for name in truths:
            if name not in run["truths"]:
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
