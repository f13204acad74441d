"""Runs a user's processes, and asks those that admit patients about each candidate."""

import collections
import types
from typing import Any

import attrs
import numpy as np

from trialsim.contract import registry
from trialsim.contract.errors import FAILURES, PluginError, ScenarioError
from trialsim.contract.guard import failure, guarded, original, where
from trialsim.engine.admission import Admission
from trialsim.engine.clock import Clock, Steps
from trialsim.engine.handles import CandidateHandle, Engine, Fate, TrialHandle
from trialsim.engine.log import Log
from trialsim.engine.status import Status
from trialsim.engine.user_clock import UserClock
from trialsim.scenario.compiled_design import UserProcess

MOST_STEPS = 2_000_000  # of users' processes in one trial, before we take it for an endless loop
_STEPS_A_CANDIDATE = 50  # allowed beyond those


@attrs.define(eq=False)
class UserProcesses:
    """Starts them with their stages, and sees that none of them keeps the trial from ending."""

    clock: UserClock
    log: Log
    status: Status
    engine: Engine
    admission: Admission | None
    # The processes that admit candidates, in order.
    _gates: list[tuple[UserProcess, TrialHandle]] = attrs.Factory(list)
    _recorded: list[tuple[str, dict[str, float]]] = attrs.Factory(list)  # by each process
    _steps_left: int = MOST_STEPS

    def start(self) -> None:
        """Start the processes that belong to the stage now beginning."""
        design, stage = self.status.design, self.status.plan.stage
        if design.given.all_stages[stage].operations.processes is not None:
            self._gates = []  # a stage's own list says who admits its patients
        for own in (each for each in design.processes if each.stage == stage):
            name, recorded = registry.label(own.process), dict[str, float]()
            handle = TrialHandle(self.engine, own, recorded)
            self._recorded.append((name, recorded))
            if own.admits:
                self._gates.append((own, handle))
            if hasattr(own.process, "run"):
                self._start(name, self._run(own, handle))

    def recorded(self) -> dict[str, float]:
        """The columns of `results.trials`. Processes of one name add theirs up."""
        totals: dict[str, float] = collections.defaultdict(float)
        for process, figures in self._recorded:
            for name, figure in figures.items():
                totals[f"{process}.{name}"] += figure
        return totals

    def step(self) -> None:
        """Take the clock's next step, in a trial where it may run a user's code."""
        self._steps_left -= 1
        if self.status.holds and self.status.held_by_process and self.clock.idle:
            self.engine.sponsor.abandon_holds()
        if self._steps_left < 0 and self._steps_left + len(self.log.trace or ()) < 0:
            raise self._error(
                f"processes have woken {MOST_STEPS:,} times by month {self.clock.now:g}, and the "
                "trial has not ended. Check for a loop that never waits, or a pause never lifted."
            )
        if self.admission and self.admission.unwritten and self.engine.backlog:
            self.engine.backlog.clear_if_due()
        try:
            Clock.step(self.clock)  # its own `step` refuses, since a user may call that
        except FAILURES as copy:
            error = original(copy)
            if isinstance(error, PluginError) or not where(error):
                raise
            # It comes from a process or a callback that one of the user's processes started.
            if isinstance(error, ScenarioError):
                raise self._error(f"a process: {error}{where(error)}") from error
            raise self._error(f"a process {failure(error)}") from error

    def offer(self, candidate: int) -> None:
        """Start a SimPy process for a candidate who has passed screening."""
        self._steps_left += _STEPS_A_CANDIDATE
        self._start("accrual", self._ask_about(candidate))

    def _ask_about(self, candidate: int) -> Steps:
        assert self.admission is not None
        about, fate = self._about(candidate, self.admission), Fate()
        for own, handle in self._gates:
            gate: Any = own.process
            try:
                offered = CandidateHandle(about, handle, fate, self.clock, own.is_unblinded)
                answer = gate.admit(self.clock, offered)
                if isinstance(answer, types.GeneratorType):
                    answer = yield from answer
                is_refused = answer is not None and not _yes_or_no(answer)
            except FAILURES:  # entered only now, the guard costs nothing while all goes well
                with guarded(gate, own.at):
                    raise
            if is_refused:
                self.admission.turn_away(candidate)
                fate.settle(None)
                return
        arm = self.admission.enter(candidate)
        fate.settle(None if arm is None else self.status.plan.arms[arm])

    def _about(
        self, candidate: int, admission: Admission
    ) -> tuple[int | None, str | None, str | None]:
        """Their site's number from 1, their region and their stratum."""
        plan, people = self.status.plan, admission.patients.candidates
        site = people.site.item(candidate)
        return (
            site + 1 if site >= 0 else None,
            plan.regions[admission.sites.region.item(site)] if plan.regions else None,
            list(plan.strata)[people.stratum.item(candidate)] if plan.strata else None,
        )

    def _start(self, name: str, steps: Steps) -> None:
        steps.__name__ = name  # type: ignore[attr-defined]  # SimPy names the process by it
        self.clock.process(steps)

    def _run(self, own: UserProcess, handle: TrialHandle) -> Steps:
        with guarded(own.process, own.at):
            steps = own.process.run(self.clock, handle)
            if isinstance(steps, types.GeneratorType):
                yield from steps
            elif not own.admits:  # one that admits may only set its resources up
                raise ScenarioError("run must be a generator. Yield a SimPy event from it.")

    def _error(self, problem: str) -> PluginError:
        return PluginError(problem, at=self.status.design.processes[0].at[:-1])


def _yes_or_no(answer: object) -> bool:
    if not isinstance(answer, bool | np.bool_):
        raise ScenarioError(
            f"admit returned {answer!r}. Return False to turn the candidate away, and nothing to "
            "let them in. To wait for an event, yield it."
        )
    return bool(answer)
