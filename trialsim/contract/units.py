"""Units, and the annotations that tell the scenario reader what a field holds.

Times are kept in months and rates per month. A plugin that annotates a field as `Months`
accepts `6 weeks` in a scenario file and receives 1.38.
"""

import contextlib
import math
import numbers
import re
from collections.abc import Mapping
from typing import Annotated, Literal, TypeAlias, TypeVar

import attrs

from trialsim.contract.errors import ScenarioError, unknown

DAYS_PER_MONTH = 30.4375
_MONTHS_IN = {"day": 1 / DAYS_PER_MONTH, "week": 7 / DAYS_PER_MONTH, "month": 1.0, "year": 12.0}
_QUANTITY = re.compile(
    r"(?P<number>[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*"
    r"(?:(?P<percent>%)|(?P<per>per\s+(?:(?P<span>[1-9]\d{0,8})\s*)?|/\s*)?(?P<unit>[a-z]+))?",
    re.ASCII,
)
_WANTED = {
    "time": "a time, such as 12 (months) or '6 weeks'",
    "rate": "a rate, such as 25 (per month) or '3 per year'",
    "share": "a probability, such as 0.05 or '5%'",
    None: "a plain number",
}


@attrs.frozen
class Quantity:
    """The unit of a number, and the range it must lie in."""

    unit: Literal["time", "rate", "share"] | None = None
    low: float = -math.inf
    high: float = math.inf
    above: bool = False  # `low` itself is refused
    below: bool = False  # `high` itself is refused

    def read(self, given: object) -> float:
        """The value in months, per month or as a fraction."""
        if isinstance(given, str):
            value = self._parse(given)
        elif isinstance(given, numbers.Real) and not isinstance(given, bool):
            value = float(given) if abs(given) < 1e300 else math.inf  # type: ignore[operator]
        else:
            raise ScenarioError(f"got {given!r}; write {_WANTED[self.unit]}.")
        if not math.isfinite(value):
            raise ScenarioError(f"got {given!r}; write a finite number.")
        if not self.admits(value):
            hint = f" For {value:g}%, write {value / 100:g}." if self._is_percent(value) else ""
            raise ScenarioError(f"{given} is out of range; it must be {self.range}.{hint}")
        return value

    def admits(self, value: float) -> bool:
        over = value > self.low if self.above else value >= self.low
        return over and (value < self.high if self.below else value <= self.high)

    @property
    def range(self) -> str:
        low = f"{'above' if self.above else 'at least'} {self.low:g}"
        high = f"{'below' if self.below else 'at most'} {self.high:,.10g}"
        return " and ".join(w for w, x in ((low, self.low), (high, self.high)) if math.isfinite(x))

    def _is_percent(self, value: float) -> bool:
        return self.unit == "share" and 1 < value <= 100

    def _parse(self, text: str) -> float:
        match = _QUANTITY.fullmatch(text.strip().lower())
        if match is None:
            raise ScenarioError(f"cannot read '{text}'; write {_WANTED[self.unit]}.")
        number, unit = float(match["number"]), match["unit"]
        if not unit and not match["percent"]:
            return number
        found = "share" if match["percent"] else "rate" if match["per"] else "time"
        if found != self.unit:
            raise ScenarioError(f"'{text}' has the wrong unit; write {_WANTED[self.unit]}.")
        if found == "share":
            return number / 100
        length = _MONTHS_IN.get(unit.removesuffix("s"))
        if length is None:
            units = [f"{name}s" for name in _MONTHS_IN]
            raise ScenarioError(f"in '{text}': {unknown('unit', unit, units)}")
        return number / (length * int(match["span"] or 1)) if found == "rate" else number * length


@attrs.frozen
class LikeHost:
    """Marks a draw's field that takes the unit of the quantity being drawn."""

    positive: bool = False


@attrs.frozen
class Names:
    """Marks text that must be the name of something in the scenario."""

    what: Literal["arm", "endpoint", "stratum", "region", "subgroup", "stage", "look"]


@attrs.frozen
class FollowsSize:
    """Marks a rule's count of patients, events or readings, which follows the design's `size`."""


def with_any_unit(text: str) -> float | str:
    """'6 weeks', '3 per year' or '5%' as a number, and any other text as it is."""
    for quantity in (Quantity("time"), Quantity("rate"), Quantity("share")):
        with contextlib.suppress(ScenarioError):
            if text.strip()[-1:] == "%" or text.strip()[-1:].isalpha():
                return quantity.read(text)
    return text


def months(time: str) -> float:
    """A time that names its unit, such as '51.86 years', in months."""
    match = _QUANTITY.fullmatch(time.strip().lower()) if isinstance(time, str) else None
    if match is None or not match["unit"]:
        raise ScenarioError(
            f"{time!r} must name its unit, as in '7.2 months' or '51.86 years'. "
            "Published priors are often in years, and a bare number would be wrong by 12."
        )
    return Quantity("time", low=0).read(time)


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


MOST_PATIENTS = 1_000_000
SHARE = Quantity("share", low=0, high=1, above=True, below=True)  # neither 0 nor 1

Months = Annotated[float, Quantity("time", low=0)]
PositiveMonths = Annotated[float, Quantity("time", low=0, above=True)]
Rate = Annotated[float, Quantity("rate", low=0)]
Probability = Annotated[float, Quantity("share", low=0, high=1)]
Share = Annotated[float, SHARE]
Finite = Annotated[float, Quantity()]
Positive = Annotated[float, Quantity(low=0, above=True)]
NonNegative = Annotated[float, Quantity(low=0)]
Size = Annotated[int, Quantity(low=0, high=MOST_PATIENTS)]
Count = Annotated[int, Quantity(low=1, high=MOST_PATIENTS)]
ScaledCount = Annotated[int, Quantity(low=1, high=MOST_PATIENTS), FollowsSize()]
ScaledSize = Annotated[int, Quantity(low=0, high=MOST_PATIENTS), FollowsSize()]

ArmName = Annotated[str, Names("arm")]
EndpointName = Annotated[str, Names("endpoint")]
StratumName = Annotated[str, Names("stratum")]
RegionName = Annotated[str, Names("region")]
SubgroupName = Annotated[str, Names("subgroup")]  # a stratum or a region
StageName = Annotated[str, Names("stage")]
LookName = Annotated[str, Names("look")]

T = TypeVar("T")
ByArm: TypeAlias = T | Mapping[ArmName, T]


def for_each_arm(value: ByArm[T], arms: tuple[str, ...], *, control: T | None = None) -> list[T]:
    """One value for each arm, from one for all or a mapping by name.

    `control` makes the value a treatment effect: the control arm takes `control`, and a single
    value applies to the other arms.
    """
    if not isinstance(value, Mapping):
        return [value if control is None else control] + [value] * (len(arms) - 1)
    if control is not None:
        if value.get(arms[0], control) != control:
            raise ScenarioError(
                f"this is an effect against the control, so '{arms[0]}' cannot have one. Remove it."
            )
        value = {**value, arms[0]: control}
    for arm in arms:
        if arm not in value:
            raise ScenarioError(f"arm '{arm}' has no value. Give one for each arm, or one for all.")
    return [value[arm] for arm in arms]


def whole(size: float) -> int:
    """A size computed in floating point, so that 3263.9999999999995 is 3264."""
    if not math.isfinite(size) or abs(size - round(size)) > 1e-6:
        raise ScenarioError(f"{size} is not a whole number. Round it up or down.")
    return round(size)
