"""The data of endpoints that are observed more than once: repeated visits, and recurrent events."""

from typing import NamedTuple

import attrs
import numpy as np

from trialsim.contract.data import Patients, ReadingData, sealed
from trialsim.contract.draws import Floats, Ints


@attrs.frozen(eq=False, slots=False)
class VisitData(ReadingData):
    """A reading at each of several visits. `value`, `read` and `pending` are the last visit's."""

    values: Floats  # a column for each visit; NaN where the reading is pending or missing
    _dates: Floats  # the month of each visit, else inf

    @staticmethod
    def _of(patients: Patients, values: Floats, dates: Floats) -> "VisitData":
        last = (sealed(each[:, -1].copy()) for each in (values, dates))
        return VisitData(patients, *last, sealed(values), sealed(dates))  # type: ignore[call-arg]

    def _take(self, rows: Ints, patients: Patients) -> "VisitData":
        return self._of(patients, self.values.take(rows, 0), self._dates.take(rows, 0))

    def _copy(self, patients: Patients) -> "VisitData":
        return self._of(patients, self.values.copy(), self._dates)

    def _as_of(self, month: float) -> "VisitData":
        later = self._dates > month
        values, dates = np.where(later, np.nan, self.values), np.where(later, np.inf, self._dates)
        return self._of(self.patients, values, dates)


def visit_data(patients: Patients, values: Floats, dates: Floats) -> VisitData:
    return VisitData._of(patients, values, dates)


class EventLog(NamedTuple):
    """The recurrent events in a whole cut, so that it can be cut back to an earlier date."""

    row: Ints  # for each event
    month: Floats  # in which it was recorded
    visits: Floats | None  # the month of each that was attended, else inf; None if there are none
    patients: int
    chosen: Ints  # those whom a narrower cut has kept


@attrs.frozen(eq=False, slots=False)
class CountData(ReadingData):
    """Recurrent events. `value` is a patient's count once their follow-up is over."""

    count: Floats  # so far
    exposure: Floats  # the months in which those were counted
    _log: EventLog | None = None

    def _take(self, rows: Ints, patients: Patients) -> "CountData":
        value, date, count, exposure = (
            sealed(each[rows]) for each in (self.value, self._date, self.count, self.exposure)
        )
        log = self._log and self._log._replace(chosen=self._log.chosen[rows])
        return CountData(patients, value, date, count, exposure, log)

    def _copy(self, patients: Patients) -> "CountData":
        return self._take(np.arange(len(patients)), patients)

    def _as_of(self, month: float) -> "CountData":
        """A real trial's totals have no dates, so a patient followed past `month` gets none."""
        then, log = ReadingData._as_of(self, month), self._log
        if log is None:
            known = self.entry + self.exposure <= month
            count, exposure = self.count * known, self.exposure * known
        else:
            count = np.bincount(log.row, log.month <= month, log.patients)[log.chosen].astype(float)
            heard: Floats | float = month
            if log.visits is not None:
                heard = np.where(log.visits <= month, log.visits, 0).max(axis=1)[log.chosen]
            exposure = np.minimum(self.exposure, np.maximum(heard - self.entry, 0))
        return CountData(
            self.patients, then.value, then._date, sealed(count), sealed(exposure), log
        )
