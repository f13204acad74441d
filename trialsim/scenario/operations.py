"""How the world moves: sites, screening, scans, reporting, the DSMB and costs."""

import itertools
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import attrs

from trialsim.contract.draws import Draw, exactly_one
from trialsim.contract.errors import ScenarioError, within
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.plugins import Process
from trialsim.contract.units import (
    DAYS_PER_MONTH,
    ByArm,
    Count,
    EndpointName,
    LookName,
    Months,
    NonNegative,
    PositiveMonths,
    Probability,
    Quantity,
    Rate,
    RegionName,
    Share,
    StageName,
    for_each_arm,
)
from trialsim.scenario.structure import AtMost

MOST_SITES = 100_000
MOST_CANDIDATES = 20_000_000  # whom a trial is expected to screen
_MOST_MISSED = 0.999999  # beyond this, finding the next visit that is kept takes too long
_WithinLife = Annotated[float, Quantity("time", low=0, high=1200, above=True)]
_NotAll = Annotated[float, Quantity("share", low=0, high=1, below=True)]


def pieces(value: Any) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value,)


def _check_pieces(key: str, value: object, changes_at: tuple[float, ...]) -> None:
    if any(later <= earlier for earlier, later in itertools.pairwise(changes_at)):
        raise ScenarioError("the times must increase. Put them in order.", at=("changes_at",))
    if len(pieces(value)) != len(changes_at) + 1:
        raise ScenarioError(
            f"{key} has {len(pieces(value))} values and changes_at has {len(changes_at)}. "
            "Give one value for the start, and one more for each change.",
            at=(key,),
        )


@attrs.frozen(kw_only=True)
class Accrual:
    """Candidates from one pool, at a `rate` or so that everyone enters `over` a time."""

    rate: Rate | Draw | tuple[Rate | Draw, ...] | None = None
    changes_at: tuple[PositiveMonths, ...] = ()
    over: Months | Draw | None = None
    spacing: Literal["poisson", "even"] = "poisson"

    def __attrs_post_init__(self) -> None:
        exactly_one(self, "rate", "over")
        if self.rate is None and self.changes_at:
            raise ScenarioError("this goes with rate, not over. Remove it.", at=("changes_at",))
        _check_pieces("rate", self.rate, self.changes_at)
        if all(rate == 0 for rate in pieces(self.rate)):
            raise ScenarioError("at 0, nobody would ever enter. Give a rate above 0.", at=("rate",))


@attrs.frozen(kw_only=True)
class Sites:
    """A group of sites. `opens` counts from month 0, a stage's start or a look's action."""

    count: Annotated[int, Quantity(low=1, high=MOST_SITES)]
    rate: Rate | Draw
    opens: Months | Draw = 0.0
    cap: Count | None = None
    stage: StageName | None = None
    after: LookName | None = None
    region: str | None = None

    def __attrs_post_init__(self) -> None:
        if self.stage is not None and self.after is not None:
            raise ScenarioError("sites open with a stage or after a look. Remove stage or after.")


@attrs.frozen(kw_only=True)
class RegionLimits:
    """Each is a number of patients, or a share of the trial."""

    cap: Share | Count | None = None
    minimum: Share | Count | None = None


@attrs.frozen(kw_only=True)
class Screening:
    failure: _NotAll | Draw = 0.0
    takes: Months | Draw = 0.0


@attrs.frozen(kw_only=True)
class Loss:
    """When patients leave follow-up: a `probability` `by` a time, a `rate`, or any `time`."""

    probability: ByArm[_NotAll | Draw] | None = None
    by: PositiveMonths | None = None
    rate: ByArm[Rate | Draw] | None = None
    time: ByArm[Months | Draw] | None = None

    def __attrs_post_init__(self) -> None:
        exactly_one(self, "probability", "rate", "time")
        if (self.probability is None) != (self.by is None):
            raise ScenarioError("probability and by go together: {probability: 0.05, by: 12}.")


@attrs.frozen(kw_only=True)
class Dropout(Loss):
    endpoints: Mapping[EndpointName, Loss] = FrozenDict()


@attrs.frozen(kw_only=True)
class Schedule:
    """Assessments counted from randomisation. `every: 0` means no schedule."""

    every: ByArm[Months | tuple[Months, ...]]
    changes_at: tuple[_WithinLife, ...] = ()
    window: Months = 0.0
    missed: _NotAll = 0.0

    def __attrs_post_init__(self) -> None:
        if self.missed > _MOST_MISSED:
            raise ScenarioError(
                f"hardly a visit would ever be kept. Give at most {_MOST_MISSED}.", at=("missed",)
            )
        for every in self.every.values() if isinstance(self.every, Mapping) else [self.every]:
            _check_pieces("every", every, self.changes_at)
            shortest = min(pieces(every))
            if every != 0 and shortest * DAYS_PER_MONTH < 0.999:
                raise ScenarioError(
                    "assessments must be at least a day apart. For none, write every: 0.",
                    at=("every",),
                )
            if every != 0 and 2 * self.window > shortest * (1 + 1e-9):
                raise ScenarioError(
                    f"a window of ±{self.window:.3g} months lets assessments {shortest:.3g} "
                    "months apart change places. Make it at most half the interval; "
                    "a bare number is months, so write days as '7 days'.",
                    at=("window",),
                )

    def planned(self, arms: tuple[str, ...]) -> list[tuple[list[float], float]]:
        """For each arm: the planned times up to the last change, and the interval after them."""
        plans = []
        for every in for_each_arm(self.every, arms):
            *early, last = pieces(every)
            times = [0.0]
            for interval, until in zip(early, self.changes_at, strict=True):
                start, k = times[-1], 0
                while times[-1] < until - 1e-9:
                    times.append(start + (k := k + 1) * interval)
            plans.append((times, last))
        return plans


@attrs.frozen(kw_only=True)
class Scans(Schedule):
    censor_after_missed: Count | None = None
    no_baseline: Probability = 0.0


@attrs.frozen(kw_only=True)
class Contacts(Schedule):
    sweep: Months | None = None


@attrs.frozen(kw_only=True)
class Dsmb:
    """Each delay counts from the step before. `every` puts meetings on a standing schedule.

    `follows` is the chance, at each look, that advice which is not binding is followed.
    """

    lock: Months | Draw = 0.0
    meeting: Months | Draw = 0.0
    action: Months | Draw = 0.0
    every: PositiveMonths | None = None
    first: Months | None = None
    follows: Probability = 1.0

    def __attrs_post_init__(self) -> None:
        if self.first is not None and self.every is None:
            raise ScenarioError("this starts a standing schedule. Add every.", at=("first",))


@attrs.frozen(kw_only=True)
class Costs:
    patient: NonNegative = 0.0
    screen_failure: NonNegative = 0.0
    site: NonNegative = 0.0
    site_month: NonNegative = 0.0
    month: NonNegative = 0.0


@attrs.frozen(kw_only=True)
class Operations:
    """A key that is left out keeps the value from the level above, or else is zero."""

    accrual: Accrual | None = None
    sites: Annotated[tuple[Sites, ...], AtMost(5000)] | None = None
    regions: Mapping[RegionName, RegionLimits] | None = None
    ramp_up: Months | None = None
    screening: Screening | None = None
    dropout: Dropout | None = None
    scans: Scans | None = None
    contacts: Contacts | None = None
    reporting_lag: ByArm[Months | Draw] | None = None
    dsmb: Dsmb | None = None
    costs: Costs | None = None
    processes: tuple[Process, ...] | None = None

    def __attrs_post_init__(self) -> None:
        if self.accrual is not None and self.sites is not None:
            raise ScenarioError("sites take the place of accrual. Remove one of the two.")
        if self.sites is not None and all(group.rate == 0 for group in self.sites):
            raise ScenarioError("no site recruits. Give a group a rate above 0.", at=("sites",))
        if (count := sum(group.count for group in self.sites or ())) > MOST_SITES:
            raise ScenarioError(
                f"these are {count:,} sites in all. Give at most {MOST_SITES:,}.", at=("sites",)
            )

    @property
    def recruits(self) -> bool:
        return self.accrual is not None or self.sites is not None

    def overridden(self, other: "Operations") -> "Operations":
        given = attrs.asdict(other, recurse=False, filter=lambda _, value: value is not None)
        if other.recruits:
            given = {"accrual": None, "sites": None, **given}
        return attrs.evolve(self, **given)

    def check_arms(self, arms: tuple[str, ...]) -> None:
        """Refuse a by-arm mapping that leaves an arm out."""
        found: dict[tuple[str, ...], object] = {("reporting_lag",): self.reporting_lag}
        for key, schedule in (("scans", self.scans), ("contacts", self.contacts)):
            found[key, "every"] = schedule and schedule.every
        if self.dropout:
            losses = {("dropout", "endpoints", k): v for k, v in self.dropout.endpoints.items()}
            for at, loss in [(("dropout",), self.dropout), *losses.items()]:
                found |= {(*at, k): getattr(loss, k) for k in ("probability", "rate", "time")}
        for path, value in found.items():
            with within(*path):
                for_each_arm(value, arms)
