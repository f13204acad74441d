"""Randomisation lists. Each allocation has one fixed list, indexed by randomisation number."""

import functools
import itertools
import math
from collections import Counter

import numpy as np

from trialsim.contract.data import sealed
from trialsim.contract.draws import Floats, Ints
from trialsim.contract.plan import Allocation, Plan
from trialsim.contract.subgroups import stratifiers
from trialsim.engine.randomness import TrialRandomness
from trialsim.engine.tables import NO_INTS
from trialsim.scenario.design import Design
from trialsim.scenario.ratios import block_of
from trialsim.stats.jit import kernel


def assign(design: Design, plan: Plan, cell: Ints, random: TrialRandomness) -> Ints:
    """The arm that each row would have, if the allocation now in force had always been.

    A change of allocation switches lists at the same index. If blocks began again instead, two
    designs that drop an arm a week apart would assign nearly everyone differently.
    """
    if design.randomisation != "stratified":
        return arms_on_list("list", len(cell), design, plan, random)
    arm = np.empty(len(cell), dtype=np.int64)
    for code, name in enumerate(list_names(design, plan)):
        rows = np.flatnonzero(cell == code)
        arm[rows] = arms_on_list(name, len(rows), design, plan, random)
    return arm


class Lists:
    """Gives the arms that `assign` would, to one patient at a time."""

    def __init__(self, design: Design, random: TrialRandomness) -> None:
        self._design, self._random = design, random
        self._used: Counter[int] = Counter()  # places, on each cell's list
        self._arms: dict[int, list[int]] = {}  # each list so far, under the allocation in force
        self._allocation: Allocation | None = None

    def next_arm(self, plan: Plan, cell: int) -> int:
        if plan.allocations[-1] is not self._allocation:
            self._allocation, self._arms = plan.allocations[-1], {}
        cell = cell if self._design.randomisation == "stratified" else 0
        place = self._used[cell]
        self._used[cell] += 1
        if place >= len(self._arms.get(cell, ())):
            name = list_names(self._design, plan)[cell]
            listed = arms_on_list(name, 2 * place + 100, self._design, plan, self._random)
            self._arms[cell] = listed.tolist()
        return self._arms[cell][place]


def list_names(design: Design, plan: Plan) -> list[str]:
    """The name of the only list, or else of one for each cell that `cells_of` codes."""
    groups = filter(None, stratifiers(plan)) if design.randomisation == "stratified" else ()
    return [" ".join(("list", *cell)) for cell in itertools.product(*groups)]


@functools.lru_cache(maxsize=256)
def _block(weights: tuple[float, ...], at_least: int) -> Ints:
    return sealed(np.array(block_of(weights, at_least), np.int64))


def arms_on_list(
    name: str, count: int, design: Design, plan: Plan, random: TrialRandomness
) -> Ints:
    """The first `count` places of a list. Without a block, each is drawn by itself."""
    allocation = plan.allocations[-1].weights
    weights = tuple([allocation.get(arm, 0.0) for arm in plan.arms])
    block = NO_INTS if design.randomisation == "simple" else _block(weights, design.block_size or 1)
    if not len(block):
        shares = np.cumsum(weights)
        return np.searchsorted(shares / shares[-1], random.uniforms(name, count), side="right")
    whole_blocks = math.ceil(count / len(block)) * len(block)
    arm = np.empty(whole_blocks, np.int64)
    _shuffle(block, random.uniforms(name, whole_blocks), arm)
    return arm[:count]


@kernel("i8[:], f8[:], out i8[:]")
def _shuffle(block: Ints, u: Floats, arm: Ints) -> None:
    for first in range(0, len(u), len(block)):
        for i in range(len(block)):  # Fisher-Yates, inside out
            j = first + int(u[first + i] * (i + 1))
            arm[first + i] = arm[j]
            arm[j] = block[i]
