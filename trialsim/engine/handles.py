"""What a user's process holds: its handle on the trial, and each candidate whom it is offered."""

import functools
import math
import numbers
import types
from typing import NamedTuple

import numpy as np
import simpy

from trialsim.contract import registry
from trialsim.contract.copies import copy_of
from trialsim.contract.data import Cut
from trialsim.contract.decision import Decision
from trialsim.contract.errors import ScenarioError, dotted
from trialsim.contract.look import keyed_generator
from trialsim.contract.plan import settled
from trialsim.contract.triggers import Trigger, counts_outcomes
from trialsim.engine.backlog import Backlog
from trialsim.engine.board import Board
from trialsim.engine.clock import ACCRUAL, SCANS, Clock
from trialsim.engine.cuts import Database
from trialsim.engine.decision_checks import checked
from trialsim.engine.looks import Looks
from trialsim.engine.milestones import Milestones
from trialsim.engine.sponsor import Sponsor
from trialsim.scenario.compiled_design import UserProcess
from trialsim.scenario.structure import Place, structure


class Engine(NamedTuple):
    """The parts of a trial that a handle reaches."""

    clock: Clock
    milestones: Milestones
    database: Database
    looks: Looks
    board: Board
    sponsor: Sponsor
    backlog: Backlog | None  # if some process admits candidates


class TrialHandle:
    """The public `Trial` protocol. It is also the owner of the pauses that its process makes."""

    def __init__(self, engine: Engine, own: UserProcess, recorded: dict[str, float]) -> None:
        self.__engine, self.__own, self.__recorded = engine, own, recorded
        self.state = types.SimpleNamespace()

    @property
    def arms(self) -> tuple[str, ...]:
        return self.__engine.sponsor.status.plan.open_arms

    @functools.cached_property
    def rng(self) -> np.random.Generator:
        board, own = self.__engine.board, self.__own
        name = f"{registry.label(own.process)} {own.at[-1]}"
        key = board.setup.randomness.plugin_key("process", name)
        return keyed_generator(key, own.stage, board.replicate)

    def when(self, trigger: Trigger) -> simpy.Event:
        engine = self.__engine
        try:
            counted = settled(
                engine.sponsor.status.plan, structure(trigger, Trigger, Place((), []))
            )
        except ScenarioError as error:
            raise ScenarioError(f"the trigger's {dotted(error.at) or 'form'}: {error}") from error
        if engine.backlog:
            engine.backlog.watch(counted)
        priority, milestones = SCANS if counts_outcomes(counted) else ACCRUAL, engine.milestones
        return milestones.announce(
            lambda: (milestones.dates.due(counted, engine.looks.previous), None), priority
        )

    def known(self) -> Cut:
        engine = self.__blinded("see outcomes")
        return copy_of(engine.database.cut(engine.clock.now, engine.clock.now).blinded())

    def act(self, decision: Decision) -> None:
        engine = self.__blinded("act on the trial")
        sponsor = engine.sponsor
        decision = engine.board.of_process(checked(decision, sponsor.status.plan, None))
        if sponsor.status.verdict is None:
            if sponsor.log.trace is not None and decision.reason:
                sponsor.log.write("recommendation", text=decision.reason)
            sponsor.act(decision.verdict, decision, self)

    def record(self, **figures: float) -> None:
        for name, figure in figures.items():
            if not isinstance(figure, numbers.Real | np.bool_) or not math.isfinite(figure):
                raise ScenarioError(f"cannot record {name}={figure!r}. Give a finite number.")
            self.__recorded[name] = float(figure)

    def __blinded(self, what: str) -> Engine:
        """The engine with its table up to date, for a process that does not know the arms."""
        if self.__own.is_unblinded:
            raise ScenarioError(
                f"this process knows each patient's arm, so it may not {what}. Leave that to a "
                "process without unblinded = True."
            )
        if self.__engine.backlog:
            self.__engine.backlog.clear()
        return self.__engine


class Fate:
    """What becomes of one candidate. Each process that is asked about them shares it."""

    __slots__ = ("arm", "event", "is_settled")

    def __init__(self) -> None:
        self.is_settled = False
        self.arm: str | None = None  # None unless they are randomised
        self.event: simpy.Event | None = None  # made only if some process waits for it

    def settle(self, arm: str | None) -> None:
        self.is_settled, self.arm = True, arm
        if self.event is not None:
            self.event.succeed(arm is not None)


class CandidateHandle:
    """The public `Candidate` protocol."""

    __slots__ = ("__clock", "__fate", "__unblinded", "region", "site", "stratum", "trial")

    def __init__(
        self,
        about: tuple[int | None, str | None, str | None],
        trial: TrialHandle,
        fate: Fate,
        clock: Clock,
        unblinded: bool,
    ) -> None:
        self.site, self.region, self.stratum = about
        self.trial, self.__fate, self.__clock, self.__unblinded = trial, fate, clock, unblinded

    @property
    def randomised(self) -> simpy.Event:
        fate = self.__fate
        if fate.event is None:
            fate.event = simpy.Event(self.__clock)
            if fate.is_settled:
                fate.settle(fate.arm)
        return fate.event

    @property
    def arm(self) -> str:
        if not self.__unblinded:
            raise ScenarioError(
                "this process is blinded, so it cannot know the arm. If it needs to, as a supply "
                "system does, give its class unblinded = True."
            )
        if self.__fate.arm is None:
            raise ScenarioError(
                "the candidate has no arm yet, or was turned away. Start a process from admit, and "
                "read the arm there if `yield candidate.randomised` gives True."
            )
        return self.__fate.arm
