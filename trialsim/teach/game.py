"""Be the DSMB: a trial whose truth is hidden, and which goes as the student decides."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np

from trialsim.contract.errors import ScenarioError
from trialsim.scenario.compiled import compiled
from trialsim.scenario.compiled_design import CompiledDesign
from trialsim.scenario.scenario import Scenario
from trialsim.study.batch import Batch, Cell, Job
from trialsim.teach.runs import progress
from trialsim.teach.student import KEEP, Afterwards, Played, play, winning_claims

OTHERS, ALIKE = 240, 40  # other trials of the game, and those of them that are most like one
_SEED_OF_OTHERS = 2**31  # beyond any that a student can type


class Other(NamedTuple):
    """Another trial of the game, as it stood at one meeting."""

    cell: Cell
    replicate: int
    look: int
    standing: list[float]
    works: bool | None


@attrs.frozen(eq=False, slots=False)
class Charter:
    """A design to be monitored, under truths of which a seed picks one."""

    scenario: Scenario
    design: str
    replicate: int = 0  # the trial that is played, among those of the seed
    _others: dict[tuple[str, ...], list[Other]] = attrs.field(factory=dict, init=False)

    @property
    def compiled(self) -> CompiledDesign:
        return compiled(self.scenario).designs[self.design]

    def require_a_meeting(self) -> None:
        if all(look.blinded for look in self.compiled.plan.looks):
            raise ScenarioError(
                f"Every look of the design {self.design} is blinded, so no DSMB ever meets. "
                "Choose another with --design."
            )

    def truth_of(self, seed: int) -> str:
        names = list(self.scenario.truths)
        return names[np.random.default_rng(seed).integers(len(names))]

    def batch(self, seed: int) -> Batch:
        return Batch(self.scenario, Job(seed=seed, designs=(self.design,)))

    def works(self, played: Played) -> bool | None:
        """Whether some arm deserves to succeed; None if the truth cannot say."""
        plan, truth = self.compiled.plan, played.truth.as_analysed(self.compiled.plan)
        verdicts = [
            {
                truth.is_false(claim, plan.endpoints[str(claim.endpoint)])
                for claim in winning_claims(self.compiled, arm)
            }
            for arm in plan.arms[1:] or plan.arms
        ]
        if {False} in verdicts:
            return True
        return False if all(True in each for each in verdicts) else None

    @functools.cached_property
    def _batch_of_others(self) -> Batch:
        return self.batch(_SEED_OF_OTHERS)

    def others(self, before: tuple[str, ...]) -> list[Other]:
        """Those that reach the meeting after these choices, under every truth in turn."""
        if before not in self._others:
            cells, found = self._batch_of_others.cells, []
            for replicate in range(OTHERS):
                cell = cells[replicate % len(cells)]
                played = self.replayed(cell, replicate, before)
                if played.choices[: len(before)] == before and played.meetings[len(before) :]:
                    now = played.meetings[len(before)]
                    standing, works = now.standing(), self.works(played)
                    found.append(Other(cell, replicate, now.look.number, standing, works))
            self._others[before] = found
        return self._others[before]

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
        """The other trials whose data at that meeting were nearest to the student's."""
        now = self.yours.meetings[index]
        own = np.array(now.standing())
        others = self.charter.others(self.choices[:index])
        same = [o for o in others if (o.look, len(o.standing)) == (now.look.number, len(own))]
        return sorted(same, key=lambda other: np.square(other.standing - own).sum())[:ALIKE]
