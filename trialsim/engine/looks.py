"""Interim looks: waits for each trigger, cuts the data, and hands them to the DSMB."""

import math
from collections.abc import Callable

import attrs
import simpy

from trialsim.contract.data import Cut
from trialsim.contract.plan import PlannedLook
from trialsim.engine.clock import CUT_OFF, Clock, Steps
from trialsim.engine.cuts import Database
from trialsim.engine.log import Log
from trialsim.engine.milestones import Milestones
from trialsim.engine.randomness import TrialRandomness
from trialsim.engine.scans import Sweep
from trialsim.engine.setup import Setup
from trialsim.engine.status import Status


@attrs.define(eq=False)
class Handover:
    """Passes each locked cut from the looks to the DSMB, which takes one at a time."""

    clock: Clock
    _locked: simpy.Event = attrs.field(init=False)

    def next_cut(self) -> simpy.Event:
        """For the DSMB. Its value is the look, its cut, and the event to fire after acting."""
        self._locked = simpy.Event(self.clock)
        return self._locked

    def send(self, look: PlannedLook, everyone: Cut) -> simpy.Event:
        """For the looks. The event fires when the sponsor has acted on this cut."""
        acted = simpy.Event(self.clock)
        self._locked.succeed((look, everyone, acted))
        return acted


@attrs.define(eq=False)
class Looks:
    """Reads the plan in force and the dates of its triggers. It writes no column.

    A look that falls due while another is under way waits until the sponsor has acted on that.
    """

    clock: Clock
    log: Log
    random: TrialRandomness
    status: Status
    setup: Setup
    milestones: Milestones
    database: Database
    handover: Handover
    on_sweep: Callable[[Sweep], None]
    on_skipped: Callable[[int], None]  # it gets the look's number
    rows_only: bool  # so a cut holds only the endpoints that its look's rules and row need

    awaited: int = 1  # the number of the next look
    previous: float = 0.0  # the last cut-off, or the month in which a look was last skipped
    skipped: int = 0
    out_of_reach: int = 0  # the latest look that was held without its trigger being met

    def run(self) -> Steps:
        clock, log, status = self.clock, self.log, self.status
        while True:
            due, overtaken = yield self.milestones.watch(self._next_month, CUT_OFF)
            look, cutoff = status.plan.looks[self.awaited - 1], clock.now
            if look.ends_stage:  # it is held even if its trigger is never met
                if due > cutoff:
                    log.flag("out_of_reach")
                    self.out_of_reach = look.number
            elif why := self._reason_to_skip(look, due, overtaken):
                self._skip(look, why)
                continue
            if log.trace is not None:
                log.write("cut-off", look=look.number, text=str(look.trigger))
            lock, is_swept = self._lock_after(look, cutoff), self._sweep(look)
            if lock > cutoff or is_swept:
                yield clock.at(lock, CUT_OFF)
                look = self._promoted(look, cutoff, lock)
            self.previous = cutoff
            if log.trace is not None:
                log.write("lock", look=look.number)
            needed = self.setup.looks[look.number - 1].endpoints if self.rows_only else None
            yield self.handover.send(look, self.database.cut(cutoff, lock, needed))
            self._go_past(look)

    def _next_month(self) -> tuple[float, tuple[float, float]]:
        """The month in which to wake; then when the next look is due, and when a later one is."""
        plan, dates = self.status.plan, self.milestones.dates
        trigger, overtaken = plan.looks[self.awaited - 1].trigger, math.inf
        later_looks = plan.looks[self.awaited : plan.stages[plan.stage].last_look]
        for later in later_looks:
            overtaken = min(overtaken, dates.due(later.trigger))
        due = month = dates.due(trigger, self.previous)
        if due == math.inf:
            month = (dates.lapses if later_looks else dates.exhausted)(trigger, self.previous)
        return min(month, overtaken), (due, overtaken)

    def _reason_to_skip(self, look: PlannedLook, due: float, overtaken: float) -> str | None:
        now = self.clock.now
        if overtaken <= now and (due > now or self._has_stand_in(look)):
            return "a later look has overtaken it"
        if due > now:
            return "it can no longer be reached"
        if look.stage and due <= self.status.stage_starts[-1]:
            return "it was already due when its stage started"
        return None

    def _has_stand_in(self, look: PlannedLook) -> bool:
        """Whether a later look that is due too will ask what this one would have."""
        later = map(self.status.plan.look, self.setup.design.stand_ins[look.number - 1])
        return any(self.milestones.dates.due(each.trigger) <= self.clock.now for each in later)

    def _lock_after(self, look: PlannedLook, cutoff: float) -> float:
        """The month of the database lock."""
        delays = self.status.operations.dsmb
        if delays is None:
            return cutoff
        return cutoff + self.random.per_look("lock", delays.lock, look.number)

    def _sweep(self, look: PlannedLook) -> bool:
        """Have everyone contacted after this cut-off, if the operations say so."""
        contacts = self.status.operations.contacts
        if contacts is None or contacts.sweep is None:
            return False
        self.on_sweep(Sweep(look.number, self.clock.now, contacts.sweep))
        return True

    def _promoted(self, look: PlannedLook, cutoff: float, lock: float) -> PlannedLook:
        """An interim whose cut already holds what the stage's last look needs becomes that look."""
        plan, dates = self.status.plan, self.milestones.dates
        last = plan.last_look(plan.stage)
        if last.number not in self.setup.design.stand_ins[look.number - 1]:
            return look
        if last.trigger.count and dates.due(last.trigger) > lock:
            return look  # not even reported by then, which is quicker to see
        if dates.due_in_cut(last.trigger, math.inf, lock) > cutoff:
            return look
        for interim in plan.looks[look.number - 1 : last.number - 1]:
            self._skip(interim, f"late reports gave the cut all that look {last.number} waits for")
        return last

    def _skip(self, look: PlannedLook, why: str) -> None:
        self.log.write("skipped", look=look.number, text=why)
        self.skipped += 1
        self.awaited += 1
        self.previous = self.clock.now
        self.on_skipped(look.number)

    def _go_past(self, look: PlannedLook) -> None:
        """If the look has started the next stage, the rest of its own stage's are not held."""
        plan = self.status.plan
        self.awaited = 1 + (plan.last_look(look.stage) if plan.stage > look.stage else look).number
