"""Interim looks: waits for each trigger, cuts the data, and hands them to the DSMB."""

import math
from collections.abc import Generator
from typing import TYPE_CHECKING, Any

import simpy

from trialsim.contract.data import sealed, with_columns
from trialsim.contract.errors import ScenarioError
from trialsim.contract.plan import PlannedLook
from trialsim.engine.clock import CUT_OFF
from trialsim.engine.cuts import cut_data
from trialsim.engine.state import State
from trialsim.engine.stream import Steps

if TYPE_CHECKING:
    from trialsim.engine.trial import Trial


class Looks:
    name = "looks"

    def __init__(self, trial: "Trial") -> None:
        self.trial = trial
        self.previous = 0.0  # the last cut-off, or the month in which a look was last skipped
        self.skipped = 0
        self.out_of_reach = 0  # the latest look that was held without its trigger being met
        self._number = 1  # of the look that is awaited
        self._due = self._overtaken = math.inf

    def run(self) -> Steps:
        trial, env = self.trial, self.trial.env
        if trial.state is not None:
            yield from self._catch_up(trial.state)
        while True:
            look = yield from self._wait()
            cutoff = env.now
            if trial.trace is not None:
                trial.log("cut-off", look=look.number, text=str(look.trigger))
            swept = trial.scans.sweep(look.number)
            lock = cutoff + trial.dsmb.delay("lock", look.number)
            if lock > cutoff or swept:
                yield env.at(lock, CUT_OFF)
                look = self._promoted(look, cutoff, lock)
            self.previous = cutoff
            trial.log("lock", look=look.number)
            # A look that falls due meanwhile waits here for the sponsor to act.
            yield trial.dsmb.review(look, cut_data(trial, cutoff, lock))
            self._go_past(look)

    def _catch_up(self, state: State) -> Steps:
        """Hold the looks of a trial under way when they really fell, whatever their triggers."""
        trial, env = self.trial, self.trial.env
        for held in state.looks:
            yield env.at(held.cutoff, CUT_OFF)
            look = trial.plan.look(held.number)
            if look.stage != trial.plan.stage or look.number < self._number:
                raise ScenarioError(
                    f"look {look.number} cannot come next: the trial waits for look "
                    f"{self._number}. Give the record of each look that has been held."
                )
            while self._number < look.number:
                self._skip(trial.plan.look(self._number), "it was not held")
            lock = held.cutoff + trial.dsmb.delay("lock", look.number)
            yield env.at(lock if held.acted is None else min(lock, held.acted), CUT_OFF)
            self.previous = held.cutoff
            stage = sealed(trial.sponsor.stages_of(len(state.data.entry)))
            everyone = with_columns(state.data, stage=stage)
            if held.answers is not None:
                everyone = everyone.as_of(held.cutoff)
            yield trial.dsmb.review(look, everyone, held)
            self._go_past(look)

    def _go_past(self, look: PlannedLook) -> None:
        plan = self.trial.plan
        self._number = 1 + (plan.last_look(look.stage) if plan.stage > look.stage else look).number

    def _remaining(self) -> tuple[PlannedLook, ...]:
        """This look, and those after it in its stage."""
        plan = self.trial.plan
        return plan.looks[self._number - 1 : plan.stages[plan.stage].last_look]

    def _wait(self) -> Generator[simpy.Event, Any, PlannedLook]:
        trial = self.trial
        while True:
            yield trial.watch(trial.setup.counts_outcomes[trial.plan.stage], self._date, CUT_OFF)
            look, now = trial.plan.look(self._number), trial.env.now
            if look.ends_stage:
                if self._due > now:
                    trial.flag("out_of_reach")
                    self.out_of_reach = look.number
                return look
            if self._overtaken <= now and (self._due > now or self._has_stand_in(look)):
                self._skip(look, "a later look has overtaken it")
            elif self._due > now:
                self._skip(look, "it can no longer be reached")
            elif look.stage and self._due <= trial.sponsor.stage_starts[-1]:
                self._skip(look, "it was already due when its stage started")
            else:
                return look

    def _has_stand_in(self, look: PlannedLook) -> bool:
        """Whether a later look that is due too will ask what this one would have."""
        trial = self.trial
        later = (trial.plan.look(number) for number in trial.protocol.stand_ins[look.number - 1])
        return any(trial.dates.due(each.trigger, math.inf) <= trial.env.now for each in later)

    def _date(self) -> float:
        """When the next look is held or skipped. It is asked again whenever plans change."""
        dates = self.trial.dates
        look, *later = self._remaining()
        self._overtaken = math.inf
        for each in later:
            self._overtaken = min(self._overtaken, dates.due(each.trigger, math.inf))
        self._due = date = dates.due(look.trigger, self.previous)
        if date == math.inf:
            date = (dates.lapses if later else dates.exhausted)(look.trigger, self.previous)
        return min(date, self._overtaken)

    def _promoted(self, look: PlannedLook, cutoff: float, lock: float) -> PlannedLook:
        """An interim whose cut already holds what the stage's last look needs becomes that look."""
        *interims, last = self._remaining()
        dates, trigger = self.trial.dates, last.trigger
        if not interims or (trigger.count and dates.due(trigger, math.inf) > lock):
            return look  # not even reported by then, which is quicker to see
        if last.number not in self.trial.protocol.stand_ins[look.number - 1]:
            return look
        if dates.due_in_cut(trigger, math.inf, lock) > cutoff:
            return look
        for interim in interims:
            self._skip(interim, f"late reports gave the cut all that look {last.number} waits for")
        return last

    def _skip(self, look: PlannedLook, why: str) -> None:
        self.trial.log("skipped", look=look.number, text=why)
        self.skipped += 1
        self._number += 1
        self.previous = self.trial.env.now
        self.trial.sponsor.passed(look.number)
