"""Randomisation lists. Each allocation has one fixed list, indexed by randomisation number."""

import functools

import numpy as np

from trialsim.contract.data import sealed
from trialsim.contract.draws import Floats, Ints
from trialsim.contract.plan import Plan
from trialsim.engine.randomness import TrialRandomness
from trialsim.engine.tables import NO_INTS
from trialsim.scenario.design import Design
from trialsim.scenario.ratios import block_of
from trialsim.stats.jit import kernel


def assign(design: Design, plan: Plan, stratum: Ints, random: TrialRandomness) -> Ints:
    """The arm that each row would have, if the allocation now in force had always been.

    A change of allocation switches lists at the same index. If blocks began again instead, two
    designs that drop an arm a week apart would assign nearly everyone differently.
    """
    allocation = plan.allocations[-1].weights
    weights = tuple([allocation.get(arm, 0.0) for arm in plan.arms])
    block = NO_INTS if design.randomisation == "simple" else _block(weights, design.block_size or 1)
    if design.randomisation != "stratified":
        return _list("list", len(stratum), weights, block, random)
    arm = np.empty(len(stratum), dtype=np.int64)
    for code, name in enumerate(plan.strata):
        rows = np.flatnonzero(stratum == code)
        arm[rows] = _list(f"list {name}", len(rows), weights, block, random)
    return arm


@functools.lru_cache(maxsize=256)
def _block(weights: tuple[float, ...], at_least: int) -> Ints:
    return sealed(np.array(block_of(weights, at_least), np.int64))


def _list(
    name: str, count: int, weights: tuple[float, ...], block: Ints, random: TrialRandomness
) -> Ints:
    """The first `count` places of a list. Without a block, each is drawn by itself."""
    if not len(block):
        shares = np.cumsum(weights)
        return np.searchsorted(shares / shares[-1], random.uniforms(name, count), side="right")
    whole_blocks = count + -count % len(block)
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
