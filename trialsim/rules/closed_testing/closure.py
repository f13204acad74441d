"""The closure principle: a hypothesis falls when every intersection that holds it does."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Literal

import attrs

from trialsim.rules.closed_testing.evidence import Contrast, Contrasts, PartEvidence
from trialsim.rules.closed_testing.series import Series, levels
from trialsim.stats import normal
from trialsim.stats.multiplicity.combinations import fisher, inverse_normal
from trialsim.stats.multiplicity.intersections import bonferroni, dunnett, sidak, simes

Intersection = Literal["dunnett", "simes", "sidak", "bonferroni"]
_OF_P_VALUES = {"simes": simes, "sidak": sidak, "bonferroni": bonferroni}


@attrs.define
class Attempt:
    """One test of the parts up to a look."""

    p: float  # combined over those parts, and adjusted for the other hypotheses
    level: float  # what it had to fall below
    look: int


@attrs.define
class ClosedFinding:
    rejected: bool
    latest: Attempt
    deciding: Attempt  # the latest, unless that fails and an earlier one rejected


_UNTESTED = Attempt(1.0, 0.0, 0)


def closed(
    series: Series,
    parts: Sequence[PartEvidence],
    wanted: Contrasts,
    intersection: Intersection,
    alpha: float,
) -> dict[Contrast, ClosedFinding]:
    """The closed test of one endpoint: each `wanted` hypothesis has its worst intersection's p."""
    found: dict[Contrast, ClosedFinding] = {}
    for members, concerned in _intersections(tuple(parts[0].z), wanted):
        p = [_intersection_p(part, members, intersection) for part in parts]
        test = _sequential(series, parts, p, alpha)
        for h in concerned:
            if h not in found:
                found[h] = test
                continue
            so_far = found[h]
            worst = test if test.latest.p >= so_far.latest.p else so_far
            if worst.rejected and not (test.rejected and so_far.rejected):
                worst = ClosedFinding(False, worst.latest, worst.latest)
            found[h] = worst
    return found


def by_bonferroni(
    series: Series,
    parts: Sequence[PartEvidence],
    tested: Contrast,
    rivals: Sequence[Contrast],
    alpha: float,
) -> ClosedFinding:
    """One hypothesis, with each part's p-value multiplied by the `rivals` open in that part.

    Unlike Dunnett's or Simes's test, this holds whichever endpoint is null for each rival.
    """
    p = [
        min(normal.tail(part.z[tested]) * len(part.z.keys() & rivals), 1.0)
        if tested in part.z
        else 1.0
        for part in parts
    ]
    return _sequential(series, parts, p, alpha)


@functools.lru_cache(maxsize=256)
def _intersections(family: Contrasts, wanted: Contrasts) -> list[tuple[Contrasts, Contrasts]]:
    """Each subset of the family that holds any of those `wanted`, and which it holds."""
    sizes = range(1, len(family) + 1)
    subsets = (each for size in sizes for each in itertools.combinations(family, size))
    pairs = ((members, tuple(h for h in wanted if h in members)) for members in subsets)
    return [(members, concerned) for members, concerned in pairs if concerned]


def _sequential(
    series: Series, parts: Sequence[PartEvidence], p: Sequence[float], alpha: float
) -> ClosedFinding:
    """An intersection is rejected if it has crossed at any test so far."""
    bounds, latest, crossed = levels(series, alpha), _UNTESTED, None
    weights: tuple[float, ...] = ()
    for k, part in enumerate(parts, 1):
        weights += (part.weight,)
        if not part.tested:
            continue
        if series.combination == "fisher":  # a part lost to a skipped look counts as p = 1
            combined = fisher([*p[:k], *[1.0] * (part.last + 1 - k)])
        else:
            combined = p[0] if k == 1 else inverse_normal(p[:k], weights)
        latest = Attempt(combined, bounds[part.last], part.look)
        if combined < latest.level:
            crossed = latest
    return ClosedFinding(crossed is not None, latest, crossed or latest)


def _intersection_p(part: PartEvidence, members: Contrasts, intersection: Intersection) -> float:
    """From those members that were still open in this part."""
    match [h for h in members if h in part.z]:
        case [only]:
            return normal.tail(part.z[only])
        case several:
            zs = [part.z[h] for h in several]
    if intersection == "dunnett":
        return dunnett(max(zs), _common_variance(part, several))
    return _OF_P_VALUES[intersection]([normal.tail(z) for z in zs])


def _common_variance(part: PartEvidence, members: Sequence[Contrast]) -> tuple[float, ...]:
    """The share of each Z's variance that is common to them all."""
    if members[0].arm == members[1].arm:  # a subgroup, and everyone
        inner, outer = sorted([part.size[h] for h in members])
        return (math.sqrt(inner / outer) if inner else 0.0,) * 2
    control, *_ = part.allocation.values()
    own = [part.allocation.get(h.arm, 0.0) for h in members]
    return tuple([weight / (weight + control) if weight else 0.0 for weight in sorted(own)])
