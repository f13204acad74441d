"""The keys that say how a test spends its errors over its looks. Every such rule shares them."""

from collections.abc import Sequence
from typing import Literal, Protocol

import attrs

from trialsim.analysis import series
from trialsim.contract.errors import ScenarioError, listed, within
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.units import Count, LookName, PositiveMonths, Probability
from trialsim.stats.sequential.spending import ErrorSpending, cumulative_shares

# A spending function, or the cumulative error at each look.
Spending = (
    Literal["obrien_fleming", "pocock", "hwang_shih_decani", "kim_demets"] | tuple[Probability, ...]
)
Looks = tuple[Count | LookName, ...]

NO_TIME_FOR_A_SCHEDULE = "a list under spending says what each look spends. Remove spending_time."


@attrs.frozen(kw_only=True)
class SpendingTime:
    """The fraction at which a look reads its spending function. Of several, the least applies."""

    information: bool = False  # the cut's events or readings, over the planned ones
    planned: bool | tuple[Probability, ...] = False  # as the looks count them, or one for each
    calendar: PositiveMonths | None = None  # the months that have passed, over these

    def __attrs_post_init__(self) -> None:
        if not self.information and self.planned is False and self.calendar is None:
            raise ScenarioError(
                "this names no time. Give information: true, planned: true or calendar: MONTHS."
            )


class SpendingKeys(Protocol):
    @property
    def alpha(self) -> float: ...
    @property
    def parameter(self) -> float | None: ...
    @property
    def spending_time(self) -> SpendingTime | None: ...
    @property
    def efficacy_looks(self) -> Looks | None: ...


@attrs.frozen(kw_only=True)
class SpendingPlan:
    """How one series of looks spends its errors."""

    looks: series.Series
    alpha: ErrorSpending
    beta: ErrorSpending | None = None
    # The spending time is the least of those that are set.
    information: bool = True
    fractions: tuple[float, ...] | None = None
    calendar: float | None = None

    def time(self, number: int, size: int, planned: int | None, months: float = 0.0) -> float:
        """How far the spending has come, at a look of this size and after so many months."""
        if number == self.looks[-1]:
            return 1.0
        if planned and self.information and not (self.fractions or self.calendar):
            return size / planned
        place, times = self.looks.index(number), []
        if self.information:
            # Without a planned size, steps fixed in advance keep the error just as well.
            times.append(size / planned if planned else (place + 1) / len(self.looks))
        if self.fractions:
            times.append(self.fractions[place])
        if self.calendar:
            times.append(months / self.calendar)
        return min(times)

    def planned_times(self, sizes: Sequence[float]) -> list[float]:
        """The spending times if each look has its planned size, and the calendar keeps pace."""
        observed = [size / sizes[-1] for size in sizes]
        if not self.fractions:
            return observed
        if self.information or self.calendar:
            return [min(pair) for pair in zip(observed, self.fractions, strict=True)]
        return list(self.fractions)

    def in_words(self, alpha: float, planned: int | None, unit: str) -> str:
        """As in `pocock spending over 300 events`."""
        told = self.error_in_words(self.alpha, alpha)
        if self.is_timed:
            pace = self._pace(planned, unit)
            told += f"; beta is spent {pace}" if self.alpha.is_schedule else f" {pace}"
        if self.alpha.idle:
            told += f"; efficacy is tested only at {self.looks_in_words(self.alpha, self.looks)}"
        return told

    @property
    def is_timed(self) -> bool:
        """Whether the spending time matters. It does not for a list of each look's error."""
        return any(each and not each.is_schedule for each in (self.alpha, self.beta))

    @staticmethod
    def error_in_words(spending: ErrorSpending, total: float) -> str:
        if isinstance(spending.function, str):
            return f"{spending.function} spending"
        return "cumulative spending " + ", ".join(f"{total * s:.4g}" for s in spending.function)

    @staticmethod
    def looks_in_words(spending: ErrorSpending, looks: series.Series) -> str:
        numbers = [number for place, number in enumerate(looks) if place not in spending.idle]
        return f"{'looks' if numbers[1:] else 'look'} {listed(numbers)}"

    def _pace(self, planned: int | None, unit: str) -> str:
        if not self.fractions and not self.calendar:
            return f"over {planned} {unit}" if planned else "in equal steps, one a look"
        times = []
        if self.information:
            times.append(f"the share of {planned} {unit}")
        if self.fractions:
            times.append("the fractions " + ", ".join(f"{each:.3g}" for each in self.fractions))
        if self.calendar:
            times.append(f"the share of {self.calendar:g} months")
        return f"by the lesser of {listed(times)}" if times[1:] else f"by {times[0]}"


def spending_plan(
    plan: Plan,
    looks: series.Series,
    endpoint: str,
    planned: int | None,
    spending: Spending,
    keys: SpendingKeys,
    beta: ErrorSpending | None = None,
) -> SpendingPlan:
    """From a rule's keys, which it checks. `planned` is the size at which all is spent."""
    with within("efficacy_looks"):
        idle = idle_looks(plan, looks, keys.efficacy_looks)
        if len(looks) - 1 in idle:
            raise ScenarioError(
                f"the test ends at look {looks[-1]}, which spends what is left. Add that look, or "
                "do not ask this rule there."
            )
    alpha = error_spending(spending, keys.parameter, keys.alpha, len(looks), idle=idle)
    found, time = SpendingPlan(looks=looks, alpha=alpha, beta=beta), keys.spending_time
    if time is None:
        return found
    with within("spending_time"):
        if not found.is_timed:
            raise ScenarioError(NO_TIME_FOR_A_SCHEDULE)
        if time.information and not planned:
            raise ScenarioError(series.why_unsized(plan, endpoint), at=("information",))
        with within("planned"):
            fractions = _planned_fractions(plan, looks, endpoint, planned, time.planned)
    return attrs.evolve(
        found, information=time.information, fractions=fractions, calendar=time.calendar
    )


def error_spending(
    spending: Spending,
    parameter: float | None,
    total: float,
    looks: int,
    *,
    idle: frozenset[int] = frozenset(),
    prefix: str = "",
) -> ErrorSpending:
    """From the keys `spending` and `parameter`, which for beta have a prefix."""
    key = "spending" if parameter is None and not isinstance(spending, str) else "parameter"
    try:
        return ErrorSpending.of(spending, parameter, total, looks, idle)
    except ValueError as error:
        raise ScenarioError(f"{prefix}{error}.", at=(prefix + key,)) from None


def idle_looks(plan: Plan, looks: series.Series, chosen: Looks | None) -> frozenset[int]:
    """The places, from 0, of the looks that were not chosen."""
    numbers = series.named_looks(plan, chosen)
    return frozenset(place for place, number in enumerate(looks) if number not in numbers)


def given_fractions(given: Sequence[float], looks: int) -> tuple[float, ...]:
    try:
        return cumulative_shares("planned", given, 1.0, looks)
    except ValueError as error:
        raise ScenarioError(f"{error}.") from None


def _planned_fractions(
    plan: Plan,
    looks: series.Series,
    endpoint: str,
    planned: int | None,
    given: bool | tuple[float, ...],
) -> tuple[float, ...] | None:
    if not isinstance(given, bool):
        return given_fractions(given, len(looks))
    if not given:
        return None
    sizes = series.planned_sizes(plan, looks, endpoint, planned)
    if not sizes or not planned:
        raise ScenarioError(
            f"the looks do not each count the {series.unit(plan, endpoint)} of {endpoint}, in "
            "rising order. Give the fractions, as in planned: [0.5, 0.75, 1]."
        )
    return (*(min(size / planned, 1.0) for size in sizes[:-1]), 1.0)


def months_spent(look: Look) -> float:
    """The months since the first of the stages now analysed began."""
    plan = look.plan
    first = plan.stages[plan.stage].analysed.start
    return look.cutoff - next(each.since for each in plan.allocations if each.stage >= first)
