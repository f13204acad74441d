"""Charts of a run whose arms have doses."""

from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from trialsim.report.charts.drawing import (
    COLOURS,
    NothingToDraw,
    by_colour,
    cycled,
    draws,
    inline,
    panels,
)
from trialsim.report.charts.result_charts import at_point
from trialsim.study.results import Results

_SERIES = ["endpoint", "scale", "look", "rule", "method", "after_overrun"]
_CELL = ["truth", "design", "arm"]
_SIZE = {"width": 300, "height": 200}


def _arms(results: Results) -> list[str]:
    if not results.manifest.get("doses"):
        raise NothingToDraw("the arms have no doses. Add doses beside arms.")
    return list(results.manifest["arms"])


def _by_arm(arms: list[str]) -> Any:
    return alt.X(
        "arm:N",
        title=None,
        scale=alt.Scale(domain=arms, paddingInner=0.3),
        axis=alt.Axis(labelAngle=0),
    )


def _side_by_side(designs: list[str]) -> Any:
    return alt.XOffset("design:N", scale=alt.Scale(domain=designs))


def _spread(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    values = rows.groupby(_CELL, sort=False, observed=True)[column]
    parts = {"value": values.mean(), "low": values.quantile(0.1), "high": values.quantile(0.9)}
    return pd.DataFrame(parts).reset_index()


def _ranges(arms: list[str], designs: list[str], title: str) -> Any:
    colours = by_colour("design", designs)
    base = alt.Chart().encode(
        x=_by_arm(arms), xOffset=_side_by_side(designs), color=colours["color"]
    )
    y = alt.Y("value:Q", title=[title, "Mean, and the middle 80% of trials"])
    points = base.mark_point(filled=True, size=45, opacity=1).encode(y=y, shape=colours["shape"])
    return base.mark_rule().encode(y="low:Q", y2="high:Q") + points


@draws(Results, "dose_response")
def _dose_response(results: Results, *, point: int = 0) -> Any:
    """The black line is the truth."""
    arms, rows = _arms(results), at_point(results, results.estimates, point)
    rows = rows[rows["subgroup"].isna() & np.isfinite(rows["estimate"])]
    if rows.empty:
        raise NothingToDraw("no rule recorded estimates. Add observers: [{use: effect}].")
    rows = pd.concat(_widest(own) for _, own in rows.groupby("design", sort=False, observed=True))
    endpoint, scale = rows.iloc[0][["endpoint", "scale"]]
    rows = rows[(rows["endpoint"] == endpoint) & (rows["scale"] == scale)]
    table = _spread(rows, "estimate")
    # A truth that draws its effects is shown at their mean.
    true = rows.groupby(["truth", "arm"], sort=False, observed=True)["true"].mean().reset_index()
    control = {"arm": arms[0], "true": 1.0 if scale == "hazard_ratio" else 0.0}
    true = pd.concat([true[["truth"]].drop_duplicates().assign(**control), true])
    line = alt.Chart().mark_line(color="black").encode(x=_by_arm(arms), y="true:Q")
    title = f"{endpoint}: {scale.replace('_', ' ')} (line: truth)"
    ranges = _ranges(arms, list(dict.fromkeys(table["design"])), title)
    layers = line.transform_filter("isValid(datum.true)") + ranges.transform_filter(
        "isValid(datum.design)"
    )
    data = inline(pd.concat([table, true]), *_CELL, "value", "low", "high", "true")
    return panels(layers.properties(**_SIZE), data, list(results.manifest["truths"]))


def _widest(rows: pd.DataFrame) -> pd.DataFrame:
    """One design's estimates at the last of the looks that cover the most arms in a trial."""
    series = [own for _, own in rows.groupby(_SERIES, sort=False, dropna=False, observed=True)]

    def width(own: pd.DataFrame) -> tuple[int, int]:
        trials = len(own[["truth", "replicate"]].drop_duplicates())
        return round(len(own) / trials), own["look"].iloc[0]

    return max(series, key=width)


@draws(Results, "allocation")
def _allocation(results: Results, *, point: int = 0) -> Any:
    arms, run = _arms(results), results.manifest
    trials = at_point(results, results.trials, point)
    rows = pd.concat(
        trials[["truth", "design"]].assign(arm=arm, patients=trials[f"patients_{arm}"])
        for arm in arms
    )
    ranges = _ranges(arms, list(run["designs"]), "Patients, in all stages").properties(**_SIZE)
    data = inline(_spread(rows, "patients"), *_CELL, "value", "low", "high")
    return panels(ranges, data, list(run["truths"]))


@draws(Results, "selection")
def _selection(results: Results, *, point: int = 0) -> Any:
    """Shares of all trials. A trial may keep no dose or several, so they need not add up to 1."""
    arms, run = _arms(results)[1:], results.manifest
    trials = at_point(results, results.trials, point)
    if trials["selected"].isna().all():
        raise NothingToDraw("no design chooses among the arms.")
    kept = trials["selected"].astype(object).fillna("").map(lambda names: names.split(", "))
    rows = pd.concat(
        trials[["truth", "design"]].assign(
            arm=arm, kept=trials.get(f"selected_{arm}", [arm in names for names in kept])
        )
        for arm in arms
    )
    table = rows.groupby(_CELL, sort=False, observed=True)["kept"].mean().reset_index()
    designs = list(run["designs"])
    bars = (
        alt.Chart()
        .mark_bar()
        .encode(
            x=_by_arm(arms),
            xOffset=_side_by_side(designs),
            y=alt.Y(
                "kept:Q", title="Chance that the dose is chosen", scale=alt.Scale(domain=[0, 1])
            ),
            color=alt.Color("design:N", scale=cycled(designs, COLOURS), title=None),
        )
    )
    return panels(bars.properties(**_SIZE), inline(table, *_CELL, "kept"), list(run["truths"]))
