"""What the picture of a timeline holds: a sample of lanes, and totals at a few hundred months.

Its size therefore does not grow with the trial. At each of those months, its numbers are exact.
"""

import math
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from trialsim.contract.endpoints import DEATH
from trialsim.report.charts.drawing import COLOURS, inline
from trialsim.study import wording
from trialsim.study.timelines.narration import Narration
from trialsim.study.timelines.timeline import STEPS, VIEWS, Timeline, known

BLINDED, UNREPORTED = "blinded", "not yet reported"
INK, GREY = "#1a1a1a", "#767676"
_LANES = 30
_EVEN_STOPS = 200
_MOST_PARAGRAPHS = 4
_NEVER = 1e12  # JSON has no infinity
_ENDPOINT_COLOURS = ["#D55E00", "#882255", "#332288", "#117733"]


class Frame:
    """What timelines that stand side by side have in common."""

    def __init__(
        self, timelines: Sequence[Timeline], views: Sequence[str], month: float | None
    ) -> None:
        self.timelines, self.views = timelines, views
        self.still = len(views) == 1  # a picture, with no slider
        self.end = max(each.duration for each in timelines)
        self.month = self.end if month is None else min(month, self.end)
        self.milestones = np.unique(np.concatenate([each.milestones for each in timelines]))
        even = np.linspace(0, self.end, _EVEN_STOPS + 1)
        self.stops = np.unique([*even, *self.milestones, self.month])
        self.patients = max(*(len(each.course.entry) for each in timelines), 1)
        # The middle of each equal share, so that no lane lies on an axis.
        middles = (np.arange(_LANES) + 0.5) * self.patients / _LANES
        self.lanes = np.unique(np.ceil(middles).astype(np.int64))
        self.pictures = [TimelinePicture(each, self) for each in timelines]

    def most(self, panel: str) -> int:
        """The top of a panel's axis, which is the same in every view and for each design."""
        return max(1, *(each.totals.get(panel, 0) for each in self.pictures))


class TimelinePicture:
    def __init__(self, timeline: Timeline, frame: Frame) -> None:
        self.timeline, self.frame, plan = timeline, frame, timeline.course.plan
        self.arms = {arm: COLOURS[i % len(COLOURS)] for i, arm in enumerate(plan.arms)}
        others = [name for name in plan.endpoints if name != DEATH]
        self.colours = {
            name: _ENDPOINT_COLOURS[others.index(name) % 4] if name in others else INK
            for name in plan.endpoints
        }
        self.names = {
            name: f"{name} {each.counted.removesuffix('s')}"
            for name, each in timeline.course.endpoints.items()
        }
        whole = self._labelled(timeline.counts("truth", np.array([timeline.duration])))
        self.totals = whole.groupby("panel")["count"].max().to_dict()
        self._places = {
            label: place
            for _, rows in whole.groupby("panel")
            for place, label in enumerate(rows["label"])
        }

    def _in_each_view(self, table: Callable[[str], pd.DataFrame]) -> pd.DataFrame:
        tables = [table(view).assign(view=view) for view in self.frame.views]
        return pd.concat([each for each in tables if len(each)] or tables, ignore_index=True)

    def _counted(self, counts: pd.DataFrame) -> pd.Series:
        """An endpoint's name stands for its events, and readings are called that."""
        endpoints = self.timeline.course.endpoints
        names = {k: f"{k} readings" if v.counted == "readings" else k for k, v in endpoints.items()}
        return counts["subject"].map(lambda subject: names.get(subject, "")).astype(object)

    def _labelled(self, counts: pd.DataFrame) -> pd.DataFrame:
        panel = counts["kind"].map({"opened": "sites", "randomised": "patients"}).fillna("events")
        events = panel == "events"
        label = counts["kind"].where(~events, self._counted(counts) + " " + counts["kind"])
        label = label.str.replace(r" readings occurred$", " readings taken", regex=True)
        colour = counts["subject"].map(self.colours).where(events, INK)
        return counts.assign(panel=panel, label=label, colour=colour)

    def counts(self) -> dict[str, Any]:
        """By panel."""
        counts = self._in_each_view(lambda view: self.timeline.counts(view, self.frame.stops))
        counts = self._labelled(counts)
        counts["place"] = counts["label"].map(self._places)
        cut = (counts["view"] == "dsmb") & (counts["kind"] == "reported")
        counts["label"] = counts["label"].where(~cut, self._counted(counts) + " in the cut")
        columns = "kind", "label", "colour", "place", "month", "count", "replaced"
        return {panel: _data(counts[counts["panel"] == panel], *columns) for panel in self.totals}

    def lanes(self) -> Any:
        lanes = self._in_each_view(lambda view: self.timeline.lanes(view, self.frame.lanes))
        lanes["end"] = lanes["end"].clip(upper=self.timeline.duration)
        lanes["arm"] = lanes["arm"].where(lanes["arm"].notna(), BLINDED)
        return _data(lanes, "patient", "arm", "start", "end")

    def marks(self) -> Any:
        marks = self._in_each_view(lambda view: self.timeline.marks(view, self.frame.lanes))
        if self.frame.still:  # so its key names only what it shows
            marks = known(marks, self.frame.month).copy()
        marks["mark"] = [
            self.names.get(endpoint, what)
            for what, endpoint in zip(marks["what"], marks["endpoint"], strict=True)
        ]
        marks["order"] = (marks["endpoint"] == DEATH).astype(int)  # a death is drawn on top
        return _data(marks, "patient", "mark", "month", "reported", "order")

    def steps(self) -> Any:
        rows = [
            {"look": row["look"], "step": step, "month": row[column], "action": row["action"]}
            for row in self.timeline.course.looks
            for column, step in STEPS.items()
        ]
        return {"values": rows}

    def paragraphs(self, letters: int) -> tuple[Any, int]:
        """The lines under the picture from each milestone on, and the most there ever are."""
        narration, months, rows = Narration(self.timeline.trace), self.timeline.milestones, []
        if self.frame.still:  # it keeps no room for what is to come
            months = np.array([self.frame.month])
        for view in self.frame.views:
            for since, until in zip(months, [*months[1:], math.inf], strict=True):
                told = narration.until(since, view)[-_MOST_PARAGRAPHS:]
                if view == "dsmb" and since < self.timeline.first_lock:
                    told = [*told, "No data cut has reached the DSMB yet."]
                line = 0.0
                for paragraph in told:
                    for text in textwrap.wrap(paragraph, letters, break_on_hyphens=False):
                        rows.append((view, since, until, line, text))
                        line += 1
                    line += 0.4
        lines = pd.DataFrame(rows, columns=["view", "since", "until", "line", "text"])
        return _data(lines, "line", "text"), math.ceil(max((row[3] for row in rows), default=0)) + 1

    def headings(self) -> Any:
        result = self.timeline.course.result
        ending = f"{result['outcome']} after {result['duration']:.1f} months"
        if start := self.timeline.trace.start:
            ending += f", on {wording.calendar(start, result['duration'])}"
        rows = [
            {"view": view, "said": VIEWS[view], "end": result["duration"], "ending": ending}
            for view in self.frame.views
        ]
        return {"values": rows}


def _data(table: pd.DataFrame, *columns: str) -> Any:
    numbers = [name for name in ("until", "replaced") if name in table]
    table = table.assign(
        **{name: np.minimum(table[name].astype(float), _NEVER) for name in numbers}
    )
    return inline(table, *columns, "view", "since", "until")
