"""What the rules recorded at each look of one trial."""

from collections.abc import Sequence
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from trialsim.contract.decision import LOOK_COLUMNS
from trialsim.contract.errors import ScenarioError, unknown
from trialsim.report.charts.drawing import NothingToDraw, by_colour, draws, inline
from trialsim.study.timelines.trace import Trace, traced


@draws(Trace, "statistics")
def _over_the_looks(trace: Trace, *, statistics: str | Sequence[str] = ()) -> Any:
    """`statistics` are columns of `results.looks`; by default, all numbers that rules recorded."""
    looks = pd.DataFrame(traced(trace).course.looks)
    numbers = [name for name in looks.select_dtypes("number") if name not in LOOK_COLUMNS]
    names = [statistics] if isinstance(statistics, str) else list(statistics) or numbers
    for name in names:
        if name not in numbers:
            raise ScenarioError(unknown("number recorded in this trial", name, numbers))
    if not names:
        raise NothingToDraw("no rule recorded a number in this trial.")
    rows = pd.concat(
        pd.DataFrame({"month": looks["cutoff"], "name": name, "value": looks[name]})
        for name in names
    )
    marks = by_colour("name", names)
    base = alt.Chart(inline(rows[np.isfinite(rows["value"])], *rows)).encode(
        x=alt.X("month:Q", title="Month of the cut-off", scale=alt.Scale(padding=10)),
        y=alt.Y("value:Q", title="Value at the look", scale=alt.Scale(padding=8, nice=False)),
        color=marks["color"],
    )
    points = base.mark_point(filled=True, size=60, opacity=1).encode(shape=marks["shape"])
    return (base.mark_line() + points).properties(width=520, height=230)
