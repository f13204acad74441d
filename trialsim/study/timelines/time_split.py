"""Where the time went: each trial's duration in parts, and the pace of many trials."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from trialsim.contract.draws import Floats
from trialsim.engine.rows import Row
from trialsim.study.batch import Cell
from trialsim.study.summary import mean_of
from trialsim.study.timelines.fans import fan
from trialsim.study.timelines.trace import Course
from trialsim.study.worth import NPV, Worth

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


class TrialEnd(NamedTuple):
    figure: float  # of the measure
    way: tuple[object, ...]  # two trials that end in the same way differ only by a little


def ending_of(row: Row, measure: str) -> TrialEnd:
    """A trial's figure jumps with its last look, and its npv also with what it may file."""
    filed = (row["outcome"], row["launch_chance"]) if measure == NPV else ()
    return TrialEnd(row[measure], (row["last_look"], *filed))


class Tally:
    """Gathers the trials of one design under one truth."""

    def __init__(self, cell: Cell) -> None:
        self.cell, self.rows = cell, list[Row]()
        self._key = {"design": cell.design, "truth": cell.truth}
        self._parts: list[dict[str, float]] = []
        self._happened: dict[tuple[str, str | None], list[Floats]] = defaultdict(list)

    @property
    def durations(self) -> list[float]:
        return [row["duration"] for row in self.rows]

    def add(self, course: Course) -> None:
        end = course.result["duration"]
        self.rows.append(course.result)
        self._parts.append({"duration": end, **parts_of(course)})
        self._happened["patients", None].append(course.entry)
        for name, observations in course.endpoints.items():
            reported = observations.reported
            self._happened[observations.counted, name].append(reported[reported <= end])

    def split(self) -> dict[str, Any]:
        row = {**self._key, "replicates": len(self.durations)}
        for name, column in pd.DataFrame(self._parts).items():
            row |= mean_of(name, column)
        if NPV in self.rows[0]:
            worth = Worth()
            worth.add(pd.DataFrame(self.rows))
            row |= worth.row()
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
