"""The SimPy process that sites, accrual, events and scans each run."""

import math
from collections.abc import Iterable, Iterator
from typing import ClassVar, NamedTuple

import attrs
import numpy as np
import simpy

from trialsim.contract.draws import Floats, Ints
from trialsim.engine.clock import Clock, Steps
from trialsim.engine.log import Log
from trialsim.engine.randomness import TrialRandomness
from trialsim.engine.status import Status
from trialsim.engine.tables import PatientTable


class Item(NamedTuple):
    """Something that a stream has planned. Its subject is a patient's row, or a site's."""

    month: float
    subject: int
    what: str
    endpoint: str = ""


@attrs.define(eq=False)
class Stream:
    """Plans all of its work as if no further decision were made, and then sleeps.

    A decision interrupts it, and it plans again from now. If a trace is kept, it also wakes for
    each item and writes its row. That changes how often it wakes, and nothing else.
    """

    name: ClassVar[str]
    priority: ClassVar[float]

    clock: Clock
    log: Log
    random: TrialRandomness
    status: Status

    def plan(self) -> None:
        """Write this stream's columns from now on."""
        raise NotImplementedError

    def items(self) -> Iterable[Item]:
        """What those columns hold from now on, in order of time."""
        raise NotImplementedError

    def write(self, item: Item) -> None:
        """Add the item's row to the trace."""
        raise NotImplementedError

    def run(self) -> Steps:
        written: set[Item] = set()
        while True:
            self.plan()
            try:
                if self.log.trace is not None:
                    yield from self._wake_for_each_item(written)
                yield simpy.Event(self.clock)  # it never fires: only an interrupt ends this wait
            except simpy.Interrupt:
                continue

    def _wake_for_each_item(self, written: set[Item]) -> Steps:
        """`written` has the items of the latest instant, which a new plan may list again."""
        awake_at = None
        for item in self.items():
            if awake_at is None or item.month > awake_at:
                alarm = self.clock.at(item.month, self.priority)
                alarm.for_trace = True
                yield alarm
                awake_at = self.clock.now
                written -= {each for each in written if each.month != awake_at}
            if item not in written:
                written.add(item)
                self.write(item)

    def _items_at(self, months: Floats, what: str, endpoint: str = "") -> Iterator[Item]:
        """In order, an item for each row of a column whose month is still to come."""
        rows = np.flatnonzero((months >= self.clock.now) & (months < math.inf))
        return in_order(months[rows], rows, what, endpoint)


def in_order(months: Floats, rows: Ints, what: str, endpoint: str) -> Iterator[Item]:
    """Made one at a time, since a new plan may come before most of them are needed."""
    return (Item(months.item(i), rows.item(i), what, endpoint) for i in np.lexsort((rows, months)))


@attrs.define(eq=False)
class PatientStream(Stream):
    """A stream that writes columns of the patient table."""

    patients: PatientTable

    def write(self, item: Item) -> None:
        arm, endpoint = self._arm_of(item.subject), item.endpoint or None
        self.log.write(item.what, patient=item.subject, arm=arm, endpoint=endpoint)

    def _arm_of(self, patient: int) -> str:
        return self.status.plan.arms[int(self.patients.arm[patient])]
