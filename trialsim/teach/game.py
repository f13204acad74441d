"""Be the DSMB: a trial whose truth is hidden, and which goes as the student decides."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from trialsim.contract.errors import ScenarioError
from trialsim.contract.hypotheses import Claim
from trialsim.scenario.compiled import compiled
from trialsim.scenario.compiled_design import CompiledDesign
from trialsim.scenario.scenario import Scenario
from trialsim.study.batch import Batch, Cell, Job
from trialsim.teach.leads import Lead, lead_of
from trialsim.teach.runs import progress
from trialsim.teach.student import (
    KEEP,
    Afterwards,
    Meeting,
    Played,
    most_meetings,
    play,
    ways_to_win,
)

# Other trials of the game are simulated in rounds, until enough look like the student's.
OTHERS = 240  # in a round
MOST_ROUNDS = 5
ENOUGH_ALIKE = 20
ALIKE = 40  # the most that are used
_SEED_OF_OTHERS = 2**31  # beyond any that a student can type


class Other(NamedTuple):
    """Another trial of the game, as it stood at one meeting."""

    cell: Cell
    replicate: int
    look: int
    leads: dict[Claim, Lead]
    works: bool | None


@attrs.frozen(eq=False, slots=False)
class Charter:
    """A design to be monitored, under truths of which a seed picks one."""

    scenario: Scenario
    design: str
    replicate: int = 0  # the trial that is played, among those of the seed
    _others: dict[tuple[tuple[str, ...], int], list[Other]] = attrs.field(factory=dict, init=False)

    @property
    def compiled(self) -> CompiledDesign:
        return compiled(self.scenario).designs[self.design]

    def require_a_meeting(self) -> None:
        if not most_meetings(self.compiled.plan):
            raise ScenarioError(
                f"Every look of the design {self.design} is blinded, so no DSMB ever meets. "
                "Choose another with --design."
            )

    def truth_of(self, seed: int) -> str:
        names = list(self.scenario.truths)
        return names[np.random.default_rng(seed).integers(len(names))]

    def batch(self, seed: int) -> Batch:
        return Batch(self.scenario, Job(seed=seed, designs=(self.design,)))

    def works(self, played: Played, arms: Sequence[str] = ()) -> bool | None:
        """Whether any of the arms, by default all, deserves to succeed. None if it is not known."""
        plan = self.compiled.plan
        verdicts = [
            {played.truth.is_false(each, plan.endpoints[str(each.endpoint)]) for each in claims}
            for claims in ways_to_win(self.compiled, arms or plan.arms)
        ]
        if {False} in verdicts:
            return True
        return False if all(True in each for each in verdicts) else None

    def leads_at(self, meeting: Meeting) -> dict[Claim, Lead]:
        """On all that success needs, and on what the look counts."""
        look = meeting.look
        needed = [each for claims in ways_to_win(self.compiled, look.arms) for each in claims]
        counted = (Claim(meeting.endpoint, each.arm, each.subgroup) for each in needed)
        plain = [attrs.evolve(each, margin=None) for each in (*needed, *counted)]
        return {each: lead_of(look, each) for each in dict.fromkeys(plain)}

    @functools.cached_property
    def _batch_of_others(self) -> Batch:
        return self.batch(_SEED_OF_OTHERS)

    def others(self, before: tuple[str, ...], round_: int) -> list[Other]:
        """Those that reach the meeting after these choices, under every truth in turn."""
        if (before, round_) not in self._others:
            cells, found = self._batch_of_others.cells, []
            for replicate in range(round_ * OTHERS, (round_ + 1) * OTHERS):
                cell = cells[replicate % len(cells)]
                played = self.replayed(cell, replicate, before)
                if played.choices[: len(before)] == before and len(played.meetings) > len(before):
                    now = played.meetings[len(before)]
                    leads, works = self.leads_at(now), self.works(played)
                    found.append(Other(cell, replicate, now.look.number, leads, works))
            self._others[before, round_] = found
        return self._others[before, round_]

    def replayed(self, cell: Cell, replicate: int, choices: tuple[str, ...]) -> Played:
        progress.trials += 1
        return play(self._batch_of_others, cell, replicate, choices)


@attrs.frozen(eq=False, slots=False)
class Game:
    charter: Charter
    seed: int
    choices: tuple[str, ...] = ()

    def played(
        self, choices: tuple[str, ...], afterwards: Afterwards = "follow the rules"
    ) -> Played:
        """On this game's patients."""
        cell = Cell(0, self.charter.design, self.charter.truth_of(self.seed))
        return play(self._batch, cell, self.charter.replicate, choices, afterwards)

    @functools.cached_property
    def _batch(self) -> Batch:
        return self.charter.batch(self.seed)

    @functools.cached_property
    def yours(self) -> Played:
        """Where the student has still to decide, the rules stand in."""
        played = self.played(self.choices)
        if played.choices[: len(self.choices)] != self.choices:
            raise ScenarioError("These choices do not fit this trial. Start again.")
        return played

    @property
    def over(self) -> bool:
        return len(self.yours.meetings) == len(self.choices)

    def after(self, key: str) -> "Game":
        return Game(self.charter, self.seed, (*self.choices, key))

    def every_position(self) -> Iterator["Game"]:
        """This one, and each that it can lead to."""
        yield self
        for key in () if self.over else self.yours.meetings[len(self.choices)].options:
            yield from self.after(key).every_position()

    def turning_point(self) -> int:
        """The meeting that mattered most: where the student left the rules, chose, or ended."""
        meetings = self.yours.meetings
        left = (i for i, each in enumerate(meetings) if each.taken != each.advised)
        chose = (i for i, each in enumerate(meetings) if each.taken.startswith(KEEP))
        return next(left, next(chose, len(meetings) - 1))

    def alike(self, index: int) -> list[Other]:
        """The nearest other trials whose every lead was within one standard error of this one's."""
        own = self.charter.leads_at(self.yours.meetings[index])

        def distance(other: Other) -> float:
            if other.leads.keys() != own.keys():  # it had other arms by then
                return math.inf
            return max(abs(other.leads[at].value - own[at].value) / own[at].se for at in own)

        near: list[Other] = []
        for round_ in range(MOST_ROUNDS):
            near += (each for each in self.at_the_same_look(index, round_) if distance(each) <= 1)
            if len(near) >= ENOUGH_ALIKE:
                break
        return sorted(near, key=distance)[:ALIKE]

    def at_the_same_look(self, index: int, round_: int = 0) -> list[Other]:
        others = self.charter.others(self.choices[:index], round_)
        return [each for each in others if each.look == self.yours.meetings[index].look.number]
