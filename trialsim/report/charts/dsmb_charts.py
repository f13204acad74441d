"""The charts of a DSMB's reports."""

import math
import textwrap
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from trialsim.contract.data import SurvivalData
from trialsim.contract.hypotheses import Z
from trialsim.contract.plan import Plan
from trialsim.live.data import TrialData
from trialsim.live.recommendation import Recommendation, grounds_of
from trialsim.live.recorded_tests import RecordedHistory, by_hypothesis
from trialsim.report.charts.drawing import COLOURS, DASHES, NothingToDraw, cycled, draws, inline
from trialsim.report.charts.kaplan_meier import kaplan_meier

_MARKS = {
    "Observed": (COLOURS[4], "circle"),
    "Efficacy bound": (COLOURS[0], "triangle-up"),
    "Futility bound": (COLOURS[5], "triangle-down"),
}


@draws(TrialData, "progress")
def progress(data: TrialData, *, plan: Plan | None = None) -> Any:
    """Pooled totals at the end of each month, so that no patient's own date shows."""
    if not data.entry_known:
        raise NothingToDraw("these data have no dates of entry.")
    months, cut = np.append(np.arange(math.ceil(data.cutoff)), data.cutoff), data.cut
    dates = {"Patients": cut.entry}
    if plan is not None and len(plan.stages) == 1:
        dates["Patients, as planned"] = plan.expected_entries(plan.limit, 0.0)
    for name in cut:
        if isinstance(cut[name], SurvivalData):
            dates[f"Events of {name}"] = np.sort((cut.entry + cut[name].time)[cut[name].event])
    totals = pd.concat(
        pd.DataFrame({"what": what, "month": months, "total": each.searchsorted(months + 1e-9)})
        for what, each in dates.items()
    )
    since = f"Months since {data.start}" if data.start else "Month"
    return (
        alt.Chart(inline(totals, *totals), width=560, height=240)
        .mark_line(strokeWidth=2)
        .encode(
            x=alt.X("month:Q", title=since, axis=alt.Axis(tickMinStep=1, tickCount=10)),
            y=alt.Y("total:Q", title="Total so far", axis=alt.Axis(tickCount=5, tickMinStep=1)),
            color=alt.Color("what:N", scale=cycled(list(dates), COLOURS), title=None),
            strokeDash=alt.StrokeDash("what:N", scale=cycled(list(dates), DASHES), title=None),
        )
    )


@draws(TrialData, "survival")
def survival(data: TrialData, *, endpoint: str | None = None) -> Any:
    return kaplan_meier(data.survival(endpoint), data.arms)


@draws(Recommendation, "bounds")
def bounds(recommendation: Recommendation) -> Any:
    """Each hypothesis's statistic and bounds, at this look and those before."""
    design = grounds_of(recommendation).design
    tables = [(each, _points(each)) for each in by_hypothesis(recommendation.record, design)]
    tables = [(each, table) for each, table in tables if (table["what"] != "Observed").any()]
    if not tables:
        raise NothingToDraw("the rules record no test with a bound.")
    drawn = {what for _, table in tables for what in table["what"]}
    kinds = [kind for kind in _MARKS if kind in drawn]
    colours, shapes = zip(*(_MARKS[kind] for kind in kinds), strict=True)
    looks = alt.Scale(domain=[look.number for look in design.plan.looks], padding=0.5)
    panels = []
    for each, table in tables:
        statistic = "Z" if each.statistic == Z else each.statistic.replace("_", " ")
        scale, axis = alt.Scale(padding=12), alt.Axis(tickCount=6)
        base = alt.Chart(width=260 if len(tables) > 1 else 420, height=200).encode(
            x=alt.X("look:O", scale=looks, title="Look", axis=alt.Axis(labelAngle=0)),
            y=alt.Y("value:Q", title=statistic, scale=scale, axis=axis),
            color=alt.Color("what:N", scale=cycled(kinds, list(colours)), title=None),
        )
        shape = alt.Shape("what:N", scale=cycled(kinds, list(shapes)), title=None)
        points = base.mark_point(filled=True, size=90, opacity=1).encode(shape=shape)
        title = alt.Title(textwrap.wrap(each.name, 40), fontSize=13)
        panels.append(alt.layer(base.mark_line(), points, data=inline(table, *table), title=title))
    return alt.concat(*panels, columns=2) if len(panels) > 1 else panels[0]


def _points(tests: RecordedHistory) -> pd.DataFrame:
    rows = [
        (look, what, value)
        for look, test in tests.looks.items()
        for what, value in zip(_MARKS, (test.value, test.bound, test.futility), strict=True)
        if value is not None and math.isfinite(value)
    ]
    return pd.DataFrame(rows, columns=["look", "what", "value"])
