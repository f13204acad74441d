"""Charts of a run. Each is given summaries, never rows, so its size does not grow with the run."""

from collections.abc import Callable
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from trialsim.contract.errors import ScenarioError, unknown
from trialsim.report.views import short_names
from trialsim.study.compare import compare
from trialsim.study.optimize import Optimum
from trialsim.study.results import Results

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#000000", "#D55E00", "#56B4E9", "#F0E442"]
_OUTCOMES = {"success": "#0072B2", "futility": "#D55E00", "inconclusive": "#999999"}
_SHAPES = ["circle", "square", "triangle-up", "diamond", "cross", "triangle-down"]
_DASHES = [[1, 0], [6, 3], [2, 2], [8, 2, 2, 2], [12, 4], [1, 4]]
_Z95 = 1.96
_MOST_LINES = 12  # in a panel of a sweep


class NothingToDraw(ScenarioError):
    pass


def chart(results: Results | Optimum, name: str, *, point: int = 0) -> Any:
    """An Altair chart, which a notebook shows and `.save("x.svg")` or `.save("x.png")` writes.

    For results: power, stopping, duration, patients, differences, boundaries or roc. In a sweep,
    power covers every point, and the others one `point`. For an optimum: trade_off.
    """
    if not isinstance(results, Results | Optimum):
        raise ScenarioError("chart takes what simulate, load_results or optimize returns.")
    known: dict[str, Any] = {"trade_off": _trade_off} if isinstance(results, Optimum) else CHARTS
    if name not in known:
        raise ScenarioError(unknown("chart", name, known))
    if isinstance(results, Results) and point not in range(len(results.manifest["sweep"]) or 1):
        raise ScenarioError(f"there is no point {point}. See the column `point` of the summary.")
    drawn = known[name](results, point)
    return (
        drawn.configure(background="white", font="Helvetica, Arial, Liberation Sans, sans-serif")
        .configure_axis(labelFontSize=12, titleFontSize=12, gridColor="#eeeeee", labelLimit=260)
        .configure_header(labelFontSize=13, labelFontWeight="bold", title=None, labelLimit=260)
        .configure_legend(
            labelFontSize=12, titleFontSize=12, orient="top", labelLimit=400, columns=4
        )
        .configure_view(stroke="#dddddd")
    )


def _data(frame: pd.DataFrame, *columns: str) -> Any:
    """Inline, so that Altair's limit on rows does not apply."""
    kept = frame[list(columns)].astype(object)
    return {"values": kept.where(kept.notna(), None).to_dict("records")}


def _at(frame: pd.DataFrame, point: int) -> pd.DataFrame:
    return frame[frame["point"] == point] if "point" in frame else frame


def _by_colour(field: str, names: list[str], title: str | None = None) -> dict[str, Any]:
    """Shape as well as colour, so that a page printed in grey still reads."""

    def scale(marks: list[str]) -> Any:
        return alt.Scale(domain=names, range=[marks[i % len(marks)] for i in range(len(names))])

    return {
        "color": alt.Color(f"{field}:N", scale=scale(COLOURS), title=title),
        "shape": alt.Shape(f"{field}:N", scale=scale(_SHAPES), title=title),
    }


def _panels(
    layers: Any, data: Any, names: list[str], field: str = "truth", columns: int = 2
) -> Any:
    facet = alt.Facet(f"{field}:N", sort=names, title=None)
    return layers.facet(facet=facet, data=data, columns=columns)


def _with_interval(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    half = _Z95 * frame[f"{name}_se"].fillna(0)
    return frame.assign(value=frame[name], low=frame[name] - half, high=frame[name] + half)


def _power(results: Results, point: int) -> Any:
    run, summary = results.manifest, results.summary()
    summary = summary.assign(value=summary["success"], low=summary["success_lower"])
    summary = summary.assign(high=summary["success_upper"])
    title, designs = "Chance of success, with 95% interval", list(run["designs"])
    if run["sweep"]:
        return _power_curves(summary, list(run["sweep"][0]), list(run["truths"]), title)
    colours = _by_colour("design", designs)
    base = alt.Chart(_data(summary, "truth", "design", "value", "low", "high")).encode(
        y=alt.Y("truth:N", sort=list(run["truths"]), title=None),
        yOffset=alt.YOffset("design:N", sort=designs),
        color=colours["color"],
    )
    x = alt.X("value:Q", title=title, scale=alt.Scale(domain=[0, 1]))
    points = base.mark_point(filled=True, size=70, opacity=1).encode(x=x, shape=colours["shape"])
    bars = base.mark_rule().encode(x="low:Q", x2="high:Q")
    return (bars + points).properties(width=560, height=alt.Step(16))


def _power_curves(summary: pd.DataFrame, paths: list[str], truths: list[str], title: str) -> Any:
    """Along the path with the most values. Paths that do not move with it make separate lines."""
    along = max(paths, key=lambda path: summary[path].nunique())
    crossed = [p for p in paths if summary.groupby(along)[p].nunique().max() > 1]
    line = summary["design"].astype(str)
    for path, name in zip(crossed, short_names(crossed), strict=True):
        line = line + f", {name} " + _labels(summary[path])
    names = list(dict.fromkeys(line))
    if len(names) > _MOST_LINES:
        raise NothingToDraw(f"{len(names)} curves are too many for a panel. See the summary.")
    numeric = pd.api.types.is_numeric_dtype(summary[along])
    summary = summary.assign(line=line, x=summary[along] if numeric else _labels(summary[along]))
    x = (
        alt.X("x:Q", scale=alt.Scale(zero=False, padding=12))
        if numeric
        else alt.X("x:N", sort=None)
    )
    colours = _by_colour("line", names)
    base = alt.Chart().encode(
        x=x.title(along).axis(tickCount=5, labelAngle=0, labelFlush=False), color=colours["color"]
    )
    y = alt.Y("value:Q", title=title, scale=alt.Scale(domain=[0, 1]))
    layers = alt.layer(
        base.mark_line().encode(y=y),
        base.mark_point(filled=True, size=45, opacity=1).encode(y=y, shape=colours["shape"]),
        base.mark_rule().encode(y="low:Q", y2="high:Q"),
    ).properties(width=300, height=240)
    return _panels(layers, _data(summary, "truth", "line", "x", "value", "low", "high"), truths)


def _labels(values: pd.Series) -> pd.Series:
    """Values too long for a chart, such as lists, are numbered in the sweep's order."""
    text = values.astype(str)
    if text.str.len().max() <= 12:
        return text
    return "no. " + pd.Series(pd.factorize(text)[0] + 1, index=text.index).astype(str)


def _stopping(results: Results, point: int) -> Any:
    run, ended = results.manifest, _at(results.by_look(), point)
    if ended.empty:
        raise NothingToDraw("no trial reached a look.")
    ended = ended.assign(
        inconclusive=(ended["stop"] - ended["success"] - ended["futility"]).round(12)
    )
    long = ended.melt(["truth", "design", "look"], list(_OUTCOMES), "outcome", "share")
    long["row"] = long["design"] + ", look " + long["look"].astype(str)
    rows = [
        f"{name}, look {k + 1}"
        for name, d in run["designs"].items()
        for k in range(len(d["looks"]))
    ]
    scale = alt.Scale(domain=list(_OUTCOMES), range=list(_OUTCOMES.values()))
    bars = (
        alt.Chart()
        .mark_bar()
        .encode(
            x=alt.X(
                "share:Q", title="Share of trials that end there", scale=alt.Scale(domain=[0, 1])
            ),
            y=alt.Y("row:N", title=None, scale=alt.Scale(domain=rows)),
            color=alt.Color("outcome:N", scale=scale, title=None),
        )
    )
    data = _data(long, "truth", "row", "outcome", "share")
    return _panels(bars.properties(width=270, height=alt.Step(18)), data, list(run["truths"]))


def _distribution(column: str, title: str) -> Callable[[Results, int], Any]:
    def draw(results: Results, point: int) -> Any:
        run, levels, frames = results.manifest, np.linspace(0, 1, 201), []
        for (truth, design), cell in _at(results.trials, point).groupby(["truth", "design"]):
            values = np.quantile(cell[column], levels, method="inverted_cdf").round(3)
            frames.append(
                pd.DataFrame({"truth": truth, "design": design, "x": values, "y": levels})
            )
        designs = list(run["designs"])
        dashes = alt.Scale(domain=designs, range=_DASHES)
        lines = (
            alt.Chart()
            .mark_line(interpolate="step-after")
            .encode(
                x=alt.X("x:Q", title=title, scale=alt.Scale(zero=False, padding=10)),
                y=alt.Y("y:Q", title="Share of trials at or below"),
                order="y:Q",
                color=_by_colour("design", designs)["color"],
                strokeDash=alt.StrokeDash("design:N", scale=dashes, title=None),
            )
        )
        data = _data(pd.concat(frames), "truth", "design", "x", "y")
        return _panels(lines.properties(width=300, height=170), data, list(run["truths"]))

    return draw


def _differences(results: Results, point: int) -> Any:
    run = results.manifest
    if len(run["designs"]) < 2:
        raise NothingToDraw("differences need two designs.")
    first = next(iter(run["designs"]))
    paired = _at(compare(results, design=first), point)
    paired = paired.assign(pair=paired["design"] + " − " + paired["against"])
    names, panels = list(dict.fromkeys(paired["pair"])), []
    titles = {
        "success": "Chance of success",
        "duration": "Months",
        "patients": "Patients",
        "cost": "Cost",
    }
    for name, title in titles.items():
        if name == "cost" and not paired["cost"].any():
            continue
        colours = _by_colour("pair", names)
        data = _data(_with_interval(paired, name), "truth", "pair", "value", "low", "high")
        base = alt.Chart(data).encode(
            y=alt.Y("truth:N", sort=list(run["truths"]), title=None),
            yOffset=alt.YOffset("pair:N", sort=names),
            color=colours["color"],
        )
        axis = alt.Axis(format="~s" if name == "cost" else "~f", tickCount=5)
        x = alt.X("value:Q", title=f"{title}: difference and 95% interval", axis=axis)
        layers = alt.layer(
            alt.Chart({"values": [{}]}).mark_rule(color="#666666").encode(x=alt.datum(0)),
            base.mark_point(filled=True, size=60, opacity=1).encode(x=x, shape=colours["shape"]),
            base.mark_rule().encode(x="low:Q", x2="high:Q"),
        )
        height = len(run["truths"]) * (10 + 14 * len(names))
        panels.append(layers.properties(width=240, height=height))
    return alt.concat(*panels, columns=2, spacing=24)


def _boundaries(results: Results, point: int) -> Any:
    appendix = results._appendix()
    if appendix is None or not appendix["paths"]:
        raise NothingToDraw("no rule compared arms in this run, or the run is partial.")
    table = results.decision_table()
    bounds = table[table["z"].notna()].assign(part="bound")
    bounds["line"] = bounds["rule"].astype(str) + bounds["bound"].astype(str)
    walks = pd.DataFrame(appendix["paths"]).assign(part="trial", bound=None)
    walks["line"] = walks["replicate"].astype(str)
    both = pd.concat([each.astype(object) for each in (bounds, walks)])
    both["panel"] = both["design"] + ", " + both["truth"]
    x = alt.X("look:O", title="Look", axis=alt.Axis(labelAngle=0))
    base = alt.Chart().encode(
        x=x, y=alt.Y("z:Q", title="Z of the observed effect"), detail="line:N"
    )
    trials = base.transform_filter(alt.datum.part == "trial")
    limits = base.transform_filter(alt.datum.part == "bound")
    sides = ["success", "futility"]
    colour = alt.Color(
        "bound:N", scale=alt.Scale(domain=sides, range=[_OUTCOMES[s] for s in sides])
    )
    shape = alt.Shape(
        "bound:N", scale=alt.Scale(domain=sides, range=["triangle-up", "triangle-down"])
    )
    layers = alt.layer(
        trials.mark_line(color="#888888", strokeWidth=0.8, opacity=0.6),
        trials.mark_circle(color="#888888", size=12),
        limits.mark_line(strokeWidth=2).encode(color=colour.title("Bound for")),
        limits.mark_point(filled=True, size=130, opacity=1).encode(
            color=colour.title("Bound for"), shape=shape.title("Bound for")
        ),
    ).properties(width=300, height=190)
    run = results.manifest
    order = [f"{design}, {truth}" for truth in run["truths"] for design in run["designs"]]
    data = _data(both, "panel", "part", "line", "bound", "look", "z")
    designs = len(run["designs"])  # a row for each truth, where that fits the page
    return _panels(layers, data, order, "panel", 3 if designs % 3 == 0 else 2)


def _roc(results: Results, point: int) -> Any:
    scored = _at(results.observers(), point)
    frames = []
    for column in scored["statistic"].dropna().unique() if len(scored) else ():
        curves = _at(results.roc(column), point)
        name = scored[scored["statistic"] == column]["observer"].iloc[0]
        frames += [curves.assign(observer=name)] * (len(curves) > 0)
    if not frames:
        raise NothingToDraw(
            "ROC curves need an observer with a statistic, and trials of each outcome."
        )
    curves = pd.concat(frames, ignore_index=True)
    curves["panel"] = (
        curves["design"] + ", " + curves["truth"] + ", look " + curves["look"].astype(str)
    )
    unit = alt.Scale(domain=[0, 1])
    base = alt.Chart().encode(x=alt.X("false_positive:Q", title="False-positive rate", scale=unit))
    layers = alt.layer(
        base.mark_line(color="#cccccc", strokeDash=[4, 4]).encode(y="false_positive:Q"),
        base.mark_line().encode(
            y=alt.Y("true_positive:Q", title="True-positive rate", scale=unit),
            order="step:Q",
            color=_by_colour("observer", list(dict.fromkeys(curves["observer"])))["color"],
        ),
    ).properties(width=260, height=220)
    columns = "panel", "observer", "false_positive", "true_positive", "step"
    data = _data(curves.reset_index(names="step"), *columns)
    return _panels(layers, data, list(dict.fromkeys(curves["panel"])), "panel")


def _trade_off(optimum: Optimum, point: int) -> Any:
    name, table = optimum._goal.objective.text, optimum.table
    if not optimum._goal.constraints:
        raise NothingToDraw("there is no trade-off without a constraint.")
    kinds = np.where(table["feasible"], "feasible", "not feasible").astype(object)
    if optimum.best is not None:
        kinds[0] = "best"
    table = table.assign(x=table[name], kind=kinds)[::-1]  # the best is drawn last, on top
    base = alt.Chart(_data(table, "x", "room", "kind", "frontier")).encode(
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
            size=size, **_by_colour("kind", ["feasible", "not feasible", "best"])
        ),
    ).properties(width=520, height=300, title=title)


CHARTS: dict[str, Callable[[Results, int], Any]] = {
    "power": _power,
    "stopping": _stopping,
    "duration": _distribution("duration", "Months to the last action"),
    "patients": _distribution("patients", "Patients randomised"),
    "differences": _differences,
    "boundaries": _boundaries,
    "roc": _roc,
}
