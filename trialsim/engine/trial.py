"""One trial: six SimPy processes, one for each stream of work, and any that the user adds.

    sites → accrual → events → scans → looks → dsmb
      ↑________↑________↑________↑_______________|   a decision interrupts the streams

Patients are rows of NumPy columns, and each column has one writer.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import simpy

from trialsim.contract import registry
from trialsim.contract.decision import Decision
from trialsim.contract.draws import Draw, Floats, one_value
from trialsim.contract.errors import FAILURES, PluginError, ScenarioError
from trialsim.contract.guard import failure, original, where
from trialsim.contract.look import Look
from trialsim.engine.accrual import Accrual
from trialsim.engine.clock import Clock
from trialsim.engine.costs import Ledger
from trialsim.engine.dates import Dates
from trialsim.engine.dsmb import Dsmb
from trialsim.engine.events import Events
from trialsim.engine.looks import Looks
from trialsim.engine.scans import Scans
from trialsim.engine.setup import Setup
from trialsim.engine.sites import SiteActivation
from trialsim.engine.sponsor import Sponsor
from trialsim.engine.state import State
from trialsim.engine.stream import Steps, Stream
from trialsim.engine.tables import Tables
from trialsim.engine.user_clock import UserClock
from trialsim.engine.user_processes import run_process
from trialsim.scenario.seats import Seat

MOST_STEPS = 2_000_000  # of users' processes in one trial, before we take it for an endless loop


class TraceRow(NamedTuple):
    month: float
    process: str
    what: str
    look: int | None
    patient: int | None  # randomisation number, from 1
    site: int | None  # from 1
    arm: str | None
    endpoint: str | None
    text: str | None


class Trial:
    def __init__(
        self,
        setup: Setup,
        replicate: int,
        *,
        trace: list[TraceRow] | None = None,
        state: State | None = None,
    ) -> None:
        self.state = state
        self.setup, self.protocol, self.replicate = setup, setup.protocol, replicate
        self.plan, self.operations = self.protocol.plan, self.protocol.operations[0]  # in force
        self.env = UserClock() if self.protocol.processes else Clock(0.0)
        self.trace = trace  # a list to append to, if somebody listens
        self.listener: Callable[[Seat, Look, Decision], None] | None = None  # hears each answer
        self.flags: set[str] = set()
        self.world, self.drawn = setup.world.drawn(setup.randomness.of_truth(replicate))
        self.sponsor, self.dates = Sponsor(self), Dates(self)
        self.ledger, self.tables = Ledger(self), Tables(self)

        self.sites, self.accrual = SiteActivation(self), Accrual(self)
        self.events, self.scans = Events(self), Scans(self)
        self.looks, self.dsmb = Looks(self), Dsmb(self)
        # Each plans from the columns of those before it, so they start and restart in this order.
        self.streams: tuple[Stream, ...] = (self.accrual, self.events, self.scans)
        if setup.has_sites or (state is not None and state.recruiters is not None):
            self.streams = (self.sites, *self.streams)
        self._running = {
            each.name: self._start(each.name, each.run())
            for each in (*self.streams, self.looks, self.dsmb)
        }
        self.start_processes()

    def run(self, until: float | None = None) -> "Trial":
        env, sponsor, steps, watched = self.env, self.sponsor, 0, bool(self.protocol.processes)
        rows = self.tables.looks
        most = len(self.state.looks) if self.state and self.state.deciding else math.inf
        try:
            while sponsor.verdict is None and len(rows) < most:
                if until is not None and env.peek() > until:
                    return self
                if watched:
                    steps += 1
                    self._keep_alive(steps - len(self.trace or ()))
                env.step()
        except FAILURES as copy:
            error = original(copy)
            if watched and not isinstance(error, PluginError) and where(error):
                raise self._process_failed(error) from error
            raise error from error.__cause__
        if isinstance(env, UserClock) and sponsor.verdict is not None:
            env.end_processes()
        if self.accrual.ran_dry:
            self.flag("accrual_ran_dry")
        return self

    def close(self) -> None:
        """Undo the cycles among a finished trial's parts. Left to the garbage collector, they
        add a fifth to its cost.
        """
        if isinstance(self.env, UserClock):
            self.env.end_processes()
        for process in self._running.values():
            if process.target.callbacks:
                process.target.callbacks.clear()
        for part in (*self.streams, self.env, self):
            vars(part).clear()

    def _keep_alive(self, steps: int) -> None:
        if self.sponsor.held_by_process and self.env.idle:
            self.sponsor.abandon_holds()
        if steps > MOST_STEPS:
            raise PluginError(
                f"processes have woken {MOST_STEPS:,} times by month {self.env.now:g}, and the "
                "trial has not ended. Check for a loop that never waits, or a pause never lifted.",
                at=self.protocol.processes[0].at[:-1],
            )

    def _process_failed(self, error: BaseException) -> PluginError:
        """In a process or a callback that one of the user's processes started."""
        at = self.protocol.processes[0].at[:-1]
        if isinstance(error, ScenarioError):
            return PluginError(f"a process: {error}{where(error)}", at=at)
        return PluginError(f"a process {failure(error)}", at=at)

    def _start(self, name: str, steps: Steps) -> simpy.Process:
        steps.__name__ = name  # type: ignore[attr-defined]
        return simpy.Process(self.env, steps)

    def start_processes(self) -> None:
        """Start the user's processes that belong to the stage now beginning."""
        for stage, process, at in self.protocol.processes:
            if stage == self.plan.stage:
                steps = run_process(self, process, at)
                steps.__name__ = registry.label(process)  # type: ignore[attr-defined]
                self.env.process(steps)

    # Milestones

    def watch(self, outcomes: bool, date: Callable[[], float], priority: float) -> simpy.Event:
        """A milestone, announced by scans if it counts `outcomes`, and otherwise by accrual."""
        return (self.scans if outcomes else self.accrual).watch(date, priority)

    def replan(self, *streams: Stream) -> None:
        self.dates.forget()
        for stream in streams:
            self._running[stream.name].interrupt()

    def retime(self) -> None:
        """Milestones may have moved, though no column has."""
        self.accrual.retime()
        self.scans.retime()

    # Random numbers

    def uniforms(self, purpose: str, count: int, *, owner: str = "engine") -> Floats:
        return self.setup.randomness.uniforms(self.replicate, owner, purpose, count)

    def patient_uniforms(
        self, purpose: str, *, owner: str = "engine", everyone: bool = False
    ) -> Floats:
        """One for each patient still to be randomised, or for everyone, from their own position."""
        accrual = self.accrual
        count, first = len(accrual.candidates.point), 0 if everyone else accrual.kept
        u = self.setup.randomness.uniforms(self.replicate, owner, purpose, count)
        return u[accrual.candidate[first:]]

    def value(self, name: str, quantity: float | Draw) -> float:
        """A quantity that is drawn once for the replicate, and so becomes a column."""
        if isinstance(quantity, float):
            return quantity
        name = self.setup.listed_by[self.plan.stage].get(name.partition(".")[0], "") + name
        self.drawn[name] = value = one_value(quantity, float(self.uniforms(name, 1)[0]))
        return value

    def by_arm(self, given: Any, make: Callable[[str, Any, Any], Floats]) -> Floats:
        """A column for those still to be randomised, from `make(suffix, quantity, rows)`."""
        if type(given) is float or not isinstance(given, Mapping):
            return make("", given, slice(None))
        arm = self.accrual.arm[self.accrual.kept :]
        column = np.empty(len(arm))
        for code, name in enumerate(self.plan.arms):
            column[arm == code] = make(f".{name}", given[name], arm == code)
        return column

    # The record

    def flag(self, name: str) -> None:
        if name not in self.flags:
            self.log("flag", text=name)
        self.flags.add(name)

    def log(
        self,
        what: str,
        *,
        look: int = 0,
        patient: int = -1,
        site: int = -1,
        arm: str | None = None,
        endpoint: str | None = None,
        text: str | None = None,
    ) -> None:
        """Write a trace row. Its time and process are SimPy's own, so neither can be made up."""
        if self.trace is not None and (process := self.env.active_process) is not None:
            if patient >= 0:
                arm = self.plan.arms[self.accrual.arm[patient]]
            numbers = look or None, patient + 1 or None, site + 1 or None
            row = TraceRow(float(self.env.now), process.name, what, *numbers, arm, endpoint, text)
            self.trace.append(row)
