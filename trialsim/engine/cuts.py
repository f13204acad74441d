"""The data cut: what is dated by the cut-off and reported by the lock."""

import math
from typing import TYPE_CHECKING

import numpy as np

from trialsim.contract.data import Cut, Patients, ReadingData, ScanLog, SurvivalData, sealed
from trialsim.contract.draws import Floats
from trialsim.contract.frozen import FrozenDict
from trialsim.engine.scans import Readings, Survival
from trialsim.engine.visits import Visits

if TYPE_CHECKING:
    from trialsim.engine.trial import Trial

_JUST = 1e-9  # a visit at the very cut-off counts, whatever rounding does to its time since entry


def cut_data(trial: "Trial", cutoff: float, lock: float) -> Cut:
    """Everyone randomised by the cut-off. It holds copies: a slice would lead to the future."""
    accrual, plan = trial.accrual, trial.plan
    n = accrual.randomised(cutoff)
    stage = np.zeros(n, dtype=np.int64)
    for first in trial.sponsor.first_rows[1:]:
        stage[first:] += 1
    patients = Patients(
        plan.arms,
        tuple(plan.strata),
        sealed(accrual.arm[:n].copy()),
        sealed(accrual.entry[:n].copy()),
        sealed(accrual.stratum[:n].copy()),
        sealed(stage),
        FrozenDict((k, sealed(v[:n].copy())) for k, v in trial.events.baseline.items()),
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
    known = (date <= cutoff) & (reported <= lock)
    value, date = np.where(known, value, math.nan), np.where(known, date, math.inf)
    return ReadingData(patients, sealed(value), sealed(date))


def _survival(
    trial: "Trial", name: str, patients: Patients, cutoff: float, lock: float
) -> SurvivalData:
    """Censors at the latest date on which an event would still have made this cut.

    Any later date would count time in which an event could not have been seen, and bias the
    hazard down; any earlier one would bias it up.
    """
    planned, endpoint = trial.scans.survival[name], trial.plan.endpoints[name]
    n, entry = len(patients), patients.entry
    # Calendar times are compared as the trigger compared them, so that its count holds exactly.
    event = (planned.date[:n] <= cutoff) & (planned.reported[:n] <= lock)
    heard_by = lock - trial.scans.lag[:n]
    horizon = np.minimum(heard_by, cutoff)
    left = entry + planned.ends[:n]
    left[left > horizon] = math.inf
    known = np.maximum(np.minimum(horizon - entry, planned.free[:n]), 0)
    visits, scans = planned.visits and planned.visits.rows(slice(n)), None
    if visits and endpoint.read == "scan":
        upto = np.minimum(horizon - entry + _JUST, planned.free[:n])
        rows, times = visits.between(np.zeros(n), upto)
        scans = ScanLog(sealed(visits.scheduled), sealed(rows), sealed(times))
        known = scans.last(known)
    elif visits:
        known = np.minimum(_last_contact(trial, planned, visits, entry, heard_by), cutoff - entry)
    censored = known
    if endpoint.no_news == "event_free":
        censored = np.where(left < math.inf, known, cutoff - entry)
    time = last_free = sealed(np.where(event, planned.time[:n], censored))
    if scans:
        last_free = sealed(np.where(event & scans.scheduled, known, time))
    return SurvivalData(patients, time, sealed(event), last_free, sealed(left), scans)


def _last_contact(
    trial: "Trial", planned: Survival, visits: Visits, entry: Floats, heard_by: Floats
) -> Floats:
    """A contact after the cut-off counts too: it would have found an earlier death."""
    upto = np.minimum(heard_by - entry + _JUST, planned.free[: len(entry)])
    last = visits.last(upto)
    for sweep in trial.scans.sweeps:
        swept = sweep[: len(entry)] - entry
        last = np.where(swept <= upto, np.maximum(last, swept), last)
    return last
