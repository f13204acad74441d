"""When each patient's scans or contacts take place.

No visit is stored. Each patient has a seed, and visit k takes its window and its chance of being
missed from places 2k and 2k + 1 of that seed's SplitMix64 sequence (Steele, Lea and Flood 2014).
So any visit is found at once, and a schedule has no horizon.
"""

import math
from typing import NamedTuple

import numpy as np

from trialsim.contract.draws import Bools, Floats, Ints
from trialsim.contract.errors import ScenarioError
from trialsim.scenario.operations import Schedule
from trialsim.stats.jit import inline, kernel

# A schedule is a row of numbers: these four, then its planned times up to the last change.
_EVERY, _WINDOW, _MISSED, _LISTED, _TIMES = range(5)
_MOST_VISITS = 50_000_000
# Lets a visit at the very cut-off, or at the very end of follow-up, count despite rounding.
SLACK = 1e-9


def timetable(schedules: list[Schedule | None], arms: tuple[str, ...]) -> Floats | None:
    """A row for each stage and arm; None if nobody has a schedule."""
    rows = []
    for schedule in schedules:
        schedule = schedule or Schedule(every=0.0)
        for times, every in schedule.planned(arms):
            rows.append([every, schedule.window, schedule.missed, len(times), *times])
    width = max(len(row) for row in rows)
    table = np.array([row + [0.0] * (width - len(row)) for row in rows])
    return table if table[:, _EVERY].any() else None


class Visits(NamedTuple):
    """Times are months since entry. A patient without a schedule is seen all the time."""

    table: Floats
    schedule: Ints  # each patient's row of the table
    seed: Floats

    def rows(self, rows: slice) -> "Visits":
        return Visits(self.table, self.schedule[rows], self.seed[rows])

    @property
    def scheduled(self) -> Bools:
        return np.asarray(self.table[self.schedule, _EVERY] > 0)

    def next(self, time: Floats, ends: Floats) -> tuple[Floats, Ints]:
        """The first visit at or after `time`, and how many were missed in a row before that
        visit, or before `ends` if that is sooner.
        """
        found, missed = np.empty(len(time)), np.zeros(len(time), np.int64)
        _next(self.table, self.schedule, self.seed, time, ends, found, missed)
        return found, missed

    def last(self, time: Floats) -> Floats:
        """The last visit at or before `time`, or 0."""
        return _last(self.table, self.schedule, self.seed, time)

    def between(self, start: Floats, end: Floats) -> tuple[Ints, Floats]:
        """The row and time of each visit from `start` to `end`, both included."""
        rows, times, enough = _between(self.table, self.schedule, self.seed, start, end)
        if not enough:
            raise ScenarioError(
                f"the trial has lasted so long that it holds over {_MOST_VISITS:,} scans. "
                "Check the hazards, or add a backstop such as any: [{events: 90}, {month: 120}]."
            )
        return rows, times


@inline
def _uniform(seed: float, place: int) -> float:
    z = np.uint64(seed * 2.0**53) + np.uint64(place) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@inline
def _time(table: Floats, s: int, seed: float, k: int) -> float:
    """Visit k, counted from 1."""
    listed = min(k, int(table[s, _LISTED]) - 1)
    planned = table[s, _TIMES + listed] + (k - listed) * table[s, _EVERY]
    return planned + table[s, _WINDOW] * (2 * _uniform(seed, 2 * k) - 1)  # type: ignore[no-any-return]


@inline
def _is_missed(table: Floats, s: int, seed: float, k: int) -> bool:
    return k > 0 and _uniform(seed, 2 * k + 1) < table[s, _MISSED]


@inline
def _count_before(table: Floats, s: int, seed: float, time: float) -> int:
    """How many visits, missed or not, fall strictly before `time`."""
    listed = int(table[s, _LISTED]) - 1
    beyond = min((time - table[s, _TIMES + listed]) / table[s, _EVERY], 1e15)
    k = listed + int(beyond) + 1 if beyond > 0 else listed + 1
    while k > 0 and _time(table, s, seed, k) >= time:
        k -= 1
    return k


@kernel("f8[:,:], i8[:], f8[:], f8[:], f8[:], out f8[:], out i8[:]")
def _next(
    table: Floats,
    schedule: Ints,
    seed: Floats,
    time: Floats,
    ends: Floats,
    found: Floats,
    missed: Ints,
) -> None:
    for i in range(len(time)):
        s, found[i] = schedule[i], time[i]
        if table[s, _EVERY] > 0 and time[i] < math.inf:
            before = k = _count_before(table, s, seed[i], time[i])
            while _is_missed(table, s, seed[i], before):
                before -= 1
                missed[i] += 1
            while _is_missed(table, s, seed[i], k + 1):
                k += 1
                missed[i] += _time(table, s, seed[i], k) < ends[i]
            found[i] = max(_time(table, s, seed[i], k + 1), time[i])


@kernel("f8[:,:], i8[:], f8[:], f8[:]")
def _last(table: Floats, schedule: Ints, seed: Floats, time: Floats) -> Floats:
    last = np.empty(len(time))
    for i in range(len(time)):
        s, last[i] = schedule[i], max(time[i], 0.0)
        if table[s, _EVERY] > 0:
            k = _count_before(table, s, seed[i], np.nextafter(time[i], math.inf))
            while _is_missed(table, s, seed[i], k):
                k -= 1
            last[i] = _time(table, s, seed[i], k) if k else 0.0
    return last


@kernel("f8[:,:], i8[:], f8[:], f8[:], f8[:]")
def _between(
    table: Floats, schedule: Ints, seed: Floats, start: Floats, end: Floats
) -> tuple[Ints, Floats, bool]:
    first, last = np.zeros(len(end), dtype=np.int64), np.zeros(len(end), dtype=np.int64)
    most = 0.0
    for i in range(len(end)):
        if table[schedule[i], _EVERY] > 0 and end[i] >= start[i]:
            first[i] = _count_before(table, schedule[i], seed[i], start[i])
            last[i] = _count_before(table, schedule[i], seed[i], np.nextafter(end[i], math.inf))
            most += last[i] - first[i]
    size = int(most) if most <= _MOST_VISITS else 0
    rows, times, count = np.empty(size, dtype=np.int64), np.empty(size), 0
    for i in range(len(end) if size else 0):
        for k in range(first[i] + 1, last[i] + 1):
            if not _is_missed(table, schedule[i], seed[i], k):
                rows[count], times[count] = i, _time(table, schedule[i], seed[i], k)
                count += 1
    return rows[:count].copy(), times[:count].copy(), most <= _MOST_VISITS
