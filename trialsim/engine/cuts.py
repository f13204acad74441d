"""The data cut: what is dated by the cut-off and reported by the lock."""

import math
from collections.abc import Iterable

import attrs
import numpy as np

from trialsim.contract.data import Cut, Patients, ReadingData, ScanLog, SurvivalData, sealed
from trialsim.contract.draws import Bools, Floats
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.plan import Plan
from trialsim.engine.clock import Clock
from trialsim.engine.status import Status
from trialsim.engine.tables import KnownSurvival, PatientTable
from trialsim.engine.visits import SLACK, Visits
from trialsim.stats.jit import kernel


@attrs.define(eq=False)
class Database:
    """Reads the patient table, and gives out only what has been reported."""

    clock: Clock
    status: Status
    patients: PatientTable

    def cut(self, cutoff: float, lock: float, endpoints: Iterable[str] | None = None) -> Cut:
        """Everyone randomised by the cut-off, with these endpoints or else with all.

        Its columns are slices of the table's, so they lead to the future. Whatever goes to a
        user's code must pass through `copy_of`.
        """
        table, plan, now = self.patients, self.status.plan, self.clock.now
        n, baseline = table.randomised(cutoff if cutoff < now else now), table.baseline
        if baseline:
            baseline = FrozenDict({name: column[:n] for name, column in baseline.items()})
        columns = table.arm[:n], table.entry[:n], table.stratum[:n], table.stage[:n]
        region = None if table.region is None else table.region[:n]
        patients = Patients(plan.arms, tuple(plan.strata), *columns, baseline, plan.regions, region)
        data: dict[str, SurvivalData | ReadingData] = {}
        for name in endpoints or plan.endpoints:
            cut_one = self._survival if name in table.survival else self._readings
            data[name] = cut_one(name, patients, cutoff, lock)
        return Cut(patients, cutoff, data)

    def _readings(self, name: str, patients: Patients, cutoff: float, lock: float) -> ReadingData:
        n = len(patients.entry)
        value, date, reported = self.patients.readings[name]
        # A visit at 8 weeks is in time for a look after 56 days, though the two round differently.
        known = (date[:n] <= cutoff + SLACK) & (reported[:n] <= lock + SLACK)
        value = np.where(known, value[:n], math.nan)
        date = np.where(known, np.minimum(date[:n], cutoff), math.inf)
        last, repeats = ReadingData(patients, value, date), self.patients.repeats.get(name)
        return last if repeats is None else repeats.cut(last, self.patients.lag, cutoff, lock)

    def _survival(self, name: str, patients: Patients, cutoff: float, lock: float) -> SurvivalData:
        """Censors at the latest date on which an event would still have made this cut.

        Any later date would count time in which an event could not have been seen, and bias the
        hazard down; any earlier one would bias it up.
        """
        planned, endpoint = self.patients.survival[name], self.status.plan.endpoints[name]
        entry, n, scans = patients.entry, len(patients.entry), None
        dated, date, _, reported, ends, free, visits, lag = planned
        time, event, left = np.empty(n), np.empty(n, np.bool_), np.empty(n)
        _censor(entry, lag, dated, date, reported, ends, free, cutoff, lock, time, event, left)
        last_free = time
        if visits is not None:
            visits, heard_by = visits.rows(slice(n)), lock - lag[:n]
            if endpoint.read == "scan":
                scans = _scan_log(planned, visits, entry, np.minimum(heard_by, cutoff))
                last_free = np.where(scans.scheduled, 0.0, time)
                last_free[scans.row] = scans.time  # they are in order, and the last one stands
                time = np.where(event, time, last_free)
            else:
                contact = self._last_contact(planned, visits, entry, heard_by)
                time = last_free = np.where(event, time, np.minimum(contact, cutoff - entry))
        if endpoint.no_news == "event_free":
            assumed = ~event & np.isinf(left)
            time = np.where(assumed, cutoff - entry, time)
            last_free = np.where(assumed, cutoff - entry, last_free)
        return SurvivalData(patients, time, event, last_free, left, scans)

    def _last_contact(
        self, planned: KnownSurvival, visits: Visits, entry: Floats, heard_by: Floats
    ) -> Floats:
        """A contact after the cut-off counts too: it would have found an earlier death."""
        upto = np.minimum(heard_by - entry + SLACK, planned.free[: len(entry)])
        last = visits.last(upto)
        for sweep in self.patients.sweeps:
            swept = sweep[: len(entry)] - entry
            last = np.where(swept <= upto, np.maximum(last, swept), last)
        return last


def analysed(everyone: Cut, plan: Plan) -> Cut:
    """The control and the open arms, in the stages that are analysed."""
    since = plan.stages[plan.stage].analysed.start
    if since == 0 and len(plan.allocations[-1].weights) == len(plan.arms):
        return everyone
    return everyone.where(everyone.patients.stage >= since, arms=plan.open_arms)


def _scan_log(planned: KnownSurvival, visits: Visits, entry: Floats, by: Floats) -> ScanLog:
    """The event-free scans that each patient has had `by` a month."""
    n = len(entry)
    rows, times = visits.between(np.zeros(n), np.minimum(by - entry + SLACK, planned.free[:n]))
    return ScanLog._make(map(sealed, (visits.scheduled, entry.copy(), rows, times, np.arange(n))))


@kernel("f8[:], " * 7 + "f8, f8, out f8[:], out b1[:], out f8[:]")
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
    cut: Floats,
    event: Bools,
    left: Floats,
) -> None:
    """As if nobody had a schedule: fills the times, events, and the month in which each left."""
    # Every value is loaded before any is chosen, so that the loop has no branch to mispredict.
    for i in range(len(entry)):
        horizon, dated, leaves = min(lock - lag[i], cutoff), time[i], entry[i] + ends[i]
        censored = max(min(horizon - entry[i], free[i]), 0.0)
        # Calendar times are compared as the trigger compared them, so its count holds exactly.
        event[i] = seen = (date[i] <= cutoff) & (reported[i] <= lock)
        cut[i] = dated if seen else censored
        left[i] = leaves if leaves <= horizon else math.inf
