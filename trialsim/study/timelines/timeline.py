"""A trace as tables of who knew what, and when.

There are three views. `truth` is what has happened. `dsmb` is the latest locked data cut, by arm.
`sponsor` is what has been reported, without arms. A view knows a row from the month `since`, and
until just before the month `until`; so `known` gives any table as it stood in any month.
"""

import functools
import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from trialsim.contract.data import Cut, SurvivalData
from trialsim.contract.draws import Floats, Ints
from trialsim.contract.endpoints import DEATH, kind_of
from trialsim.contract.hidden_columns import visit_months
from trialsim.contract.repeated_data import CountData
from trialsim.study.timelines.fans import counts_by
from trialsim.study.timelines.trace import TracedTrial

VIEWS = {
    "truth": "What was true",
    "dsmb": "What the DSMB saw",
    "sponsor": "What the sponsor knew",
}
STEPS = {"cutoff": "Cut-off", "locked": "Lock", "met": "Meeting", "acted": "Action"}
_LOOK_COLUMNS = ["look", "look_name", *STEPS, "patients", "events", "overrun", "action"]

Series = dict[tuple[str, str], Floats]  # by subject and kind, the months of the things counted


def known(table: pd.DataFrame, month: float) -> pd.DataFrame:
    return table[(table["since"] <= month) & (month < table["until"])]


class Timeline:
    def __init__(self, trace: TracedTrial) -> None:
        self.trace, self.course = trace, trace.course
        self.duration: float = self.course.result["duration"]
        self._items = dict(iter(trace.table.groupby("what")))
        cuts = {advice.look: advice.everyone for advice in trace.advice}
        # The DSMB has each cut from its lock until the next; a blinded look is the sponsor's own.
        held = [
            (row["locked"], cuts[row["look"]])
            for row in self.course.looks
            if row["look"] in cuts and not self.course.plan.look(row["look"]).blinded
        ]
        locks = [lock for lock, _ in held] + [math.inf]
        self._cuts = [(lock, locks[i + 1], cut) for i, (lock, cut) in enumerate(held)]
        self.first_lock: float = locks[0]

    @functools.cached_property
    def looks(self) -> pd.DataFrame:
        """This replicate's rows of `results.looks`, without the rules' keywords."""
        return pd.DataFrame(self.course.looks, columns=_LOOK_COLUMNS)

    @functools.cached_property
    def stages(self) -> pd.DataFrame:
        """Each stage, after its white space if it has any: `kind`, `name`, `start` and `end`."""
        rows = []
        for stage in self.course.stages:
            opens = min(stage.opens, stage.ends)
            if opens > stage.starts:
                rows.append(("white space", "white space", stage.starts, opens))
            if stage.opens <= stage.ends:
                rows.append(("stage", stage.name, opens, stage.ends))
        return pd.DataFrame(rows, columns=["kind", "name", "start", "end"])

    @functools.cached_property
    def milestones(self) -> Floats:
        """The months of every step of a look, and of every other decision."""
        others = [self._rows(what)["month"] for what in ("action", "skipped")]
        steps = [self.looks[step] for step in STEPS]
        return np.unique(np.concatenate([[0.0, self.duration], *steps, *others]).astype(float))

    def counts(self, view: str, months: Floats) -> pd.DataFrame:
        """Running totals at these months, which are in order.

        The `subject` is sites, patients or an endpoint, and the `kind` is opened, randomised,
        occurred or reported. A row is its view's latest total until the month `replaced`.
        """
        months, frames = months[months <= self.duration], []
        if view == "dsmb":
            for lock, until, cut in self._cuts:
                upto = np.append(months[months < cut.cutoff], cut.cutoff)
                replaced = np.where(upto < cut.cutoff, lock, until)
                frames += _totals(self._in_cut(cut, lock), upto, lock, until, replaced)
        else:
            replaced = np.append(months[1:], math.inf)
            frames = _totals(self._series(view), months, months, math.inf, replaced)
        return _joined(frames, "subject", "kind", "month", "count", "replaced")

    def lanes(self, view: str, patients: Ints) -> pd.DataFrame:
        """The follow-up of these patients, numbered from 1: `arm`, `start` and `end`.

        A lane runs on to the present if its `end` is later, as for a patient who has died
        without the sponsor knowing.
        """
        rows = patients[patients <= len(self.course.entry)] - 1
        entry, ends = self.course.entry[rows], self._follow_up_ends(rows)
        arms = self._rows("randomised")["arm"].to_numpy()[rows]
        lane = pd.DataFrame({"patient": rows + 1, "arm": arms, "start": entry})
        if view == "truth":
            frames = [lane.assign(end=ends, since=entry, until=math.inf)]
        elif view == "sponsor":
            lane, heard = lane.assign(arm=None), self._end_is_heard(rows, ends)
            frames = [
                lane.assign(end=self.duration, since=entry, until=heard),
                lane.assign(end=ends, since=heard, until=math.inf),
            ]
        else:
            frames = []
            for lock, until, cut in self._cuts:
                held = rows < len(cut.patients)
                end = _followed_until(cut)[rows[held]]
                frames.append(lane[held].assign(end=end, since=lock, until=until))
        return _joined(frames, "patient", "arm", "start", "end")

    def marks(self, view: str, patients: Ints) -> pd.DataFrame:
        """What is on their lanes: `what` is scan, visit, dropout, or an `endpoint`'s event.

        In the truth, an event stands where it occurred, and is at first not `reported`. In the
        other views it stands where the trial dates it.
        """
        rows = patients[patients <= len(self.course.entry)] - 1
        frames = []
        for mark in self._marks(rows):
            if view == "truth":
                mark = mark.assign(month=mark["occurred"], since=mark["occurred"], until=math.inf)
                late = mark[mark["endpoint"].notna()]
                frames.append(late.assign(reported=False, until=late["heard"]))
                since = mark["since"].where(mark["endpoint"].isna(), mark["heard"])
            else:
                since = mark["heard"] if view == "sponsor" else self._first_lock(mark)
            frames.append(mark.assign(reported=True, since=since, until=math.inf))
        marks = _joined(frames, "patient", "what", "endpoint", "month", "reported")
        return marks[marks["since"] <= self.duration].reset_index(drop=True)

    def _rows(self, what: str) -> pd.DataFrame:
        return self._items.get(what, self.trace.table[:0])

    def _occurred(self, name: str) -> Floats:
        endpoint = self.course.plan.endpoints[name]
        if kind_of(endpoint).counted == "readings":  # a count's events stand where they are told
            return self.course.endpoints[name].dated
        events, months = self._rows("event"), np.full(len(self.course.entry), math.inf)
        events = events[events["endpoint"].isin([name, endpoint.includes])]
        np.minimum.at(months, events["patient"].to_numpy(int) - 1, events["month"].to_numpy(float))
        return months

    def _series(self, view: str) -> Series:
        series: Series = {}
        if "site opens" in self._items:
            series["sites", "opened"] = self._rows("site opens")["month"].to_numpy()
        series["patients", "randomised"] = self.course.entry
        for name, observations in self.course.endpoints.items():
            if view == "truth":
                series[name, "occurred"] = self._occurred(name)
            series[name, "reported"] = observations.reported
        return series

    def _in_cut(self, cut: Cut, lock: float) -> Series:
        series = self._series("sponsor")
        for name in cut:
            data, each = cut[name], self.course.endpoints[name]
            if each.recurs:
                seen = (each.dated <= cut.cutoff) & (each.reported <= lock)
            else:
                seen = data.event if isinstance(data, SurvivalData) else data.read
            series[name, "reported"] = each.dated[: len(seen)][seen]
        return series

    def _follow_up_ends(self, rows: Ints) -> Floats:
        ends: Floats = np.max([each.ends[rows] for each in self.course.endpoints.values()], axis=0)
        death = self.course.plan.endpoints.get(DEATH)
        if death and death.kind == "survival":
            ends = np.minimum(ends, self.course.endpoints[DEATH].dated[rows])
        return ends

    def _end_is_heard(self, rows: Ints, ends: Floats) -> Floats:
        """With the patient's lag, or when the event that ends the lane is reported."""
        heard = ends + self.course.lag[rows]
        for each in self.course.endpoints.values():
            if not each.recurs:
                heard = np.where(each.dated[rows] == ends, each.reported[rows], heard)
        return heard

    def _marks(self, rows: Ints) -> Iterator[pd.DataFrame]:
        """With the months in which each `occurred`, is dated (`month`), and is `heard` of."""
        course = self.course
        scanned = [name for name, each in course.plan.endpoints.items() if each.read == "scan"]
        found = self._rows("event detected")
        found = found[found["endpoint"].isin(scanned)]
        for name in {course.plan.endpoints[each].includes for each in scanned} - {None}:
            # A death counts as such an event, and no scan found it.
            died = course.endpoints[str(name)].dated[found["patient"].to_numpy(int) - 1]
            found = found[found["month"].to_numpy(float) < died - 1e-9]
        for what, parts in (
            ("scan", [self._rows("scan"), found]),
            ("dropout", [self._rows("dropout")]),
        ):
            for items in parts:
                items = items[items["patient"].isin(rows + 1)].drop_duplicates(["patient", "month"])
                patient, month = items["patient"].to_numpy(int), items["month"].to_numpy(float)
                heard = month + course.lag[patient - 1]
                yield _mark(what, None, patient, month, month, heard)
        for name, each in course.endpoints.items():
            own = np.isin(each.patient, rows)
            dates = self._occurred(name)[own], each.dated[own], each.reported[own]
            yield _mark(each.counted.removesuffix("s"), name, each.patient[own] + 1, *dates)
            if each.earlier_visits is None:
                continue
            for months in each.earlier_visits[rows].T:
                yield _mark("visit", None, rows + 1, months, months, months + course.lag[rows])

    def _first_lock(self, marks: pd.DataFrame) -> Floats:
        """For each mark, the lock of the first cut that holds it."""
        since = np.full(len(marks), math.inf)
        for lock, _, cut in reversed(self._cuts):
            since[(marks["month"] <= cut.cutoff) & (marks["heard"] <= lock)] = lock
        return since


def _mark(what: str, endpoint: str | None, patient: Ints, *dates: Floats) -> pd.DataFrame:
    columns = dict(zip(("occurred", "month", "heard"), dates, strict=True))
    return pd.DataFrame({"patient": patient, "what": what, "endpoint": endpoint, **columns})


def _totals(
    series: Series, months: Floats, since: float | Floats, until: float, replaced: Floats
) -> list[pd.DataFrame]:
    dates = {"month": months, "since": since, "until": until, "replaced": replaced}
    return [
        pd.DataFrame({"subject": subject, "kind": kind, "count": counts_by(each, months), **dates})
        for (subject, kind), each in series.items()
    ]


def _followed_until(cut: Cut) -> Floats:
    """For each patient, the latest date on which the cut says anything about them."""
    ends = cut.entry
    for data in (cut[name] for name in cut):
        if isinstance(data, SurvivalData):
            ends = np.maximum(ends, cut.entry + data.time)
        elif isinstance(data, CountData):
            ends = np.maximum(ends, cut.entry + data.exposure)
        else:
            ends = np.maximum(ends, np.minimum(visit_months(data), cut.cutoff))
    return ends


def _joined(frames: list[pd.DataFrame], *columns: str) -> pd.DataFrame:
    names = [*columns, "since", "until"]
    frames = [frame[names] for frame in frames if len(frame)]
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=names)
