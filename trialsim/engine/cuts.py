"""The data cut: what is dated by the cut-off and reported by the lock."""

import math
from typing import TYPE_CHECKING

import numpy as np

from trialsim.contract.data import Cut, Patients, ReadingData, ScanLog, SurvivalData, sealed
from trialsim.contract.draws import Bools, Floats
from trialsim.contract.frozen import FrozenDict
from trialsim.engine.scans import Readings, Survival
from trialsim.engine.visits import JUST, Visits
from trialsim.stats.jit import kernel

if TYPE_CHECKING:
    from trialsim.engine.trial import Trial


def cut_data(trial: "Trial", cutoff: float, lock: float) -> Cut:
    """Everyone randomised by the cut-off. It holds copies: a slice would lead to the future."""
    accrual, plan, baseline = trial.accrual, trial.plan, trial.events.baseline
    n = accrual.randomised(min(cutoff, trial.env.now))
    patients = Patients(
        plan.arms,
        tuple(plan.strata),
        sealed(accrual.arm[:n].copy()),
        sealed(accrual.entry[:n].copy()),
        sealed(accrual.stratum[:n].copy()),
        sealed(trial.sponsor.stages_of(n)),
        baseline and FrozenDict({k: sealed(v[:n].copy()) for k, v in baseline.items()}),
    )
    endpoints: dict[str, SurvivalData | ReadingData] = {}
    for name in plan.endpoints:
        if name in trial.scans.survival:
            endpoints[name] = _survival(trial, name, patients, cutoff, lock)
        else:
            endpoints[name] = _readings(trial.scans.readings[name], patients, cutoff, lock)
    return Cut(patients, cutoff, endpoints)


def _readings(readings: Readings, patients: Patients, cutoff: float, lock: float) -> ReadingData:
    value, date, reported = (column[: len(patients)] for column in readings)
    # A visit at 8 weeks is in time for a look after 56 days, though the two round differently.
    known = (date <= cutoff + JUST) & (reported <= lock + JUST)
    value = np.where(known, value, math.nan)
    date = np.where(known, np.minimum(date, cutoff), math.inf)
    return ReadingData(patients, sealed(value), sealed(date))


def _survival(
    trial: "Trial", name: str, patients: Patients, cutoff: float, lock: float
) -> SurvivalData:
    """Censors at the latest date on which an event would still have made this cut.

    Any later date would count time in which an event could not have been seen, and bias the
    hazard down; any earlier one would bias it up.
    """
    planned, endpoint = trial.scans.survival[name], trial.plan.endpoints[name]
    entry = patients.entry
    columns = planned.time, planned.date, planned.reported, planned.ends, planned.free
    time, event, left = _censor(entry, trial.scans.lag, *columns, cutoff, lock)
    last_free, scans = time, None
    if planned.visits is not None:
        n = len(entry)
        visits, heard_by = planned.visits.rows(slice(n)), lock - trial.scans.lag[:n]
        if endpoint.read == "scan":
            upto = np.minimum(np.minimum(heard_by, cutoff) - entry + JUST, planned.free[:n])
            log = visits.scheduled, entry, *visits.between(np.zeros(n), upto), np.arange(n)
            scans = ScanLog._make(map(sealed, log))
            last_free = np.where(scans.scheduled, visits.last(upto), time)
            time = np.where(event, time, last_free)
        else:
            heard = np.minimum(
                _last_contact(trial, planned, visits, entry, heard_by), cutoff - entry
            )
            time = last_free = np.where(event, time, heard)
    if endpoint.no_news == "event_free":
        assumed = ~event & np.isinf(left)
        time, last_free = (np.where(assumed, cutoff - entry, each) for each in (time, last_free))
    return SurvivalData(
        patients, sealed(time), sealed(event), sealed(last_free), sealed(left), scans
    )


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


def _last_contact(
    trial: "Trial", planned: Survival, visits: Visits, entry: Floats, heard_by: Floats
) -> Floats:
    """A contact after the cut-off counts too: it would have found an earlier death."""
    upto = np.minimum(heard_by - entry + JUST, planned.free[: len(entry)])
    last = visits.last(upto)
    for sweep in trial.scans.sweeps:
        swept = sweep[: len(entry)] - entry
        last = np.where(swept <= upto, np.maximum(last, swept), last)
    return last
