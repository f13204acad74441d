"""The closure principle: a hypothesis falls when every intersection that holds it does."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from trialsim.contract.plan import Plan
from trialsim.rules.seamless.evidence import Contrast, Evidence
from trialsim.rules.seamless.series import Series, levels
from trialsim.stats import normal
from trialsim.stats.multiplicity.combinations import fisher, inverse_normal
from trialsim.stats.multiplicity.intersections import bonferroni, dunnett, simes

Intersection = Literal["dunnett", "simes", "bonferroni"]


class Attempt(NamedTuple):
    """One test of the parts up to a look."""

    p: float  # combined over those parts, and adjusted for the other hypotheses
    level: float  # what it had to fall below
    look: int


class Finding(NamedTuple):
    rejected: bool
    latest: Attempt
    deciding: Attempt  # the latest, unless that fails and an earlier one rejected


def closed(
    plan: Plan,
    series: Series,
    parts: Sequence[Evidence],
    wanted: Sequence[Contrast],
    intersection: Intersection,
    alpha: float,
) -> dict[Contrast, Finding]:
    """The closed test of one endpoint, for the `wanted` hypotheses."""
    found: dict[Contrast, Finding] = {}
    for members in _subsets(tuple(parts[0].z)):
        if concerned := [h for h in wanted if h in members]:
            p = [_intersection_p(plan, part, members, intersection) for part in parts]
            test = _sequential(series, parts, p, alpha)
            for h in concerned:
                other = found.get(h, test)
                rejected = test.rejected and other.rejected
                worst = test if test.latest.p >= other.latest.p else other
                found[h] = Finding(
                    rejected, worst.latest, worst.deciding if rejected else worst.latest
                )
    return found


def shared_out(
    series: Series,
    parts: Sequence[Evidence],
    tested: Contrast,
    rivals: Sequence[Contrast],
    alpha: float,
) -> Finding:
    """One hypothesis, with each part's p-value multiplied by the `rivals` open in that part.

    Unlike Dunnett's or Simes's test, this holds whichever endpoint is null for each rival.
    """
    p = [
        min(normal.tail(part.z[tested]) * sum(h in part.z for h in rivals), 1.0)
        if tested in part.z
        else 1.0
        for part in parts
    ]
    return _sequential(series, parts, p, alpha)


def _subsets(family: tuple[Contrast, ...]) -> Iterator[tuple[Contrast, ...]]:
    for size in range(1, len(family) + 1):
        yield from itertools.combinations(family, size)


def _sequential(
    series: Series, parts: Sequence[Evidence], p: Sequence[float], alpha: float
) -> Finding:
    """An intersection is rejected if it has crossed at any test so far."""
    bounds, latest, crossed = levels(series, alpha), Attempt(1.0, 0.0, 0), None
    for k, part in enumerate(parts, 1):
        if series.parts[part.last].tested:
            if series.combination == "fisher":  # a part lost to a skipped look counts as p = 1
                combined = fisher([*p[:k], *[1.0] * (part.last + 1 - k)])
            else:
                combined = inverse_normal(p[:k], [each.weight for each in parts[:k]])
            latest = Attempt(combined, bounds[part.last], part.look)
            if combined < latest.level:
                crossed = latest
    return Finding(crossed is not None, latest, crossed or latest)


def _intersection_p(
    plan: Plan, part: Evidence, members: Sequence[Contrast], intersection: Intersection
) -> float:
    """From those members that were still open in this part."""
    members = [h for h in members if h in part.z]
    if len(members) == 1:
        return normal.tail(part.z[members[0]])
    if intersection != "dunnett":
        p = [normal.tail(part.z[h]) for h in members]
        return simes(p) if intersection == "simes" else bonferroni(p)
    return dunnett(max(part.z[h] for h in members), _shared(plan, part, members))


def _shared(plan: Plan, part: Evidence, members: Sequence[Contrast]) -> tuple[float, ...]:
    """The share of each Z's variance that is common to them all."""
    if members[0].arm == members[1].arm:  # a subgroup, and everyone
        inner, outer = sorted(part.size[h] for h in members)
        return (math.sqrt(inner / outer) if inner else 0.0,) * 2
    weights = next(each.weights for each in plan.allocations if each.stage == part.stage)
    control = weights[plan.arms[0]]
    own = sorted(weights.get(h.arm, 0.0) for h in members)
    return tuple(weight and weight / (weight + control) for weight in own)
