"""Lists and grids of values to try: a scenario's `sweep`, and what `optimize` searches."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from trialsim.contract.draws import exactly_one
from trialsim.contract.errors import ScenarioError, listed, unknown, within
from trialsim.contract.units import Quantity, with_any_unit

MOST_POINTS = 100_000

# Paths, each with its values, which are crossed; or a list of such mappings, which are crossed
# while the paths inside each move together.
Grid = Mapping[str, Any] | tuple[Mapping[str, Any], ...]
Point = dict[str, Any]


@attrs.frozen(kw_only=True)
class Search:
    """A scenario's `optimize`."""

    grid: Grid
    minimize: str | None = None
    maximize: str | None = None
    require: tuple[str, ...] = ()
    design: str | None = None
    bisect: str | None = None  # a path of the grid, whose least feasible value is wanted

    def __attrs_post_init__(self) -> None:
        exactly_one(self, "minimize", "maximize")
        with within("grid"):
            found = points(self.grid)
        if self.bisect is None:
            return
        with within("bisect"):
            if self.bisect not in found[0]:
                raise ScenarioError(unknown("path of the grid", self.bisect, found[0]))
            if not self.require:
                raise ScenarioError("bisection needs a constraint to meet. Add require.")
            for point in found:
                amount(point[self.bisect])

    def beside_bisected(self) -> set[str]:
        """The bisected path, and those that move in step with it."""
        return {path for group in groups_of(self.grid) if self.bisect in group for path in group}


def amount(value: Any) -> float:
    """A number, which may have a unit."""
    return Quantity().read(with_any_unit(value) if isinstance(value, str) else value)


def groups_of(grid: Grid) -> list[Mapping[str, Any]]:
    """Each holds the paths that move together."""
    return [{path: each} for path, each in grid.items()] if isinstance(grid, Mapping) else [*grid]


def points(grid: Grid) -> list[Point]:
    groups = groups_of(grid)
    axes = []
    for i, group in enumerate(groups):
        with within(*(() if isinstance(grid, Mapping) else (i,))):
            axes.append(_axis(group))
        if (size := math.prod(map(len, axes))) > MOST_POINTS:
            so_far = "" if len(axes) == len(groups) else "at least "
            raise ScenarioError(
                f"this grid has {so_far}{size:,} points. Use at most {MOST_POINTS:,}."
            )
    paths = [path for group in groups for path in group]
    if not paths or len(set(paths)) < len(paths):
        raise ScenarioError("give at least one path with its values, and each path only once.")
    return [{k: v for part in parts for k, v in part.items()} for parts in itertools.product(*axes)]


def _axis(group: Mapping[str, Any]) -> list[Point]:
    columns = {}
    for path, given in group.items():
        with within(path):
            columns[path] = _values(given)
    if len({len(column) for column in columns.values()}) > 1:
        sizes = listed(f"{len(column)} for {path}" for path, column in columns.items())
        raise ScenarioError(f"these move together, but have {sizes}. Give each as many values.")
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _values(given: Any) -> list[Any]:
    if isinstance(given, list | tuple | range | np.ndarray) and len(given):
        if len(given) > MOST_POINTS:
            raise ScenarioError(f"these are {len(given):,} values. Use at most {MOST_POINTS:,}.")
        return given.tolist() if isinstance(given, np.ndarray) else list(given)
    if not isinstance(given, Mapping) or set(given) != {"from", "to", "by"}:
        raise ScenarioError(f"got {given!r}; give a list, or {{from: 0.6, to: 0.9, by: 0.05}}.")
    first, last, step = (Quantity().read(given[key]) for key in ("from", "to", "by"))
    if step == 0 or not 0 <= (last - first) / step < MOST_POINTS:
        raise ScenarioError(
            f"steps of {step:g} do not lead from {first:g} to {last:g} in under "
            f"{MOST_POINTS:,} values. Change by."
        )
    count = math.floor((last - first) / step + 1e-9) + 1
    found = [round(first + i * step, 12) for i in range(count)]
    return [int(value) for value in found] if all(v.is_integer() for v in found) else found


def in_words(point: Mapping[str, Any]) -> str:
    return ", ".join(f"{path} = {value}" for path, value in point.items())
