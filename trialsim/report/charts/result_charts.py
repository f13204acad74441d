"""Charts of a run. Each is given summaries, never rows, so its size does not grow with the run."""

from collections.abc import Callable
from typing import Any

import altair as alt
import pandas as pd

from trialsim.contract.errors import ScenarioError
from trialsim.contract.hypotheses import Claim, claim_name
from trialsim.report.charts import sweep_charts
from trialsim.report.charts.cumulative import cumulative_curves
from trialsim.report.charts.drawing import (
    COLOURS,
    OUTCOMES,
    NothingToDraw,
    by_colour,
    draws,
    inline,
    panels,
    with_interval,
)
from trialsim.study.arguments import one_of
from trialsim.study.compare import compare
from trialsim.study.results import Results, stored


def at_point(results: Results, frame: pd.DataFrame, point: int) -> pd.DataFrame:
    if point not in range(len(results.manifest["sweep"]) or 1):
        raise ScenarioError(f"there is no point {point}. See the column `point` of the summary.")
    return frame[frame["point"] == point] if "point" in frame else frame


@draws(Results, "power")
def _power(results: Results) -> Any:
    run = results.manifest
    if run["sweep"]:
        return sweep_charts.curves(results)
    summary = with_interval(results.summary(), "success")
    title, designs = "Chance of success, with 95% interval", list(run["designs"])
    colours = by_colour("design", designs)
    base = alt.Chart(inline(summary, "truth", "design", "value", "low", "high")).encode(
        y=alt.Y("truth:N", sort=list(run["truths"]), title=None),
        yOffset=alt.YOffset("design:N", sort=designs),
        color=colours["color"],
    )
    x = alt.X("value:Q", title=title, scale=alt.Scale(domain=[0, 1]))
    points = base.mark_point(filled=True, size=70, opacity=1).encode(x=x, shape=colours["shape"])
    bars = base.mark_rule().encode(x="low:Q", x2="high:Q")
    return (bars + points).properties(width=560, height=alt.Step(16))


@draws(Results, "stopping")
def _stopping(results: Results, *, point: int = 0) -> Any:
    run, ended = results.manifest, at_point(results, results.by_look(), point)
    if ended.empty:
        raise NothingToDraw("no trial reached a look.")
    ended = ended.assign(
        inconclusive=(ended["stop"] - ended["success"] - ended["futility"]).round(12)
    )
    long = ended.melt(["truth", "design", "look"], list(OUTCOMES), "outcome", "share")
    long["row"] = long["design"] + ", look " + long["look"].astype(str)
    rows = [
        f"{name}, look {k + 1}"
        for name, d in run["designs"].items()
        for k in range(len(d["looks"]))
    ]
    scale = alt.Scale(domain=list(OUTCOMES), range=list(OUTCOMES.values()))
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
    data = inline(long, "truth", "row", "outcome", "share")
    return panels(bars.properties(width=270, height=alt.Step(18)), data, list(run["truths"]))


def _distribution(column: str, title: str) -> Callable[..., Any]:
    def draw(results: Results, *, point: int = 0) -> Any:
        run, rows = results.manifest, at_point(results, results.trials, point)
        designs, truths = list(run["designs"]), list(run["truths"])
        return cumulative_curves(rows, column, title, by="design", curves=designs, truths=truths)

    return draw


draws(Results, "duration")(_distribution("duration", "Months to the last action"))
draws(Results, "patients")(_distribution("patients", "Patients randomised"))


@draws(Results, "differences")
def _differences(results: Results, *, point: int = 0) -> Any:
    run = results.manifest
    if len(run["designs"]) < 2:
        raise NothingToDraw("differences need two designs.")
    first = next(iter(run["designs"]))
    paired = at_point(results, compare(results, design=first), point)
    paired = paired.assign(pair=paired["design"] + " − " + paired["against"])
    names, parts = list(dict.fromkeys(paired["pair"])), []
    titles = {
        "success": "Chance of success",
        "duration": "Months",
        "patients": "Patients",
        "cost": "Cost",
    }
    for name, title in titles.items():
        if name == "cost" and not paired["cost"].any():
            continue
        colours = by_colour("pair", names)
        data = inline(with_interval(paired, name), "truth", "pair", "value", "low", "high")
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
        parts.append(layers.properties(width=240, height=height))
    return alt.concat(*parts, columns=2, spacing=24)


@draws(Results, "boundaries")
def _boundaries(results: Results) -> Any:
    appendix = stored(results).appendix()
    if appendix is None or not appendix["paths"]:
        raise NothingToDraw("no rule compared arms in this run, or the run is partial.")
    table = results.decision_table()
    about = ["endpoint", "subgroup", "margin"]  # no line joins two questions
    bounds = table[table["z"].notna()].assign(part="bound")
    bounds = _with_ranges(bounds.assign(line=_joined(bounds, "rule", "bound", *about)))
    walks = pd.DataFrame(appendix["paths"]).assign(part="trial", bound=None)
    walks["line"] = _joined(walks, "replicate", *about)
    both = pd.concat([each.astype(object) for each in (bounds, walks)])
    both["cell"] = both["design"] + ", " + both["truth"]
    both["panel"] = both["cell"] + _questions(both, walks)
    x = alt.X("look:O", title="Look", axis=alt.Axis(labelAngle=0))
    base = alt.Chart().encode(x=x, y=alt.Y("z:Q", title="Z"), detail="line:N")
    trials = base.transform_filter(alt.datum.part == "trial")
    limits = base.transform_filter(alt.datum.part == "bound")
    colours = {"success": OUTCOMES["success"], "futility": OUTCOMES["futility"], "go": COLOURS[2]}
    shapes = {"success": "triangle-up", "futility": "triangle-down", "go": "diamond"}
    sides = [side for side in colours if (bounds["bound"] == side).any()]
    colour = alt.Color("bound:N", scale=alt.Scale(domain=sides, range=[colours[s] for s in sides]))
    shape = alt.Shape("bound:N", scale=alt.Scale(domain=sides, range=[shapes[s] for s in sides]))
    ranges = limits.transform_filter("isValid(datum.label)")
    label: dict[str, Any] = {"dy": -14, "fontSize": 12, "color": "#222222"}
    layers = alt.layer(
        trials.mark_line(color="#888888", strokeWidth=0.8, opacity=0.6),
        trials.mark_circle(color="#888888", size=12),
        limits.mark_line(strokeWidth=2).encode(color=colour.title("Bound for")),
        limits.mark_point(filled=True, size=130, opacity=1).encode(
            color=colour.title("Bound for"), shape=shape.title("Bound for")
        ),
        ranges.mark_rule(strokeWidth=3).encode(y2="lowest:Q", color=colour.title("Bound for")),
        # The white outline keeps the label clear of the trials' paths.
        ranges.mark_text(stroke="white", strokeWidth=4, **label).encode(text="label:N"),
        ranges.mark_text(**label).encode(text="label:N"),
    )
    run = results.manifest
    cells = [f"{design}, {truth}" for truth in run["truths"] for design in run["designs"]]
    order = [name for cell in cells for name in both["panel"][both["cell"] == cell].unique()]
    data = inline(both, "panel", "part", "line", "bound", "look", "z", "lowest", "label")
    columns = 3 if len(run["designs"]) % 3 == 0 else 2  # a row for each truth, where that fits
    return panels(
        layers.properties(width=630 // columns, height=150), data, order, "panel", columns
    )


def _with_ranges(bounds: pd.DataFrame) -> pd.DataFrame:
    """One row for a bound's cases and arms, whose marks would lie on top of each other."""
    keys = ["design", "truth", "line", "look"]
    z = bounds.groupby(keys)["z"]
    one = bounds.assign(z=z.transform("max"), lowest=z.transform("min")).drop_duplicates(keys)
    ends = ((f"{row.lowest:.2f}", f"{row.z:.2f}") for row in one.itertuples())
    return one.assign(label=[None if low == high else f"{low} to {high}" for low, high in ends])


def _questions(rows: pd.DataFrame, walks: pd.DataFrame) -> list[str]:
    """What to add to each row's title: its question, if some look of its design asks several."""
    asked = walks.assign(question=_joined(walks, "endpoint", "subgroup", "margin"))
    several = asked.groupby(["design", "look"])["question"].nunique().groupby("design").max() > 1
    about = rows.reindex(columns=["design", "endpoint", "subgroup", "margin"]).astype(object)
    return [
        f": {claim_name(Claim(endpoint, None, subgroup, margin), name_arm=False)}"
        if several.get(design, False)
        else ""
        for design, endpoint, subgroup, margin in about.where(about.notna(), None).to_numpy()
    ]


def _joined(table: pd.DataFrame, *columns: str) -> list[str]:
    """A key for each row. Results of 0.1.0 lack some of the columns."""
    return [repr(row) for row in table.reindex(columns=columns).itertuples(index=False, name=None)]


@draws(Results, "roc")
def _roc(
    results: Results, *, design: str | None = None, truth: str | None = None, point: int = 0
) -> Any:
    """A panel for each look. A mark shows where the observer's own threshold puts it."""
    scored = at_point(results, results.observers(), point)
    for key, name in (("design", design), ("truth", truth)):
        if name is not None:
            scored = scored[scored[key] == one_of(key, name, results.manifest[f"{key}s"])]
    keys, frames = ["design", "truth", "look"], []
    for column, own in scored.groupby("statistic", sort=False) if len(scored) else ():
        curves = at_point(results, results.roc(column), point).reset_index(names="step")
        own = own.rename(columns={"false_positive": "x", "true_positive": "y"})
        own = own[[*keys, "observer", "x", "y"]].reset_index(names="place")
        if len(curves):
            frames.append(curves.merge(own, on=keys))
    if not sum(map(len, frames)):
        raise NothingToDraw(
            "ROC curves need an observer with a statistic, and trials of each outcome."
        )
    curves = pd.concat(frames, ignore_index=True).sort_values(["place", "step"])
    # The last look has nothing left to foretell, so it is shown only if there is no other.
    ends = {name: len(each["looks"]) for name, each in results.manifest["designs"].items()}
    interim = curves["look"] < curves["design"].map(ends)
    curves = curves[interim | ~interim.groupby(curves["design"]).transform("any")]
    curves["panel"] = (
        curves["design"] + ", " + curves["truth"] + ", look " + curves["look"].astype(str)
    )
    curves.loc[curves.duplicated("place") | (curves["x"] + curves["y"] == 0), ["x", "y"]] = None
    names, unit = list(dict.fromkeys(curves["observer"])), alt.Scale(domain=[0, 1])
    marks = by_colour("observer", names)
    base = alt.Chart().encode(x=alt.X("false_positive:Q", title="False-positive rate", scale=unit))
    layers = alt.layer(
        base.mark_line(color="#cccccc", strokeDash=[4, 4]).encode(y="false_positive:Q"),
        base.mark_line().encode(
            y=alt.Y("true_positive:Q", title="True-positive rate", scale=unit),
            order="step:Q",
            color=marks["color"],
        ),
        alt.Chart().mark_point(filled=True, size=90, opacity=1).encode(x="x:Q", y="y:Q", **marks),
    )
    across = 3 if curves["look"].nunique() % 3 == 0 else 2
    layers = layers.properties(width=630 // across - 20, height=200)
    data = inline(curves, "panel", "observer", "false_positive", "true_positive", "step", "x", "y")
    return panels(layers, data, list(dict.fromkeys(curves["panel"])), "panel", across)
