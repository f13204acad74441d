"""What is measured on a patient, and how it comes to be known."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal

import attrs

from trialsim.contract.errors import ScenarioError, listed, unknown
from trialsim.contract.kinds import KINDS
from trialsim.contract.kinds.kind import EndpointKind
from trialsim.contract.units import (
    ByArm,
    EndpointName,
    Months,
    NonNegative,
    Positive,
    PositiveMonths,
    Probability,
)

if TYPE_CHECKING:
    Kind = str
else:
    Kind = Literal[tuple(KINDS)]
DEATH = "os"


@attrs.frozen
class Endpoint:
    """An outcome model declares its endpoints; a scenario's `endpoints` may override any field.

    `None` leaves a field to the other, or to its default.
    """

    kind: Kind | None = None
    better: Literal["higher", "lower"] | None = attrs.field(default=None, kw_only=True)
    read: Literal["scan", "contact", "at_once", "visit"] | None = attrs.field(
        default=None, kw_only=True
    )
    # Survival endpoints
    follow_up: PositiveMonths | None = attrs.field(default=None, kw_only=True)
    includes: EndpointName | None = attrs.field(default=None, kw_only=True)
    death_at: Literal["its_date", "next_scan"] | None = attrs.field(default=None, kw_only=True)
    no_news: Literal["censor", "event_free"] | None = attrs.field(default=None, kw_only=True)
    lag: Months | None = attrs.field(default=None, kw_only=True)  # beyond the patient's own
    # The reader of scans
    reviews: EndpointName | None = attrs.field(default=None, kw_only=True)  # a second read of it
    scans_stop: bool | None = attrs.field(default=None, kw_only=True)  # at the first read's call
    noise: NonNegative | None = attrs.field(default=None, kw_only=True)
    time_ratio: ByArm[Positive] | None = attrs.field(default=None, kw_only=True)
    # Readings
    at: Months | None = attrs.field(default=None, kw_only=True)
    visits: tuple[PositiveMonths, ...] | None = attrs.field(default=None, kw_only=True)
    categories: tuple[float, ...] | None = attrs.field(default=None, kw_only=True)  # if ordinal
    window: Months | None = attrs.field(default=None, kw_only=True)
    missed: Probability | None = attrs.field(default=None, kw_only=True)
    if_lost: Literal["failure", "missing", "keep"] | None = attrs.field(default=None, kw_only=True)

    @property
    def higher_is_better(self) -> bool:
        """For a survival endpoint, higher means a later event."""
        return self.better != "lower"


def kind_of(endpoint: Endpoint) -> EndpointKind:
    """The kind of one of `plan.endpoints`, each of which has one."""
    return KINDS[endpoint.kind or ""]


def kinds_counted_in(counted: str) -> list[str]:
    """The kinds whose events, or whose readings, a trigger can count."""
    return [name for name, kind in KINDS.items() if counted in (kind.counted, kind.also_counted)]


def choose_endpoint(endpoints: Mapping[str, Endpoint], name: str | None, *kinds: Kind) -> str:
    """The named endpoint, or else the only one of these kinds; an error if several could be."""
    fitting = [each for each, endpoint in endpoints.items() if endpoint.kind in kinds]
    wanted = " or ".join(kinds)
    if name is None and len(fitting) == 1:
        return fitting[0]
    if name is None and fitting:
        raise ScenarioError(
            f"this could mean {listed(fitting)}. Say which, as in endpoint: {fitting[0]}."
        )
    if name is None:
        has = listed(f"{each} ({endpoint.kind})" for each, endpoint in endpoints.items())
        raise ScenarioError(f"this needs a {wanted} endpoint, and the truths give only {has}.")
    if name not in endpoints:
        raise ScenarioError(unknown("endpoint", name, endpoints), at=("endpoint",))
    if name not in fitting:
        raise ScenarioError(
            f"this needs a {wanted} endpoint, and '{name}' is {endpoints[name].kind}. "
            f"Those that fit: {listed(fitting)}.",
            at=("endpoint",),
        )
    return name


def benefit_sign(endpoint: Endpoint) -> int:
    """1 if a larger hazard ratio or difference means that treatment does better, else -1."""
    direction = kind_of(endpoint).direction
    return direction if endpoint.higher_is_better else -direction
