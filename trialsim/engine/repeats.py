"""Endpoints that are observed more than once: readings at several visits, and recurrent events."""

import math
from typing import NamedTuple

import numpy as np

from trialsim.contract.data import Patients, ReadingData
from trialsim.contract.draws import Bools, Floats, Ints
from trialsim.contract.errors import ScenarioError
from trialsim.contract.hidden_columns import visit_months
from trialsim.contract.repeated_data import CountData, EventLog, VisitData, visit_data
from trialsim.engine.visits import SLACK
from trialsim.stats.jit import inline, kernel

_MOST_EVENTS = 20_000_000  # expected in one trial


class VisitColumns(NamedTuple):
    """A row for each patient, and a column for each visit."""

    values: Floats  # NaN if missing
    dates: Floats

    def cut(self, last: ReadingData, lag: Floats, cutoff: float, lock: float) -> VisitData:
        n = len(last.entry)
        known = _known(self.dates[:n], lag[:n, None], cutoff, lock)
        dates = np.where(known, np.minimum(self.dates[:n], cutoff), math.inf)
        return visit_data(last.patients, np.where(known, self.values[:n], math.nan), dates)


class Recurrences(NamedTuple):
    """The events that the trial will record, in order of patient."""

    row: Ints
    date: Floats  # that of the event, or of the visit at which it is told
    ends: Floats  # for each patient: the months from entry in which events are recorded
    visits: Floats | None  # by patient: the month of each visit; inf if it is not attended

    def cut(self, last: ReadingData, lag: Floats, cutoff: float, lock: float) -> CountData:
        """A patient's exposure runs for as long as an event would have made this cut."""
        patients: Patients = last.patients
        n, visits = len(patients.entry), None
        known = (self.row < n) & _known(self.date, lag[self.row], cutoff, lock)
        heard = np.minimum(cutoff, lock - lag[:n])
        if self.visits is not None:
            attended = _known(self.visits[:n], lag[:n, None], cutoff, lock)
            visits = np.where(attended, self.visits[:n], math.inf)
            heard = np.where(attended, visits, 0).max(axis=1)
        exposure = np.minimum(np.maximum(heard - patients.entry, 0), self.ends[:n])
        log = EventLog(self.row[known], self.date[known], visits, n, np.arange(n))
        count = np.bincount(log.row, minlength=n).astype(np.float64)
        return CountData(patients, last.value, visit_months(last), count, exposure, log)


def _known(date: Floats, lag: Floats, cutoff: float, lock: float) -> Bools:
    return np.asarray((date <= cutoff + SLACK) & (date + lag <= lock + SLACK))


def recurrences(
    entry: Floats, rate: Floats, seed: Floats, ends: Floats, visits: Floats | None
) -> Recurrences:
    """Each patient's events come at random at their own `rate`, as their `seed` has it.

    With `visits`, in months since entry, an event is told at the next one that is attended.
    """
    if visits is not None:
        ends = np.where(visits < math.inf, visits, 0).max(axis=1)
    if rate @ ends > _MOST_EVENTS:
        raise ScenarioError(f"over {_MOST_EVENTS:,} events would occur. Check the rate's unit.")
    row, time = _events(rate, seed, ends)
    if visits is None:
        return Recurrences(row, entry[row] + time, ends, None)
    told = np.where(visits[row] >= time[:, None], visits[row], math.inf).min(axis=1)
    return Recurrences(row, entry[row] + told, ends, entry[:, None] + visits)


@inline
def _gap(seed: float, k: int) -> float:
    """The k-th unit exponential of a patient's own stream, by SplitMix64.

    `visits.py` has the same mixing. Numba's cache would miss a change to it in another file.
    """
    x = np.uint64(seed * 2.0**53) + np.uint64(k + 1) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return -math.log((float((x ^ (x >> np.uint64(31))) >> np.uint64(11)) + 0.5) / 2.0**53)


@kernel("f8[:], f8[:], f8[:]")
def _events(rate: Floats, seed: Floats, ends: Floats) -> tuple[Ints, Floats]:
    rows, times = [0], [0.0]  # a first item tells Numba their types
    for i in range(len(rate)):
        k, reached = 0, _gap(seed[i], 0)
        while reached < rate[i] * ends[i]:
            rows.append(i)
            times.append(reached / rate[i])
            k += 1
            reached += _gap(seed[i], k)
    return np.array(rows[1:]), np.array(times[1:])
