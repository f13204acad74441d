"""The designs side by side under each truth: success, error, months, patients and money."""

from typing import Any

import altair as alt
import pandas as pd

from trialsim.report.cells import money_unit
from trialsim.report.charts.drawing import by_colour, draws, inline, with_interval
from trialsim.report.charts.result_charts import at_point
from trialsim.report.false_claims import column_of
from trialsim.study.results import Results, stored

_WIDTH = 560  # of all the panels together


@draws(Results, "overview")
def _overview(results: Results, *, point: int = 0) -> Any:
    run, summary = stored(results).manifest, at_point(results, results.summary(), point)
    designs, error = list(run["designs"]), column_of(run)
    titles = {"success": "Success", error: "False claim", "duration": "Months"}
    titles["patients"] = "Patients"
    if summary[error].isna().all():
        del titles[error]
    money = "npv" if "npv" in summary else "cost"
    if summary[money].any():
        unit, name = money_unit(summary[[money]], run.get("currency") or "")
        summary[[money, f"{money}_se"]] /= unit
        titles[money] = f"{'Value' if money == 'npv' else 'Cost'}, {name}".rstrip(", ")
    targets = {
        run["designs"][each].get("errors", {point: {}})[point].get("target") for each in designs
    }
    size = {
        "width": _WIDTH // len(titles),
        "height": {"step": 11 * len(designs) + 10, "for": "position"},
    }
    parts: list[Any] = []
    for measure, title in titles.items():
        layers = _points(with_interval(summary, measure), run, measure, labelled=not parts)
        if measure == error and (known := sorted(targets - {None})):
            rule = alt.Chart({"values": [{"value": each} for each in known]})
            layers += rule.mark_rule(color="#666666", strokeDash=[4, 3]).encode(x="value:Q")
        parts.append(layers.properties(title=alt.Title(title, fontSize=12, frame="group"), **size))
    return alt.hconcat(*parts, spacing=16, center=False)


def _points(rows: pd.DataFrame, run: dict[str, Any], measure: str, labelled: bool) -> Any:
    designs = list(run["designs"])
    marks = by_colour("design", designs)
    names = alt.Axis(labels=labelled, ticks=False, grid=True, tickBand="extent", labelPadding=8)
    base = alt.Chart(inline(rows, "truth", "design", "value", "low", "high")).encode(
        y=alt.Y("truth:N", sort=list(run["truths"]), title=None, axis=names).scale(
            paddingInner=0.25, paddingOuter=0.125
        ),
        yOffset=alt.YOffset("design:N", sort=designs),
        color=marks["color"],
    )
    scale = alt.Scale(domain=[0, 1]) if measure == "success" else alt.Scale(zero=True)
    ticks = alt.Axis(tickCount=3, format=",~f", labelOverlap="greedy", labelSeparation=8)
    x = alt.X("value:Q", title=None, scale=scale, axis=ticks)
    points = base.mark_point(filled=True, size=50, opacity=1).encode(x=x, shape=marks["shape"])
    return points + base.mark_rule().encode(x="low:Q", x2="high:Q")
