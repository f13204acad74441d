"""Puts a real trial's data before a design's rules, by way of the engine that simulated them."""

from typing import NamedTuple

import attrs

from trialsim.contract.data import Cut
from trialsim.contract.decision import Decision
from trialsim.contract.errors import ScenarioError
from trialsim.contract.global_random import watching
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.triggers import Trigger
from trialsim.engine.log import TraceRow
from trialsim.engine.resume import resumed
from trialsim.engine.rows import Row
from trialsim.engine.setup import Setup
from trialsim.engine.state import HeldLook, State
from trialsim.engine.trial import Trial
from trialsim.live.calendar import DAY
from trialsim.scenario.compiled import compiled
from trialsim.scenario.compiled_design import compile_design
from trialsim.scenario.prepared_rules import PreparedRule
from trialsim.scenario.scenario import Scenario


class RandomKey(NamedTuple):
    """What fixes the numbers that rules draw. Only a simulated trial has a truth."""

    seed: int
    replicate: int = 0
    truth: str | None = None

    def __str__(self) -> str:
        return f"{self.seed}/{self.replicate}/{self.truth}"

    @staticmethod
    def parse(text: str) -> "RandomKey":
        try:
            seed, replicate, truth = text.split("/", 2)
            if 0 <= int(replicate) < 2**63:
                return RandomKey(int(seed), int(replicate), truth)
        except ValueError:
            pass
        raise ScenarioError(f"'{text}' is not the random key of an exported trial. Give --seed.")


class Hearing(NamedTuple):
    row: Row  # as in `results.looks`
    plan: Plan  # as amended before this look
    looks: dict[str, Look]  # as each rule saw it, by the rule's name
    answers: dict[str, tuple[PreparedRule, Decision]]  # by the rule's name
    done: list[str]  # the claims and the sponsor's action, in words
    due: list[int]  # this look and those after it in its stage, if the data meet their triggers
    advisory: bool  # some of the advice is not binding

    @property
    def look(self) -> Look | None:
        """As the first rule saw it; None if it has no rule."""
        return next(iter(self.looks.values()), None)


def hear(
    scenario: Scenario, design: str, key: RandomKey, data: Cut, held: tuple[HeldLook, ...]
) -> Hearing:
    """Replay the looks that have answers, and ask the rules at the last."""
    protocol, number = compiled(scenario).designs[design], held[-1].number
    if key.truth is None:
        # Rules spare no precision, and the processes that stand in for the world are left out.
        blank = attrs.evolve(protocol.plan, live=True)
        protocol = compile_design(design, protocol.given, scenario.operations, blank)
        protocol = attrs.evolve(protocol, processes=())
    # The engine wants a world, but nothing that a rule sees comes from it.
    world = compiled(scenario).truths.get(key.truth or "") or next(
        iter(compiled(scenario).truths.values())
    )
    setup, rows = Setup(protocol, world, key.truth or "", key.seed, "all"), list[TraceRow]()
    answers: dict[str, tuple[PreparedRule, Decision]] = {}
    seen, due = dict[str, Look](), list[int]()

    def listen(seat: PreparedRule, look: Look, answer: Decision) -> None:
        answers[seat.name] = seat, answer
        if not seen:
            due.extend(_due(trial, number, held[-2].cutoff if held[1:] else 0.0))
            trial.board.met_non_binding = False
        seen[seat.name] = look

    trial = resumed(setup, key.replicate, State(data, held), trace=rows, listener=listen)
    with watching(seat.given for seat in protocol.rules):
        looks = trial.run(looks=len(held)).rows.looks
    if len(looks) < len(held):
        raise ScenarioError(f"the trial ended before look {number}. No look can follow that.")
    done = [
        row.text
        for row in rows
        if row.look == number and row.what in ("claim", "action") and row.text
    ]
    if not seen:  # the look has no rule
        return Hearing(looks[-1], trial.status.plan, seen, answers, done, [number], False)
    advisory = trial.board.met_non_binding
    return Hearing(looks[-1], next(iter(seen.values())).plan, seen, answers, done, due, advisory)


def _due(trial: Trial, number: int, previous: float) -> list[int]:
    plan, cutoff = trial.status.plan, trial.looks.previous

    def is_met(trigger: Trigger, since: float) -> bool:
        if parts := trigger.any or trigger.all:
            return (any if trigger.any else all)(is_met(part, since) for part in parts)
        # Data are cut on a day, and a wait that ends in the course of that day is over.
        return trial.dates.due(trigger, since) <= cutoff + (0 if trigger.count else DAY)

    return [
        look.number
        for look in plan.looks[number - 1 : plan.stages[plan.stage].last_look]
        if is_met(look.trigger, previous if look.number == number else cutoff)
    ]
