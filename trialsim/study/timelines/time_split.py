"""Where the time went: each trial's duration in parts, and the pace of many trials."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from trialsim.contract.draws import Floats
from trialsim.study.batch import Cell
from trialsim.study.summary import mean_of
from trialsim.study.timelines.fans import fan
from trialsim.study.timelines.trace import Course

PARTS = {
    "start_up": "start-up",
    "accrual": "accrual",
    "waiting": "waiting for events",
    "cleaning": "data cleaning",
    "deliberation": "deliberation",
    "white_space": "white space",
}
_FAN_POINTS = 49
_FAN_REACH = 0.95  # a fan runs until this share of the trials have ended


def parts_of(course: Course) -> dict[str, float]:
    """Months that add up to the duration. Each stage is cut at these dates, in this order:

    start, accrual opens, first patient, last patient, and the cut-off, lock and action of the look
    that ends it. An earlier look runs alongside accrual or waiting, and so takes no time itself.
    """
    parts = dict.fromkeys(PARTS, 0.0)
    last_looks = {row["stage"]: row for row in course.looks}
    for s, stage in enumerate(course.stages):
        look = last_looks.get(stage.name)
        cutoff = locked = stage.ends  # if a process ends the stage, and not a look
        if look is not None and look["acted"] == stage.ends and look["action"] != "proceed":
            cutoff, locked = look["cutoff"], look["locked"]
        earlier = course.entry.searchsorted(stage.starts, "right") if s else 0
        entries = course.entry[earlier : course.entry.searchsorted(stage.ends, "right")]
        first = last = stage.opens if len(course.entry) else cutoff
        if len(entries):
            unbroken = s and stage.opens == stage.starts and course.plan.stages[s - 1].continues
            first, last = stage.opens if unbroken else entries[0], entries[-1]
        ends = {"white_space": stage.opens, "start_up": first, "accrual": last, "waiting": cutoff}
        ends = {part: min(month, cutoff) for part, month in ends.items()}
        month = stage.starts
        for part, end in (ends | {"cleaning": locked, "deliberation": stage.ends}).items():
            parts[part] += float(end - month)
            month = end
    return parts


def ending_of(course: Course) -> tuple[float, int]:
    """The month, and the last look held, or 0."""
    return course.result["duration"], course.result["last_look"] or 0


class Tally:
    """Gathers the trials of one design under one truth."""

    def __init__(self, cell: Cell) -> None:
        self.cell, self.endings = cell, list[tuple[float, int]]()
        self._key = {"design": cell.design, "truth": cell.truth}
        self._parts: list[dict[str, float]] = []
        self._happened: dict[tuple[str, str | None], list[Floats]] = defaultdict(list)

    @property
    def durations(self) -> list[float]:
        return [month for month, _ in self.endings]

    def add(self, course: Course) -> None:
        end = course.result["duration"]
        self.endings.append(ending_of(course))
        self._parts.append({"duration": end, **parts_of(course)})
        self._happened["patients", None].append(course.entry)
        for name, observations in course.endpoints.items():
            reported = observations.reported
            self._happened[observations.counted, name].append(reported[reported <= end])

    def split(self) -> dict[str, Any]:
        row = {**self._key, "replicates": len(self.durations)}
        for name, column in pd.DataFrame(self._parts).items():
            row |= mean_of(name, column)
        return row

    def fans(self) -> list[dict[str, Any]]:
        reach = np.quantile(self.durations, _FAN_REACH, method="inverted_cdf")
        months = np.unique(np.linspace(0, reach, _FAN_POINTS))
        running = (np.array(self.durations)[:, None] > months).mean(axis=0)
        return [
            {**self._key, "counted": counted, "endpoint": endpoint, **row}
            for (counted, endpoint), trials in self._happened.items()
            for row in fan(trials, months).assign(running=running).to_dict("records")
        ]
