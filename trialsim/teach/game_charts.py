"""The charts of the game's closed report, and of its ending."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from trialsim.contract.data import SurvivalData
from trialsim.contract.endpoints import kind_of
from trialsim.contract.hypotheses import ADJUSTED_Z, RecordedTest, Z, claim_name
from trialsim.report.charts.drawing import COLOURS, OUTCOMES, by_colour, cycled, inline
from trialsim.report.charts.kaplan_meier import kaplan_meier
from trialsim.stats import GammaMixture, prob_hazard_ratio_below
from trialsim.study.timelines.fans import counts_by
from trialsim.teach import charts
from trialsim.teach.estimates import decimals, estimate_of, level_in_words, level_of
from trialsim.teach.game import Game
from trialsim.teach.student import Meeting, most_meetings

WIDTH = 215  # four stand in a row
PRIOR = GammaMixture([1], [1], [20])  # on each arm's hazard: one event in 20 months


def of_meeting(meetings: Sequence[Meeting]) -> Iterator[Any]:
    """The charts of the last of these meetings. The earlier ones give the path of its statistic."""
    now = meetings[-1]
    look, data = now.look, now.look.data[now.endpoint]
    if not len(look.data.entry):
        return
    if isinstance(data, SurvivalData):
        curves = kaplan_meier(data, look.arms, width=WIDTH, height=charts.HEIGHT - 40)
        yield charts.headed(curves, now.endpoint, "Kaplan-Meier curves")
    else:
        levels = {
            arm: level_of(look.data.where(look.data.arm == i)[now.endpoint])
            for i, arm in enumerate(look.arms)
        }
        if known := {arm: {"": level} for arm, level in levels.items() if level is not None}:
            digits = decimals(max(abs(each[""]) for each in known.values()))
            bars = charts.bars(known, level_in_words(look, now.endpoint).capitalize(), digits)
            yield charts.titled(bars, now.endpoint, "By arm", WIDTH)
    yield from _boundary(meetings, len(meetings), WIDTH)
    if has_posterior(now):
        yield _posterior(now)
    yield _enrolment(now)


def of_ending(game: Game) -> Iterator[Any]:
    """With the meetings that would have followed, had the student gone on."""
    seen = len(game.choices)
    going = game.played(game.choices[:-1], "go on").meetings
    yield from _boundary(going, seen, 360)
    yield from _estimates(game, going, seen)


def statistic_in_words(statistic: str) -> str:
    return {Z: "Z", ADJUSTED_Z: "adjusted Z"}.get(statistic, statistic.replace("_", " "))


def _enrolment(meeting: Meeting) -> Any:
    cut = meeting.look.everyone
    months = np.linspace(0, cut.cutoff, 60)
    arms = {arm: cut.entry[cut.arm == i] for i, arm in enumerate(cut.arms) if i in cut.arm}
    table = pd.concat(
        pd.DataFrame({"name": arm, "month": months, "count": counts_by(entries, months)})
        for arm, entries in arms.items()
    )
    lines = alt.Chart(inline(table, *table)).mark_line(strokeWidth=2)
    lines = lines.encode(
        x=alt.X("month:Q", title=charts.MONTHS),
        y=alt.Y("count:Q", title="Patients randomised"),
        **charts.by_line(list(arms), columns=3),
    )
    return charts.titled(lines, "Enrolment", "By arm, to the cut-off", WIDTH)


def has_posterior(meeting: Meeting) -> bool:
    """For one arm against the control, where a later event is better."""
    endpoint = meeting.look.plan.endpoints[meeting.endpoint]
    return len(meeting.look.arms) == 2 and endpoint.kind == "survival" and endpoint.higher_is_better


def chances_below(meeting: Meeting, ratios: Sequence[float]) -> list[float]:
    """The posterior distribution of the hazard ratio, if each arm's hazard is constant."""
    data = meeting.look.concurrent(meeting.look.arms[1])[meeting.endpoint]
    control, treatment = (
        PRIOR.update(data.event[data.arm == arm].sum(), data.midpoint[data.arm == arm].sum())
        for arm in (0, 1)
    )
    return [prob_hazard_ratio_below(ratio, treatment, control) for ratio in ratios]


def _posterior(meeting: Meeting) -> Any:
    edges = np.arange(20, 201, 2) / 100
    chances = np.array(chances_below(meeting, edges.tolist()))
    table = pd.DataFrame({"ratio": edges, "density": np.gradient(chances, edges)})
    room = alt.Scale(domain=[0, 1.15 * table["density"].max()], nice=False)  # for the label
    base = alt.Chart(inline(table, *table)).encode(
        x=alt.X("ratio:Q", title="Hazard ratio; below 1, it helps").scale(zero=False, nice=False),
        y=alt.Y("density:Q", title="Posterior density", scale=room, axis=alt.Axis(tickCount=4)),
    )
    helps = base.transform_filter(alt.datum.ratio <= 1).mark_area(color=COLOURS[0], opacity=0.35)
    layers = helps + base.mark_line(color=COLOURS[0]) + charts.reference("x", 1, "no effect")
    return charts.titled(
        layers, "Posterior", "Constant hazards, and a prior worth one event", WIDTH
    )


def _leading_test(meeting: Meeting) -> RecordedTest | None:
    """Of the first rule that has a bound, for the arm that does best."""
    for answer in meeting.answers.values():
        tests = [
            t for t in answer.tests if t.value is not None and (t.bound, t.futility) != (None, None)
        ]
        if tests:
            alike = (t for t in tests if _question(t) == _question(tests[0]))
            return max(alike, key=lambda test: test.value or 0.0)
    return None


def _question(test: RecordedTest) -> tuple[object, ...]:
    return test.statistic, test.endpoint, test.subgroup, test.margin


def _boundary(meetings: Sequence[Meeting], seen: int, width: int) -> Iterator[Any]:
    """The last test that the student saw, at each meeting that made it. Later ones are hollow."""
    tests = [_leading_test(each) for each in meetings]
    if (last := tests[seen - 1]) is None:
        return
    own = {k: t for k, t in enumerate(tests, 1) if t and _question(t) == _question(last)}
    limits = [
        {"name": name, "meeting": k, "value": value}
        for k, test in own.items()
        for name, value in (("passes", test.bound), ("futile", test.futility))
        if value is not None and math.isfinite(value)
    ]
    names, colours = ["passes", "futile"], [OUTCOMES["success"], OUTCOMES["futility"]]
    shape = alt.Shape("name:N", scale=cycled(names, ["triangle-up", "triangle-down"]), title=None)
    lines = alt.Chart({"values": limits}).encode(
        color=alt.Color("name:N", scale=cycled(names, colours), title=None)
    )
    rows = [{"meeting": k, "value": test.value, "seen": k <= seen} for k, test in own.items()]
    path, statistic = alt.Chart({"values": rows}), statistic_in_words(last.statistic)
    layers = [
        lines.mark_line(strokeDash=[5, 3]),
        lines.mark_point(filled=True, size=90, opacity=1).encode(shape=shape),
        path.mark_line(color="black"),
        _dots(path),
    ]
    y = alt.Y("value:Q", title=f"{statistic}; higher is better", scale=alt.Scale(padding=10))
    chart = alt.layer(*(each.encode(x=_by_meeting(meetings), y=y) for each in layers))
    about = f"On {claim_name(last.claim, name_arm=False)}" if last.endpoint else "The leading arm"
    yield charts.titled(chart, "The charter's bounds", _subtitle(meetings, seen, about), width)


def _estimates(game: Game, meetings: Sequence[Meeting], seen: int) -> Iterator[Any]:
    plan, endpoint = game.charter.compiled.plan, game.charter.compiled.main_endpoint
    rows = [
        {"meeting": k, "arm": arm, "seen": k <= seen, **found._asdict()}
        for k, each in enumerate(meetings, 1)
        for arm in each.look.arms[1:]
        if (found := estimate_of(each.look, arm, endpoint))
    ]
    if not rows:
        return
    arms = list(dict.fromkeys(str(row["arm"]) for row in rows))
    truth = game.yours.truth
    # Where an arm's effect differs among the strata, the truth in a sample depends on who entered.
    effects = {a: truth.effect(endpoint, a, None) for a in arms if not truth.differs(endpoint, a)}
    true = [{"arm": arm, "value": e} for arm, e in effects.items() if isinstance(e, float | int)]
    colour = by_colour("arm", arms)["color"]
    colour = colour if len(arms) > 1 else colour.legend(None)
    kind = kind_of(plan.endpoints[endpoint])
    scale = (
        alt.Scale(type="log", nice=False, padding=10) if kind.is_ratio else alt.Scale(zero=False)
    )
    y = alt.Y("value:Q", title=f"{kind.effect.capitalize()} on {endpoint}", scale=scale)
    base = alt.Chart({"values": rows}).encode(
        x=_by_meeting(meetings), xOffset=alt.XOffset("arm:N", sort=arms)
    )
    layers = alt.layer(
        _dots(base).encode(y=y),
        base.mark_rule(strokeWidth=2).encode(y="low:Q", y2="high:Q", color=colour),
        alt.Chart({"values": true}).mark_rule(strokeDash=[4, 3]).encode(y="value:Q", color=colour),
    )
    about = "Dashes mark the truth" if true else "In all who were analysed"
    yield charts.titled(layers, "Estimates, with 95% intervals", _subtitle(meetings, seen, about))


def _by_meeting(meetings: Sequence[Meeting]) -> Any:
    looks = most_meetings(meetings[0].look.plan)
    every = alt.Scale(domain=list(range(1, looks + 1)))
    return alt.X(
        "meeting:O", title="Meeting", scale=every, axis=alt.Axis(labelAngle=0, labelOverlap=True)
    )


def _dots(base: Any) -> Any:
    fill = alt.condition(alt.datum.seen, alt.value("black"), alt.value("white"))
    return base.mark_point(size=90, stroke="black", opacity=1).encode(fill=fill)


def _subtitle(meetings: Sequence[Meeting], seen: int, what: str) -> str:
    return what + ("; hollow, had you gone on" if len(meetings) > seen else "")
