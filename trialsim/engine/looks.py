"""Interim looks: waits for each trigger, cuts the data, and hands them to the DSMB."""

import math
from collections.abc import Generator
from typing import TYPE_CHECKING, Any

import simpy

from trialsim.contract.plan import PlannedLook
from trialsim.engine.clock import CUT_OFF
from trialsim.engine.cuts import cut_data
from trialsim.engine.stream import Steps

if TYPE_CHECKING:
    from trialsim.engine.trial import Trial


class Looks:
    name = "looks"

    def __init__(self, trial: "Trial") -> None:
        self.trial = trial
        self.previous = 0.0  # the last cut-off, or the month in which a look was last skipped
        self.skipped = 0
        self._number = 1

    def run(self) -> Steps:
        trial, env = self.trial, self.trial.env
        while True:
            look = yield from self._wait()
            cutoff = env.now
            if trial.trace is not None:
                trial.log("cut-off", look=look.number, text=str(look.trigger))
            trial.scans.sweep(look.number)
            lock = cutoff + trial.dsmb.delay("lock", look.number)
            yield env.at(lock, CUT_OFF)
            if lock > cutoff:
                look = self._promoted(look, cutoff, lock)
            self.previous = cutoff
            trial.log("lock", look=look.number)
            # A look that falls due meanwhile waits here for the sponsor to act.
            yield trial.dsmb.review(look, cut_data(trial, cutoff, lock))
            stage = trial.plan.stage
            advanced = stage > look.stage
            self._number = 1 + (trial.plan.last_look(stage - 1) if advanced else look).number

    def _remaining(self) -> tuple[PlannedLook, ...]:
        """This look, and those after it in its stage."""
        plan = self.trial.plan
        return plan.looks[self._number - 1 : plan.last_look(plan.stage).number]

    def _wait(self) -> Generator[simpy.Event, Any, PlannedLook]:
        trial = self.trial
        while True:
            yield trial.watch([look.trigger for look in self._remaining()], self._date, CUT_OFF)
            look, *later = self._remaining()
            due, now = trial.dates.due(look.trigger, self.previous), trial.env.now
            if not later:
                if due > now:
                    trial.flag("out_of_reach")
                return look
            if any(trial.dates.due(each.trigger, math.inf) <= now for each in later):
                self._skip(look, "a later look has overtaken it")
            elif due > now:
                self._skip(look, "it can no longer be reached")
            elif look.stage and due <= trial.sponsor.stage_starts[-1]:
                self._skip(look, "it was already due when its stage started")
            else:
                return look

    def _date(self) -> float:
        """When the next look is held or skipped."""
        dates = self.trial.dates
        look, *later = self._remaining()
        date = dates.due(look.trigger, self.previous)
        if date == math.inf:
            date = (dates.lapses if later else dates.exhausted)(look.trigger, self.previous)
        return min([date, *(dates.due(each.trigger, math.inf) for each in later)])

    def _promoted(self, look: PlannedLook, cutoff: float, lock: float) -> PlannedLook:
        """An interim whose cut already holds what the stage's last look needs becomes that look."""
        *interims, last = self._remaining()
        if not interims or self.trial.dates.due_in_cut(last.trigger, math.inf, lock) > cutoff:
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
