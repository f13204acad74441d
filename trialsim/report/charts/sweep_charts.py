"""Charts across a sweep. They print at their own size, with text as large as the page's."""

import functools
import textwrap
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from trialsim.report.cells import money_unit
from trialsim.report.charts.drawing import (
    NothingToDraw,
    by_colour,
    draws,
    inline,
    with_interval,
)
from trialsim.report.sweep_axes import Axis, axes_of
from trialsim.study.arguments import one_of
from trialsim.study.results import Results, stored

_TEXT = 14  # pixels
_MOST_LINES, _MOST_PANELS, _MOST_CELLS = 5, 36, 60  # the last along one side of a heat map
_LONGEST_LABEL = 12
_MEASURES = {
    "success": "Chance of success",
    "false_claim": "Chance of a false claim",
    "duration": "Mean months",
    "patients": "Mean patients",
    "cost": "Mean cost",
    "npv": "Net present value",
}


@draws(Results, "curves")
def curves(results: Results, *, measure: str = "success") -> Any:
    """Along the axis with the most values. The designs are lines, and all else makes panels."""
    run = stored(results).manifest
    rows, title = _measured(results, measure)
    along, *others = sorted(_axes(run), key=lambda axis: (-len(axis.values), not _is_numeric(axis)))
    lines = Axis("design", "", list(run["designs"]))
    truths = Axis("truth", "", list(run["truths"]))
    if len(lines.values) > _MOST_LINES:
        others, lines = [lines, *others], lines._replace(values=[])
    elif len(lines.values) == 1 and others and len(others[0].values) <= _MOST_LINES:
        lines, *others = others
    rows["line"] = _labels(rows, lines) if lines.values else ""
    rows, order = _in_panels(rows, [truths, *others])
    width = 250 if len(order) > 1 else 520
    rows["x"] = rows[along.path] if _is_numeric(along) else _labels(rows, along)
    x = alt.X("x:N", sort=None)
    if _is_numeric(along):
        x = alt.X("x:Q", scale=alt.Scale(zero=False, padding=14, nice=False))
    marks = by_colour("line", list(dict.fromkeys(rows["line"])))
    legend = _legend(title=_wrapped(lines.name, 520) or None, columns=5 if lines.name else 3)
    marks = {key: each.legend(legend if lines.values else None) for key, each in marks.items()}
    base = alt.Chart().encode(
        x=x.axis(_axis(along.name, width, tickCount=5, labelAngle=0)), color=marks["color"]
    )
    scale = alt.Scale(domain=[0, 1]) if measure == "success" else alt.Scale(zero=False)
    y = alt.Y("value:Q", scale=scale, axis=_axis(title, 200, tickCount=5))
    layers = alt.layer(
        base.mark_line().encode(y=y),
        base.mark_point(filled=True, size=45, opacity=1).encode(y=y, shape=marks["shape"]),
        base.mark_rule().encode(y="low:Q", y2="high:Q"),
    ).properties(width=width, height=190)
    return _panels(layers, inline(rows, "panel", "line", "x", "value", "low", "high"), order)


@draws(Results, "heat_map")
def _heat_map(results: Results, *, measure: str = "success") -> Any:
    run = stored(results).manifest
    rows, title = _measured(results, measure)
    if len(axes := _axes(run)) != 2:
        raise NothingToDraw(f"a heat map needs two swept values, and this run has {len(axes)}.")
    down, across = sorted(axes, key=lambda axis: -len(axis.values))
    if len(down.values) > _MOST_CELLS:
        raise NothingToDraw(f"{len(down.values)} values are too many for one side of a heat map.")
    owners = [Axis(key, "", list(run[f"{key}s"])) for key in ("truth", "design")]
    rows, order = _in_panels(rows, owners)
    rows["x"], rows["y"] = _labels(rows, across), _labels(rows, down)
    width = 230 if len(order) > 1 else 460
    height = min(max(26 * len(down.values), 130), 520)
    base = alt.Chart().encode(
        x=alt.X("x:N", sort=None, axis=_axis(across.name, width, labelAngle=0)),
        y=alt.Y("y:N", sort=None, axis=_axis(down.name, height + 20)),
    )
    low, high = (0, 1) if measure == "success" else (rows["value"].min(), rows["value"].max())
    shades = alt.Scale(domain=[low, high], scheme="blues")
    legend = _legend(title=title, direction="horizontal", gradientLength=240)
    layers = [
        base.mark_rect(stroke="white").encode(
            color=alt.Color("value:Q", scale=shades, legend=legend)
        )
    ]
    if width >= 42 * len(across.values) and height >= 18 * len(down.values):  # room for numbers
        ink = alt.condition(
            alt.datum.value > low + 0.6 * (high - low), alt.value("white"), alt.value("black")
        )
        text = alt.Text("value:Q", format=".3f" if high <= 1 else ",.3~r")
        layers.append(base.mark_text(fontSize=_TEXT).encode(text=text, color=ink))
    cells = alt.layer(*layers).properties(width=width, height=height)
    return _panels(cells, inline(rows, "panel", "x", "y", "value"), order)


def _measured(results: Results, measure: str) -> tuple[pd.DataFrame, str]:
    run, summary = stored(results).manifest, results.summary()
    if not run["sweep"]:
        raise NothingToDraw("this chart needs a sweep.")
    title = _MEASURES[one_of("measure", measure, [each for each in _MEASURES if each in summary])]
    if measure in ("cost", "npv"):
        unit, name = money_unit(summary[[measure]], run.get("currency") or "")
        summary[[measure, f"{measure}_se"]] /= unit
        title = f"{title}, {name}".rstrip(", ")
    return with_interval(summary, measure), title


def _axes(run: dict[str, Any]) -> list[Axis]:
    """Of paths that move together, the first stands for all."""
    found = []
    for first, *rest in axes_of(run):
        name = first.name + (f", with {len(rest)} more in step" if rest else "")
        if _is_numbered(first):
            name += " (numbered in the tables' order)"
        found.append(first._replace(name=name))
    return found


def _is_numbered(axis: Axis) -> bool:
    """Whether its values are shown by number, because they are too long for a chart."""
    return bool(axis.name) and max(len(axis.label(each)) for each in axis.values) > _LONGEST_LABEL


def _is_numeric(axis: Axis) -> bool:
    return all(type(value) in (int, float) for value in axis.values)


def _labels(rows: pd.DataFrame, axis: Axis) -> pd.Series:
    text = rows[axis.path].map(axis.label)
    if not _is_numbered(axis):
        return text
    return "no. " + pd.Series(pd.factorize(text)[0] + 1, index=text.index).astype(str)


def _in_panels(rows: pd.DataFrame, axes: list[Axis]) -> tuple[pd.DataFrame, list[str]]:
    """The rows with a column `panel`, and its values in order, with the nulls last."""
    varied = [axis for axis in axes if len(axis.values) > 1] or axes[:1]
    for axis in varied:
        if axis.truth:  # it changes one truth, so the others need only one panel each
            rows = rows[(rows["truth"] == axis.truth) | (rows[axis.path] == axis.values[0])]
    labels = [_labels(rows, axis) for axis in varied]

    def title(truth: str, *own: str) -> str:
        parts = (a.within(truth, v) if a.name else v for a, v in zip(varied, own, strict=True))
        return "\n".join(line for part in parts for line in _wrapped(part, 250))

    rows = rows.assign(panel=list(map(functools.cache(title), rows["truth"], *labels)))
    is_null = (rows["success_is"] == "type I error").groupby(rows["truth"]).transform("all")
    keys = [is_null.to_numpy(), *(pd.factorize(each)[0] for each in labels)]
    order = list(dict.fromkeys(rows["panel"].iloc[np.lexsort(keys[::-1])]))
    if len(order) > _MOST_PANELS:
        raise NothingToDraw(
            f"it would need {len(order):,} panels, and {_MOST_PANELS} is the most. The tables have "
            "every point; to draw some, run fewer truths or values."
        )
    return rows, order


def _panels(layers: Any, data: Any, order: list[str]) -> Any:
    in_lines = "split(datum.value, '\\n')"
    header = alt.Header(labelFontSize=_TEXT, labelExpr=in_lines, labelLimit=0, labelPadding=4)
    facet = alt.Facet("panel:N", sort=order, title=None, header=header)
    return layers.facet(facet=facet, data=data, columns=2).resolve_axis(x="independent")


def _wrapped(text: str, pixels: float) -> list[str]:
    return textwrap.wrap(text, int(pixels / (0.55 * _TEXT)))


def _axis(title: str, pixels: float, **more: Any) -> Any:
    sizes: dict[str, Any] = {
        "labelFontSize": _TEXT,
        "titleFontSize": _TEXT,
        "titleFontWeight": "normal",
    }
    apart: dict[str, Any] = {"labelOverlap": True, "labelSeparation": 6, "labelFlush": False}
    return alt.Axis(title=_wrapped(title, pixels), **sizes, **apart, **more)


def _legend(**more: Any) -> Any:
    return alt.Legend(labelFontSize=_TEXT, titleFontSize=_TEXT, titleLimit=0, **more)
