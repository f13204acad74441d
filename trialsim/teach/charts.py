"""The lessons' charts. Each names its lines and bars where they stand, or by shape and colour."""

from collections.abc import Mapping, Sequence
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from trialsim.contract.draws import Floats
from trialsim.report.charts.drawing import COLOURS, DASHES, cycled, heading, inline, styled
from trialsim.report.charts.fans import FAN_COLUMNS, fan_layers
from trialsim.study.timelines.fans import fan

HEIGHT = 190
MONTHS = "Months since the start"
BANDS = "The median, and the middle 50% and 90% of trials"
SPREAD = "The mean, and the middle 90% of trials"
_INK = "#1a1a1a"
_FAN_POINTS = 60


def titled(chart: Any, title: str, subtitle: str, width: int = 360) -> Any:
    return headed(chart.properties(width=width, height=HEIGHT), title, subtitle)


def headed(chart: Any, title: str, subtitle: str) -> Any:
    """For a chart that has its size."""
    return styled(chart.properties(title=heading(title, subtitle)))


def by_line(names: Sequence[str], **layout: Any) -> dict[str, Any]:
    """For the field `name`: dashes as well as colour. `layout` is the legend's."""
    legend = alt.Legend(title=None, **layout)
    return {
        "color": alt.Color("name:N", scale=cycled(list(names), COLOURS), legend=legend),
        "strokeDash": alt.StrokeDash("name:N", scale=cycled(list(names), DASHES), legend=legend),
    }


def reference(channel: str, value: float, label: str) -> Any:
    """A dashed line across a chart, at this value of `x` or of `y`."""
    base = alt.Chart({"values": [{"at": value, "label": label}]}).encode(**{channel: "at:Q"})
    place: dict[str, Any] = {"y": 8, "dx": 4} if channel == "x" else {"x": 4, "dy": -7}
    words = base.mark_text(align="left", fontSize=12, color=_INK, **place).encode(text="label:N")
    return base.mark_rule(strokeDash=[4, 3], color=_INK) + words


def fans(trials: Mapping[str, Sequence[Floats]], until: float, counted: str) -> Any:
    """By name, running totals over many trials. Each trial is the months of what is counted."""
    months = np.linspace(0, until, _FAN_POINTS)
    table = pd.concat(fan(each, months).assign(name=name) for name, each in trials.items())
    colour = alt.Color("name:N", scale=cycled(list(trials), COLOURS), title=None)
    base = alt.Chart(inline(table, "name", "month", *FAN_COLUMNS)).encode(
        x=alt.X("month:Q", title=MONTHS, scale=alt.Scale(nice=False)),
        color=colour.legend(symbolOpacity=1),
    )
    return fan_layers(base, counted)


def spreads(trials: Mapping[str, Floats], title: str, digits: int = 1) -> Any:
    """By name, the mean of a number over many trials, and the middle 90% of them."""
    rows: list[dict[str, Any]] = []
    for name, values in trials.items():
        low, high = np.percentile(values, [5, 95]).tolist()
        mean = float(values.mean())
        rows.append(
            {"name": name, "mean": mean, "low": low, "high": high, "label": f"{mean:.{digits}f}"}
        )
    base = alt.Chart({"values": rows}).encode(y=_rows(list(trials)))
    # Room for the labels, and no axis that runs below zero.
    low, high = min(row["low"] for row in rows), max(row["high"] for row in rows)
    room = (high - low) or high or 1
    scale = alt.Scale(domain=[max(low - 0.15 * room, 0), high + 0.15 * room], nice=False)
    x = alt.X("mean:Q", title=title, scale=scale, axis=alt.Axis(tickCount=5))
    label: dict[str, Any] = {"fontSize": 14, "fontWeight": "bold", "dy": -14}
    return alt.layer(
        base.mark_circle(size=150, opacity=1, color=COLOURS[0]).encode(x=x),
        base.mark_rule(strokeWidth=3, color=COLOURS[0]).encode(x="low:Q", x2="high:Q"),
        base.mark_text(**label).encode(x="mean:Q", text="label:N"),
    )


def bars(values: Mapping[str, Mapping[str, float]], title: str, digits: int = 1) -> Any:
    """A group of bars for each name. Every group has the same bars, told apart by a key."""
    rows = [
        {
            "name": name,
            "bar": bar,
            "value": float(value),
            "end": max(float(value), 0.0),
            "label": f"{value:z.{digits}f}",
        }
        for name, group in values.items()
        for bar, value in group.items()
    ]
    order = list(next(iter(values.values())))
    every = [float(value) for group in values.values() for value in group.values()]
    low, high = min(0, *every), max(0, *every)
    scale = alt.Scale(domain=[low, high + 0.3 * (high - low) or 1], nice=False)
    base = alt.Chart({"values": rows}).encode(
        x=alt.X("value:Q", title=title, scale=scale, axis=alt.Axis(tickCount=3)),
        y=_rows(list(values)),
        yOffset=alt.YOffset("bar:N", sort=order),
    )
    colour = alt.Color("bar:N", scale=cycled(order, COLOURS), title=None)
    return base.mark_bar().encode(color=colour if len(order) > 1 else colour.legend(None)) + (
        base.mark_text(align="left", dx=4, fontSize=13).encode(x="end:Q", text="label:N")
    )


def _rows(names: list[str]) -> Any:
    """A name is broken into lines where it has a newline."""
    axis = alt.Axis(labelExpr="split(datum.label, '\\n')", ticks=False, labelPadding=6)
    return alt.Y("name:N", scale=alt.Scale(domain=names), title=None, axis=axis)
