"""The timeline of one trial: panels on one calendar axis.

Two Vega parameters, `month` and `view`, say what shows. A picture for a slide fixes them, and the
page's controls set them. Users' names enter as data, and never into an expression.
"""

import datetime
import math
from typing import Any

import altair as alt

from trialsim.contract.errors import ScenarioError
from trialsim.contract.units import DAYS_PER_MONTH, Quantity
from trialsim.report.charts.drawing import COLOURS, draws, inline
from trialsim.report.charts.timeline_data import (
    BLINDED,
    GREY,
    INK,
    UNREPORTED,
    Frame,
    TimelinePicture,
)
from trialsim.report.charts.vega import (
    Spec,
    layer,
    let,
    nominal,
    number,
    scale_of,
    side_by_side,
    where,
)
from trialsim.study import arguments
from trialsim.study.timelines.timeline import STEPS, VIEWS, Timeline
from trialsim.study.timelines.trace import Trace, traced

_SIZE, _LINE = 14, 19  # of text, and between its lines, in pixels
_KEY = 150  # the width of the margin that holds the totals and the keys
_KNOWN = "datum.view == view && datum.since <= month && month < datum.until"
_OWN_KEYS = {"scale": dict.fromkeys(["fill", "shape", "stroke"], "independent")}
_OVERRUN = ["overrun: the trial", "runs on while the", "look is decided"]
_TICK = "M-0.14,-0.9H0.14V0.9H-0.14Z"
_EVENT_SHAPES = ["triangle-up", "diamond", "triangle-down", "square"]


@draws(Trace, "timeline")
def _timeline(
    trace: Trace,
    *,
    month: float | str | None = None,
    view: str = "truth",
    beside: Trace | None = None,
) -> Any:
    view = arguments.one_of("view", view, VIEWS)
    return drawn(framed(trace, beside, [view], month), view)


def framed(trace: Trace, beside: Trace | None, views: list[str], month: object) -> Frame:
    timelines = [_timeline_of(trace)] + ([] if beside is None else [_timeline_of(beside)])
    if timelines[0].trace.start != timelines[-1].trace.start:
        raise ScenarioError("these trials start on different dates. Give them the same start.")
    when = None if month is None else arguments.number("month", month, Quantity("time", low=0))
    return Frame(timelines, views, when)


def _timeline_of(given: object) -> Timeline:
    if not isinstance(given, Trace):
        raise ScenarioError(
            f"got a {type(given).__name__} for a timeline. Give what trialsim.trace returns."
        )
    return Timeline(traced(given))


def drawn(frame: Frame, view: str, *, brief: bool = False) -> Any:
    """A `brief` one has no titles and lower panels, so as to share a screen with other things."""
    width = 1020 if len(frame.pictures) == 1 else 500
    columns = [_Column(picture, width, brief).chart() for picture in frame.pictures]
    names = "; ".join(dict.fromkeys(each.trace.name for each in frame.timelines))
    title = alt.Title(names, anchor="start", fontSize=20, limit=1000, offset=6)
    return side_by_side(
        columns,
        spacing=24,
        resolve=_OWN_KEYS,
        params=[
            alt.param(name=k, value=v).param for k, v in (("month", frame.month), ("view", view))
        ],
        title=alt.Undefined if brief else title,
        description=f"Timeline of {names}",
    )


def _text(**more: Any) -> Spec:
    return {"type": "text", "fontSize": _SIZE, "align": "left", "color": INK, **more}


def _days_since_1970(start: datetime.date, month: str) -> str:
    """A Vega expression for the day of a trial's month. A day has 864e5 of Vega's milliseconds."""
    return f"{(start - datetime.date(1970, 1, 1)).days} + {month} * {DAYS_PER_MONTH}"


class _Column:
    """The panels of one trial."""

    def __init__(self, picture: TimelinePicture, width: int, brief: bool) -> None:
        self.picture, self.timeline, self.frame = picture, picture.timeline, picture.frame
        self.width, self.brief, self.counts = width, brief, picture.counts()
        self.looks = inline(self.timeline.looks, "cutoff", "acted")

    def chart(self) -> Any:
        panels = [self._heading(), self._looks()]
        if any(len(each.course.plan.stages) > 1 for each in self.frame.timelines):
            panels.insert(1, self._stages())
        patients, least = (190, 110) if self.brief else (260, 130)
        if "sites" in self.counts:
            panels.append(self._panel(50, *self._curves("sites", "Sites", ticks=2)))
        panels.append(self._panel(patients, *self._lanes(), *self._curves("patients", "Patients")))
        readings = all(name.endswith("reading") for name in self.picture.names.values())
        events = self._curves("events", "Readings" if readings else "Events", ticks=4)
        panels += [self._panel(max(least, 2 * _LINE * len(self.picture.names)), *events, axis=True)]
        return {"vconcat": [*panels, self._paragraphs()], "spacing": 8, "resolve": _OWN_KEYS}

    def _x(self, field: str) -> Spec:
        return number(field, scale={"domain": [0, self.frame.end * 1.01 or 1], "nice": False})

    def _panel(self, height: int, *layers: Any, axis: bool = False) -> Any:
        """With each look's overrun shaded behind it, and a line at a month before the end."""
        shade = layer(
            self.looks,
            {"type": "rect", "color": "#E69F00", "opacity": 0.2},
            where("datum.cutoff <= month"),
            let("end", "min(datum.acted, month)"),
            x=self._x("cutoff"),
            x2={"field": "end"},
        )
        now = layer(
            {"values": [{}]},
            {"type": "rule", "color": INK, "strokeDash": [2, 3]},
            where(f"month < {self.timeline.duration}"),
            let("now", "month"),
            x=self._x("now"),
        )
        ticks = self.width // (85 if self.timeline.trace.start else 60)
        shown = self._calendar() if axis else {"labels": False, "title": None, "ticks": False}
        for each in (shade, *layers, now):
            if "field" in each["encoding"]["x"]:
                each["encoding"]["x"]["axis"] = {"tickCount": ticks, **shown}
        return {"layer": [shade, *layers, now], "width": self.width, "height": height}

    def _calendar(self) -> Spec:
        axis = {"title": "Months since the start", "labelFontSize": _SIZE, "titleFontSize": _SIZE}
        if start := self.timeline.trace.start:
            day = _days_since_1970(start, "datum.value")
            # The month that starts nearest, since a month here is not quite a calendar one.
            date = f"utcFormat(({day} + {3 if start.day == 1 else 0}) * 864e5, '%b %Y')"
            axis |= {"labelExpr": f"[datum.label, {date}]", "labelFlush": False}
        return axis

    def _heading(self) -> Any:
        at, headings = {"x": {"value": 0}}, self.picture.headings()
        about = layer(
            {"values": [{"about": self.timeline.trace.about}]},
            _text(color="#555555", limit=self.width + _KEY),
            y={"value": 6},
            text=nominal("about"),
            **at,
        )
        during = "' in month ' + format(month, '.1f')"
        if start := self.timeline.trace.start:
            day = _days_since_1970(start, "month")
            during += f" + utcFormat(({day}) * 864e5, ' (%Y-%m-%d)')"
        when = f"month < datum.end ? {during} : ' at the end: ' + datum.ending"
        said = layer(
            headings,
            _text(fontSize=17, fontWeight="bold"),
            where("datum.view == view"),
            let("text", f"datum.said + ({when})"),
            y={"value": 8 if self.brief else 28},
            text=nominal("text"),
            **at,
        )
        return self._words(16, said) if self.brief else self._words(36, about, said)

    def _words(self, height: int, *layers: Any) -> Any:
        size = {"width": self.width, "height": height}
        return {"layer": list(layers), **size, "view": {"stroke": None}}

    def _stages(self) -> Any:
        data = inline(self.timeline.stages, "kind", "name", "start", "end")
        begun = where("datum.start <= month"), let("upto", "min(datum.end, month)")
        fill = {
            "condition": {"test": "datum.kind == 'stage'", "value": "#cfe3f2"},
            "value": "white",
        }
        bars = layer(
            data,
            {"type": "rect", "stroke": COLOURS[0]},
            *begun,
            x=self._x("start"),
            x2={"field": "upto"},
            y=nominal("row", axis=self._rows()),
            fill=fill,
        )
        bars["transform"].append(let("row", "'Stage'"))
        room = f"max((datum.upto - datum.start) * {self.width / (self.frame.end or 1)} - 4, 1)"
        stacked = f"datum.kind != 'stage' && {room} < 80"  # white space, in two lines
        mark = _text(dx=3, limit={"expr": room}, lineHeight=11)
        mark["fontSize"] = {"expr": f"{stacked} ? 12 : {_SIZE}"}
        mark["y"] = {"expr": f"{stacked} ? 6 : 12"}
        words = let("name", f"{stacked} ? split(datum.name, ' ') : datum.name")
        names = layer(data, mark, *begun, words, x=self._x("start"), text=nominal("name"))
        panel = self._panel(24, bars, names)
        return {**panel, "layer": panel["layer"][1:]}

    def _rows(self) -> Spec:
        return {"title": None, "labelFontSize": _SIZE, "ticks": False, "labelPadding": 8}

    def _looks(self) -> Any:
        """Each look is a staircase: down from its cut-off to the sponsor's action."""
        data, past = self.picture.steps(), where("datum.month <= month")
        y = nominal("step", scale={"domain": list(STEPS.values())}, axis=self._rows())

        def at_step(mark: Spec, *steps: Any, **more: Any) -> Any:
            return layer(data, mark, past, *steps, x=self._x("month"), y=y, **more)

        def label(step: str, text: str) -> Any:
            mark = _text(align="right", dx=-8, fontSize=13)
            return at_step(
                mark, where(f"datum.step == '{step}'"), let("t", text), text=nominal("t")
            )

        layers = [
            at_step({"type": "line", "color": INK, "strokeWidth": 1.2}, detail=nominal("look")),
            at_step({"type": "circle", "color": INK, "size": 45, "opacity": 1}),
        ]
        gaps = self.timeline.looks["cutoff"].diff().dropna()
        # Looks that stand close together lose the words that say least.
        room = min(gaps, default=math.inf) * self.width / (self.frame.end or 1)
        if room >= 52:
            layers.append(label("Cut-off", "'look ' + datum.look"))
        unusual = "datum.action == 'proceed' ? '' : datum.action"
        layers.append(label("Action", "datum.action" if room >= 64 else unusual))
        swatch = {"type": "square", "color": "#E69F00", "opacity": 0.3, "size": 220}
        for mark, x, more in ((swatch, 18, {}), (_text(), 32, {"text": {"value": _OVERRUN}})):
            place = {"x": {"value": self.width + x}, "y": {"value": 10}}
            layers.append(layer({"values": [{}]}, mark, **place, **more))
        return self._panel(68, *layers)

    def _y(self, field: str, panel: str, title: str, ticks: int) -> Spec:
        axis = {"title": title, "labelFontSize": _SIZE, "titleFontSize": _SIZE, "grid": False}
        axis |= {"tickCount": ticks, "tickMinStep": 1, "format": ",d"}
        scale = {"domain": [0, self.frame.most(panel) * 1.03], "nice": False}
        return number(field, scale=scale, axis=axis)

    def _curves(self, panel: str, title: str, ticks: int = 5) -> list[Any]:
        """Running totals, with the latest of each in the margin, where it serves as the key."""
        data, colour = self.counts[panel], nominal("colour", scale=None)
        occurred = {"test": "datum.kind == 'occurred'", "value": [5, 3]}
        dashes = {"condition": occurred, "value": [1, 0]}
        lines = layer(
            data,
            {"type": "line", "interpolate": "step-after", "strokeWidth": 2},
            where(_KNOWN),
            x=self._x("month"),
            y=self._y("count", panel, title, ticks),
            detail=nominal("label"),
            color=colour,
            strokeDash=dashes,
        )
        latest = where("datum.view == view && datum.since <= month && month < datum.replaced")
        y = {"expr": f"10 + {_LINE} * datum.place"}
        keys = layer(
            data,
            {"type": "rule", "strokeWidth": 2, "y": y},
            latest,
            x={"value": self.width + 8},
            x2={"value": self.width + 28},
            color=colour,
            strokeDash=dashes,
        )
        totals = layer(
            data,
            _text(y=y, limit=_KEY + 110),
            latest,
            let("total", "format(datum.count, ',') + ' ' + datum.label"),
            x={"value": self.width + 32},
            text=nominal("total"),
        )
        return [lines, keys, totals]

    def _legend(self, title: str, top: int) -> Spec:
        place = {"orient": "none", "legendX": self.width + 10, "legendY": top, "columns": 1}
        sizes = {"labelFontSize": 13, "titleFontSize": 13, "labelLimit": _KEY, "rowPadding": 1}
        return {"title": title, **place, **sizes}

    def _lanes(self) -> list[Any]:
        """Each starts on the enrolment curve, at the height of the patient's number."""
        y = self._y("patient", "patients", "Patients", 5)
        arms = {} if self.frame.views == ["sponsor"] else self.picture.arms
        arms = arms | ({BLINDED: GREY} if "sponsor" in self.frame.views else {})
        title = f"Lanes of {len(self.frame.lanes)} patients"
        lanes = layer(
            self.picture.lanes(),
            {"type": "rule", "strokeWidth": 2.2},
            where(_KNOWN),
            let("upto", "min(datum.end, month)"),
            x=self._x("start"),
            x2={"field": "upto"},
            y=y,
            stroke=nominal("arm", scale=scale_of(arms), legend=self._legend(title, 30)),
        )
        data, styles = self.picture.marks(), self._mark_styles()
        used = {row["mark"] for row in data["values"]}
        used |= {UNREPORTED for row in data["values"] if not row["reported"]}
        styles = {name: style for name, style in styles.items() if name in used}
        legend = {
            **self._legend("", 54 + 15 * len(arms)),
            "title": None,
            "symbolStrokeWidth": 0,
            "symbolSize": 90,
        }
        keys = {
            channel: nominal("mark", scale=scale_of({k: v[i] for k, v in styles.items()}))
            | {"legend": legend}
            for i, channel in enumerate(("fill", "shape"))
        }

        def marks(size: int, which: str) -> Spec:
            mark = {"type": "point", "opacity": 1, "strokeWidth": 0, "size": size, "aria": False}
            shown, order = where(f"{_KNOWN} && {which}"), number("order")
            return layer(data, mark, shown, x=self._x("month"), y=y, order=order, **keys)

        halos, events = marks(300, "!datum.reported"), marks(70, "true")
        halos["transform"].append(let("mark", f"'{UNREPORTED}'"))
        return [halos, lanes, events] if styles else [lanes]

    def _mark_styles(self) -> dict[str, tuple[str, str]]:
        """The colour and shape of each."""
        styles = {"scan": ("#444444", _TICK), "visit": ("#444444", _TICK)}
        for i, (endpoint, name) in enumerate(self.picture.names.items()):
            colour = self.picture.colours[endpoint]
            styles[name] = (colour, "circle" if colour == INK else _EVENT_SHAPES[i % 4])
        return styles | {"dropout": (GREY, "cross"), UNREPORTED: ("#F0E442", "circle")}

    def _paragraphs(self) -> Any:
        data, lines = self.picture.paragraphs(letters=(self.width + _KEY) * 10 // 66)
        mark = _text(y={"expr": f"10 + {_LINE} * datum.line"})
        words = layer(data, mark, where(_KNOWN), x={"value": 0}, text=nominal("text"))
        return self._words(lines * _LINE, words)
