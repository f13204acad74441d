"""Means and quantiles of values that come a block at a time, in memory that does not grow."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from trialsim.contract.draws import Floats

QUANTILES = (10, 50, 90)
_TRIALS_A_BLOCK = 20_000
_LEAST_REPLICATES_A_BLOCK = 200
_MOST_EDGES = 1000


def blocks(replicates: int, cells: int) -> Iterator[range]:
    """The ranges of replicates that are read at a time.

    They do not follow the chunks on disk, so no figure depends on how a run was shared out.
    """
    size = max(_TRIALS_A_BLOCK // cells, _LEAST_REPLICATES_A_BLOCK)
    return (range(start, min(start + size, replicates)) for start in range(0, replicates, size))


def within(table: pa.Table, replicates: range) -> pa.Table:
    column = table["replicate"].to_numpy()
    return table.filter((replicates.start <= column) & (column < replicates.stop))


def floats(column: pd.Series) -> Floats:
    values: Floats = column.to_numpy(np.float64, na_value=math.nan)
    return values


def with_errors(names: Iterable[str]) -> list[str]:
    """The column of each figure, followed by that of its Monte Carlo error."""
    return [column for name in names for column in (name, f"{name}_se")]


class RunningMeans:
    """Running means, by name.

    A mean is NaN if any trial's value is unknown, since leaving those trials out would bias it.
    """

    def __init__(self) -> None:
        self._sums: dict[str, tuple[int, float, float]] = {}  # count, total, squared deviations

    def add(self, name: str, column: pd.Series) -> None:
        values = floats(column)
        count, total, squares = self._sums.setdefault(name, (0, 0.0, 0.0))
        if more := len(values):
            mean = float(values.mean())
            squares += float(np.square(values - mean).sum())
            if count:  # Chan, Golub and LeVeque's update
                squares += (mean - total / count) ** 2 * count * more / (count + more)
            self._sums[name] = count + more, total + float(values.sum()), squares

    def count(self, name: str) -> int:
        return self._sums[name][0]

    def total(self, name: str) -> float:
        return self._sums[name][1]

    def row(self, *names: str) -> dict[str, float]:
        """Each mean and its error; by default all, in the order in which they came."""
        found: dict[str, float] = {}
        for name in names or self._sums:
            count, total, squares = self._sums[name]
            error = math.sqrt(squares / (count - 1)) / math.sqrt(count) if count > 1 else math.nan
            found |= {name: total / count if count else math.nan, f"{name}_se": error}
        return found


class Quantiles:
    """Exact quantiles, from two passes over the values.

    `count` sorts them into narrow bins, and `keep` then keeps only those in the quantiles' bins.
    A quantile's error is a quarter of the span of the order statistics within two binomial
    standard errors of it.
    """

    def __init__(self, first: Floats) -> None:
        self._edges = np.unique(first[:_MOST_EDGES])
        self._counts = np.zeros(2 * len(self._edges) + 1, np.int64)
        self._kept: list[Floats] = []
        self._unknown = False

    def count(self, values: Floats) -> None:
        self._unknown |= bool(np.isnan(values).any())
        self._counts += np.bincount(self._bins(values), minlength=len(self._counts))

    def keep(self, values: Floats) -> None:
        wanted = self._bins_of(self._ranks())
        self._kept.append(values[np.isin(self._bins(values), wanted[wanted % 2 == 0])])

    def row(self, name: str) -> dict[str, float]:
        below, above = self._order_statistics(self._ranks())
        points = below + (above - below) * (self._positions() % 1)
        found: dict[str, float] = {}
        for percent, (low, middle, high) in zip(QUANTILES, points.tolist(), strict=True):
            error = (high - low) / 4 if self._counts.sum() > 1 else math.nan
            found |= {f"{name}_q{percent}": middle, f"{name}_q{percent}_se": error}
        return found

    def _bins(self, values: Floats) -> Any:
        """An edge has an odd bin to itself, so that ties need never be kept."""
        return self._edges.searchsorted(values) + self._edges.searchsorted(values, "right")

    def _positions(self) -> Any:
        count, p = self._counts.sum(), np.array(QUANTILES)[:, None] / 100
        reach = 2 * np.sqrt(p * (1 - p) / count)
        return (p + reach * [-1, 0, 1]).clip(0, 1) * (count - 1)

    def _ranks(self) -> Any:
        positions = self._positions()
        return np.array([np.floor(positions), np.ceil(positions)], np.int64)

    def _bins_of(self, ranks: Any) -> Any:
        return self._counts.cumsum().searchsorted(ranks, "right")

    def _order_statistics(self, ranks: Any) -> Any:
        if self._unknown:
            return np.full(ranks.shape, math.nan)
        kept, bins = np.sort(np.concatenate(self._kept)), self._bins_of(ranks)
        within = ranks - (self._counts.cumsum() - self._counts)[bins]
        found, tied = np.empty(ranks.shape), bins % 2 == 1
        found[tied] = self._edges[bins[tied] // 2]
        found[~tied] = kept[self._bins(kept).searchsorted(bins[~tied]) + within[~tied]]
        return found
