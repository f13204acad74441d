"""The points that `optimize` tried: the objective against the room in the constraints."""

from typing import Any

import altair as alt
import numpy as np

from trialsim.report.charts.drawing import NothingToDraw, by_colour, draws, inline
from trialsim.study.tuning.optimize import Optimum, goal_of


@draws(Optimum, "trade_off")
def _trade_off(optimum: Optimum) -> Any:
    name, table = goal_of(optimum).objective.text, optimum.table
    if not goal_of(optimum).constraints:
        raise NothingToDraw("there is no trade-off without a constraint.")
    kinds = np.where(table["feasible"], "feasible", "not feasible").astype(object)
    if optimum.best is not None:
        kinds[0] = "best"
    table = table.assign(x=table[name], kind=kinds)[::-1]  # the best is drawn last, on top
    base = alt.Chart(inline(table, "x", "room", "kind", "frontier")).encode(
        x=alt.X("x:Q", title=name, scale=alt.Scale(zero=False, padding=12)),
        y=alt.Y("room:Q", title="Room in the tightest constraint"),
    )
    size = alt.condition(alt.datum.kind == "best", alt.value(220), alt.value(40))
    best = [f"{path} = {value}" for path, value in (optimum.best or {}).items()]
    title = alt.Title(
        "Best point" if best else "Nothing is feasible", subtitle=best, anchor="start"
    )
    return alt.layer(
        alt.Chart({"values": [{}]}).mark_rule(color="#666666").encode(y=alt.datum(0)),
        base.transform_filter(alt.datum.frontier).mark_line(color="#999999"),
        base.mark_point(filled=True).encode(
            size=size, **by_colour("kind", ["feasible", "not feasible", "best"])
        ),
    ).properties(width=520, height=300, title=title)
