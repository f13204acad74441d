"""The places that regional caps and minimums still leave."""

import math

import numpy as np

from trialsim.contract.draws import Ints
from trialsim.engine.arrivals import Quotas
from trialsim.engine.status import Status
from trialsim.scenario.regions import places_in, stages_of_trial

MINIMUM_MISSED = "minimum_missed"


def quotas_left(status: Status, enrolled: Ints, promised: Ints) -> Quotas:
    """From the regions of all the program's patients, and of those who are about to enter."""
    plan, trial = status.plan, stages_of_trial(status.plan, status.plan.stage)
    end = plan.earlier_patients + sum(s.patients for s in plan.stages[plan.stage : trial.stop])
    first = status.first_rows[trial.start]
    size = max(min(end, plan.max_patients or end), plan.limit) - first
    least, most = places_in(plan.regions, status.operations.regions or {}, size)
    taken = np.bincount(np.append(enrolled[first:], promised), minlength=len(plan.regions))
    owes = np.maximum(np.array(least, np.float64) - taken, 0)
    spare = float(size - taken.sum() - owes.sum()) if owes.any() else math.inf
    return Quotas(np.array(most, np.float64) - taken, owes, spare)


def has_missed_a_minimum(status: Status, enrolled: Ints) -> bool:
    """Whether a full trial is short of a regional minimum, as it can be after a resize."""
    plan = status.plan
    is_full = len(enrolled) >= plan.limit and plan.stage == stages_of_trial(plan, plan.stage)[-1]
    return is_full and bool(quotas_left(status, enrolled, enrolled[:0]).owes.any())
