"""The probability of success over calendar time, and the beliefs and powers behind it."""

import datetime
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from trialsim.report.charts.drawing import (
    COLOURS,
    DASHES,
    NothingToDraw,
    by_colour,
    cycled,
    draws,
    inline,
    panels,
)
from trialsim.stats.programs.assurance import Prospect, if_at_bounds, power_given
from trialsim.study import prospects, wording
from trialsim.study.results import Results, stored


def _followed(results: Results) -> list[dict[str, Any]]:
    found: list[dict[str, Any]] = (stored(results).appendix() or {}).get("prospects", [])
    if not found:
        raise NothingToDraw(
            "this chart needs a finished run with the rule or observer probability_of_success."
        )
    return found


@draws(Results, "probability_of_success")
def _over_time(results: Results) -> Any:
    followed = _followed(results)
    rows = pd.DataFrame(
        {
            "panel": f"{each['design']}, {each['truth']}",
            "rule": each["rule"],
            "line": f"{each['rule']} {trial}",
            "step": step,
            "example": trial == each["example"],
            "ends": step == len(path) - 1,
            **point,
        }
        for each in followed
        for trial, path in enumerate(each["paths"])
        for step, point in enumerate(path)
    )
    # The rules of a design mostly get the same news, so each piece is labelled only once.
    marked = rows[rows["example"] & ~rows["ends"] & (rows["step"] > 0)]
    rows["label"] = marked.drop_duplicates(["panel", "month"])["news"].str.removeprefix("After ")
    x = alt.X("month:Q", title="Months since the start", axis=alt.Axis(grid=False))
    if start := results.manifest["start"]:
        day = datetime.date.fromisoformat(start)
        rows["month"] = [wording.calendar(day, month) for month in rows["month"]]
        x = alt.X("month:T", title=None, scale=alt.Scale(type="utc"), axis=alt.Axis(grid=False))
    names = list(dict.fromkeys(rows["rule"]))
    marks, base = by_colour("rule", names), alt.Chart().encode(x=x)
    y = alt.Y("probability:Q", title="Probability of success", scale=alt.Scale(domain=[0, 1]))
    paths = base.encode(y=y, color=marks["color"].legend(symbolOpacity=1))
    lines = paths.encode(detail="line:N", order="step:Q")
    news = base.transform_filter("isValid(datum.label)")
    layers = alt.layer(
        news.mark_rule(color="#999999", strokeDash=[2, 3]),
        news.mark_text(angle=270, align="left", baseline="bottom", dx=4, dy=-2, fontSize=12).encode(
            y=alt.datum(0), text="label:N"
        ),
        lines.mark_line(interpolate="step-after", strokeWidth=0.8, opacity=0.3),
        lines.transform_filter(alt.datum.example).mark_line(
            interpolate="step-after", strokeWidth=2
        ),
        paths.transform_filter(alt.datum.example | alt.datum.ends)
        .mark_point(filled=True, size=45, opacity=1)
        .encode(shape=marks["shape"]),
    ).properties(width=330, height=230)
    return panels(layers, inline(rows, *rows), list(dict.fromkeys(rows["panel"])), "panel")


@draws(Results, "updated_priors")
def _of_results(results: Results) -> Any:
    """Only the first truth is drawn, since a blinded sponsor's beliefs hardly depend on it."""
    followed = _followed(results)
    charts = [
        _beliefs(each["beliefs"], 340).properties(title=f"{each['design']}: {each['rule']}")
        for each in followed
        if each["truth"] == followed[0]["truth"]
    ]
    joined = alt.concat(*charts, columns=2, spacing=30)
    return joined.resolve_scale(color="independent", strokeDash="independent")


@draws(Prospect, "updated_priors")
def _of_prospect(prospect: Prospect) -> Any:
    return _beliefs(prospects.densities(prospect.steps()), 520)


@draws(Prospect, "at_bounds")
def _at_bounds(prospect: Prospect) -> Any:
    """The belief now, between the two most extreme estimates with which the trial goes on."""
    named = zip(("efficacy", "futility"), if_at_bounds(prospect), strict=True)
    extremes = {f"With an estimate at the {name} bound": each for name, each in named if each}
    if not extremes:
        raise NothingToDraw("this chart needs a passed look that has a bound. Give passed=.")
    news, _ = prospect.steps().popitem()
    return _beliefs(prospects.densities({news: prospect, **extremes}), 520)


@draws(Prospect, "conditional_power")
def _conditional_power(prospect: Prospect) -> Any:
    """By the true effect: at the start, and after each look. Outside evidence does not move it."""
    low, high = prospect.prior.quantile([0.001, 0.999])
    effects = np.linspace(low, high, 121)
    steps = prospect.steps()
    after_looks = {news: each for news, each in steps.items() if each.posterior is not each.prior}
    rows = pd.DataFrame(
        {"name": news, "hazard_ratio": np.exp(effect), "power": power_given(each, effect)}
        for news, each in ({"At the start": steps["At first"]} | after_looks).items()
        for effect in effects.tolist()
    )
    y = alt.Y("power:Q", title="Chance of success", scale=alt.Scale(domain=[0, 1]))
    return _by_hazard_ratio(rows.dropna(), y, 520, "True hazard ratio", None)


def _beliefs(curves: list[dict[str, Any]], width: int) -> Any:
    rows = pd.concat(map(pd.DataFrame, curves), ignore_index=True)
    rows["name"] = rows["news"] + rows["probability"].map(": {:.3f}".format)
    y = alt.Y("density:Q", title="Density of its logarithm")
    shown = rows[["hazard_ratio", "density", "name"]]
    return _by_hazard_ratio(shown, y, width, "Hazard ratio", "Probability of success")


def _by_hazard_ratio(rows: pd.DataFrame, y: Any, width: int, title: str, key: str | None) -> Any:
    names = list(dict.fromkeys(rows["name"]))
    legend = alt.Legend(orient="bottom", columns=1, title=key, symbolSize=500, direction="vertical")
    low, high = rows["hazard_ratio"].min(), rows["hazard_ratio"].max()
    return (
        alt.Chart(inline(rows, *rows))
        .mark_line()
        .encode(
            x=alt.X(
                "hazard_ratio:Q",
                title=title,
                axis=alt.Axis(tickCount=5, labelSeparation=8, labelOverlap=True),
                scale=alt.Scale(type="log", domain=[low, high], nice=False),
            ),
            y=y,
            color=alt.Color("name:N", scale=cycled(names, COLOURS[:7]), legend=legend),
            strokeDash=alt.StrokeDash("name:N", scale=cycled(names, DASHES), legend=legend),
        )
        .properties(width=width, height=230)
    )
