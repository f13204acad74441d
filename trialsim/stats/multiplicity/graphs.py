"""The graphs of Bretz et al. (2009), which pass alpha from rejected hypotheses to the rest."""

import math
from collections.abc import Collection, Sequence

import numpy as np

_ROUNDING = 1e-15  # thirds, say, need not add up to exactly 1


def shares_after(
    shares: Sequence[float], passes: Sequence[Sequence[float]], rejected: Collection[int]
) -> list[float]:
    """Each hypothesis's share of alpha once some are rejected, in whatever order.

    `passes[i][j]` is the part of its share that i hands to j.
    """
    # A last column takes what a hypothesis passes to nobody, so that every row adds up to 1.
    lost = [1 - math.fsum(row) for row in passes]
    edges = np.column_stack([passes, [each if each > _ROUNDING else 0.0 for each in lost]])
    held = np.array([*shares, 0.0])
    for gone in rejected:
        held += held[gone] * edges[gone]
        through = edges + np.outer(edges[:, gone], edges[gone])
        # What would have come straight back is spread over the other edges. Their sum is the
        # usual divisor, 1 − g_ij × g_ji, without its cancellation when both are nearly 1.
        np.fill_diagonal(through, 0)
        through[:, gone] = 0
        onward = through.sum(axis=1, keepdims=True)
        nowhere = np.zeros_like(through)
        nowhere[:, -1] = 1
        edges = np.divide(through, onward, out=nowhere, where=onward > 0)
        held[gone] = 0
    return [float(each) for each in held[:-1]]
