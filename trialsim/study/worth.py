"""What each design is worth, and what a month or a point of power adds to that."""

import math
from typing import Any

import pandas as pd

from trialsim.contract.errors import ScenarioError
from trialsim.study.cells import Blocks, cells, id_of, keys_of
from trialsim.study.manifest import Manifest
from trialsim.study.tallies import RunningMeans, with_errors

NPV = "npv"
_MEANS = (NPV, "discounted_sales", "discounted_cost", "launch_chance", "launch", "month_worth")


def require_value(has_value: object) -> None:
    if not has_value:
        raise ScenarioError(
            "npv needs filings and sales, and the scenario has none. Add the key value."
        )


class Worth:
    """The tallies of one design under one truth."""

    def __init__(self) -> None:
        self._means = RunningMeans()

    def add(self, trials: pd.DataFrame) -> None:
        for name in _MEANS:
            self._means.add(name, trials[name].dropna() if name == "launch" else trials[name])
        won = trials["outcome"] == "success"
        self._means.add("won", trials["discounted_sales"][won])
        self._means.add("lost", trials["discounted_sales"][~won])

    def row(self) -> dict[str, float]:
        """A point of power turns one trial in a hundred from an average failure into a success."""
        ends = self._means.row("won", "lost")
        return self._means.row(*_MEANS) | {
            "point_worth": (ends["won"] - ends["lost"]) / 100,
            "point_worth_se": math.hypot(ends["won_se"], ends["lost_se"]) / 100,
        }


def value(trials: Blocks, run: Manifest) -> pd.DataFrame:
    columns = [*keys_of(run), *with_errors((*_MEANS, "point_worth"))]
    if not run.get("currency"):  # the scenario has no value
        return pd.DataFrame(columns=columns)
    found: dict[object, tuple[dict[str, Any], Worth]] = {}
    for block in trials():
        for key, cell in cells(block.reindex(columns=block.columns.union(_MEANS)), run):
            found.setdefault(id_of(key), (key, Worth()))[1].add(cell)
    rows = [key | worth.row() for key, worth in found.values()]
    return pd.DataFrame(rows, columns=columns)
