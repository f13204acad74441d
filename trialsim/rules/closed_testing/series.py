"""How one endpoint's evidence is divided into independent parts, and when it is tested."""

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Literal

import attrs

from trialsim.analysis.boundaries.spending import (
    NO_TIME_FOR_A_SCHEDULE,
    Looks,
    Spending,
    SpendingTime,
    error_spending,
    given_fractions,
)
from trialsim.analysis.series import named_looks, unit
from trialsim.contract.draws import exactly_one
from trialsim.contract.errors import ScenarioError, listed, within
from trialsim.contract.plan import Plan, PlannedLook
from trialsim.contract.units import (
    ArmName,
    Count,
    EndpointName,
    Months,
    Positive,
    Probability,
    StageName,
    StratumName,
)
from trialsim.stats import bounds_from_alpha, normal
from trialsim.stats.multiplicity.combinations import fisher_levels
from trialsim.stats.sequential.spending import ErrorSpending

Combination = Literal["inverse_normal", "fisher"]
Split = Literal["patients", "time"]


@attrs.frozen(kw_only=True)
class FollowUp:
    """When the follow-up of an earlier stage's patients ends. No selection can move it."""

    events: Count | None = None  # among them, on every arm, dropped or not
    month: Months | None = None
    wait: Months | None = None  # after the cut-off of the stage's last look
    stage: StageName | None = None  # by default, each earlier stage that has no entry of its own

    def __attrs_post_init__(self) -> None:
        exactly_one(self, "events", "month", "wait")

    def __str__(self) -> str:
        if self.events is not None:
            return f"{self.events} events"
        return f"month {self.month:g}" if self.wait is None else f"{self.wait:g} months after it"


@attrs.frozen(kw_only=True)
class EndpointTest:
    """One endpoint of a closed test. The keys that it leaves out are the rule's."""

    share: Probability | None = None  # of alpha, at the start
    passes_to: Mapping[EndpointName, Probability] | None = None  # by default, the next endpoint
    looks: Looks | None = None
    weights: tuple[Positive, ...] | None = None
    follow_up: tuple[FollowUp, ...] | None = None
    spending: Spending | None = None
    parameter: float | None = None
    spending_time: SpendingTime | None = None


@attrs.frozen(kw_only=True)
class GraphNode(EndpointTest):
    """One hypothesis of a closed test's graph: an arm, on an endpoint, in a population."""

    passes_to: Mapping[str, Probability] | None = None  # by default, the next hypothesis
    endpoint: EndpointName | None = None
    arm: ArmName | None = None
    subgroup: StratumName | None = None


@attrs.frozen
class Part:
    """What is new by one look: a stage's own patients, or what has come in since the last part."""

    look: int
    stage: int
    weight: float
    tested: bool  # the parts so far are tested once this one is complete
    outlasts: bool  # its patients are followed beyond its look, into a later stage
    follow_up: FollowUp | None
    cohorts: tuple[float, ...] = ()  # planned shares of those who enter before each of its looks


@attrs.frozen(eq=False)  # hashed by identity, which makes it a quick key
class Series:
    endpoint: str
    parts: tuple[Part, ...]
    split: Split
    combination: Combination
    spending: ErrorSpending  # over the parts that are tested
    times: tuple[float, ...]  # the spending time of each of those


def series_of(
    plan: Plan,
    endpoint: str,
    test: EndpointTest,
    split: Split,
    combination: Combination,
    alpha: float,
) -> Series:
    """`alpha` is the rule's, at which a schedule ends."""
    with within("looks"):
        tested = named_looks(plan, test.looks)
    last = plan.look(tested[-1]).stage
    ends = {plan.stages[s].last_look for s in plan.stages[last].analysed[:-1]}
    looks = [plan.look(number) for number in sorted({*tested, *ends})]
    if split == "time":
        _refuse_early_endpoint([plan.look(number) for number in sorted(ends)], endpoint)
    outlasting = sorted(ends) if split == "patients" else []
    with within("follow_up"):
        follow_ups = _follow_ups(plan, endpoint, test.follow_up or (), outlasting)
    with within("weights"):
        weights = _weights(plan, endpoint, test.weights, looks, combination)
    parts = []
    for look, weight in zip(looks, weights, strict=True):
        follow_up = follow_ups.get(look.number)
        # No alpha is spent at a look whose own patients are still being followed.
        tests = look.number in tested and (follow_up is None or follow_up.wait == 0)
        outlasts = look.number in outlasting
        parts.append(Part(look.number, look.stage, weight, tests, outlasts, follow_up))
    times = [time for part, time in zip(parts, _fractions(parts), strict=True) if part.tested]
    spending = error_spending(test.spending or "obrien_fleming", test.parameter, alpha, len(times))
    if test.spending_time is not None:
        with within("spending_time"):
            times = _planned_times(test.spending_time, spending, times)
    return Series(endpoint, tuple(parts), split, combination, spending, tuple(times))


def with_cohorts(plan: Plan, series: Series, sizes: tuple[float, ...]) -> Series:
    """The first part's patients are divided at the cut-offs of their stage's looks."""
    first, *later = series.parts
    looks = [look.number for look in plan.looks if look.stage == first.stage]
    if series.split != "patients" or first.look != looks[-1]:
        raise ScenarioError(
            "these divide a first stage that is tested only as a whole. Use split: patients, and "
            "do not test before that stage's last look."
        )
    if len(sizes) != len(looks):
        raise ScenarioError(
            f"got {len(sizes)}, and {plan.stages[first.stage].name} has {len(looks)} looks. Give "
            "the patients who are planned to enter up to the first, and between each and the next."
        )
    first = attrs.evolve(first, cohorts=tuple(size / sum(sizes) for size in sizes))
    return attrs.evolve(series, parts=(first, *later))


@functools.lru_cache(maxsize=256)
def levels(series: Series, alpha: float) -> tuple[float, ...]:
    """The level for the combined p-value after each part; 0 where there is no test."""
    if alpha <= 0:
        return (0.0,) * len(series.parts)
    by_test = [0.0, *series.spending.cumulative(series.times, alpha)]
    tests_so_far = itertools.accumulate(int(part.tested) for part in series.parts)
    spent = [by_test[count] for count in tests_so_far]
    if series.combination == "fisher":
        return tuple(fisher_levels(spent))
    return tuple(normal.tail(bound) for bound in bounds_from_alpha(_fractions(series.parts), spent))


def _fractions(parts: Sequence[Part]) -> list[float]:
    return [*itertools.accumulate(part.weight for part in parts[:-1]), 1.0]


def _planned_times(
    given: SpendingTime, spending: ErrorSpending, by_weight: list[float]
) -> list[float]:
    if spending.is_schedule:
        raise ScenarioError(NO_TIME_FOR_A_SCHEDULE)
    if given.information or given.calendar:
        raise ScenarioError(
            "a closed test fixes its levels in advance, because a selection can move a look's "
            "month and its information. Give the fractions that you expect, as in planned: "
            "[0.4, 0.7, 1], or use group_sequential.",
            at=("calendar" if given.calendar else "information",),
        )
    if isinstance(given.planned, bool):
        return by_weight
    with within("planned"):
        return list(given_fractions(given.planned, len(by_weight)))


def _refuse_early_endpoint(ends: list[PlannedLook], endpoint: str) -> None:
    for look in ends:
        if look.endpoint not in (None, endpoint):
            raise ScenarioError(
                f"look {look.number} ends a stage on {look.endpoint}, which foretells those "
                f"patients' later {endpoint}, so that would not be new evidence. "
                "Use split: patients.",
                at=("split",),
            )


def _follow_ups(
    plan: Plan, endpoint: str, given: tuple[FollowUp, ...], ends: list[int]
) -> dict[int, FollowUp]:
    """By the number of the look that ends each earlier stage."""
    if not ends or unit(plan, endpoint) != "events":
        if given:
            raise ScenarioError(
                "this ends an earlier stage's follow-up for survival, under split: patients, and "
                f"the test of {endpoint} has none to end. Remove it."
            )
        return {}
    stages = {plan.stages[plan.look(number).stage].name: number for number in ends}
    by_stage = {each.stage: each for each in given}
    if len(by_stage) < len(given) or not by_stage.keys() <= {None, *stages}:
        raise ScenarioError(f"give at most one for each earlier stage: {listed(stages)}.")
    found = {}
    for name, number in stages.items():
        follow_up, stage = by_stage.get(name, by_stage.get(None)), plan.look(number).stage
        if follow_up is None:
            raise ScenarioError(
                f"the follow-up of {name}'s patients for {endpoint} must be fixed in advance. Add "
                "follow_up: {events: N}, counted on all their arms, or {month: M}. If the "
                f"selection uses nothing but {endpoint}, split: time needs neither."
            )
        planned = plan.stages[stage]
        if not planned.continues and (follow_up.events or 0) > planned.patients:
            raise ScenarioError(
                f"{follow_up} cannot come from the {planned.patients} patients of {name}. "
                "Wait for fewer."
            )
        found[number] = follow_up
    return found


def _weights(
    plan: Plan,
    endpoint: str,
    given: tuple[float, ...] | None,
    looks: list[PlannedLook],
    combination: Combination,
) -> list[float]:
    if combination == "fisher":
        if given is not None:
            raise ScenarioError("Fisher's product weighs all parts alike. Remove weights.")
        return [1 / len(looks)] * len(looks)
    weights = _from_targets(plan, endpoint, looks) if given is None else given
    if len(weights) != len(looks):
        ended = listed(look.name or look.number for look in looks)
        parts = "parts, from looks" if len(looks) > 1 else "part, from look"
        raise ScenarioError(
            f"there are {len(weights)} weights, and the test of {endpoint} has {len(looks)} "
            f"{parts} {ended}. Give each part's planned share of the information, such as its "
            "events or patients on one comparison."
        )
    squares_add_to_one = abs(math.hypot(*weights) - 1) < 0.005
    if len(weights) > 1 and squares_add_to_one and abs(sum(weights) - 1) > 0.02:
        squares = ", ".join(f"{weight**2:.3g}" for weight in weights)
        raise ScenarioError(
            f"these look like multipliers of Z, and weights are shares of the information. "
            f"Give their squares: [{squares}]."
        )
    return [weight / sum(weights) for weight in weights]


def _from_targets(plan: Plan, endpoint: str, looks: list[PlannedLook]) -> tuple[float, ...]:
    """Within one stage, the looks' counts are the information. Else there is no default."""
    if len(looks) == 1:
        return (1.0,)
    targets = [look.target(unit(plan, endpoint), endpoint) or 0 for look in looks]
    steps = tuple(later - earlier for earlier, later in itertools.pairwise([0, *targets]))
    return steps if looks[0].stage == looks[-1].stage and min(steps) > 0 else ()
