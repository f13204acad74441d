"""The distribution of what a rule recorded, by design and look."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from trialsim.contract.errors import ScenarioError, listed, unknown
from trialsim.report.charts.cumulative import cumulative_curves
from trialsim.report.charts.drawing import NothingToDraw, draws
from trialsim.report.charts.result_charts import at_point
from trialsim.study.results import Results


@draws(Results, "distribution")
def _distribution(
    results: Results,
    *,
    statistic: str | None = None,
    looks: int | str | Sequence[int | str] = (),
    point: int = 0,
) -> Any:
    """`statistic` is a column of `results.looks`. `looks` are names or numbers; by default, all."""
    rows = results.looks
    numbers = list(rows.select_dtypes("number"))
    if statistic is None:
        raise ScenarioError(f"name a column of results.looks as statistic=: {listed(numbers)}.")
    if statistic not in numbers:
        raise ScenarioError(unknown("column of numbers in results.looks", statistic, numbers))
    rows = at_point(results, rows, point)
    number = rows["look"].astype(str)
    name = rows["look_name"].astype(object).where(rows["look_name"].notna(), "look " + number)
    wanted = [str(each) for each in ([looks] if isinstance(looks, int | str) else looks)]
    known = list(dict.fromkeys([*rows["look_name"].dropna(), *number]))
    for look in wanted:
        if look not in known:
            raise ScenarioError(unknown("look", look, known))
    rows = rows.assign(curve=rows["design"].astype(str) + ", " + name)
    if wanted:
        rows = rows[name.isin(wanted) | number.isin(wanted)]
    rows = rows[np.isfinite(rows[statistic].astype(float))]
    if rows.empty:
        raise NothingToDraw("no trial recorded that statistic there.")
    curves, truths = list(dict.fromkeys(rows["curve"])), list(results.manifest["truths"])
    return cumulative_curves(rows, statistic, statistic, by="curve", curves=curves, truths=truths)
