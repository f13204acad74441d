"""The sponsor carries decisions out: ends the program, starts stages, amends, and pauses."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import attrs
import numpy as np

from trialsim.contract.decision import (
    Action,
    Claim,
    CloseAccrual,
    Decision,
    Pause,
    Resize,
    Restrict,
    Resume,
    Verdict,
)
from trialsim.contract.draws import Ints
from trialsim.contract.errors import PluginError, ScenarioError, listed
from trialsim.contract.frozen import changed
from trialsim.contract.plan import Plan, PlannedLook
from trialsim.engine.amendments import reallocated, resized
from trialsim.scenario.protocol import Supply

if TYPE_CHECKING:
    from trialsim.engine.trial import Trial

RULES = "rules"  # the owner of the pauses that rules make


class Sponsor:
    def __init__(self, trial: "Trial") -> None:
        self.trial = trial
        self.verdict: Verdict | None = None  # set when the program ends
        self.claims: list[Claim] = []
        self.dropped: set[str] = set()
        # For each stage begun:
        self.stage_starts = [0.0]
        self.accrual_starts = [trial.value("white_space", trial.protocol.white_space[0])]
        self.first_rows = [0]  # of the patients who belong to it for analysis
        self._passed: dict[int, float] = {}  # when each look was acted on or skipped
        self._paused_until = self.accrual_starts[0]
        self._holds: list[object] = []  # the owner of each open-ended pause
        self._abandoned = False

    @property
    def resumes(self) -> float:
        """The month from which accrual is open, as far as pauses and white space go."""
        return math.inf if self._holds else self._paused_until

    @property
    def held_by_process(self) -> bool:
        """A user's process has paused accrual, and may yet lift that."""
        return not self._abandoned and any(owner != RULES for owner in self._holds)

    @property
    def outcome(self) -> str:
        """Of the whole program. It need not be the last look's verdict, as claims add up."""
        required = set(self.trial.protocol.design.requires)
        for arm in {claim.arm for claim in self.claims}:
            if required <= {claim.endpoint for claim in self.claims if claim.arm == arm}:
                return "success"
        return "futility" if self.verdict == "futility" else "inconclusive"

    def abandon_holds(self) -> None:
        """Nothing is left that could lift them, so the looks must do with those enrolled."""
        self._abandoned = True
        self.trial.retime()

    def stages_of(self, patients: int) -> Ints:
        """The stage to which each of the first so many belongs, for analysis."""
        stage = np.zeros(patients, np.int64)
        for first in self.first_rows[1:]:
            stage[first:] += 1
        return stage

    def supplies(self) -> Iterator[tuple[Supply, float]]:
        """The pool or site groups that have begun and are not replaced, and when each began."""
        stage = len(self.stage_starts) - 1
        for supply in self.trial.protocol.supplies:
            if supply.since <= stage < supply.until:
                if supply.stage is not None and supply.stage <= stage:
                    yield supply, self.stage_starts[supply.stage]
                elif supply.look in self._passed:
                    yield supply, max(self._passed[supply.look], self.stage_starts[supply.since])

    def passed(self, *looks: int) -> None:
        """Looks are over, or will not be held; sites may have waited for that."""
        if opening := self.trial.setup.opening_looks.intersection(looks):
            self._passed.update(dict.fromkeys(opening, self.trial.env.now))
            self._amend(self.trial.plan)
        elif self.trial.protocol.processes:  # one may be waiting from the previous look
            self.trial.retime()

    def act_on_look(self, decision: Decision, look: PlannedLook, seen: int) -> Verdict:
        """Gives what was done. `seen` is how many had been randomised by the cut-off."""
        trial, plan, verdict = self.trial, self.trial.plan, decision.verdict
        for claim in decision.claims:
            if claim not in self.claims:
                self.claims.append(claim)
                trial.tables.add_claim(look, claim)
                if trial.trace is not None:
                    text, name, arm = _claimed(claim, plan), claim.endpoint, claim.arm
                    trial.log("claim", look=look.number, endpoint=name, arm=arm, text=text)
        if verdict == "proceed" and look.ends_stage:
            verdict = "advance"
        if verdict == "advance" and plan.stage == len(plan.stages) - 1:
            verdict = "inconclusive"
        try:
            verdict = self.act(verdict, decision, RULES, look.number, seen)
        except ScenarioError as error:
            at = trial.protocol.look_places[look.number - 1]
            raise PluginError(f"the decision at look {look.number}: {error}", at=at) from error
        if self.verdict is None:
            last = plan.stages[look.stage].last_look if verdict == "advance" else look.number
            self.passed(*range(look.number, last + 1))
        return verdict

    def act(
        self, verdict: Verdict, decision: Decision, owner: object, look: int = 0, seen: int = 0
    ) -> Verdict:
        trial = self.trial
        before = plan = trial.plan
        for flag in decision.flags:
            trial.flag(flag)
        if verdict == "advance":
            plan = self._next_stage(plan)
        if verdict == "advance" or (verdict == "proceed" and decision.actions):
            dropped = set(self.dropped)
            plan = reallocated(plan, decision.actions, dropped, trial.env.now)
            if len(plan.open_arms) == 1 < len(plan.arms):
                # No treatment arm is left. An arm of a platform leaves when it wins, too.
                won = decision.claims and self.outcome == "success"
                verdict = "success" if won else "futility"
            else:
                self.dropped = dropped
        if verdict not in ("proceed", "advance"):
            self.verdict = verdict
            if trial.trace is not None:
                trial.log("action", look=look, text=self._ending())
            return verdict
        paused, now = self.resumes, trial.env.now
        if verdict == "advance":
            self._start_stage(plan, seen)
        for action in decision.actions:
            plan = self._applied(action, plan, owner)
        if trial.trace is not None:
            trial.log(
                "action",
                look=look,
                text=_told(before, plan, max(paused, now), max(self.resumes, now), now),
            )
        if plan is not before or self.resumes != paused:
            self._amend(plan)
        if verdict == "advance":
            trial.start_processes()
        return verdict

    def _ending(self) -> str:
        if self.outcome == self.verdict:
            return f"the program ends: {self.verdict}"
        if self.outcome != "success":
            required = listed(self.trial.protocol.design.requires)
            return f"the program ends on this claim, and is inconclusive: success needs {required}"
        now = "what is left is futile" if self.verdict == "futility" else "nothing more is won"
        won = listed(_claimed(claim, self.trial.plan) for claim in self.claims)
        return f"{now}, and the program ends in success by its claims so far: {won}"

    def _next_stage(self, plan: Plan) -> Plan:
        # Everyone beyond the stage's size uses up the next stage's patients.
        size = plan.earlier_patients + plan.stages[plan.stage].patients
        filled = min(self.trial.accrual.randomised(self.trial.env.now), size)
        return changed(plan, stage=plan.stage + 1, earlier_patients=filled, closed_at=None)

    def _start_stage(self, plan: Plan, seen: int) -> None:
        trial, now = self.trial, self.trial.env.now
        trial.ledger.close_stage()
        name = plan.stages[plan.stage].name
        white_space = trial.value(f"{name}.white_space", trial.protocol.white_space[plan.stage])
        trial.operations = trial.protocol.operations[plan.stage]
        self.stage_starts.append(now)
        self.accrual_starts.append(now + white_space)
        self.first_rows.append(seen)
        self._paused_until = max(self._paused_until, now + white_space)

    def _applied(self, action: Action, plan: Plan, owner: object) -> Plan:
        now = self.trial.env.now
        match action:
            case Resize():
                return resized(plan, action)
            case Restrict(strata):
                return changed(plan, eligible=tuple(s for s in plan.strata if s in strata))
            case CloseAccrual():
                return changed(plan, closed_at=self.trial.accrual.randomised(now))
            case Pause(None):
                self._holds.append(owner)
                if owner != RULES:  # this one may be lifted, though an earlier one was not
                    self._abandoned = False
            case Pause(float(months)) if months:
                self._paused_until = max(self._paused_until, now + months)
            case Resume() if owner in self._holds:
                self._holds.remove(owner)
        return plan

    def _amend(self, plan: Plan) -> None:
        self.trial.plan = self._paced(plan)
        self.trial.replan(*self.trial.streams)

    def _paced(self, plan: Plan) -> Plan:
        """With the pace that the protocol now expects."""
        paces = tuple(
            attrs.evolve(
                supply.pace,
                start=self.accrual_starts[supply.since] if supply.is_pool else start,
            )
            for supply, start in self.supplies()
        )
        trial, now = self.trial, self.trial.env.now
        if self._paused_until <= now and not trial.accrual.stopped:
            return changed(plan, _paces=paces)
        resumes = max(self._paused_until, now) + trial.setup.restart_delays[plan.stage]
        return changed(plan, _paces=paces, _resumes=resumes)


def _claimed(claim: Claim, plan: Plan) -> str:
    no_effect = float(plan.endpoints[str(claim.endpoint)].kind == "survival")
    if claim.margin is not None and (claim.margin != no_effect or len(plan.arms) == 1):
        wins = f"beats the margin of {claim.margin:g}"
    else:
        wins = "beats the control" if len(plan.arms) > 1 else "succeeds"
    among = f", in {claim.subgroup}" if claim.subgroup else ""
    return f"{claim.arm} {wins} on {claim.endpoint}{among}"


def _told(old: Plan, new: Plan, paused: float, resumes: float, now: float) -> str:
    told = []
    if new.stage > old.stage:
        told.append(f"stage {new.stages[new.stage].name} starts")
    if closed := [arm for arm in old.open_arms if arm not in new.open_arms]:
        told.append(f"{listed(closed)} dropped")
    if new.allocation != old.allocation:
        told.append("allocation " + ", ".join(f"{a} {w:.3g}" for a, w in new.allocation.items()))
    if new.closed_at is not None and old.closed_at is None:
        told.append("accrual closes")
    elif new.limit != old.limit:
        told.append(f"{new.limit} patients in all")
    for before, after in zip(old.looks, new.looks, strict=True):
        if before != after:
            told.append(f"look {after.number} now waits for {after.trigger}")
    if new.eligible != old.eligible:
        told.append(f"only {listed(new.eligible)} may enter")
    if resumes == math.inf != paused:
        told.append("accrual is paused")
    elif resumes != paused:
        told.append(f"no accrual until month {resumes:.1f}" if resumes > now else "accrual resumes")
    return "; ".join(told) or "the trial goes on"
