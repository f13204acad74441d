"""SimPy's clock, with exact times and a fixed order for things that happen at one instant.

Whatever reads or writes SimPy's private state is in this file.
"""

import heapq
import math
import operator
from collections.abc import Generator
from typing import Any

import simpy
from simpy.events import NORMAL, Condition

Steps = Generator[simpy.Event, Any, None]  # the body of a SimPy process

# After SimPy's interrupts (0): observations, then cut-offs, then actions. Actions take SimPy's
# normal priority, so that whatever a user's process does is one.
SITES, ACCRUAL, EVENTS, SCANS = 0.1, 0.2, 0.3, 0.4
CUT_OFF = 0.5
ACTION = float(NORMAL)


class Clock(simpy.Environment):
    """A SimPy environment whose time is the month of the program."""

    now: float = property(operator.attrgetter("_now"))  # type: ignore[assignment]  # no Python call

    def at(self, month: float, priority: float) -> "Alarm":
        """Like a timeout, but `now + (month - now)` need not equal `month`."""
        alarm = Alarm(self, priority)
        alarm.set(month)
        return alarm

    def coming(self) -> tuple[float, simpy.Event | None]:
        """The next event, and its month."""
        return (self._queue[0][0], self._queue[0][3]) if self._queue else (math.inf, None)

    @property
    def idle(self) -> bool:
        """Nothing is to come that anybody waits for."""
        return not any(month < math.inf and _awaited(event) for month, _, _, event in self._queue)

    def release(self, processes: list[simpy.Process]) -> None:
        """Forget all that was to come, once the trial is over.

        A process and the event that it waits for refer to each other. Left to the garbage
        collector, such cycles add a fifth to the cost of a trial.
        """
        self._queue.clear()
        for process in processes:
            if process.target and process.target.callbacks:  # one that failed waits for nothing
                process.target.callbacks.clear()


class Alarm(simpy.Event):
    """An event at a time that can be changed until it fires."""

    announces: simpy.Event | None = None  # it matters only while somebody waits for that event
    for_trace = False  # it only wakes a process to write a row of the trace
    _ok = True
    _entry: tuple[float, float, int] | None = None  # its place in the queue

    def __init__(self, env: simpy.Environment, priority: float) -> None:
        # All that `Event.__init__` does, as in SimPy's own `Timeout`.
        self.env, self.callbacks, self._priority = env, [], priority

    def set(self, month: float, value: object = None) -> None:
        """Fire at that month, or now if it has passed, or never if it is infinite."""
        env = self.env
        queue: list[Any] = env._queue
        if self._entry is not None:
            queue.remove((*self._entry, self))
            heapq.heapify(queue)
            self._entry = None
        if month < math.inf:
            self._value, now = value, env.now
            self._entry = month if month > now else now, self._priority, next(env._eid)
            heapq.heappush(queue, (*self._entry, self))


def _awaited(event: simpy.Event) -> bool:
    """SimPy keeps an event whose waiter was interrupted, or that lost its race in `a | b`."""
    if isinstance(event, Alarm) and event.for_trace:
        return False
    if isinstance(event, Alarm) and event.announces is not None:
        return _awaited(event.announces)
    for callback in event.callbacks or ():
        owner = getattr(callback, "__self__", None)
        # A condition listens to itself and to its parts, whether or not anybody waits for it.
        if not isinstance(owner, Condition):
            return True
        if owner is not event and not owner.triggered and _awaited(owner):
            return True
    return False
