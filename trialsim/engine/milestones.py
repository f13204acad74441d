"""SimPy events for things that the streams have planned, such as the 150th reported death."""

from collections.abc import Callable

import attrs
import simpy

from trialsim.engine.clock import ACTION, Alarm, Clock
from trialsim.engine.dates import TriggerDates

# Gives a milestone's month as things are now planned, and the value that its event is to carry.
FindMonth = Callable[[], tuple[float, object]]


@attrs.define(eq=False)
class Milestones:
    """Keeps each event that somebody waits for at the right month, as plans change."""

    clock: Clock
    dates: TriggerDates
    _awaited: dict[Alarm, FindMonth] = attrs.Factory(dict)

    def watch(self, find: FindMonth, priority: float) -> Alarm:
        """An event at the month that `find` gives. It is asked again after each change of plan."""
        alarm = Alarm(self.clock, priority)
        alarm.set(*find())
        self._awaited[alarm] = find
        alarm.callbacks.append(self._awaited.pop)  # type: ignore[arg-type]
        return alarm

    def announce(self, find: FindMonth, priority: float) -> simpy.Event:
        """Like `watch`, for a user's process: it then acts after what is already due to act."""
        alarm, announced = self.watch(find, priority), Alarm(self.clock, ACTION)
        alarm.announces = announced
        alarm.callbacks.append(lambda _: announced.set(self.clock.now))
        return announced

    def retime(self) -> None:
        self.dates.forget()
        for alarm, find in self._awaited.items():
            alarm.set(*find())
