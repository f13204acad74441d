"""Compiles a design and a truth to what each stage and look needs, once for all replicates."""

import copy
from collections.abc import Collection
from typing import Literal, NamedTuple

import attrs

from trialsim.contract.endpoints import DEATH
from trialsim.contract.hypotheses import Claim
from trialsim.contract.plan import Plan, PlannedLook
from trialsim.contract.preparation import endpoints_read
from trialsim.engine.randomness import Randomness
from trialsim.engine.visits import timetable
from trialsim.scenario.compiled_design import CompiledDesign, Supply
from trialsim.scenario.compiled_truth import CompiledTruth
from trialsim.scenario.fields import given, is_all_built_in
from trialsim.scenario.operations import Accrual, pieces
from trialsim.scenario.pace import restart_delay
from trialsim.scenario.prepared_rules import PreparedRule

# Which stops a run obeys. "none" lets every trial reach its last look, to see when looks fall.
Obey = Literal["all", "binding", "none"]


class Pool(NamedTuple):
    """A stage's pooled accrual."""

    accrual: Accrual
    supply: Supply
    rates: tuple[float, ...] | None  # None if they are drawn, or follow from `over`


class AskedRule(NamedTuple):
    """A rule at one of its looks."""

    place: int  # among the design's rules
    rule: PreparedRule
    plan: Plan  # as this rule is told it, until the first amendment
    key: int  # of its own random numbers
    is_built_in: bool  # so it needs no copy of the data, and few checks
    may_claim: frozenset[Claim] | None  # None if it has not said

    def has_declared(self, claims: tuple[Claim, ...]) -> bool:
        return self.may_claim is None or self.may_claim.issuperset(claims)


class LookSetup(NamedTuple):
    rules: tuple[AskedRule, ...]  # in the order in which they are asked
    counted: str  # the endpoint whose events or readings its row counts
    endpoints: tuple[str, ...]  # those that its cut must hold


class Setup:
    """All that is the same in every replicate of one design under one truth."""

    def __init__(
        self, design: CompiledDesign, truth: CompiledTruth, truth_name: str, seed: int, obey: Obey
    ) -> None:
        self.design, self.truth_name, self.obey = design, truth_name, obey
        self.truth = truth.as_analysed(design.plan)
        self.randomness = Randomness(seed, truth_name)
        plan, stages = design.plan, design.operations

        # For sites and accrual:
        self.has_sites = not all(supply.is_pool for supply in design.supplies)
        self.has_caps = any(getattr(supply.source, "cap", None) for supply in design.supplies)
        self.admits = any(own.admits for own in design.processes)
        self.needs_site = self.has_caps or self.admits or bool(plan.regions)  # of each patient
        self.pools = [_pool(design, stage) for stage in range(len(stages))]
        self.screens = any(operations.screening for operations in stages)

        # For scans. Death comes first, because an endpoint that includes it learns of it there.
        self.endpoints = sorted(plan.endpoints.items(), key=lambda each: bool(each[1].includes))
        tables = {
            "scan": timetable([operations.scans for operations in stages], plan.arms),
            "contact": timetable([operations.contacts for operations in stages], plan.arms),
        }
        self.timetables = {read: table for read, table in tables.items() if table is not None}

        # For the looks, the sponsor and the rows:
        self.looks = [self._look(look) for look in plan.looks]
        self.opening_looks = {supply.look for supply in design.supplies if supply.look}
        self.restart_delays = [restart_delay(operations) for operations in stages]
        self.arm_columns = [f"patients_{arm}" for arm in plan.arms]
        self.has_comma_in_arm = any(", " in arm for arm in plan.arms[1:])
        self.main_endpoint = design.main_endpoint
        self.prefixes: list[dict[str, str]] = [{}]  # of the columns of drawn values
        for stage in design.given.all_stages[1:]:
            own = dict.fromkeys(given(stage.operations), f"{stage.name}.")
            self.prefixes.append(self.prefixes[-1] | own)

    def varied(self, design: CompiledDesign, truth: CompiledTruth) -> "Setup":
        """A quick copy for another truth, and a design that differs only in dropout and lag."""
        other = copy.copy(self)
        other.design, other.truth = design, truth
        return other

    def _look(self, look: PlannedLook) -> LookSetup:
        endpoints = self.design.plan.endpoints
        rules = tuple(self._asked(place, look) for place in self.design.asked_at[look.number - 1])
        counted = counted_at(look, endpoints)
        return LookSetup(rules, counted, endpoints_for(rules, self.design.plan, counted))

    def _asked(self, place: int, look: PlannedLook) -> AskedRule:
        rule = self.design.rules[place]
        key = self.randomness.plugin_key("rule", rule.name)
        may_claim = None
        if rule.hypotheses is not None and not rule.observes:
            may_claim = frozenset(h.claim for h in rule.hypotheses if look.number in h.looks)
        plan = attrs.evolve(self.design.plan, asked=rule.asked)
        built_in = is_all_built_in(rule.given)
        return AskedRule(place, rule, plan, key, built_in, may_claim)


def endpoints_for(rules: tuple[AskedRule, ...], plan: Plan, *also: str) -> tuple[str, ...]:
    """The endpoints that a cut must hold for these rules: all, unless each says what it reads.

    Cutting an endpoint that is found at scans costs more than most tests do.
    """
    needed = set(also)
    for asked in rules:
        read = endpoints_read(asked.rule.plugin) if asked.is_built_in else None
        needed.update(plan.endpoints if read is None else read)
    return tuple(name for name in plan.endpoints if name in needed)


def _pool(design: CompiledDesign, stage: int) -> Pool | None:
    for supply in design.supplies:
        if isinstance(accrual := supply.source, Accrual) and supply.since <= stage < supply.until:
            rates = pieces(accrual.rate)
            is_fixed = all(isinstance(rate, float) for rate in rates)
            return Pool(accrual, supply, rates if is_fixed else None)
    return None


def counted_at(look: PlannedLook, endpoints: Collection[str]) -> str:
    """The endpoint whose events or readings a look's row counts."""
    return look.endpoint or (DEATH if DEATH in endpoints else next(iter(endpoints)))
