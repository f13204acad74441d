"""When an event that has occurred is dated, detected and reported, by how its endpoint is read."""

import math
from collections.abc import Sequence

import numpy as np

from trialsim.contract.draws import Floats, Ints
from trialsim.engine.tables import KnownSurvival
from trialsim.engine.visits import Visits
from trialsim.stats.jit import kernel

# In all of these, `occurs` and `lost` are the months from entry to the event and to dropout.


def at_once(entry: Floats, lag: Floats, occurs: Floats, lost: Floats) -> KnownSurvival:
    """An event is seen when it occurs."""
    columns = np.empty((4, len(entry)))
    _at_once(entry, lag, occurs, lost, columns)
    time, date, reported, ends = columns[0], columns[1], columns[2], columns[3]
    return KnownSurvival(time, date, date, reported, ends, lost, None, lag)


def at_contacts(
    entry: Floats,
    lag: Floats,
    occurs: Floats,
    lost: Floats,
    visits: Visits,
    sweeps: Sequence[Floats],
) -> KnownSurvival:
    """A death is dated when it occurred, and found at the next contact or sweep."""
    detected = entry + visits.next(occurs, occurs)[0]
    for sweep in sweeps:
        detected = np.where(sweep >= entry + occurs, np.minimum(detected, sweep), detected)
    seen = detected <= entry + lost
    time, detected = np.where(seen, occurs, math.inf), np.where(seen, detected, math.inf)
    ends = np.where(seen, math.inf, lost)
    return KnownSurvival(time, entry + time, detected, detected + lag, ends, lost, visits, lag)


def at_scans(
    entry: Floats,
    lag: Floats,
    occurs: Floats,
    lost: Floats,
    visits: Visits,
    most_missed: Floats,
    death: tuple[Floats, Floats] | None,
) -> KnownSurvival:
    """A progression is dated at the scan that finds it, unless death comes before that.

    If the endpoint includes `death`, that has the months from entry to it, and the month in which
    it is detected. More than `most_missed` missed scans in a row censor an event, and -1 there
    means that the patient has no baseline scan.
    """
    dies, death_detected = death or (np.full(len(entry), math.inf),) * 2
    scan, missed = visits.next(occurs, dies)
    columns = np.empty((6, len(entry)))
    _at_scans(entry, lag, occurs, lost, scan, missed, most_missed, dies, death_detected, columns)
    time, date, detected, reported, ends, free = columns
    return KnownSurvival(time, date, detected, reported, ends, free, visits, lag)


@kernel("f8[:], f8[:], f8[:], f8[:], out f8[:,:]")
def _at_once(entry: Floats, lag: Floats, occurs: Floats, lost: Floats, columns: Floats) -> None:
    for i in range(len(entry)):
        seen = occurs[i] <= lost[i]
        columns[0, i] = time = occurs[i] if seen else math.inf
        columns[1, i] = date = entry[i] + time
        columns[2, i] = date + lag[i]
        columns[3, i] = math.inf if seen else lost[i]


@kernel("f8[:], f8[:], f8[:], f8[:], f8[:], i8[:], f8[:], f8[:], f8[:], out f8[:,:]")
def _at_scans(
    entry: Floats,
    lag: Floats,
    occurs: Floats,
    lost: Floats,
    scan: Floats,
    missed: Ints,
    most_missed: Floats,
    dies: Floats,
    death_detected: Floats,
    columns: Floats,
) -> None:
    """The rows of `columns` are the first six fields of `SurvivalColumns`."""
    for i in range(len(entry)):
        time = min(scan[i], dies[i])
        detected = entry[i] + scan[i] if scan[i] <= dies[i] else death_detected[i]
        found = (time <= lost[i]) & (detected < math.inf)
        ends, free = time if found else lost[i], min(np.nextafter(occurs[i], 0.0), lost[i])
        if found and missed[i] <= most_missed[i]:
            ends = math.inf
        else:
            time = detected = math.inf
        if most_missed[i] < 0:
            ends = free = 0.0
        columns[0, i], columns[1, i] = time, entry[i] + time
        columns[2, i], columns[3, i] = detected, detected + lag[i]
        columns[4, i], columns[5, i] = ends, free
