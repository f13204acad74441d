"""The sponsor carries decisions out: ends the program, starts stages, amends, and pauses."""

from collections.abc import Callable, Sequence

import attrs
import simpy

from trialsim.contract.decision import (
    Action,
    CloseAccrual,
    Decision,
    Pause,
    Resize,
    Restrict,
    Resume,
    Verdict,
)
from trialsim.contract.errors import PluginError, ScenarioError
from trialsim.contract.frozen import changed
from trialsim.contract.plan import Plan, PlannedLook, with_pace
from trialsim.engine import wording
from trialsim.engine.amendments import reallocated, resized
from trialsim.engine.clock import Clock
from trialsim.engine.costs import CostLedger
from trialsim.engine.log import Log
from trialsim.engine.milestones import Milestones
from trialsim.engine.randomness import TrialRandomness
from trialsim.engine.rows import Rows
from trialsim.engine.setup import Setup
from trialsim.engine.status import RULES, Status
from trialsim.engine.tables import PatientTable


@attrs.define(eq=False)
class Sponsor:
    """The only writer of the trial's status. After a change, it has the streams plan again.

    It is no process of its own: the DSMB calls it, and so may a user's process. The looks tell it
    of any that they skip.
    """

    clock: Clock
    log: Log
    random: TrialRandomness
    status: Status
    setup: Setup
    patients: PatientTable
    ledger: CostLedger
    rows: Rows
    milestones: Milestones
    streams: Sequence[simpy.Process]  # in the order in which they plan
    on_new_stage: Callable[[], None] | None = None

    def act_on_look(self, decision: Decision, look: PlannedLook, in_cut: int) -> Verdict:
        """Carry out the DSMB's decision on a cut of so many patients, and give what was done."""
        status, plan, verdict = self.status, self.status.plan, decision.verdict
        for claim in decision.claims:
            if claim not in status.claims:
                status.claims.append(claim)
                self.rows.add_claim(look, claim)
                if self.log.trace is not None:
                    text, name, arm = wording.claim(claim, plan), claim.endpoint, claim.arm
                    self.log.write("claim", look=look.number, endpoint=name, arm=arm, text=text)
        if verdict == "proceed" and look.ends_stage:
            verdict = "advance"
        if verdict == "advance" and plan.stage == len(plan.stages) - 1:
            verdict = "inconclusive"
        try:
            verdict = self.act(verdict, decision, RULES, look.number, in_cut)
        except ScenarioError as error:
            at = self.setup.design.look_places[look.number - 1]
            raise PluginError(f"the decision at look {look.number}: {error}", at=at) from error
        if status.verdict is None:
            last = plan.stages[look.stage].last_look if verdict == "advance" else look.number
            self.note_passed(*range(look.number, last + 1))
        return verdict

    def act(
        self, verdict: Verdict, decision: Decision, owner: object, look: int = 0, in_cut: int = 0
    ) -> Verdict:
        """Carry out a verdict and the decision's actions. Any pause belongs to `owner`."""
        status, plan = self.status, self.status.plan
        for flag in decision.flags:
            self.log.flag(flag)
        if verdict == "advance" or (verdict == "proceed" and decision.actions):
            dropped = set(status.dropped)
            plan = self._next_stage(plan) if verdict == "advance" else plan
            plan = reallocated(plan, decision.actions, dropped, self.clock.now)
            if len(plan.open_arms) > 1 or len(plan.arms) == 1:
                status.dropped = frozenset(dropped)
                self._go_on(plan, decision.actions, owner, look, in_cut)
                return verdict
            # No treatment arm is left. An arm of a platform leaves when it wins, too.
            verdict = "success" if decision.claims and status.outcome == "success" else "futility"
        if verdict != "proceed":
            status.verdict = verdict
        if self.log.trace is not None:
            text = wording.ending(status) if status.verdict else wording.NO_CHANGE
            self.log.write("action", look=look, text=text)
        return verdict

    def note_passed(self, *looks: int) -> None:
        """These looks are over, or will not be held. Sites or a process may wait for that."""
        if opening := self.setup.opening_looks.intersection(looks):
            self.status.passed.update(dict.fromkeys(opening, self.clock.now))
            self._amend(self.status.plan)
        elif self.setup.design.processes:
            self.milestones.retime()

    def abandon(self) -> None:
        """End a program that cannot go on."""
        self.status.verdict = "inconclusive"

    def abandon_holds(self) -> None:
        """Nothing is left that could lift them, so the looks must do with those enrolled."""
        self.status.holds_abandoned = True
        self.milestones.retime()

    def _go_on(
        self, plan: Plan, actions: tuple[Action, ...], owner: object, look: int, in_cut: int
    ) -> None:
        """`plan` has its new stage and arms. Apply the other actions, and put it in force."""
        status, before, resumed = self.status, self.status.plan, self.status.resumes
        if plan.stage > before.stage:
            self._start_stage(plan, in_cut)
        for action in actions:
            plan = self._applied(action, plan, owner)
        if self.log.trace is not None:
            text = wording.amendment(before, plan, resumed, status.resumes, self.clock.now)
            self.log.write("action", look=look, text=text)
        if plan is not before or status.resumes != resumed:
            self._amend(plan)
        if plan.stage > before.stage and self.on_new_stage is not None:
            self.on_new_stage()

    def _next_stage(self, plan: Plan) -> Plan:
        # Everyone beyond the stage's size uses up the next stage's patients.
        size = plan.earlier_patients + plan.stages[plan.stage].patients
        filled = min(self.patients.randomised(self.clock.now), size)
        return changed(plan, stage=plan.stage + 1, earlier_patients=filled, closed_at=None)

    def _start_stage(self, plan: Plan, in_cut: int) -> None:
        """Those who were randomised after the cut-off belong to the new stage for analysis."""
        status, design, now = self.status, self.setup.design, self.clock.now
        self.ledger.close_stage()
        name, given = f"{plan.stages[plan.stage].name}.white_space", design.white_space[plan.stage]
        white_space = self.random.per_trial(name, given, status.plan.stage)
        status.operations = design.operations[plan.stage]
        status.stage_starts.append(now)
        status.accrual_starts.append(now + white_space)
        status.first_rows.append(in_cut)
        status.paused_until = max(status.paused_until, now + white_space)

    def _applied(self, action: Action, plan: Plan, owner: object) -> Plan:
        """The plan after one action. A pause leaves it as it is, and moves `status.resumes`."""
        status, now = self.status, self.clock.now
        match action:
            case Resize():
                return resized(plan, action)
            case Restrict(strata):
                return changed(plan, eligible=tuple(s for s in plan.strata if s in strata))
            case CloseAccrual():
                return changed(plan, closed_at=self.patients.randomised(now))
            case Pause(None):
                status.holds.append(owner)
                if owner != RULES:  # this one may be lifted, though an earlier one was not
                    status.holds_abandoned = False
            case Pause(float(months)) if months:
                status.paused_until = max(status.paused_until, now + months)
            case Resume() if owner in status.holds:
                status.holds.remove(owner)
        return plan

    def _amend(self, plan: Plan) -> None:
        """Put the plan in force, and interrupt the streams so that they plan again from now."""
        self.status.plan = self._paced(plan)
        for stream in self.streams:
            stream.interrupt()

    def _paced(self, plan: Plan) -> Plan:
        """With the pace of accrual that the protocol now expects, for rules that predict."""
        status, now = self.status, self.clock.now
        paces = tuple(
            supply.pace.starting(status.accrual_starts[supply.since] if supply.is_pool else start)
            for supply, start in status.supplies()
        )
        if status.paused_until <= now and not self.patients.is_stopped(now):
            return with_pace(plan, paces)
        restart = max(status.paused_until, now) + self.setup.restart_delays[plan.stage]
        return with_pace(plan, paces, resumes=restart)
