"""Replays a real trial's recorded looks in the engine, and asks the rules at the new one."""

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
from trialsim.engine.real_trial import HeldLook, State
from trialsim.engine.resume import resumed
from trialsim.engine.rows import Row
from trialsim.engine.setup import Setup
from trialsim.engine.trial import Trial
from trialsim.live.calendar import DAY
from trialsim.live.random_key import RandomKey
from trialsim.scenario.compiled import compiled
from trialsim.scenario.compiled_design import CompiledDesign, compile_design
from trialsim.scenario.prepared_rules import PreparedRule
from trialsim.scenario.scenario import Scenario


class ReplayedLook(NamedTuple):
    """What happened at the new look, which is the last of those replayed."""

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


def replay_looks(
    scenario: Scenario,
    design: CompiledDesign,
    key: RandomKey,
    data: Cut,
    held: tuple[HeldLook, ...],
) -> ReplayedLook:
    """Replay the looks that have answers, and ask the rules at the last."""
    truths, number = compiled(scenario).truths, held[-1].number
    if key.truth is None:
        # A real trial: its rules work at full precision, and no simulated process acts on it.
        blank = attrs.evolve(design.plan, live=True)
        design = compile_design(design.name, design.given, scenario.operations, blank)
        design = attrs.evolve(design, processes=())
    # The engine needs a truth, but nothing that a rule sees comes from it.
    truth = truths.get(key.truth or "") or next(iter(truths.values()))
    setup, rows = Setup(design, truth, key.truth or "", key.seed, "all"), list[TraceRow]()
    answers: dict[str, tuple[PreparedRule, Decision]] = {}
    seen, due = dict[str, Look](), list[int]()

    def listen(rule: PreparedRule, look: Look, answer: Decision) -> None:
        answers[rule.name] = rule, answer
        if not seen:
            due.extend(_due(trial, number, held[-2].cutoff if len(held) > 1 else 0.0))
            trial.board.met_non_binding = False
        seen[rule.name] = look

    trial = resumed(setup, key.replicate, State(data, held), trace=rows, listener=listen)
    with watching(rule.given for rule in design.rules):
        looks = trial.run(looks=len(held)).rows.looks
    if len(looks) < len(held):
        raise ScenarioError(f"the trial ended before look {number}. No look can follow that.")
    done = [
        row.text
        for row in rows
        if row.look == number and row.what in ("claim", "action") and row.text
    ]
    if not seen:  # the look has no rule
        return ReplayedLook(looks[-1], trial.status.plan, seen, answers, done, [number], False)
    advisory = trial.board.met_non_binding
    return ReplayedLook(
        looks[-1], next(iter(seen.values())).plan, seen, answers, done, due, advisory
    )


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
