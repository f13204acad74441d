"""A forecast's fans: what has happened, and the spread of what is to come."""

import math
from typing import Any

import altair as alt
import pandas as pd

from trialsim.live.forecasting.outlook import Forecast, outlook_of
from trialsim.report.charts.drawing import COLOURS, NothingToDraw, draws, heading, inline
from trialsim.report.charts.fans import FAN_COLUMNS, fan_layers

_TITLES = {"events": "Events reported", "patients": "Patients randomised"}
_TARGET = COLOURS[5]
_HEIGHT = 260
_KEY = "After the cut-off the line is the median, and the bands hold 50% and 90% of futures."


@draws(Forecast, "fans")
def _fans(forecast: Forecast) -> Any:
    fans, paths = forecast.fans(), outlook_of(forecast).futures.paths
    drawn = [_fan(forecast, fans, each) for each in _TITLES if each in paths]
    return alt.vconcat(*drawn)


@draws(Forecast, "events")
def _events(forecast: Forecast) -> Any:
    if "events" not in outlook_of(forecast).futures.paths:
        raise NothingToDraw("this forecast counts no events. Draw enrolment.")
    return _fan(forecast, forecast.fans(), "events")


@draws(Forecast, "enrolment")
def _enrolment(forecast: Forecast) -> Any:
    return _fan(forecast, forecast.fans(), "patients")


def _fan(forecast: Forecast, fans: pd.DataFrame, counted: str) -> Any:
    outlook = outlook_of(forecast)
    dated, fan = "date" in fans, fans[fans["counted"] == counted]

    def placed(month: float) -> str | float:
        month = min(month, fan["month"].max())
        return str(outlook.date(month)) if dated else month

    def layer(**row: Any) -> Any:
        return alt.Chart({"values": [row]}).encode(x=x)

    x = alt.X("when:Q", title="Months since the start", scale=alt.Scale(nice=False))
    if dated:  # in UTC, or a reader west of Greenwich would see each date a day early
        axis = alt.Axis(format="%b %Y", tickCount=7, title=None)
        x = alt.X("when:T", axis=axis, scale=alt.Scale(type="utc"))
    data = inline(fan.assign(when=fan["month"].map(placed)), "when", *FAN_COLUMNS)
    cutoff = layer(when=placed(outlook.data.cutoff))
    layers = [
        fan_layers(alt.Chart(data).encode(x=x), _TITLES[counted]),
        cutoff.mark_rule(color="#555555", strokeDash=[4, 3]),
        cutoff.mark_text(
            text="Cut-off", align="right", dx=-4, y=_HEIGHT - 10, fontSize=12, color="#555555"
        ),
    ]
    title = _TITLES[counted]
    if counted in outlook.futures.totals:
        milestone, count = outlook.futures.totals[counted]
        lower, median, upper = outlook.interval(milestone, forecast.level)
        line = alt.Chart({"values": [{"count": count}]}).encode(y="count:Q")
        layers.append(line.mark_rule(color=_TARGET, strokeDash=[2, 3]))
        if lower < math.inf:
            bar = layer(when=placed(lower), upper=placed(upper), count=count)
            bar = bar.encode(x2=alt.X2(field="upper"), y="count:Q")
            layers.append(bar.mark_rule(color=_TARGET, strokeWidth=3))
        if median < math.inf:
            point = layer(when=placed(median), count=count).encode(y="count:Q")
            layers.append(point.mark_point(color=_TARGET, filled=True, size=90, opacity=1))
        title = outlook.sentence(milestone, forecast.level)
    return alt.layer(*layers).properties(width=680, height=_HEIGHT, title=heading(title, _KEY))
