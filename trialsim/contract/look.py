"""All that a rule sees. Nothing leads from here to the truth or to the future."""

import functools
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.random.bit_generator import ISeedSequence

from trialsim.contract.data import Cut, pair_of
from trialsim.contract.decision import Verdict
from trialsim.contract.errors import ScenarioError, unknown
from trialsim.contract.hypotheses import Claim
from trialsim.contract.plan import Plan


class _Key(ISeedSequence):
    """Gives Philox its key. With `key=`, it would first ask the system for a seed, and drop it."""

    def __init__(self, key: int) -> None:
        self.key = key

    def generate_state(self, n_words: int, dtype: Any = np.uint64) -> Any:
        return np.array((self.key % 2**64, self.key >> 64), np.uint64)


def keyed_generator(key: int, number: int, replicate: int) -> np.random.Generator:
    """A plugin's own random numbers, at the look or in the stage with that number."""
    counter = np.array((0, number, replicate, 0), np.uint64)
    return np.random.Generator(np.random.Philox(_Key(key), counter))  # type: ignore[arg-type]


@attrs.frozen(slots=False)
class Record:
    """An earlier look, without patient data."""

    number: int
    cutoff: float
    patients: int  # in its cut
    events: int | None
    action: Verdict
    values: Mapping[str, Any]  # the keywords that were recorded


@attrs.frozen(eq=False, slots=False)
class Look:
    """All that a rule sees at one look. Nothing leads from it to the truth or to the future."""

    number: int  # its place in the plan, from 1, whether or not earlier looks were skipped
    data: Cut  # the analysed patients of the control and the open arms
    everyone: Cut  # all arms and stages, coded as in `plan.arms`
    plan: Plan
    earlier: tuple[Record, ...]  # with the columns of `results.looks`; blind to closed results
    history: tuple[Record, ...]  # the looks at which this rule was asked, with its own keywords
    claims: tuple[Claim, ...]  # those made so far
    _key: tuple[int, int]  # a one-way hash of the seed, truth and rule; the replicate

    @property
    def arms(self) -> tuple[str, ...]:
        """The names of the codes in `data`. The first is the control."""
        return self.data.patients.arms

    @property
    def cutoff(self) -> float:
        """The month of the program by which the data are dated."""
        return self.data.cutoff

    @property
    def name(self) -> str | None:
        """The look's name in the design, if it has one."""
        return self.plan.look(self.number).name

    @property
    def endpoint(self) -> str | None:
        """The endpoint that this look is about, if that is plain."""
        return self.plan.look(self.number).endpoint

    @property
    def blinded(self) -> bool:
        """Whether the sponsor holds this look, so that its data have no arms."""
        return self.plan.look(self.number).blinded

    @property
    def ends_stage(self) -> bool:
        """Whether this is its stage's last look."""
        return self.plan.look(self.number).ends_stage

    @property
    def is_final(self) -> bool:
        """Whether this is the whole program's last look."""
        return self.number == len(self.plan.looks)

    @functools.cached_property
    def rng(self) -> np.random.Generator:
        """This rule's own random numbers, for this look of this replicate."""
        key, replicate = self._key
        return keyed_generator(key, self.number, replicate)

    def concurrent(self, arm: str) -> Cut:
        """One arm (coded 1) and the analysed controls randomised while it took patients."""
        plan, periods, always = self.plan, [], True
        for allocation in plan.allocations:
            taking = allocation.weights.get(arm, 0) > 0
            periods.append((allocation.since, taking))
            always &= taking
        if always and self.data.patients.arms == (plan.arms[0], arm):
            return self.data
        if arm not in plan.arms[1:]:
            raise ScenarioError(unknown("treatment arm", arm, plan.arms[1:]))
        return pair_of(self.everyone, arm, plan.stages[plan.stage].analysed.start, tuple(periods))
