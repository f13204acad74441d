"""SimPy's clock, with exact times and a fixed order for things that happen at one instant.

Whatever reads or writes SimPy's private state is in this file.
"""

import heapq
import math
import operator
from collections.abc import Mapping
from typing import Any

import simpy
from simpy.events import NORMAL, Condition

# After SimPy's interrupts (0): observations, then cut-offs, then actions. Actions take SimPy's
# normal priority, so that whatever a user's process does is one.
SITES, ACCRUAL, EVENTS, SCANS = 0.1, 0.2, 0.3, 0.4
CUT_OFF = 0.5
ACTION = float(NORMAL)


class Clock(simpy.Environment):
    now: float = property(operator.attrgetter("_now"))  # type: ignore[assignment]  # no Python call

    def at(self, month: float, priority: float) -> "Alarm":
        """Like a timeout, but `now + (month - now)` need not equal `month`."""
        alarm = Alarm(self, priority)
        alarm.set(month)
        return alarm

    @property
    def idle(self) -> bool:
        """Nothing is to come that anybody waits for."""
        return not any(month < math.inf and _awaited(event) for month, _, _, event in self._queue)


class Alarm(simpy.Event):
    """An event at a time that can be changed until it fires."""

    # For a stream's own alarm: the milestones that it will announce, with their months.
    announces: Mapping["Alarm", float] | None = None
    _ok = True
    _entry: Any = None

    def __init__(self, env: simpy.Environment, priority: float) -> None:
        # All that `Event.__init__` does, as in SimPy's own `Timeout`.
        self.env, self.callbacks, self._priority = env, [], priority

    def set(self, month: float) -> None:
        """Fire at that month, or now if it has passed, or never if it is infinite."""
        env = self.env
        if self._entry is not None:
            env._queue.remove(self._entry)
            heapq.heapify(env._queue)
            self._entry = None
        if month < math.inf:
            self._value, month = None, month if month > env._now else env._now
            self._entry = (month, self._priority, next(env._eid), self)
            heapq.heappush(env._queue, self._entry)


def _awaited(event: simpy.Event) -> bool:
    """SimPy keeps an event whose waiter was interrupted, or that lost its race in `a | b`."""
    if isinstance(event, Alarm) and event.announces is not None:
        return any(month < math.inf and _awaited(each) for each, month in event.announces.items())
    for callback in event.callbacks or ():
        owner = getattr(callback, "__self__", None)
        # A condition listens to itself and to its parts, whether or not anybody waits for it.
        if not isinstance(owner, Condition):
            return True
        if owner is not event and not owner.triggered and _awaited(owner):
            return True
    return False
