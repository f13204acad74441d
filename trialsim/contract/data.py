"""Patients, and the data cut that a rule sees. Every array that a user gets is a read-only copy.

The classes made at every look go without slots, which makes a frozen class quicker to build.
"""

import functools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

import attrs
import numpy as np
from numpy.typing import NDArray

from trialsim.contract.draws import Bools, Floats, Ints
from trialsim.contract.errors import ScenarioError, unknown
from trialsim.contract.frozen import FrozenDict

A = TypeVar("A", bound=NDArray[Any])


def sealed(array: A) -> A:
    """Make an array that nobody else holds read-only."""
    array.setflags(False)  # type: ignore[call-arg]  # by keyword, it costs three times as much
    return array


def _copied(array: A) -> A:
    copy = array.copy()
    copy.setflags(False)  # type: ignore[call-arg]
    return copy


def _taken(array: A, rows: Ints) -> A:
    taken = array[rows]
    taken.setflags(False)  # type: ignore[call-arg]
    return taken  # type: ignore[return-value]


@functools.lru_cache(maxsize=1024)
def _codes(old: tuple[str, ...], new: tuple[str, ...]) -> tuple[Ints, Bools]:
    """For each old arm: its place among the new ones, and whether it has one."""
    for arm in new:
        if arm not in old:
            raise ScenarioError(unknown("arm", arm, old))
    places = np.array([new.index(arm) if arm in new else -1 for arm in old])
    return sealed(places), sealed(places >= 0)


@attrs.frozen(eq=False, slots=False)
class Patients:
    """One row a patient, in order of randomisation. `arm`, `stratum` and `region` index names."""

    arms: tuple[str, ...]
    strata: tuple[str, ...]
    _arm: Ints | None
    entry: Floats
    stratum: Ints
    stage: Ints
    baseline: Mapping[str, Floats]
    regions: tuple[str, ...] = ()
    _region: Ints | None = None  # None if there are no regions

    def __len__(self) -> int:
        return len(self.entry)

    @property
    def arm(self) -> Ints:
        """Each patient's place in `arms`. Blinded data have none, and asking is an error."""
        if self._arm is None:
            raise ScenarioError(
                "these data are blinded, so they have no arms. Use pooled data here, or make "
                "this a DSMB look."
            )
        return self._arm

    @property
    def region(self) -> Ints:
        """Each patient's place in `regions`, or 0 if there are none."""
        return sealed(np.zeros(len(self), np.int64)) if self._region is None else self._region

    def _take(self, rows: Ints, arms: tuple[str, ...] | None) -> "Patients":
        """Some rows, with arms coded again by their place in `arms`."""
        arm = None if self._arm is None else self._arm[rows]
        if arm is not None and arms is not None and arms != self.arms:
            arm = _codes(self.arms, arms)[0][arm]
        return Patients(
            arms or self.arms,
            self.strata,
            None if arm is None else sealed(arm),
            _taken(self.entry, rows),
            _taken(self.stratum, rows),
            _taken(self.stage, rows),
            self.baseline and FrozenDict({k: _taken(v, rows) for k, v in self.baseline.items()}),
            self.regions,
            None if self._region is None else _taken(self._region, rows),
        )

    def _copy(self) -> "Patients":
        return Patients(
            self.arms,
            self.strata,
            None if self._arm is None else _copied(self._arm),
            _copied(self.entry),
            _copied(self.stratum),
            _copied(self.stage),
            self.baseline and FrozenDict({k: _copied(v) for k, v in self.baseline.items()}),
            self.regions,
            None if self._region is None else _copied(self._region),
        )

    def blinded(self) -> "Patients":
        """The same patients, without their arms."""
        return attrs.evolve(self, arm=None)


@attrs.frozen(eq=False, slots=False)
class _Rows:
    """Puts the patients' own columns beside whatever was measured on them."""

    patients: Patients

    @property
    def arm(self) -> Ints:
        """Each patient's arm, where 0 is the control. Blinded data have none."""
        return self.patients.arm

    @property
    def entry(self) -> Floats:
        """The month of the program in which each patient was randomised."""
        return self.patients.entry

    @property
    def stratum(self) -> Ints:
        """Each patient's place among the strata, from 0."""
        return self.patients.stratum

    @property
    def region(self) -> Ints:
        """Each patient's place among the regions, from 0."""
        return self.patients.region

    @property
    def stage(self) -> Ints:
        """The stage, from 0, to which each patient belongs for analysis."""
        return self.patients.stage

    @property
    def baseline(self) -> Mapping[str, Floats]:
        """The values that were fixed before randomisation, by name."""
        return self.patients.baseline


class ScanLog(NamedTuple):
    """The event-free scans in a whole cut, so that it can be cut back to an earlier date."""

    scheduled: Bools  # for each patient; the others are watched continuously
    entry: Floats
    row: Ints  # for each scan
    time: Floats
    chosen: Ints  # the patients whom a narrower cut has kept

    def last(self, month: float, otherwise: Floats) -> Floats:
        """Each chosen patient's last scan by a month, which is 0 before the first."""
        done, last = self.entry[self.row] + self.time <= month, np.zeros(len(self.entry))
        last[self.row[done]] = self.time[done]  # scans are in order, and the last one stands
        return np.where(self.scheduled[self.chosen], last[self.chosen], otherwise)


@attrs.frozen(eq=False, slots=False)
class SurvivalData(_Rows):
    """A time-to-event endpoint. Times are months since entry."""

    time: Floats  # to the event as it is dated, or to censoring
    event: Bools
    last_free: Floats  # the last event-free assessment; `time` unless a scan dated the event
    _left: Floats  # the month in which follow-up ended without an event, else inf
    _scans: ScanLog | None = None

    @property
    def at_risk(self) -> Bools:
        """Still in follow-up: no event, and not known to have dropped out."""
        return ~self.event & np.isinf(self._left)

    @property
    def midpoint(self) -> Floats:
        """Times for parametric rules: a scan's event sits midway through its interval."""
        return self.time if self._scans is None else (self.last_free + self.time) / 2

    def _take(self, rows: Ints, patients: Patients) -> "SurvivalData":
        scans, time = self._scans, _taken(self.time, rows)
        return SurvivalData(
            patients,
            time,
            _taken(self.event, rows),
            time if self.last_free is self.time else _taken(self.last_free, rows),
            _taken(self._left, rows),
            scans and ScanLog(*scans[:-1], _taken(scans.chosen, rows)),
        )

    def _copy(self, patients: Patients) -> "SurvivalData":
        time = _copied(self.time)
        last_free = time if self.last_free is self.time else _copied(self.last_free)
        # No public name leads to the private arrays, so they can be shared.
        left = sealed(self._left)
        return SurvivalData(patients, time, _copied(self.event), last_free, left, self._scans)

    def _as_of(self, month: float) -> "SurvivalData":
        later = self.entry + self.time > month
        known, scans = month - self.entry, self._scans
        if scans is not None:
            known = scans.last(month, known)
        return SurvivalData(
            self.patients,
            sealed(np.where(later, known, self.time)),
            sealed(self.event & ~later),
            sealed(np.where(later, known, self.last_free)),
            sealed(np.where(self._left > month, np.inf, self._left)),
            scans,
        )


@attrs.frozen(eq=False, slots=False)
class ReadingData(_Rows):
    """A reading at a visit: binary, continuous or ordinal."""

    value: Floats  # NaN where the reading is pending or missing
    _date: Floats  # the month of the visit, else inf

    @property
    def read(self) -> Bools:
        """Whether each patient has a `value`."""
        return ~np.isnan(self.value)

    @property
    def pending(self) -> Bools:
        """Still to come. A patient who is neither read nor pending is missing."""
        return np.isinf(self._date)

    def _take(self, rows: Ints, patients: Patients) -> "ReadingData":
        return ReadingData(patients, _taken(self.value, rows), _taken(self._date, rows))

    def _copy(self, patients: Patients) -> "ReadingData":
        return ReadingData(patients, _copied(self.value), sealed(self._date))

    def _as_of(self, month: float) -> "ReadingData":
        later = self._date > month
        return ReadingData(
            self.patients,
            sealed(np.where(later, np.nan, self.value)),
            sealed(np.where(later, np.inf, self._date)),
        )


@attrs.frozen(eq=False, slots=False)
class Cut(_Rows):
    """What is dated by `cutoff` and was reported by the lock.

    `cut[endpoint]` gives a `SurvivalData` or a `ReadingData`, and iterating gives the names.
    """

    cutoff: float
    _endpoints: Mapping[str, SurvivalData | ReadingData]
    # The endpoints that were read from this cut, or from any made from it. A claim that names no
    # endpoint is taken to be about these.
    _consulted: set[str] = attrs.field(factory=set, repr=False)
    _kept: dict[object, Any] = attrs.field(factory=dict, init=False, repr=False)  # see `kept_with`

    def __getitem__(self, endpoint: str) -> Any:
        """A `SurvivalData` or a `ReadingData`, as the endpoint's kind decides."""
        if endpoint not in self._endpoints:
            raise ScenarioError(unknown("endpoint", endpoint, self._endpoints))
        self._consulted.add(endpoint)
        return self._endpoints[endpoint]

    def __iter__(self) -> Iterator[str]:
        return iter(self._endpoints)

    @property
    def arms(self) -> tuple[str, ...]:
        """The names of the codes in `arm`."""
        return self.patients.arms

    def where(self, rows: Bools, *, arms: tuple[str, ...] | None = None) -> "Cut":
        """The patients for whom `rows` is true; with `arms`, only theirs, coded in that order."""
        rows = np.asarray(rows, dtype=np.bool_)
        if rows.shape != self.patients.entry.shape:
            raise ScenarioError(
                f"rows has the shape {rows.shape}. Give true or false for each of the "
                f"{len(self.patients)} patients."
            )
        if arms is not None and (arms := tuple(arms)) != self.patients.arms:
            rows = rows & _codes(self.patients.arms, arms)[1][self.patients.arm]
        chosen = rows.nonzero()[0]
        patients = self.patients._take(chosen, arms)
        endpoints = {name: data._take(chosen, patients) for name, data in self._endpoints.items()}
        return Cut(patients, self.cutoff, endpoints, self._consulted)

    def as_of(self, month: float) -> "Cut":
        """These data cut back to an earlier month, keeping what has been reported since."""
        if not month <= self.cutoff:
            raise ScenarioError(
                f"month {month:g} is after this cut-off ({self.cutoff:g}). Ask for an earlier one."
            )
        entered = self.where(self.entry <= month)
        endpoints = {name: data._as_of(month) for name, data in entered._endpoints.items()}
        return Cut(entered.patients, month, endpoints, self._consulted)

    def blinded(self) -> "Cut":
        """The same data, without the arms."""
        return with_columns(self, arm=None)

    def _copy(self) -> "Cut":
        patients = self.patients._copy()
        endpoints = {name: data._copy(patients) for name, data in self._endpoints.items()}
        return Cut(patients, self.cutoff, endpoints, self._consulted)


def with_columns(cut: Cut, **columns: Any) -> Cut:
    """The cut, with some of its patients' own columns replaced."""
    patients = attrs.evolve(cut.patients, **columns)
    endpoints = {k: attrs.evolve(v, patients=patients) for k, v in cut._endpoints.items()}
    return Cut(patients, cut.cutoff, endpoints, cut._consulted)


def consulted_in(cut: Cut) -> set[str]:
    """The endpoints that have been asked for, of this cut or of any that was made from it."""
    return cut._consulted


def kept_with(cut: Cut) -> dict[object, Any]:
    """A place for what has been worked out from the cut, which lasts as long as the cut does."""
    return cut._kept


def pair_of(cut: Cut, arm: str, since: int, periods: tuple[tuple[float, bool], ...]) -> Cut:
    """The control and one arm, from the stage `since` on. Rules at one look share the work.

    `periods` has the month of each allocation, and whether the arm then took patients.
    """
    made: dict[object, Cut] = cut._kept
    key = arm, since, periods
    if key not in made:
        rows = cut.patients.stage >= since
        starts, taking = zip(*periods, strict=True)
        if False in taking:
            rows &= np.array(taking)[np.searchsorted(starts[1:], cut.patients.entry)]
        made[key] = cut.where(rows, arms=(cut.patients.arms[0], arm))
    return made[key]
