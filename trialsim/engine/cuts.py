"""The data cut: what is dated by the cut-off and reported by the lock."""

import math
from collections.abc import Iterable

import attrs
import numpy as np

from trialsim.contract.data import Cut, Patients, ReadingData, ScanLog, SurvivalData, sealed
from trialsim.contract.draws import Bools, Floats
from trialsim.contract.frozen import FrozenDict
from trialsim.engine.clock import Clock
from trialsim.engine.status import Status
from trialsim.engine.tables import PatientTable, SurvivalColumns
from trialsim.engine.visits import JUST, Visits
from trialsim.stats.jit import kernel


@attrs.define(eq=False)
class Database:
    """Reads the patient table, and gives out only what has been reported."""

    clock: Clock
    status: Status
    patients: PatientTable

    def cut(self, cutoff: float, lock: float, endpoints: Iterable[str] | None = None) -> Cut:
        """Everyone randomised by the cut-off, with these endpoints or else with all.

        It holds copies: a slice would lead to the future.
        """
        table, plan = self.patients, self.status.plan
        n = table.randomised(min(cutoff, self.clock.now))
        arm, entry, stratum = table.arm[:n].copy(), table.entry[:n].copy(), table.stratum[:n].copy()
        stage, baseline = self.status.stages_of(n), table.baseline
        for column in (arm, entry, stratum, stage):
            column.setflags(False)  # type: ignore[call-arg]  # as `sealed` does
        if baseline:
            baseline = FrozenDict({k: sealed(v[:n].copy()) for k, v in baseline.items()})
        patients = Patients(plan.arms, tuple(plan.strata), arm, entry, stratum, stage, baseline)
        data: dict[str, SurvivalData | ReadingData] = {}
        for name in endpoints or plan.endpoints:
            cut_one = self._survival if name in table.survival else self._readings
            data[name] = cut_one(name, patients, cutoff, lock)
        return Cut(patients, cutoff, data)

    def _readings(self, name: str, patients: Patients, cutoff: float, lock: float) -> ReadingData:
        n = len(patients.entry)
        value, date, reported = self.patients.readings[name]
        # A visit at 8 weeks is in time for a look after 56 days, though the two round differently.
        known = (date[:n] <= cutoff + JUST) & (reported[:n] <= lock + JUST)
        value = np.where(known, value[:n], math.nan)
        date = np.where(known, np.minimum(date[:n], cutoff), math.inf)
        return ReadingData(patients, sealed(value), sealed(date))

    def _survival(self, name: str, patients: Patients, cutoff: float, lock: float) -> SurvivalData:
        """Censors at the latest date on which an event would still have made this cut.

        Any later date would count time in which an event could not have been seen, and bias the
        hazard down; any earlier one would bias it up.
        """
        planned, endpoint = self.patients.survival[name], self.status.plan.endpoints[name]
        entry, lag, scans = patients.entry, self.patients.lag, None
        dated, date, _, reported, ends, free, visits = planned
        time, event, left = _censor(entry, lag, dated, date, reported, ends, free, cutoff, lock)
        last_free = time
        if visits is not None:
            visits, heard_by = visits.rows(slice(len(entry))), lock - lag[: len(entry)]
            if endpoint.read == "scan":
                scans = _scan_log(planned, visits, entry, np.minimum(heard_by, cutoff))
                last_free = scans.last(math.inf, otherwise=time)
                time = np.where(event, time, last_free)
            else:
                contact = self._last_contact(planned, visits, entry, heard_by)
                time = last_free = np.where(event, time, np.minimum(contact, cutoff - entry))
        if endpoint.no_news == "event_free":
            assumed = ~event & np.isinf(left)
            time = np.where(assumed, cutoff - entry, time)
            last_free = np.where(assumed, cutoff - entry, last_free)
        for column in (time, event, last_free, left):
            column.setflags(False)  # type: ignore[call-arg]  # as `sealed` does
        return SurvivalData(patients, time, event, last_free, left, scans)

    def _last_contact(
        self, planned: SurvivalColumns, visits: Visits, entry: Floats, heard_by: Floats
    ) -> Floats:
        """A contact after the cut-off counts too: it would have found an earlier death."""
        upto = np.minimum(heard_by - entry + JUST, planned.free[: len(entry)])
        last = visits.last(upto)
        for sweep in self.patients.sweeps:
            swept = sweep[: len(entry)] - entry
            last = np.where(swept <= upto, np.maximum(last, swept), last)
        return last


def _scan_log(planned: SurvivalColumns, visits: Visits, entry: Floats, by: Floats) -> ScanLog:
    """The event-free scans that each patient has had `by` a month."""
    n = len(entry)
    rows, times = visits.between(np.zeros(n), np.minimum(by - entry + JUST, planned.free[:n]))
    return ScanLog._make(map(sealed, (visits.scheduled, entry, rows, times, np.arange(n))))


@kernel("f8[:], " * 7 + "f8, f8")
def _censor(
    entry: Floats,
    lag: Floats,
    time: Floats,
    date: Floats,
    reported: Floats,
    ends: Floats,
    free: Floats,
    cutoff: float,
    lock: float,
) -> tuple[Floats, Bools, Floats]:
    """As if nobody had a schedule: times, events, and the month in which each left."""
    n = len(entry)
    cut, event, left = np.empty(n), np.empty(n, np.bool_), np.empty(n)
    # Every value is loaded before any is chosen, so that the loop has no branch to mispredict.
    for i in range(n):
        horizon, dated, leaves = min(lock - lag[i], cutoff), time[i], entry[i] + ends[i]
        censored = max(min(horizon - entry[i], free[i]), 0.0)
        # Calendar times are compared as the trigger compared them, so its count holds exactly.
        event[i] = seen = (date[i] <= cutoff) & (reported[i] <= lock)
        cut[i] = dated if seen else censored
        left[i] = leaves if leaves <= horizon else math.inf
    return cut, event, left
