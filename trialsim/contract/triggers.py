"""What makes a look, or a user's process, fall due."""

import functools
from collections.abc import Iterator
from typing import Any, Literal

import attrs

from trialsim.contract.draws import exactly_one
from trialsim.contract.errors import Path, ScenarioError, listed
from trialsim.contract.units import (
    ArmName,
    Count,
    EndpointName,
    Months,
    RegionName,
    StageName,
    StratumName,
)

Counted = Literal["events", "patients", "readings"]
_NARROWING = ("arms", "strata", "regions", "stages")


@attrs.frozen(kw_only=True)
class Trigger:
    """A count of what has been reported, a month, a wait, or `any` or `all` of several.

    A count covers the control and the open arms, in the stages being analysed, unless `arms`,
    `strata`, `regions` or `stages` say otherwise.
    """

    events: Count | None = None
    patients: Count | None = None
    readings: Count | None = None
    month: Months | None = None
    wait: Months | None = None
    after: "Literal['accrual_closes', 'stage_starts', 'previous_look'] | Trigger | None" = None
    any: "tuple[Trigger, ...] | None" = None
    all: "tuple[Trigger, ...] | None" = None
    endpoint: EndpointName | None = None
    arms: tuple[ArmName, ...] | None = None
    strata: tuple[StratumName, ...] | None = None
    regions: tuple[RegionName, ...] | None = None
    stages: tuple[StageName, ...] | None = None

    def __attrs_post_init__(self) -> None:
        exactly_one(self, "events", "patients", "readings", "month", "wait", "any", "all")
        if (self.wait is None) != (self.after is None):
            raise ScenarioError(
                "wait and after go together, as in {wait: 6, after: accrual_closes}."
            )
        for key in ("any", "all", *_NARROWING):
            if getattr(self, key) is not None and not getattr(self, key):
                raise ScenarioError("the list is empty. Fill it or remove it.", at=(key,))
        for key in _NARROWING:
            if getattr(self, key) and self.count is None:
                raise ScenarioError(
                    f"{key} narrows a count. Put it beside events, patients or readings.", at=(key,)
                )

    @functools.cached_property
    def count(self) -> tuple[Counted, int] | None:
        """What is counted and its target, if this is a count."""
        if self.events is not None:
            return "events", self.events
        if self.readings is not None:
            return "readings", self.readings
        return None if self.patients is None else ("patients", self.patients)

    def __str__(self) -> str:
        if parts := self.any or self.all:
            words = [f"({part})" if part.any or part.all else str(part) for part in parts]
            return (" or " if self.any else " and ").join(words)
        if self.count is None:
            after = self.after.replace("_", " ") if isinstance(self.after, str) else self.after
            return f"{self.wait:.3g} months after {after}" if after else f"month {self.month:.4g}"
        what, target = self.count
        named = f"{self.endpoint} " if self.endpoint and what != "patients" else ""
        within = [listed(names) for names in narrowing(self) if names]
        return f"{target} {named}{what}" + (f" in {'; '.join(within)}" if within else "")


def narrowing(count: Trigger) -> tuple[tuple[str, ...] | None, ...]:
    """The lists that say whom a count covers. If all are None, it covers those analysed."""
    return count.arms, count.strata, count.regions, count.stages


def walk(trigger: Trigger, at: Path = ()) -> Iterator[tuple[Path, Trigger]]:
    """The trigger and all those inside it, each with its path of keys."""
    yield at, trigger
    for key, parts in (("any", trigger.any), ("all", trigger.all)):
        for i, part in enumerate(parts or ()):
            yield from walk(part, (*at, key, i))
    if isinstance(trigger.after, Trigger):
        yield from walk(trigger.after, (*at, "after"))


def counts_outcomes(trigger: Trigger) -> bool:
    return any(part.events or part.readings for _, part in walk(trigger))


def with_target(trigger: Trigger, old: Trigger, target: float) -> Trigger:
    """A copy in which the count or the month `old` has a new target."""
    if trigger is old:
        change: dict[str, Any] = {old.count[0] if old.count else "month": target}
        return attrs.evolve(trigger, **change)
    after = trigger.after
    return attrs.evolve(
        trigger,
        any=trigger.any and tuple(with_target(part, old, target) for part in trigger.any),
        all=trigger.all and tuple(with_target(part, old, target) for part in trigger.all),
        after=with_target(after, old, target) if isinstance(after, Trigger) else after,
    )
