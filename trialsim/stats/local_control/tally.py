"""What the mixture model needs to know of a trial's patients.

A patient is in the early state until the landmark, and from then on without or with local control.
"""

from typing import NamedTuple

import numpy as np

from trialsim.stats.inputs import Flags, Floats, Integers
from trialsim.stats.jit import kernel

EARLY, UNCONTROLLED, CONTROLLED = range(3)


class Cells(NamedTuple):
    """The sufficient statistics."""

    deaths: Floats  # by arm, state and stratum
    exposure: Floats
    assessed: Floats  # by arm: those without local control, and those with it

    @property
    def informative(self) -> bool:
        """Somebody has died, and each arm has a patient who was assessed."""
        return bool(self.deaths.any() and self.assessed.any(axis=1).all())


class AtRisk(NamedTuple):
    """Patients whose future is open, each known to be alive `since` months after entry."""

    arm: Integers
    stratum: Integers
    entry: Floats
    state: Integers
    since: Floats


class Entrants(NamedTuple):
    """Patients still to come, and the shares in which they fall into arms and strata."""

    entry: Floats
    arms: Floats
    strata: Floats


def tally(
    arm: Integers,
    stratum: Integers,
    entry: Floats,
    time: Floats,
    event: Flags,
    at_risk: Flags,
    reading: Floats,
    pending: Flags,
    *,
    landmark: float,
    strata: int,
) -> tuple[Cells, AtRisk]:
    """`reading` is 1 for local control, 0 for none, and NaN if it is pending or missing.

    It counts only for a patient known to have lived to the landmark. Without one, the patient's
    state is unknown from then on, so they are censored there, whether they went on to live or die.
    """
    columns = arm, stratum, time, event, at_risk, reading, pending
    deaths, exposure, assessed, state, since = _tally(*columns, landmark, strata)
    rows = np.flatnonzero(state >= 0)
    followed = AtRisk(arm[rows], stratum[rows], entry[rows], state[rows], since[rows])
    return Cells(deaths, exposure, assessed), followed


@kernel("i8[:], i8[:], f8[:], b1[:], b1[:], f8[:], b1[:], f8, i8")
def _tally(
    arm: Integers,
    stratum: Integers,
    time: Floats,
    event: Flags,
    at_risk: Flags,
    reading: Floats,
    pending: Flags,
    landmark: float,
    strata: int,
) -> tuple[Floats, Floats, Floats, Integers, Floats]:
    deaths, exposure = np.zeros((2, 3, strata)), np.zeros((2, 3, strata))
    assessed = np.zeros((2, 2))
    state, since = np.empty(len(arm), np.int64), np.empty(len(arm))
    for i in range(len(arm)):
        z, x, now, followed = arm[i], stratum[i], EARLY, at_risk[i]
        since[i] = time[i]
        exposure[z, EARLY, x] += min(time[i], landmark)
        if time[i] < landmark:
            deaths[z, EARLY, x] += event[i]
        elif np.isnan(reading[i]):
            since[i], followed = landmark, pending[i]
        else:
            now = CONTROLLED if reading[i] else UNCONTROLLED
            assessed[z, now - 1] += 1
            deaths[z, now, x] += event[i]
            exposure[z, now, x] += time[i] - landmark
        state[i] = now if followed else -1
    return deaths, exposure, assessed, state, since
