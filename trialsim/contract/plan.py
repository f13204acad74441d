"""The protocol, as amended so far. It holds nothing that was drawn for this trial."""

import math
from collections.abc import Mapping
from typing import Any, Literal

import attrs
import numpy as np

from trialsim.contract.draws import Floats
from trialsim.contract.endpoints import Endpoint, Kind, choose_endpoint, kind_of, kinds_counted_in
from trialsim.contract.errors import ScenarioError, unknown, within
from trialsim.contract.frozen import FrozenDict, changed
from trialsim.contract.hypotheses import Hypothesis
from trialsim.contract.triggers import Counted, Trigger, narrowing, walk


@attrs.frozen
class PlannedStage:
    """A stage, as the plan has it."""

    name: str
    patients: int  # new ones
    last_look: int  # its number
    continues: bool  # randomisation goes on when the stage is full
    analysed: range  # the stages whose patients its looks analyse
    white_space: float  # its mean, if it is drawn
    allocation: Mapping[str, float] | None  # None carries the last one on


@attrs.frozen
class PlannedLook:
    """A look, as the plan has it."""

    number: int  # program-wide, from 1
    name: str | None
    stage: int
    trigger: Trigger  # each count in it names its endpoint
    endpoint: str | None  # what it is about, if that is plain
    blinded: bool
    ends_stage: bool

    def target(self, counted: Counted, endpoint: str | None = None) -> int | None:
        """The events, patients or readings that it waits for, if its trigger says so.

        A count that is narrowed, or that only starts a wait, does not say what the look holds.
        """
        for path, part in walk(self.trigger):
            overall = not any(narrowing(part)) and "after" not in path
            about = counted == "patients" or endpoint in (None, part.endpoint)
            if overall and about and part.count and part.count[0] == counted:
                return part.count[1]
        return None


@attrs.frozen
class Allocation:
    """The open arms and their weights, for those randomised after `since`."""

    since: float
    stage: int
    weights: Mapping[str, float]


@attrs.frozen(kw_only=True)
class Analysis:
    """How a design analyses one endpoint."""

    covariates: tuple[str, ...] = ()  # baseline values by name, `stratum` or `region`
    visits: Literal["all", "last"] = "all"  # of a repeated endpoint; `last` uses completers alone


@attrs.frozen
class Pace:
    """Expected randomisations from one source: `patients[i]` by `months[i]`, then `rate`."""

    months: tuple[float, ...]
    patients: tuple[float, ...]
    rate: float
    start: float = 0.0  # the month from which `months` count
    until: float = math.inf  # the stage that replaces the source

    def starting(self, month: float) -> "Pace":
        return Pace(self.months, self.patients, self.rate, month, self.until)

    def by(self, month: Floats) -> Floats:
        since = month - self.start
        beyond = self.rate * np.maximum(since - self.months[-1], 0)
        total: Floats = np.interp(since, self.months, self.patients) + beyond
        return total


@attrs.frozen
class Opening:
    """The sources that begin with a stage, and when accrual is under way. Both count from then."""

    paces: tuple[Pace, ...]
    resumes: float


@attrs.frozen(kw_only=True, slots=False)
class Plan:
    """The protocol, as amended so far. It holds nothing that was drawn for this trial."""

    arms: tuple[str, ...]  # all of them; the first is the control
    strata: Mapping[str, float]  # shares of the candidates
    endpoints: Mapping[str, Endpoint]
    stages: tuple[PlannedStage, ...]
    looks: tuple[PlannedLook, ...]
    allocations: tuple[Allocation, ...]  # each so far; the last is in force
    max_patients: int | None  # the cap on the whole program
    eligible: tuple[str, ...]  # the strata that may enter
    doses: Mapping[str, float] = FrozenDict()  # by arm, if they have any
    analysis: Mapping[str, Analysis] = FrozenDict()  # by endpoint, where the design gives one
    regions: tuple[str, ...] = ()  # those that the scenario's sites name
    stratify_by: tuple[str, ...] = ("stratum", "region")  # in a stratified list or test
    stage: int = 0  # the one under way
    earlier_patients: int = 0  # those who filled the earlier stages
    closed_at: int | None = None  # the number randomised when a decision closed accrual
    asked: tuple[int, ...] = ()  # the numbers of the looks at which this rule is asked
    live: bool = False  # a real trial is being decided, so precision matters more than speed
    _paces: tuple[Pace, ...] = ()
    _resumes: float = 0.0
    _openings: tuple[Opening, ...] = ()  # of each stage
    _rules: tuple[tuple[Any, ...], ...] = attrs.field(default=(), eq=False, repr=False)
    _rule_names: tuple[tuple[str, ...], ...] = attrs.field(default=(), eq=False, repr=False)
    _hypotheses: tuple[Hypothesis, ...] = attrs.field(default=(), eq=False, repr=False)

    @property
    def allocation(self) -> Mapping[str, float]:
        """The weight of each open arm, as now in force."""
        return self.allocations[-1].weights

    @property
    def open_arms(self) -> tuple[str, ...]:
        """The control, then the open treatment arms."""
        return tuple(self.allocations[-1].weights)

    @property
    def compared_arms(self) -> tuple[str, ...]:
        """The treatment arms that have been open in any stage now analysed."""
        analysed = self.stages[self.stage].analysed
        ever = {arm for each in self.allocations if each.stage in analysed for arm in each.weights}
        return tuple(arm for arm in self.arms[1:] if arm in ever)

    @property
    def limit(self) -> int:
        """How many will have been randomised in all, unless a decision changes it."""
        if self.closed_at is not None:
            return self.closed_at
        total = self.earlier_patients
        for stage in self.stages[self.stage :]:
            total += stage.patients
            if not stage.continues:
                break
        return total if self.max_patients is None else min(total, self.max_patients)

    def covariates(self, endpoint: str) -> tuple[str, ...]:
        """Those for which the design adjusts an endpoint."""
        return self.analysis[endpoint].covariates if endpoint in self.analysis else ()

    def look(self, number: int) -> PlannedLook:
        """By its number, from 1."""
        return self.looks[number - 1]

    def rules_at(self, number: int) -> tuple[Any, ...]:
        """The rules that are obeyed at a look, as written and in order.

        They are for `prepare`, `describe` and `notes`. The plan of a `Look` has none, so that
        nothing leads from a look to another rule.
        """
        return self._rules[number - 1] if self._rules else ()

    def hypotheses_at(self, number: int) -> tuple[Hypothesis, ...]:
        """Those that the obeyed rules may claim at a look. It is for `describe` and `notes`."""
        return tuple(each for each in self._hypotheses if number in each.looks)

    def last_look(self, stage: int) -> PlannedLook:
        """That of a stage, which is given by its place from 0."""
        return self.looks[self.stages[stage].last_look - 1]

    def endpoint(self, name: str | None, *kinds: Kind) -> str:
        """A rule's endpoint: the one named, else the one its looks count, else the only fit."""
        if name is None:
            counted = {self.look(number).endpoint for number in self.asked} - {None}
            only = counted.pop() if len(counted) == 1 else None
            if only is not None and self.endpoints[only].kind in kinds:
                return only
        return choose_endpoint(self.endpoints, name, *kinds)

    def expected_entries(self, count: int, after: float, *, advancing: bool = False) -> Floats:
        """When to expect the next `count` randomisations after a month; inf if never.

        These follow the operations' means for the sites begun so far, without their caps.
        `advancing` supposes that the next stage starts in that month, with its own sites.
        """
        paces, start = self._paces, max(after, self._resumes)
        if advancing and self.stage + 1 < len(self.stages):
            opening = self._openings[self.stage + 1]
            paces = (
                *(pace for pace in paces if pace.until > self.stage + 1),
                *(pace.starting(after + pace.start) for pace in opening.paces),
            )
            start = max(start, after + opening.resumes)
        knots = [pace.start + month for pace in paces for month in pace.months]
        grid = np.unique([start, *(knot for knot in knots if knot > start)])
        share = sum(self.strata[name] for name in self.eligible) if self.strata else 1.0
        total = share * sum((pace.by(grid) for pace in paces), np.zeros(len(grid)))
        wanted = total[0] + np.arange(1, max(count, 0) + 1)
        rate = share * sum(pace.rate for pace in paces)
        beyond = grid[-1] + (wanted - total[-1]) / rate if rate > 0 else np.inf
        return np.where(wanted <= total[-1], np.interp(wanted, total, grid), beyond)


def settled(plan: Plan, trigger: Trigger, *, endpoint: str | None = None) -> Trigger:
    """The trigger with each count's endpoint filled in; an error if it does not fit."""
    parts = {field.name: getattr(trigger, field.name) for field in attrs.fields(Trigger)}
    endpoint = trigger.endpoint or endpoint
    if trigger.events is not None:
        parts["endpoint"] = choose_endpoint(plan.endpoints, endpoint, *kinds_counted_in("events"))
    if trigger.readings is not None:
        parts["endpoint"] = choose_endpoint(plan.endpoints, endpoint, *kinds_counted_in("readings"))
    for key, what, known in (
        ("arms", "arm", plan.arms),
        ("strata", "stratum", plan.strata),
        ("regions", "region", plan.regions),
        ("stages", "stage", [stage.name for stage in plan.stages]),
    ):
        for name in parts[key] or ():
            if name not in known:
                raise ScenarioError(unknown(what, name, known), at=(key,))

    def inner(part: Trigger, *path: str | int) -> Trigger:
        with within(*path):
            return settled(plan, part, endpoint=endpoint)

    for key in ("any", "all"):
        parts[key] = parts[key] and tuple(inner(p, key, i) for i, p in enumerate(parts[key]))
    if isinstance(trigger.after, Trigger):
        parts["after"] = inner(trigger.after, "after")
    return Trigger(**parts)


def recurs(plan: Plan, count: Trigger) -> bool:
    """Whether it counts events of which one patient can have several."""
    return bool(count.events) and kind_of(plan.endpoints[str(count.endpoint)]).counted != "events"


def named_rules(plan: Plan, number: int) -> list[tuple[str, Any]]:
    """Each of `plan.rules_at`, after the name that starts its columns, which may be empty."""
    names = plan._rule_names[number - 1] if plan._rule_names else ()
    return list(zip(names, plan.rules_at(number), strict=True))


def with_pace(plan: Plan, paces: tuple[Pace, ...], resumes: float | None = None) -> Plan:
    """The plan with the sources now under way, and the month in which accrual resumes."""
    if resumes is None:
        return changed(plan, _paces=paces)
    return changed(plan, _paces=paces, _resumes=resumes)


def planned_arms(plan: Plan) -> tuple[str, ...]:
    """The treatment arms that the design opens, without those that only a rule can add."""
    first = plan.allocations[0].weights
    opened = {arm for stage in plan.stages for arm in stage.allocation or first}
    return tuple(arm for arm in plan.arms[1:] or plan.arms if arm in opened)
