"""The sites and the patients, as rows of NumPy columns. Each column has one writer.

The columns hold the past and the planned future alike. Nobody outside the engine sees them: a rule
or a user's process gets a data cut. In every column of times, inf means never.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from trialsim.contract.draws import Bools, Floats, Ints
from trialsim.contract.frozen import FrozenDict
from trialsim.engine.repeats import Recurrences, VisitColumns
from trialsim.engine.visits import Visits
from trialsim.stats.jit import kernel

A = TypeVar("A", bound=NDArray[Any])
Columns = Mapping[str, Floats]  # by the name of an endpoint or a baseline value

NO_FLOATS = np.empty(0)
NO_INTS = np.empty(0, dtype=np.int64)
NO_BOOLS = np.empty(0, dtype=np.bool_)


class SiteTable:
    """A row for each site, in the order in which their groups began. `sites` writes it."""

    opens = NO_FLOATS
    closes = NO_FLOATS  # finite only for a forecast's recruiters
    rate = NO_FLOATS  # candidates a month
    cap = NO_FLOATS  # the most patients that it may enrol
    until = NO_FLOATS  # the stage that replaces it
    region = NO_INTS  # empty if there are no regions; -1 for a forecast's recruiters
    pool_replaced_until = 0  # in a forecast, these rows replace the pool until this stage

    def opened(self, now: float) -> tuple[int, float]:
        """How many sites have opened, and the months that they have been open in all."""
        return _opened(self.opens, now) if len(self.opens) else (0, 0.0)


@kernel("f8[:], f8")
def _opened(opens: Floats, now: float) -> tuple[int, float]:
    count, months = 0, 0.0
    for i in range(len(opens)):
        count += opens[i] <= now
        months += max(now - opens[i], 0.0)
    return count, months


class Candidates(NamedTuple):
    """A row for each person screened, in order of arrival, whether or not they are randomised."""

    point: Floats = NO_FLOATS  # the time of arrival on a clock that brings one a month
    passes: Bools = NO_BOOLS
    stratum: Ints = NO_INTS
    arrives: Floats = NO_FLOATS
    ready: Floats = NO_FLOATS  # screening ends
    site: Ints = NO_INTS  # -1 in a pool, or if nobody needs to know

    def first(self, count: int) -> "Candidates":
        if count >= len(self.point):
            return self
        return Candidates._make([column[:count] for column in self])

    def then(self, later: "Candidates") -> "Candidates":
        if not len(self.point):
            return later
        return Candidates._make(map(np.concatenate, zip(self, later, strict=True)))


class KnownSurvival(NamedTuple):
    """A time-to-event endpoint, as the trial will come to know it."""

    time: Floats  # since entry, as the event is dated
    date: Floats  # the same, as a month of the program
    detected: Floats
    reported: Floats
    ends: Floats  # since entry: follow-up ends without an event
    free: Floats  # since entry: assessments up to here find the patient event-free
    visits: Visits | None  # the scans or contacts that find it
    lag: Floats  # the patient's, and any of the endpoint's own


class ReadingColumns(NamedTuple):
    """An endpoint that is read at one visit, as the trial will come to know it."""

    value: Floats  # NaN if missing
    date: Floats
    reported: Floats


class PatientTable:
    """A row for each patient, in order of randomisation."""

    # Written by `accrual`:
    entry = NO_FLOATS  # the month of randomisation
    arm = NO_INTS
    stratum = NO_INTS
    region: Ints | None = None  # None if there are no regions
    stage = NO_INTS  # the one to which each belongs for analysis
    candidate = NO_INTS  # each one's row among the candidates
    candidates = Candidates()
    all_enter = True  # true while the i-th candidate is the i-th patient
    kept = 0  # the rows that the latest plan left as they were; the rest are new
    full_at = math.inf  # the month in which the trial has no more room
    is_admitting = False  # users' processes may yet let in patients who have no row
    recruiting_since = 0.0  # when recruitment last began after a stop

    # Written by `events`. Times are months since entry.
    baseline: Columns = FrozenDict()
    outcome: Columns = FrozenDict()  # an event's time, or a reading's value
    dropout: Columns = FrozenDict()

    # Written by `scans`:
    lag = NO_FLOATS  # for all of a patient's records, which therefore arrive in order
    survival: Mapping[str, KnownSurvival] = FrozenDict()
    readings: Mapping[str, ReadingColumns] = FrozenDict()
    repeats: Mapping[str, VisitColumns | Recurrences] = FrozenDict()  # every visit or event
    sweeps: Sequence[Floats] = ()  # each sweep's month for each patient

    def randomised(self, by: float) -> int:
        """How many have been randomised by a month."""
        return int(self.entry.searchsorted(by, "right"))

    def screened(self, by: float) -> int:
        """How many have begun screening by a month."""
        return int(self.candidates.arrives.searchsorted(by, "right"))

    def turned_away(self, by: float) -> int:
        """How many have ended screening by a month without a place."""
        if self.all_enter:
            return 0
        return int(np.count_nonzero(self.candidates.ready <= by)) - self.randomised(by)

    def new_rows_by_arm(self, arms: tuple[str, ...]) -> list[tuple[str, Bools]]:
        """Each arm's name, and which of the new rows are its."""
        return [(name, self.arm[self.kept :] == code) for code, name in enumerate(arms)]

    def is_stopped(self, now: float) -> bool:
        """Whether accrual is paused or full, as last planned."""
        return self.recruiting_since > now or self.full_at < now


def replanned(column: A, kept: int, new: A) -> A:
    """The rows that have happened, then those planned anew."""
    return np.concatenate((column[:kept], new)) if kept else new  # type: ignore[return-value]
