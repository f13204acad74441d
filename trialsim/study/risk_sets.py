"""The hazard ratio at which a trial's log-rank test would give some other Z.

With the numbers at risk held fixed, Cox's estimate and the test's Z each rise with one count, the
arm's events, so either gives the other. Schoenfeld's formula takes each arm's share of the events
to be its share of the patients, which at unequal allocation is wrong in the first order.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.special on first use

from trialsim.contract.data import SurvivalData
from trialsim.contract.draws import Floats
from trialsim.stats.survival.log_rank import risk_sets

_POINTS = 16  # the ratio at risk moves slowly, so these few events stand for them all
_STEPS = 20


class AtRisk(NamedTuple):
    events: int  # that came while both arms had patients at risk
    log_ratios: Floats  # of the arm's number at risk to the control's, at evenly spread events


def at_risk(data: SurvivalData) -> AtRisk | None:
    table = risk_sets(data.time, data.event, data.arm, None)
    control, arm, *events = table[(table[:, :2] > 0).all(axis=1)].T[:4]
    if not len(control):
        return None
    so_far = np.cumsum(events[0] + events[1])
    rows = so_far.searchsorted((np.arange(_POINTS) + 0.5) / _POINTS * so_far[-1])
    return AtRisk(int(so_far[-1]), np.log(arm[rows] / control[rows]))


def log_ratios_at(trials: Sequence[AtRisk], log_margin: float, z: Floats) -> Floats:
    """Each trial's estimate, if its Z for a higher hazard were `z`. NaN if it could not be."""
    expit, logit = scipy.special.expit, scipy.special.logit
    ratios = np.array([each.log_ratios for each in trials])
    events = np.array([each.events for each in trials])
    shares = expit(ratios + log_margin)
    wanted = shares.mean(axis=1) + z * np.sqrt((shares * (1 - shares)).mean(axis=1) / events)
    goal = logit(np.where((wanted > 0) & (wanted < 1), wanted, math.nan))
    found = np.zeros(len(trials))
    for _ in range(_STEPS):  # Newton's method, with a slope that is a little under 1
        found += goal - logit(expit(ratios + found[:, None]).mean(axis=1))
    return found
