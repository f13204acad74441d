"""When the patients whom `admission.py` has let in must be added to the patient table.

Adding each at once would cost time in proportion to the square of their number. They can wait for
as long as nobody reads the table, and as no trigger could be met sooner for them.
"""

import math
from collections.abc import Sequence

import attrs
import simpy

from trialsim.contract.triggers import Trigger, walk
from trialsim.engine.admission import Admission
from trialsim.engine.clock import Clock
from trialsim.engine.dates import Leeway, TriggerDates


@attrs.define(eq=False)
class Backlog:
    clock: Clock
    admission: Admission
    dates: TriggerDates
    readers: Sequence[simpy.Process]  # the engine's processes that read the table
    _awaited: list[Trigger] = attrs.Factory(list)  # the counts that users' processes wait for
    _leeway: Leeway | None = None  # of the table as it stands

    def clear(self) -> None:
        self.admission.write_entries()
        self._leeway = None

    def watch(self, trigger: Trigger) -> None:
        """Note that a user's process waits for the trigger."""
        self.clear()
        self._awaited += [part for _, part in walk(trigger) if part.count]

    def clear_if_due(self) -> None:
        """Write the backlog out if the clock's next step could depend on it."""
        entries = self.admission.unwritten
        if self._leeway is None or len(entries) == 1:
            self._leeway = self._least_leeway()
        month, event = self.clock.coming()
        is_read = event is self.readers[0].target or event is self.readers[1].target
        if is_read or month >= self._leeway.until or len(entries) > self._leeway.patients:
            self.clear()

    def _least_leeway(self) -> Leeway:
        if self.admission.log.trace is not None:  # the trace tells each event as it occurs
            return Leeway(0, 0.0)
        plan, dates, now = self.dates.status.plan, self.dates, self.clock.now
        self._awaited = [count for count in self._awaited if dates.due(count) > now]
        found = [dates.leeway(count, now) for count in self._awaited]
        for look in (each for each in plan.looks if each.stage == plan.stage):
            counts = [part for _, part in walk(look.trigger) if part.count]
            found += [dates.leeway(count, now) for count in counts]
            if not look.ends_stage:
                found += [dates.leeway_before_lapsing(count, now) for count in counts]
        patients = min((each.patients for each in found), default=math.inf)
        return Leeway(patients, min((each.until for each in found), default=math.inf))
