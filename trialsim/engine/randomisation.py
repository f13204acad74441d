"""Randomisation lists. Each allocation has one fixed list, indexed by randomisation number."""

from collections.abc import Callable

import numpy as np

from trialsim.contract.draws import Floats, Ints
from trialsim.contract.plan import Plan
from trialsim.scenario.design import Design
from trialsim.scenario.ratios import block_of
from trialsim.stats.jit import kernel


def assign(
    design: Design, plan: Plan, stratum: Ints, kept: int, uniforms: Callable[[str, int], Floats]
) -> Ints:
    """The arms of the rows from `kept` on, under the allocation in force.

    A change of allocation switches lists at the same index. If blocks began again instead, two
    designs that drop an arm a week apart would assign nearly everyone differently.
    """
    weights = tuple(plan.allocation.get(arm, 0.0) for arm in plan.arms)
    block = () if design.randomisation == "simple" else block_of(weights, design.block_size or 1)

    def listed(name: str, count: int) -> Ints:
        if not block:
            shares = np.cumsum(weights)
            return np.searchsorted(shares / shares[-1], uniforms(name, count), side="right")
        whole_blocks = -(-count // len(block)) * len(block)
        return _shuffle(np.array(block), uniforms(name, whole_blocks))[:count]

    if design.randomisation != "stratified":
        return listed("list", len(stratum))[kept:]
    arm = np.empty(len(stratum), dtype=np.int64)
    for code, name in enumerate(plan.strata):
        rows = np.flatnonzero(stratum == code)
        arm[rows] = listed(f"list {name}", len(rows))
    return arm[kept:]


@kernel("i8[:], f8[:]")
def _shuffle(block: Ints, u: Floats) -> Ints:
    arm = np.empty(len(u), dtype=np.int64)
    for first in range(0, len(u), len(block)):
        for i in range(len(block)):  # Fisher-Yates, inside out
            j = first + int(u[first + i] * (i + 1))
            arm[first + i] = arm[j]
            arm[j] = block[i]
    return arm
