"""The program's last trial as its protocol describes it: looks, events and bounds."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import attrs

from trialsim.analysis.boundaries.foreseen import (
    OtherRule,
    ZBounds,
    is_plain_test,
    spends_by_calendar,
)
from trialsim.contract import registry
from trialsim.contract.endpoints import benefit_sign
from trialsim.contract.errors import ScenarioError
from trialsim.contract.plan import Plan
from trialsim.rules.effect import Effect
from trialsim.stats.programs.continuation import Analyses, AnalysisBounds

Zs = tuple[float | None, ...]
_BY_HAND = "Give the bounds to assume, as efficacy_z and futility_z."


class Progress(NamedTuple):
    """A trial's looks, with a benefit negative, and how many of them it has passed."""

    analyses: Analyses
    passed: int


@attrs.frozen(kw_only=True, eq=False)
class Pivotal:
    endpoint: str
    looks: tuple[int, ...]  # the DSMB's looks that share the final look's patients
    sign: float  # 1 or -1, so that a benefit makes sign × the log hazard ratio negative
    tests: tuple[OtherRule, ...]
    efficacy_z: Zs | None
    futility_z: Zs | None

    @staticmethod
    def of(
        plan: Plan, efficacy_z: Zs | None, futility_z: Zs | None, can_ignore: Callable[[Any], bool]
    ) -> "Pivotal":
        """Bounds that are not given come from the design's rules, less those it `can_ignore`."""
        if len(plan.arms) != 2:
            raise ScenarioError("this rule compares one treatment with the control. Give two arms.")
        first = plan.stages[-1].analysed.start
        looks = tuple(e.number for e in plan.looks if e.stage >= first and not e.blinded)
        if not looks:
            raise ScenarioError("no look of the DSMB's tests the treatment. Add one.")
        endpoint = _counted(plan, looks)
        for key, given, count, what in (
            ("efficacy_z", efficacy_z, len(looks), "looks"),
            ("futility_z", futility_z, len(looks) - 1, "interim looks"),
        ):
            if given is not None and len(given) != count:
                problem = f"there are {len(given)} bounds for {count} {what} of the DSMB."
                raise ScenarioError(f"{problem} Give one for each, or null.", at=(key,))
        found = Pivotal(
            endpoint=endpoint,
            looks=looks,
            sign=-benefit_sign(plan.endpoints[endpoint]),
            tests=() if efficacy_z else _tests(plan, looks, endpoint, can_ignore),
            efficacy_z=efficacy_z,
            futility_z=futility_z,
        )
        found._require_usable_bounds(plan)
        return found

    def _require_usable_bounds(self, plan: Plan) -> None:
        analyses = self.progress(plan, {}).analyses
        if analyses[-1].efficacy == -math.inf:
            raise ScenarioError(
                f"look {self.looks[-1]} has no bound for success. Give it a test, such as "
                "group_sequential, or give this rule efficacy_z."
            )
        for number, analysis in zip(self.looks, analyses, strict=True):
            if analysis.efficacy >= analysis.futility:
                raise ScenarioError(
                    f"at look {number}, futility is not below efficacy, so every trial would "
                    "stop. Lower the Z for futility."
                )

    @property
    def options(self) -> dict[str, Any]:
        """The options of `score` with which the trial is tested."""
        rule = self.tests[-1].rule if self.tests else None
        return {key: getattr(rule, key, None) for key in ("stratified", "margin")}

    def allocation(self, plan: Plan) -> float:
        """The treatment's share, now or as the stages to come will leave it."""
        first = plan.look(self.looks[0]).stage
        weights = plan.allocation
        for stage in plan.stages[plan.stage + 1 : first + 1]:
            weights = stage.allocation or weights
        if not all(weights.get(arm) for arm in plan.arms):
            raise ScenarioError("one arm gets no patients, so nothing is compared. Open both.")
        return weights[plan.arms[1]] / sum(weights.values())

    def log_hazard_ratio(self, z: float, events: int, share: float, margin: float | None) -> float:
        """The estimate that a log-rank Z stands for, with a benefit negative."""
        return self.sign * math.log(margin or 1) - z / math.sqrt(events * share * (1 - share))

    def progress(self, plan: Plan, held: Mapping[int, int], *, since: int = 0) -> Progress:
        """With the events that each look `held`; of the others, those after look `since` remain."""
        sizes = self._sizes(plan, held, since)
        share = self.allocation(plan)
        wins: dict[int, float] = {}
        stops: dict[int, float] = {}
        for margin, bounds in self._z_bounds(plan, sizes):
            for number, pair in bounds.items():
                # Looks that hold the same events are one, with the tightest of their bounds.
                for z, found, tightest in zip(pair, (wins, stops), (max, min), strict=True):
                    if (size := sizes[number]) and z is not None and math.isfinite(z):
                        bound = self.log_hazard_ratio(z, size, share, margin)
                        found[size] = tightest(bound, found.get(size, bound))
        stops.pop(sizes[self.looks[-1]], None)
        analyses = (
            AnalysisBounds(n * share * (1 - share), wins.get(n, -math.inf), stops.get(n, math.inf))
            for n in sorted(set(sizes.values()) - {0})
        )
        return Progress(tuple(analyses), len(set(held.values()) - {0}))

    def _sizes(self, plan: Plan, held: Mapping[int, int], since: int) -> dict[int, int]:
        """An interim that has been overtaken is left out; the final look is always to come."""
        now, (*interims, last) = max(held.values(), default=0), self.looks
        targets = {n: plan.look(n).target("events", self.endpoint) or 0 for n in self.looks}
        final = max(targets[last], now + 1)
        coming = {n: targets[n] for n in interims if n > since and now < targets[n] < final}
        return {**held, **coming, last: final}

    def _z_bounds(self, plan: Plan, sizes: Mapping[int, int]) -> list[tuple[float | None, ZBounds]]:
        """Each test's margin, and its bounds by look."""
        found = []
        for test in self.tests:
            bounds = test.z_bounds(plan, sizes)
            if self.futility_z is not None:
                bounds = {number: (win, None) for number, (win, _) in bounds.items()}
            found.append((getattr(test.rule, "margin", None), bounds))
        given = self.efficacy_z, self.futility_z
        wins, stops = (dict(zip(self.looks, zs or (), strict=False)) for zs in given)
        by_hand = {number: (wins.get(number), stops.get(number)) for number in sizes}
        return [*found, (self.options["margin"], by_hand)]


def _counted(plan: Plan, looks: tuple[int, ...]) -> str:
    """The endpoint whose events every look waits for."""
    endpoint, before = plan.look(looks[-1]).endpoint, 0
    for look in map(plan.look, looks):
        events = look.target("events", endpoint)
        if not events or endpoint is None or look.endpoint != endpoint:
            raise ScenarioError(
                f"look {look.number} does not say how many events it holds. Make all the DSMB's "
                "looks count the events of one survival endpoint."
            )
        if events <= before:
            raise ScenarioError(
                f"look {look.number} has {events} events, and the one before has {before}. Make "
                "them rise."
            )
        before = events
    return str(endpoint)


def _tests(
    plan: Plan, looks: tuple[int, ...], endpoint: str, can_ignore: Callable[[Any], bool]
) -> tuple[OtherRule, ...]:
    rules: list[Any] = []
    for look in map(plan.look, looks):
        for rule in plan.rules_at(look.number):
            if isinstance(rule, Effect) or can_ignore(rule):
                continue
            if not is_plain_test(rule, endpoint):
                raise ScenarioError(
                    f"at look {look.number}, {registry.label(rule)} decides in a way that cannot "
                    f"be foreseen; only plain log-rank tests of {endpoint} can, by "
                    f"group_sequential, logrank and pampallona_tsiatis. {_BY_HAND}"
                )
            if spends_by_calendar(rule):
                raise ScenarioError(
                    f"at look {look.number}, {registry.label(rule)} spends by the calendar, so its "
                    f"bounds depend on months that are not known yet. {_BY_HAND}"
                )
            if rule not in rules:
                rules.append(rule)
    return tuple(OtherRule.of(rule, plan) for rule in rules)
