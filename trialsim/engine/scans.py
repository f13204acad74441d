"""Scans, contacts and visits: when what happened is detected, and when it is reported."""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from trialsim.contract.draws import Bools, Floats, values
from trialsim.contract.endpoints import Endpoint
from trialsim.contract.frozen import FrozenDict
from trialsim.engine import detection
from trialsim.engine.clock import SCANS
from trialsim.engine.events import time_of_death
from trialsim.engine.repeats import VisitColumns, recurrences
from trialsim.engine.setup import Setup
from trialsim.engine.stream import Item, PatientStream, in_order
from trialsim.engine.tables import NO_FLOATS, NO_INTS, KnownSurvival, ReadingColumns, replanned
from trialsim.engine.visits import SLACK, Visits


class Sweep(NamedTuple):
    """Everyone is contacted just after a look's cut-off, to learn whether they are alive."""

    look: int
    cutoff: float
    within: float  # months


@attrs.define(eq=False)
class Scans(PatientStream):
    """Reads the patients' outcomes and dropout, and writes what the trial will know, and when.

    A patient's reporting lag and schedules are those in force at their randomisation. It is the
    last stream to plan, so it calls `on_planned` for those who wait on the columns.
    """

    name, priority = "scans", SCANS

    setup: Setup
    on_planned: Callable[[], None]
    sweeps: tuple[Sweep, ...] = ()  # those begun
    _visits: Mapping[Any, Visits] = FrozenDict()  # by how an endpoint is read
    _most_missed: Floats = NO_FLOATS  # see `detection.at_scans`

    def plan(self) -> None:
        patients = self.patients
        patients.lag = replanned(patients.lag, patients.kept, self._lags())
        if self.setup.timetables:
            self._schedule_visits()
        if self.sweeps:
            patients.sweeps = [self._contacted(sweep) for sweep in self.sweeps]
        survival: dict[str, KnownSurvival] = {}
        readings: dict[str, ReadingColumns] = {}
        patients.survival, patients.readings = survival, readings
        for name, endpoint in self.setup.endpoints:
            columns = getattr(self, OBSERVED[endpoint.kind])(name, endpoint)
            if isinstance(columns, KnownSurvival):
                survival[name] = columns
            else:
                readings[name] = columns
        self.on_planned()

    def _lags(self) -> Floats:
        """The new rows' reporting lags."""
        patients, given = self.patients, self.status.operations.reporting_lag
        if not given:
            return np.zeros(len(patients.entry) - patients.kept)
        u = self.random.per_patient(patients, patients.kept, "engine", "lag")
        if not isinstance(given, Mapping):
            return values(given, u)
        lags = np.empty(len(u))
        for arm, rows in patients.new_rows_by_arm(self.status.plan.arms):
            lags[rows] = values(given[arm], u[rows])
        return lags

    def _schedule_visits(self) -> None:
        """Give each new row its schedules, and the seeds of its own visits."""
        patients, plan, scans = self.patients, self.status.plan, self.status.operations.scans
        kept, per_patient = patients.kept, self.random.per_patient
        schedule = patients.arm[kept:] + plan.stage * len(plan.arms)
        censors_after = (scans and scans.censor_after_missed) or math.inf
        most = np.full(len(schedule), censors_after - 1.0)
        if scans and scans.no_baseline:
            most[per_patient(patients, kept, "engine", "baseline scan") < scans.no_baseline] = -1
        self._most_missed = replanned(self._most_missed, kept, most)
        visits = {}
        for read, table in self.setup.timetables.items():
            old = self._visits.get(read) or Visits(table, NO_INTS, NO_FLOATS)
            seed = per_patient(patients, kept, "engine", f"{read}s")
            visits[read] = Visits(
                table, replanned(old.schedule, kept, schedule), replanned(old.seed, kept, seed)
            )
        self._visits = visits

    def _contacted(self, sweep: Sweep) -> Floats:
        """The month in which a sweep reaches each patient."""
        u = self.random.per_patient(self.patients, 0, "engine", f"sweep {sweep.look}")
        entered = self.patients.entry <= sweep.cutoff
        return np.where(entered, sweep.cutoff + sweep.within * u, math.inf)

    def _detect(self, name: str, endpoint: Endpoint) -> KnownSurvival:
        patients, visits, death = self.patients, self._visits.get(endpoint.read), None
        entry, lag = patients.entry, patients.lag
        occurs, lost = patients.outcome[name], patients.dropout[name]
        if endpoint.follow_up is not None:
            lost = np.minimum(lost, endpoint.follow_up + (SLACK if visits else 0))
        if endpoint.lag:
            lag = lag + endpoint.lag
        if endpoint.scans_stop and name in self.status.design.readers:
            called = patients.outcome[str(endpoint.reviews)]
            lost = np.minimum(lost, called if visits is None else visits.next(called, called)[0])
        if included := endpoint.includes:
            occurs = np.minimum(occurs, patients.outcome[included])
            if endpoint.death_at != "next_scan":
                death = patients.outcome[included], patients.survival[included].detected
        if visits is None:
            return detection.at_once(entry, lag, occurs, lost)
        if endpoint.read == "scan":
            return detection.at_scans(entry, lag, occurs, lost, visits, self._most_missed, death)
        return detection.at_contacts(entry, lag, occurs, lost, visits, patients.sweeps)

    def _read(self, name: str, endpoint: Endpoint) -> ReadingColumns:
        """A reading counts once its visit is due, whatever its value and whoever was lost."""
        patients, per_patient = self.patients, self.random.per_patient
        at: float | Floats = endpoint.at or 0.0
        if endpoint.window:
            u = per_patient(patients, 0, "engine", f"window {name}")
            at = at + endpoint.window * (2 * u - 1)
        value = patients.outcome[name]
        if endpoint.missed:
            u = per_patient(patients, 0, "engine", f"missed {name}")
            value = np.where(u < endpoint.missed, math.nan, value)
        if endpoint.if_lost != "keep":
            lost = self._leaves(name, endpoint)
            failure = 0.0 if endpoint.higher_is_better else 1.0
            value = np.where(
                lost < at, failure if endpoint.if_lost == "failure" else math.nan, value
            )
        date = patients.entry + at
        return ReadingColumns(value, date, date + patients.lag)

    def _read_each_visit(self, name: str, endpoint: Endpoint) -> ReadingColumns:
        """Gives the last visit's columns, and writes those of them all."""
        patients, (times, attended) = self.patients, self._attendance(name, endpoint)
        read = np.where(attended, patients.outcome[name], math.nan)
        dates = patients.entry[:, None] + times
        patients.repeats = {**patients.repeats, name: VisitColumns(read, dates)}
        return ReadingColumns(read[:, -1], dates[:, -1], dates[:, -1] + patients.lag)

    def _count_events(self, name: str, endpoint: Endpoint) -> ReadingColumns:
        """Gives each patient's total when their follow-up is due to end, and writes the events."""
        patients, visits = self.patients, None
        ends = np.minimum(self._leaves(name, endpoint), endpoint.at or 0.0)
        date = patients.entry + (endpoint.at or 0.0)
        if endpoint.visits:
            times, attended = self._attendance(name, endpoint)
            visits, date = np.where(attended, times, math.inf), patients.entry + times[:, -1]
        seed = self.random.per_patient(patients, 0, "engine", f"events {name}")
        events = recurrences(patients.entry, patients.outcome[name], seed, ends, visits)
        patients.repeats = {**patients.repeats, name: events}
        total = np.where(events.ends > 0, np.bincount(events.row, minlength=len(date)), math.nan)
        return ReadingColumns(total, date, date + patients.lag)

    def _attendance(self, name: str, endpoint: Endpoint) -> tuple[Floats, Bools]:
        """By patient and visit: the months since entry, and whether it is attended."""
        patients, planned = self.patients, endpoint.visits or ()

        def uniforms(purpose: str) -> Floats:
            names = (f"{purpose} {name} {visit}" for visit in range(len(planned)))
            return np.column_stack(
                [self.random.per_patient(patients, 0, "engine", n) for n in names]
            )

        times = np.tile(planned, (len(patients.entry), 1))
        if endpoint.window:
            times += endpoint.window * (2 * uniforms("window") - 1)
        attended = times <= self._leaves(name, endpoint)[:, None]
        if endpoint.missed:
            attended &= uniforms("missed") >= endpoint.missed
        return times, attended

    def _leaves(self, name: str, endpoint: Endpoint) -> Floats:
        """The months from entry after which nothing more is read."""
        patients = self.patients
        if endpoint.if_lost == "keep":
            return np.full(len(patients.entry), math.inf)
        return np.minimum(patients.dropout[name], time_of_death(patients, self.status.plan))

    # For the trace

    def items(self) -> Iterable[Item]:
        items = []
        for name, survival in self.patients.survival.items():
            items.append(self._items_at(survival.reported, "event reported", name))
            if survival.visits is not None:
                items.append(self._items_at(survival.detected, "event detected", name))
                items.append(self._visit_items(name, survival, survival.visits))
        for name, readings in self.patients.readings.items():
            missing = np.isnan(readings.value)
            for what, rows in (("reading reported", ~missing), ("reading missing", missing)):
                items.append(
                    self._items_at(np.where(rows, readings.reported, math.inf), what, name)
                )
        return heapq.merge(*items)

    def _visit_items(self, name: str, survival: KnownSurvival, visits: Visits) -> Iterator[Item]:
        """Event-free assessments, a year at a time: they may recur without end."""
        entry, start = self.patients.entry, self.clock.now
        what = str(self.status.plan.endpoints[name].read)
        free = np.minimum(survival.free, np.nextafter(self.patients.outcome[name], 0))
        while start <= (entry + free)[visits.scheduled].max(initial=-1):
            end = start + 12
            rows, times = visits.between(
                start - entry - SLACK, np.minimum(free, end - entry + SLACK)
            )
            months = entry[rows] + times
            inside = (start <= months) & (months < end)
            yield from in_order(months[inside], rows[inside], what, name)
            start = end


# The method by which each kind of endpoint is observed. It is named so that `resume.py` can
# override it.
OBSERVED: dict[str | None, str] = {
    "survival": "_detect",
    "binary": "_read",
    "continuous": "_read",
    "ordinal": "_read",
    "repeated": "_read_each_visit",
    "count": "_count_events",
}
