"""Runs a user's process, and gives it a blinded handle on the trial."""

import inspect
from typing import TYPE_CHECKING

import simpy

from trialsim.contract.data import Cut
from trialsim.contract.decision import Decision
from trialsim.contract.errors import Path, ScenarioError, dotted
from trialsim.contract.guard import guarded
from trialsim.contract.plan import settled
from trialsim.contract.plugins import Process
from trialsim.contract.triggers import Trigger, counts_outcomes
from trialsim.engine.clock import ACTION
from trialsim.engine.cuts import cut_data
from trialsim.engine.stream import Steps
from trialsim.engine.vetting import vetted
from trialsim.scenario.structure import Place, structure

if TYPE_CHECKING:
    from trialsim.engine.trial import Trial


def run_process(trial: "Trial", process: Process, at: Path) -> Steps:
    with guarded(process, at):
        steps = process.run(trial.env, Handle(trial))
        if not inspect.isgenerator(steps):
            raise ScenarioError("run must be a generator. Yield a SimPy event from it.")
        yield from steps


class Handle:
    """The `Trial` protocol. It is also the owner of the pauses that its process makes."""

    __slots__ = ("__trial",)

    def __init__(self, trial: "Trial") -> None:
        self.__trial = trial

    def when(self, trigger: Trigger) -> simpy.Event:
        trial = self.__trial
        try:
            counted = settled(trial.plan, structure(trigger, Trigger, Place((), [])))
        except ScenarioError as error:
            raise ScenarioError(f"the trigger's {dotted(error.at) or 'form'}: {error}") from error
        return trial.watch(
            counts_outcomes(counted), lambda: trial.dates.due(counted, trial.looks.previous), ACTION
        )

    def known(self) -> Cut:
        now = self.__trial.env.now
        return cut_data(self.__trial, now, now).blinded()

    def act(self, decision: Decision) -> None:
        trial = self.__trial
        decision = vetted(decision, trial.plan, None)
        if trial.sponsor.verdict is None:
            if trial.trace is not None and decision.reason:
                trial.log("recommendation", text=decision.reason)
            trial.sponsor.act(decision.verdict, decision, self)
