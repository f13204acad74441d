"""Runs a user's processes, and gives each a blinded handle on the trial."""

import inspect

import attrs
import simpy

from trialsim.contract import registry
from trialsim.contract.copies import copy_of
from trialsim.contract.data import Cut
from trialsim.contract.decision import Decision
from trialsim.contract.errors import (
    FAILURES,
    Path,
    PluginError,
    ScenarioError,
    dotted,
)
from trialsim.contract.guard import failure, guarded, original, where
from trialsim.contract.plan import settled
from trialsim.contract.plugins import Process
from trialsim.contract.triggers import Trigger, counts_outcomes
from trialsim.engine.board import Board
from trialsim.engine.clock import ACCRUAL, SCANS, Clock, Steps
from trialsim.engine.cuts import Database
from trialsim.engine.decision_checks import checked
from trialsim.engine.log import Log
from trialsim.engine.looks import Looks
from trialsim.engine.milestones import Milestones
from trialsim.engine.sponsor import Sponsor
from trialsim.engine.status import Status
from trialsim.engine.user_clock import UserClock
from trialsim.scenario.structure import Place, structure

MOST_STEPS = 2_000_000  # of users' processes in one trial, before we take it for an endless loop


@attrs.define(eq=False)
class UserProcesses:
    """Starts them with their stages, and sees that none of them keeps the trial from ending."""

    clock: UserClock
    log: Log
    status: Status
    milestones: Milestones
    database: Database
    looks: Looks
    board: Board
    sponsor: Sponsor
    _steps: int = 0

    def start(self) -> None:
        """Start those that belong to the stage now beginning."""
        for stage, process, at in self.status.design.processes:
            if stage == self.status.plan.stage:
                steps = self._run(process, at)
                steps.__name__ = registry.label(process)  # type: ignore[attr-defined]
                self.clock.process(steps)

    def step(self) -> None:
        """Take the clock's next step, in a trial where it may run a user's code."""
        self._steps += 1
        at = self.status.design.processes[0].at[:-1]
        if self.status.held_by_process and self.clock.idle:
            self.sponsor.abandon_holds()
        if self._steps - len(self.log.trace or ()) > MOST_STEPS:
            raise PluginError(
                f"processes have woken {MOST_STEPS:,} times by month {self.clock.now:g}, and the "
                "trial has not ended. Check for a loop that never waits, or a pause never lifted.",
                at=at,
            )
        try:
            Clock.step(self.clock)  # its own `step` refuses, since a user may call that
        except FAILURES as copy:
            error = original(copy)
            if isinstance(error, PluginError) or not where(error):
                raise
            # It comes from a process or a callback that one of the user's processes started.
            if isinstance(error, ScenarioError):
                raise PluginError(f"a process: {error}{where(error)}", at=at) from error
            raise PluginError(f"a process {failure(error)}", at=at) from error

    def _run(self, process: Process, at: Path) -> Steps:
        with guarded(process, at):
            steps = process.run(self.clock, Handle(self))
            if not inspect.isgenerator(steps):
                raise ScenarioError("run must be a generator. Yield a SimPy event from it.")
            yield from steps


class Handle:
    """The public `Trial` protocol. It is also the owner of the pauses that its process makes."""

    __slots__ = ("__parts",)

    def __init__(self, parts: UserProcesses) -> None:
        self.__parts = parts

    def when(self, trigger: Trigger) -> simpy.Event:
        milestones, looks = self.__parts.milestones, self.__parts.looks
        try:
            counted = settled(self.__parts.status.plan, structure(trigger, Trigger, Place((), [])))
        except ScenarioError as error:
            raise ScenarioError(f"the trigger's {dotted(error.at) or 'form'}: {error}") from error
        priority = SCANS if counts_outcomes(counted) else ACCRUAL
        return milestones.announce(
            lambda: (milestones.dates.due(counted, looks.previous), None), priority
        )

    def known(self) -> Cut:
        now = self.__parts.clock.now
        return copy_of(self.__parts.database.cut(now, now).blinded())

    def act(self, decision: Decision) -> None:
        parts = self.__parts
        decision = parts.board.of_process(checked(decision, parts.status.plan, None))
        if parts.status.verdict is None:
            if parts.log.trace is not None and decision.reason:
                parts.log.write("recommendation", text=decision.reason)
            parts.sponsor.act(decision.verdict, decision, self)
