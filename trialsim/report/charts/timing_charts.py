"""Where the time went: the parts of a duration, fans of enrolment and events, and a tornado."""

from collections.abc import Callable
from typing import Any

import altair as alt
import pandas as pd

from trialsim.report.cells import money_unit
from trialsim.report.charts.drawing import (
    COLOURS,
    NothingToDraw,
    cycled,
    draws,
    heading,
    inline,
    panels,
)
from trialsim.report.charts.fans import FAN_COLUMNS, FAN_KEY, fan_layers
from trialsim.stats.normal import Z95
from trialsim.study.results import Results, stored
from trialsim.study.timelines.levers import SIDES
from trialsim.study.timelines.time_split import PARTS
from trialsim.study.timelines.timing import Timing, measurements_of, timing

# Neighbouring parts differ in lightness as well as hue. The last part, white space, is white.
_PART_COLOURS = ["#56B4E9", "#0072B2", "#E69F00", "#009E73", "#000000", "#ffffff"]
_DARK_PARTS = ["accrual", "data cleaning", "deliberation"]
_SPLIT_WIDTH = 600

Drawer = Callable[[Timing], Any]


def _also_of_results(name: str) -> Callable[[Drawer], Drawer]:
    def register(drawer: Drawer) -> Drawer:
        def of_results(results: Results) -> Any:
            if stored(results).appendix() is None:
                raise NothingToDraw("this run is partial, so it has no timing. Finish the run.")
            return drawer(timing(results))

        draws(Results, name)(of_results)
        return draws(Timing, name)(drawer)

    return register


def _in_order(column: pd.Series) -> list[str]:
    return list(dict.fromkeys(column))


@_also_of_results("time_split")
def _time_split(timing: Timing) -> Any:
    split = timing.split()
    long = split.melt(["design", "truth", "duration"], list(PARTS), "part", "months")
    long["part"] = long["part"].map(PARTS)
    long["end"] = long.groupby(["design", "truth"])["months"].cumsum()
    long["start"], long["middle"] = long["end"] - long["months"], long["end"] - long["months"] / 2
    long["dark"] = long["part"].isin(_DARK_PARTS)
    longest = split["duration"].max() or 1
    scale = alt.Scale(domain=[0, longest * 1.08], nice=False)
    base = alt.Chart().encode(y=alt.Y("design:N", sort=_in_order(split["design"]), title=None))
    colour = alt.Fill("part:N", scale=cycled(list(PARTS.values()), _PART_COLOURS), title=None)
    layers = alt.layer(
        base.transform_filter(alt.datum.months > 0)
        .mark_bar(stroke="#555555", strokeWidth=0.7)
        .encode(
            x=alt.X("start:Q", title="Mean months", scale=scale, axis=alt.Axis(tickCount=10)),
            x2="end:Q",
            fill=colour.legend(columns=6, symbolStrokeColor="#555555"),
        ),
        base.transform_filter(alt.datum.months > longest * 26 / _SPLIT_WIDTH)  # room for a number
        .mark_text(fontSize=12)
        .encode(
            x="middle:Q",
            text=alt.Text("months:Q", format=".1f"),
            color=alt.condition(alt.datum.dark, alt.value("white"), alt.value("black")),
        ),
        base.transform_filter(alt.datum.part == "accrual")
        .mark_text(align="left", dx=5, fontSize=13, fontWeight="bold")
        .encode(x="duration:Q", text=alt.Text("duration:Q", format=".1f")),
    ).properties(width=_SPLIT_WIDTH, height=alt.Step(26))
    return panels(layers, inline(long, *long), _in_order(split["truth"]), columns=1).properties(
        title=heading("Where the time went", "The parts add up to the mean duration."), spacing=8
    )


def _fans(fans: pd.DataFrame, name: str, title: str, **encoding: Any) -> Any:
    """A row for each truth, where that fits a page."""
    designs, truths = _in_order(fans["design"]), _in_order(fans["truth"])
    fans = fans.assign(panel=fans["design"] + ", " + fans["truth"])
    order = [f"{design}, {truth}" for truth in truths for design in designs]
    base = alt.Chart().encode(x=alt.X("month:Q", title="Months since the start"), **encoding)
    columns = 3 if len(designs) % 3 == 0 else 2
    size = {"width": 620 // columns, "height": 130 if len(order) > 2 else 220}
    layers = fan_layers(base, title).properties(**size)
    data = inline(fans, "panel", "endpoint", "month", *FAN_COLUMNS)
    key = [FAN_KEY, "A trial that has ended keeps its last count."]
    return panels(layers, data, order, "panel", columns).properties(title=heading(name, key))


@_also_of_results("enrolment")
def _enrolment(timing: Timing) -> Any:
    fans = timing.fans()
    return _fans(fans[fans["counted"] == "patients"], "Enrolment", "Patients randomised")


@_also_of_results("events")
def _events(timing: Timing) -> Any:
    fans = timing.fans()
    fans = fans[fans["counted"] != "patients"]
    counted = " and ".join(_in_order(fans["counted"])).capitalize()
    colour = alt.Color("endpoint:N", scale=cycled(_in_order(fans["endpoint"]), COLOURS))
    colour = colour.title(None).legend(symbolOpacity=1)
    return _fans(fans, f"{counted}, in all arms", "Number reported", color=colour)


@_also_of_results("tornado")
def _tornado(timing: Timing) -> Any:
    table = timing.tornado()
    if table.empty:
        raise NothingToDraw("these operations have no lever to move.")
    unit, title, sense = 1.0, "Months added to the duration", "Left is sooner."
    what, alike = "the end date", "at the same look"
    if currency := measurements_of(timing).currency:
        unit, name = money_unit(timing.split()[["npv", "discounted_cost"]], currency)
        title, sense = f"Net present value added, in {name}", "Right is better."
        what, alike = "the value", "in the same way"
    sides = {side: f"{measurements_of(timing).change * 100:g}% {side}" for side in SIDES}
    long = pd.concat(
        table.assign(
            side=words,
            months=table[side] / unit,
            low=(table[side] - Z95 * table[f"{side}_se"]) / unit,
            high=(table[side] + Z95 * table[f"{side}_se"]) / unit,
        )
        for side, words in sides.items()
    )
    names = list(sides.values())
    title += ", with 95% interval"
    x = alt.X("months:Q", title=title, axis=alt.Axis(format="~f", tickCount=8))
    colour = alt.Color("side:N", scale=cycled(names, COLOURS), title=None)
    layers = []
    for name, offset in zip(names, (-5, 5), strict=True):
        base = alt.Chart().transform_filter(alt.datum.side == name)
        base = base.encode(
            y=alt.Y("lever:N", sort=alt.EncodingSortField("rank", "min"), title=None)
        )
        layers.append(base.mark_bar(size=10, yOffset=offset).encode(x=x, color=colour))
        layers.append(base.mark_rule(yOffset=offset).encode(x="low:Q", x2="high:Q"))
    data = inline(
        long.reset_index(names="rank"), "design", "lever", "rank", "side", "months", "low", "high"
    )
    about = [
        f"Under {table['truth'][0]}, from {table['replicates'][0]:,} replicates. {sense}",
        f"Each trial is set against itself, if it still ends {alike}.",
    ]
    bars = alt.layer(*layers).properties(width=480, height=alt.Step(26))
    return (
        panels(bars, data, _in_order(table["design"]), "design", 1)
        .resolve_scale(y="independent")
        .properties(title=heading(f"What moves {what}", about))
    )
