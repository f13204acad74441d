"""A sequential test's bounds: each look's follow from those before it and the errors it spends."""

import functools
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import attrs

from trialsim.analysis.boundaries.spending import SpendingPlan
from trialsim.stats.sequential.bounds import running_after
from trialsim.stats.sequential.planning import design_from_errors

Held = tuple[tuple[Any, ...], ...]  # for each earlier look, the first fields of its `Bounds`


class Bounds(NamedTuple):
    """One comparison at one look. The fields are its columns, and the errors are cumulative."""

    information: float
    alpha_spent: float
    bound: float
    futility_bound: float | None = None
    beta_spent: float = 0.0


@attrs.frozen(kw_only=True, eq=False)  # hashed by identity, which makes it a quick key
class Boundary:
    looks: tuple[int, ...]  # their numbers
    sizes: tuple[int, ...] | None  # the events or readings of each, if the plan tells them
    planned: int | None  # the size at which the errors are all spent
    spending: SpendingPlan
    futility_z: tuple[float | None, ...] | None = None
    beta: float | None = None
    binding: bool = False

    def as_planned(self, alpha: float) -> list[Bounds]:
        """The bounds if every look holds what it waits for; none if the plan does not tell."""
        if not self.sizes or self.spending.calendar:
            return []
        held: list[Bounds] = []
        for number, size in zip(self.looks, self.sizes, strict=True):
            time = self.spending.time(number, size, self.planned)
            held.append(next_bounds(self, alpha, tuple(held), number, time, size, self.planned))
        return held

    def in_words(self, foreseen: list[Bounds]) -> Iterator[str]:
        """The planned bounds, if they can be `foreseen`, and the stops for futility."""
        if foreseen:
            yield f"planned bounds {_listed(each.bound for each in foreseen)}"
        futility = f"{'binding' if self.binding else 'non-binding'} futility"
        spending = self.spending
        if self.futility_z:
            yield f"{futility} below Z = {_listed(self.futility_z, 'g')}"
        elif spending.beta is not None and self.beta is not None:
            futility += f" by {spending.error_in_words(spending.beta, self.beta)}"
            futility += f" of beta {self.beta:g}"
            if spending.beta.idle:
                futility += f" at {spending.looks_in_words(spending.beta, self.looks[:-1])}"
            if foreseen:
                futility += f", below Z = {_listed(each.futility_bound for each in foreseen[:-1])}"
            yield futility


def _listed(bounds: Iterable[float | None], form: str = ".3f") -> str:
    return ", ".join("-" if z is None or math.isinf(z) else format(z, form) for z in bounds)


@functools.lru_cache(maxsize=4096)
def next_bounds(
    boundary: Boundary,
    alpha: float,
    held: Held,
    number: int,
    time: float,
    information: float,
    planned: float | None,
) -> Bounds:
    """The bounds of look `number`, after the looks `held`. Only beta spending needs `planned`.

    The spending `time` says how much is spent, and the `information` how the looks are correlated.
    """
    place = boundary.looks.index(number)
    alpha_before = held[-1][1] if held else 0.0
    spent = max(boundary.spending.alpha.by(place, time, alpha), alpha_before)
    null = running_after(_regions(held, boundary.binding), information, 0.0)
    information, bound = float(information), null.upper_bound(spent - alpha_before)
    if number == boundary.looks[-1]:
        return Bounds(information, spent, bound, None, boundary.beta or 0.0)
    if boundary.futility_z:
        futility = boundary.futility_z[place]
        return Bounds(information, spent, bound, None if futility is None else float(futility))
    beta = boundary.spending.beta
    if beta is None or boundary.beta is None or not planned:
        return Bounds(information, spent, bound)
    beta_before = Bounds(*held[-1]).beta_spent if held else 0.0
    if place in beta.idle:
        return Bounds(information, spent, bound, None, beta_before)
    beta_spent = max(beta.by(place, time, boundary.beta), beta_before)
    true = running_after(_regions(held, True), information, drift(boundary, alpha) / planned**0.5)
    futility = min(true.lower_bound(beta_spent - beta_before), bound)
    return Bounds(information, spent, bound, futility, beta_spent)


@functools.lru_cache(maxsize=64)
def drift(boundary: Boundary, alpha: float) -> float:
    """The mean of the last Z at which the planned design has the power 1 − beta."""
    spending = boundary.spending
    assert spending.beta is not None and boundary.beta is not None
    sizes = boundary.sizes or spending.fractions or range(1, len(boundary.looks) + 1)
    times = spending.planned_times(sizes)
    alphas = spending.alpha.cumulative(times, alpha)
    betas = spending.beta.cumulative(times, boundary.beta)
    return design_from_errors(sizes, alphas, betas, boundary.beta, boundary.binding).drift


def _regions(held: Held, futility: bool) -> tuple[tuple[float, float, float], ...]:
    """Each look's information, and the bounds between which a trial went on."""
    regions: tuple[tuple[float, float, float], ...] = ()
    for information, _, upper, *rest in held:
        lower = rest[0] if futility and rest and rest[0] is not None else -math.inf
        regions += ((information, lower, upper),)
    return regions
