"""Things that a scenario may say, but that its author probably did not mean."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

from trialsim.contract.draws import mean
from trialsim.contract.endpoints import DEATH, Endpoint
from trialsim.contract.errors import Path, ScenarioError, listed
from trialsim.contract.guard import guarded, sentences
from trialsim.contract.plan import recurs
from trialsim.contract.registry import is_built_in
from trialsim.contract.triggers import Trigger, walk
from trialsim.contract.units import for_each_arm
from trialsim.scenario import alpha
from trialsim.scenario.compiled import compiled
from trialsim.scenario.compiled_design import CompiledDesign
from trialsim.scenario.look_order import always_overtakes, waits_for_previous
from trialsim.scenario.operations import Dsmb, Operations
from trialsim.scenario.scenario import Scenario

Note = tuple[Path, str]
_CONTROLS = ("control", "placebo", "soc", "standard")
_LONG_DELAY = 6  # months; more than this was probably meant in days


def notes(scenario: Scenario) -> list[str]:
    found = [*_arms(scenario), *_value(scenario)]
    ceasing = _ceasing(scenario)
    endpoints = next(iter(compiled(scenario).designs.values())).plan.endpoints
    for at, operations in compiled(scenario).operations:
        own = [*_unused_schedules(operations, endpoints), *_long_delays(operations, scenario.arms)]
        found += (((*at, "operations", *path), text) for path, text in own)
    for design in compiled(scenario).designs.values():
        found += [*_looks(design, ceasing), *_never_asked(design), *_supplies(design)]
        found += [*_rules(design), *alpha.notes(design), *_references(scenario, design)]
    if "pfs" in endpoints and DEATH in endpoints and not endpoints["pfs"].includes:
        text = "pfs and os are modelled apart, so progression can follow death. See pfs_os."
        found.append((("truths",), text))
    return [
        str(compiled(scenario).located(ScenarioError(text, at=at)))
        for at, text in dict.fromkeys(found)
    ]


def _arms(scenario: Scenario) -> Iterator[Note]:
    named = [arm for arm in scenario.arms if arm.lower() in _CONTROLS]
    if named and scenario.arms[0] not in named:
        yield ("arms",), f"the first arm is the control. If that is '{named[0]}', put it first."


def _value(scenario: Scenario) -> Iterator[Note]:
    for design in compiled(scenario).designs.values():
        if (value := design.value) is None:
            return
        for name in design.filings_out_of_reach:
            yield ("value", "filings", name), f"design '{design.name}' can never make this filing."
        peak = (
            value.peak_sales if isinstance(value.peak_sales, float) else max(value.peak_sales.sales)
        )
        costs = [each.costs for each in design.operations if each.costs]
        if not costs:
            text = f"design '{design.name}' has no costs, so its value is of sales alone."
            yield ("value",), text
        elif peak < max(each.patient for each in costs):
            text = f"this is less than one patient costs. Give all money in {value.currency}."
            yield ("value", "peak_sales"), text


def _unused_schedules(operations: Operations, endpoints: Mapping[str, Endpoint]) -> Iterator[Note]:
    reads = {endpoint.read for endpoint in endpoints.values()}
    for read, schedule in (("scan", operations.scans), ("contact", operations.contacts)):
        if schedule and schedule.every and read not in reads:
            mend = f"Under endpoints, give one read: {read}."
            yield (f"{read}s",), f"no endpoint is read by {read}, so these change nothing. {mend}"


def _long_delays(operations: Operations, arms: tuple[str, ...]) -> Iterator[Note]:
    dsmb = operations.dsmb or Dsmb()
    lags: list[Any] = for_each_arm(operations.reporting_lag or 0.0, arms)
    delays: dict[Path, float] = {("reporting_lag",): max(map(mean, lags))}
    delays |= {("dsmb", step): mean(getattr(dsmb, step)) for step in ("lock", "meeting", "action")}
    for at, delay in delays.items():
        if delay > _LONG_DELAY:
            yield at, f"this is {delay:.3g} months. For days, write '{delay:.3g} days'."


def _ceasing(scenario: Scenario) -> set[str]:
    """The endpoints whose event may never come under some truth, as with a cure."""
    found: set[str] = set()
    for truth in compiled(scenario).truths.values():
        for model, place in zip(truth.typical().models, truth.places, strict=True):
            if hasattr(model, "can_cease"):
                with guarded(model, place):
                    found.update(model.can_cease(scenario.arms))
    return found


def _may_never_come(trigger: Trigger, ceasing: set[str]) -> bool:
    if trigger.any or trigger.all:
        parts = [_may_never_come(part, ceasing) for part in trigger.any or trigger.all or ()]
        return all(parts) if trigger.any else any(parts)
    if isinstance(trigger.after, Trigger):
        return _may_never_come(trigger.after, ceasing)
    return trigger.events is not None and trigger.endpoint in ceasing


def _looks(design: CompiledDesign, ceasing: set[str]) -> Iterator[Note]:
    plan, places = design.plan, design.look_places
    for look, place in zip(plan.looks, places, strict=True):
        if look.ends_stage and _may_never_come(look.trigger, ceasing):
            text = (
                f"events can cease, so {look.trigger} may never come, and the look would then "
                "fall at the last event. Add a calendar backstop, as in "
                "any: [{events: 90}, {month: 60}]."
            )
            yield place, text
        for path, part in walk(look.trigger) if look.stage == 0 else ():
            share = sum(plan.strata[name] for name in part.strata) if part.strata else 1.0
            weights = [plan.allocation.get(arm, 0) for arm in part.arms or plan.allocation]
            expected = plan.limit * share * sum(weights) / sum(plan.allocation.values())
            if part.count and part.count[1] > expected + 1e-6 and not recurs(plan, part):
                text = (
                    f"{part} would have to come from about {expected:.0f} patients. Wait for fewer."
                )
                yield (*place, *path), text
    for look, later in itertools.pairwise(plan.looks):
        if look.ends_stage or waits_for_previous(later.trigger):
            continue
        if always_overtakes(later.trigger, look.trigger):
            text = f"{later.trigger} always overtakes this look, so it is skipped."
            yield places[look.number - 1], text
        elif look.trigger == later.trigger and later.number in design.stand_ins[look.number - 1]:
            text = f"look {later.number} falls due with this one and takes its place. Remove one."
            yield places[look.number - 1], text


def _never_asked(design: CompiledDesign) -> Iterator[Note]:
    for own in design.processes:
        if hasattr(own.process, "admit") and not own.admits:
            yield own.at, "its admit does not take (env, candidate), so no candidate is offered."
    if all(rule.observes for rule in design.rules) and not design.processes:
        yield ("designs", design.name), "there is no rule, so every trial ends inconclusive."


def _rules(design: CompiledDesign) -> Iterator[Note]:
    """What the obeyed rules have to say for themselves."""
    for rule in design.rules:
        if hasattr(rule.plugin, "notes") and not rule.observes:
            with guarded(rule.given, rule.at):
                found = sentences(rule.plugin.notes(design.briefing(rule)))
            yield from ((rule.at, text) for text in found)


def _references(scenario: Scenario, design: CompiledDesign) -> Iterator[Note]:
    """With several arms, a claim is false or true against the truth's control."""
    for rule in design.rules if len(scenario.arms) > 1 else ():
        against = getattr(rule.plugin, "against", None)
        if not (is_built_in(rule.plugin) and rule.hypotheses and isinstance(against, float)):
            continue
        endpoint = rule.hypotheses[0].endpoint
        for name, truth in compiled(scenario).truths.items():
            level = truth.typical().level(endpoint)
            if level is not None and not math.isclose(level, against):
                text = (
                    f"under {name} the control has {level:g}, and false claims and bias are "
                    f"reckoned from that, not from {against:g}. Give the control that value."
                )
                yield (*rule.at, "against"), text


def _supplies(design: CompiledDesign) -> Iterator[Note]:
    at: Path = ("designs", design.name)
    for supply in design.supplies:
        if supply.stage is None and supply.look is None:
            names = filter(None, [getattr(supply.source, key) for key in ("stage", "after")])
            yield at, f"this design has no '{listed(names)}', so its group of sites never opens."
    for operations in design.operations:
        costs, contacts = operations.costs, operations.contacts
        if costs and (costs.site or costs.site_month) and operations.accrual:
            yield at, "accrual comes from a pool, so site costs are never incurred. Give sites."
        if contacts and (contacts.sweep or 0) > mean((operations.dsmb or Dsmb()).lock):
            yield at, "the survival sweep ends after the lock. Shorten it, or lengthen dsmb.lock."
