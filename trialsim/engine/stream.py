"""The SimPy process that site activation, accrual, events and scans each run."""

import math
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
import simpy
from numpy.typing import NDArray

from trialsim.contract.draws import Floats
from trialsim.engine.clock import Alarm

if TYPE_CHECKING:
    from trialsim.engine.trial import Trial

Steps = Generator[simpy.Event, Any, None]
A = TypeVar("A", bound=NDArray[Any])


class Item(NamedTuple):
    """Something that a stream has planned. Its subject is a patient's row, or a site's."""

    month: float
    subject: int
    what: str
    endpoint: str = ""


class Stream:
    """Plans the times of its coming items, and sleeps until the next that somebody waits for.

    A trace waits for every item. That changes how often the stream wakes, and nothing else.
    A decision interrupts it, and it plans again from now.
    """

    name: str
    priority: float

    def __init__(self, trial: "Trial") -> None:
        self.trial = trial
        self._alarm = Alarm(trial.env, self.priority)
        self._waiting: dict[Alarm, Callable[[], float]] = {}
        self._due: dict[Alarm, float] = {}
        self._next: Item | None = None

    def plan(self) -> None:
        """Write this stream's columns from now on, as if no further decision were made."""
        raise NotImplementedError

    def items(self) -> Iterable[Item]:
        """What the columns hold from now on, in order of time."""
        raise NotImplementedError

    def log(self, item: Item) -> None:
        self.trial.log(item.what, patient=item.subject, endpoint=item.endpoint or None)

    def watch(self, date: Callable[[], float], priority: float) -> simpy.Event:
        """A milestone that this stream announces at `date()`, asked again after each plan."""
        milestone = Alarm(self.trial.env, priority)
        self._waiting[milestone], self._due[milestone] = date, date()
        self._set_alarm()
        return milestone

    def retime(self) -> None:
        self._due = {milestone: date() for milestone, date in self._waiting.items()}
        self._set_alarm()

    def run(self) -> Steps:
        env = self.trial.env
        logged: set[Item] = set()  # at this instant, which a new plan may list again
        while True:
            self.plan()
            self.trial.dates.forget()
            if self.trial.trace is not None:
                coming = iter(self.items())
                self._next = next(coming, None)
            if self._waiting or self.trial.trace is not None:
                self.retime()
            try:
                while True:
                    yield self._alarm
                    self._alarm = Alarm(env, self.priority)
                    if self._next is not None:
                        logged = self._log_items(coming, logged)
                    self._announce()
            except simpy.Interrupt:
                continue

    def _announce(self) -> None:
        now = self.trial.env.now
        for milestone, month in list(self._due.items()):
            if month <= now:
                del self._due[milestone], self._waiting[milestone]
                milestone.set(now)
        if self._due or self._next:
            self._set_alarm()

    def _log_items(self, coming: Iterator[Item], logged: set[Item]) -> set[Item]:
        now = self.trial.env.now
        logged = {item for item in logged if item.month == now}
        while self._next is not None and self._next.month <= now:
            if self._next not in logged:
                logged.add(self._next)
                self.log(self._next)
            self._next = next(coming, None)
        return logged

    def _set_alarm(self) -> None:
        month = min(self._due.values()) if self._due else math.inf
        self._alarm.announces = self._due
        self._alarm.set(month if self._next is None else min(month, self._next.month))

    def _items(self, months: Floats, what: str, endpoint: str = "") -> list[Item]:
        rows = np.flatnonzero((months >= self.trial.env.now) & (months < math.inf))
        return [Item(float(months[row]), row, what, endpoint) for row in rows.tolist()]


def replanned(column: A, kept: int, new: A) -> A:
    """The rows that have happened, then those planned anew."""
    return np.concatenate([column[:kept], new]) if kept else new  # type: ignore[return-value]


NO_FLOATS = np.empty(0)
NO_INTS = np.empty(0, dtype=np.int64)
NO_BOOLS = np.empty(0, dtype=np.bool_)
