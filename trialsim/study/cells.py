"""Splits a table of results into cells: one design under one truth, at one point of a sweep."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import pandas as pd

from trialsim.study.manifest import Manifest

# A table, a block of replicates at a time. It can be read more than once.
Blocks = Callable[[], Iterable[pd.DataFrame]]


def keys_of(run: Manifest) -> list[str]:
    """The columns that say whose row it is."""
    return [*(["point", *run["sweep"][0]] if run["sweep"] else []), "design", "truth"]


def ids_of(run: Manifest) -> list[str]:
    """The fewest columns that tell cells apart. The swept values follow from the point."""
    return ["point", "design", "truth"] if run["sweep"] else ["design", "truth"]


def id_of(key: dict[str, Any]) -> tuple[Any, ...]:
    return key.get("point"), key.get("design"), key["truth"]


def cells(table: pd.DataFrame, run: Manifest) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    """The rows of each design under each truth, at each point of a sweep."""
    for _, cell in table.groupby(ids_of(run), sort=False, observed=True):
        yield {key: cell[key].iloc[0] for key in keys_of(run)}, cell


def cells_in(blocks: Blocks, run: Manifest) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    """The cells of each block in turn, so one cell may come several times."""
    for block in blocks():
        yield from cells(block, run)


def cells_with(
    trials: pd.DataFrame, other: pd.DataFrame, run: Manifest
) -> Iterator[tuple[dict[str, Any], pd.DataFrame, pd.DataFrame]]:
    """Each cell's key and trials, with its rows of another table, of which there may be none."""
    others = {id_of(key): cell for key, cell in cells(other, run)}
    for key, cell in cells(trials, run):
        yield key, cell, others.get(id_of(key), other[:0])
