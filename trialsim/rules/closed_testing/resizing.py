"""A closed test's counts, when the design's stages grow or shrink."""

import math
from collections.abc import Sequence
from fractions import Fraction

import attrs

from trialsim.rules.closed_testing.series import FollowUp, Series


def resized_weights(
    given: tuple[float, ...], series: Series, growth: Sequence[Fraction]
) -> tuple[float, ...]:
    pairs = zip(given, series.parts, strict=True)
    return tuple(float(f"{weight * (growth[part.stage] or 1):.6g}") for weight, part in pairs)


def resized_follow_up(
    given: tuple[FollowUp, ...], series: Series, growth: Sequence[Fraction]
) -> tuple[FollowUp, ...]:
    """An entry that serves several stages follows the one that grows least, to stay in reach."""
    resized = []
    for entry in given:
        factors = [growth[part.stage] for part in series.parts if part.follow_up == entry]
        if entry.events is not None and factors:
            entry = attrs.evolve(entry, events=max(math.ceil(entry.events * min(factors)), 1))
        resized.append(entry)
    return tuple(resized)
