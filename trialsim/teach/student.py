"""A student in the DSMB's place: what they may decide at a look, and the trial that follows."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple

import attrs

from trialsim.contract.data import Cut
from trialsim.contract.decision import (
    Add,
    CloseAccrual,
    Decision,
    Drop,
    Pause,
    Resize,
    Restrict,
)
from trialsim.contract.errors import listed
from trialsim.contract.frozen import changed
from trialsim.contract.hypotheses import Claim
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan, PlannedLook
from trialsim.engine.board import Board
from trialsim.engine.rows import Row
from trialsim.engine.setup import counted_at
from trialsim.engine.trial import Parts
from trialsim.scenario.compiled_design import CompiledDesign
from trialsim.scenario.compiled_truth import CompiledTruth
from trialsim.study.batch import Batch, Cell
from trialsim.teach.leads import lead_of

# The keys of the options, which go into the address. Keeping an arm is `keep` and its number.
GO, WIN, STOP, KEEP = "go", "win", "stop", "keep"
Afterwards = Literal["follow the rules", "go on"]


class Option(NamedTuple):
    words: str
    decision: Decision


class Meeting(NamedTuple):
    """One look that is not blinded. Nothing in it is from after the lock."""

    look: Look
    endpoint: str  # the one that it counts
    answers: dict[str, Decision]  # of the rules that are obeyed, by name
    options: dict[str, Option]
    advised: str  # the key of what the rules advise
    taken: str

    @property
    def taken_in_words(self) -> str:
        """As on the button."""
        return self.options[self.taken].words


class Played(NamedTuple):
    result: Row  # of `results.trials`
    looks: dict[int, Row]  # by number
    meetings: list[Meeting]
    claims: tuple[Claim, ...]
    truth: CompiledTruth  # with this trial's drawn values, and as the design analyses it

    @property
    def choices(self) -> tuple[str, ...]:
        return tuple(each.taken for each in self.meetings)


def play(
    batch: Batch,
    cell: Cell,
    replicate: int,
    choices: tuple[str, ...],
    afterwards: Afterwards = "follow the rules",
) -> Played:
    """The engine's own trial, in which the first meetings decide as `choices` say."""
    board: Any = functools.partial(_StudentBoard, choices=choices, afterwards=afterwards)
    trial = batch.trial(cell, replicate, parts=Parts(board=board))
    assert isinstance(trial.board, _StudentBoard)
    truth, _ = trial.setup.truth.drawn(trial.setup.randomness.of_truth(replicate))
    looks = {row["look"]: row for row in trial.rows.looks}
    claims, analysed = tuple(trial.status.claims), truth.as_analysed(trial.setup.design.plan)
    return Played(trial.result(), looks, trial.board.meetings, claims, analysed)


def most_meetings(plan: Plan) -> int:
    """A blinded look is the sponsor's own, and no DSMB meets for it."""
    return sum(not look.blinded for look in plan.looks)


def ways_to_win(design: CompiledDesign, arms: Sequence[str]) -> list[list[Claim]]:
    """Each is the claims that make an arm a success, in everyone or in one subgroup."""
    endpoints, found = design.given.requires or [design.main_endpoint], []
    for arm in arms[1:] or arms:
        declared = [each.claim for each in design.hypotheses if each.arm == arm]
        subgroups = [each.subgroup for each in declared if each.endpoint == endpoints[0]]
        for subgroup in dict.fromkeys(subgroups or [None]):
            at_margins = {c.endpoint: c for c in reversed(declared) if c.subgroup == subgroup}
            found.append([at_margins.get(e, Claim(e, arm, subgroup)) for e in endpoints])
    return found


@attrs.define(eq=False)
class _StudentBoard(Board):
    """It asks the rules as any board does, and then does as the student chose."""

    choices: tuple[str, ...] = attrs.field(kw_only=True)
    afterwards: Afterwards = attrs.field(kw_only=True)
    meetings: list[Meeting] = attrs.field(factory=list, kw_only=True)

    def recommend(self, planned: PlannedLook, data: Cut, everyone: Cut) -> Decision:
        advice = super().recommend(planned, data, everyone)
        if planned.blinded:  # the sponsor's own look
            return advice
        plan = self.status.plan
        look = Look(planned.number, data, everyone, plan, (), (), (), (0, 0))
        advised, words = self._understood(advice, look)
        # What the rules advise is done just as they say it, so following them gives their trial.
        options = dict(self._options(advice, look))
        if advised in options and advised != GO:
            words = options[advised].words
        options[advised] = Option(words, advice)
        taken = advised
        if len(self.meetings) < len(self.choices):
            chosen = self.choices[len(self.meetings)]
            taken = chosen if chosen in options else advised
        elif self.afterwards == "go on" and advised in (WIN, STOP) and GO in options:
            taken = GO
        answers = {a.rule.known_as: answer for a, answer in self.answers if not a.rule.observes}
        endpoint = counted_at(planned, plan.endpoints)
        self.meetings.append(Meeting(look, endpoint, answers, options, advised, taken))
        return options[taken].decision

    def heeds(self, planned: PlannedLook) -> bool:
        """It is for the student to overrule advice, and not for chance."""
        return True

    def _understood(self, advice: Decision, look: Look) -> tuple[str, str]:
        """The key of the advice, and words for it in case it is none of the usual options."""
        kept = [arm for arm in look.arms[1:] if arm not in _dropped(advice)]
        is_over = advice.verdict not in ("proceed", "advance") or look.is_final
        only_drops = all(isinstance(each, Drop) for each in advice.actions)
        if is_over or (only_drops and _dropped(advice) and not kept):
            won = {claim.endpoint for claim in (*self.status.claims, *advice.claims)}
            wins = bool(won) and won >= set(self.setup.design.given.requires)
            return (WIN, "Declare success") if wins else (STOP, "Stop")
        if _chooses_an_arm(look) and len(kept) == 1:
            return f"{KEEP}{look.plan.arms.index(kept[0])}", ""
        return GO, _going_on(advice)

    def _options(self, advice: Decision, look: Look) -> Iterator[tuple[str, Option]]:
        """Each keeps the advice's other amendments, such as a new size."""
        others = tuple(each for each in advice.actions if not isinstance(each, Drop))
        going = changed(advice, verdict="proceed", actions=others, claims=(), binding=True)
        ending = changed(going, actions=())
        if _chooses_an_arm(look):
            for arm in look.arms[1:]:
                # New weights would name the arms that the rules would have kept.
                rest = changed(going, actions=tuple(a for a in others if not hasattr(a, "weights")))
                choice = rest.drop(*(each for each in look.arms[1:] if each != arm))
                yield f"{KEEP}{look.plan.arms.index(arm)}", Option(f"Go on with {arm}", choice)
        elif not look.is_final:
            yield GO, Option(_going_on(going), going)
        if look.is_final or look.plan.stage == len(look.plan.stages) - 1:
            ways = ways_to_win(self.setup.design, look.arms)
            best = max(ways, key=lambda claims: min(lead_of(look, each).z for each in claims))
            win = changed(ending, verdict="success", claims=tuple(best))
            yield WIN, Option("Declare success" if look.is_final else "Stop for success", win)
        if self.status.outcome != "success":  # an earlier claim cannot be taken back
            words = "Declare failure" if look.is_final else "Stop for futility or harm"
            yield STOP, Option(words, changed(ending, verdict="futility"))


def _chooses_an_arm(look: Look) -> bool:
    return look.ends_stage and not look.is_final and len(look.arms) > 2


def _dropped(decision: Decision) -> set[str]:
    return {arm for each in decision.actions if isinstance(each, Drop) for arm in each.arms}


def _going_on(decision: Decision) -> str:
    """With the amendments that a board would want to be told of."""
    told = []
    for action in decision.actions:
        match action:
            case Drop(arms=arms) if arms:
                told.append(f"drop {listed(arms)}")
            case Add(arm=arm):
                told.append(f"add {arm}")
            case Restrict(strata=strata):
                told.append(f"enrol only {listed(strata)}")
            case CloseAccrual():
                told.append("stop enrolling")
            case Pause():
                told.append("pause enrolment")
            case Resize():
                told.append("change its size")
    return f"Continue, and {listed(dict.fromkeys(told))}" if told else "Continue the trial"
