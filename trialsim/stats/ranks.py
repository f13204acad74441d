"""The Wilcoxon rank-sum test of two arms, with ties."""

import math
from typing import NamedTuple

import numpy as np

from trialsim.stats.inputs import Floats, Integers


class Wilcoxon(NamedTuple):
    """Z is positive when arm 1 has the higher values. Without information it is 0."""

    z: float
    win_probability: float  # that a patient on arm 1 is above one on arm 0, with ties as a half
    information: float  # on the log odds ratio of a proportional-odds model, near 0


def rank_test(values: Floats, arm: Integers, stratum: Integers | None) -> Wilcoxon:
    """Of arm 1 against arm 0, with mid-ranks and no continuity correction.

    With strata, which are numbered from 0, it is van Elteren's test.
    """
    levels = np.unique(values)
    cell = levels.searchsorted(values) + len(levels) * arm
    strata = 1 if stratum is None else int(stratum.max(initial=0)) + 1
    if stratum is not None:
        cell = cell + 2 * len(levels) * stratum
    table = np.bincount(cell, minlength=2 * len(levels) * strata).reshape(strata, 2, len(levels))
    score = variance = pairs = 0.0
    for control, treated in table.astype(np.float64):
        if (m := control.sum()) and (n := treated.sum()):
            wins, total, ties = treated @ (control.cumsum() - control / 2), m + n, control + treated
            untied = 1 - (ties**3 - ties).sum() / (total**3 - total)
            score += (2 * wins - m * n) / (total + 1)
            variance += m * n * untied / (3 * (total + 1))
            pairs += m * n / (total + 1)
    if not variance > 0:
        return Wilcoxon(0.0, 0.5, 0.0)
    return Wilcoxon(
        float(score / math.sqrt(variance)), float(1 + score / pairs) / 2, float(variance)
    )
