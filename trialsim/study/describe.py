"""Endpoints, operations and plugins, said back in words."""

import itertools
from collections.abc import Iterator
from typing import Any

import attrs

from trialsim.contract import registry
from trialsim.contract.draws import NamedDraw, Related
from trialsim.contract.endpoints import Endpoint, kind_of
from trialsim.contract.errors import Path, dotted, listed
from trialsim.contract.guard import guarded, sentences
from trialsim.contract.hypotheses import Claim, claim_name
from trialsim.contract.plan import Plan
from trialsim.contract.units import percent
from trialsim.scenario.beliefs import Beliefs, plain, relation
from trialsim.scenario.compiled_design import CompiledDesign
from trialsim.scenario.operations import Accrual, Loss, Operations, Schedule, Sites
from trialsim.scenario.prepared_rules import PreparedRule
from trialsim.scenario.value import Need, SalesByEffect, Value
from trialsim.study.wording import number, quantity, span


def plugin_in_words(plugin: Any, at: Path, about: Plan | tuple[str, ...]) -> list[str]:
    """What its `describe` says of a plan, or for an outcome model of the arms."""
    if not hasattr(plugin, "describe"):
        return [repr(plugin) if attrs.has(type(plugin)) else registry.label(plugin)]
    with guarded(plugin, at):
        return sentences(plugin.describe(about))


def rule_in_words(rule: PreparedRule, design: CompiledDesign) -> list[str]:
    return plugin_in_words(rule.plugin, rule.at, design.briefing(rule))


def endpoint_in_words(name: str, endpoint: Endpoint, stages: list[Operations]) -> str:
    if kind_of(endpoint).counted == "readings":
        lost = {
            "failure": "counts as failure",
            "missing": "leaves it missing",
            "keep": "is ignored",
        }
        when = f"read {listed(map(span, endpoint.visits or [endpoint.at or 0]))} after entry"
        if endpoint.kind == "count":
            lost["missing"] = "ends the count"
            told_at = f", and told at visits at {listed(map(span, endpoint.visits or ()))}"
            when = f"over {span(endpoint.at or 0)} from entry{told_at if endpoint.visits else ''}"
        return (
            f"{name}: {endpoint.kind}, {when}; {endpoint.better} is better; an earlier death or "
            f"dropout {lost[str(endpoint.if_lost)]}"
        )
    scheduled = any(getattr(operations, f"{endpoint.read}s", None) for operations in stages)
    told = [
        f"{name}: time to event",
        f"found at {endpoint.read}s" if scheduled else "detected at once",
    ]
    told.append("later is better" if endpoint.higher_is_better else "sooner is better")
    if endpoint.includes:
        late = ", dated at the next scan that was due" if endpoint.death_at == "next_scan" else ""
        told.append(f"includes {endpoint.includes}{late}")
    if endpoint.follow_up:
        told.append(f"followed for {span(endpoint.follow_up)}")
    if endpoint.no_news == "event_free":
        told.append("no news counts as event-free, which biases the hazard down")
    return ", ".join([*told, *_reader(endpoint)])


def _reader(endpoint: Endpoint) -> Iterator[str]:
    if endpoint.reviews:
        scans = "stop when that is called" if endpoint.scans_stop else "go on until both call it"
        yield f"a second read of the scans of {endpoint.reviews}, which {scans}"
    if endpoint.noise:
        yield f"the reader's call errs by a lognormal factor with sigma {endpoint.noise:g}"
    if endpoint.time_ratio is not None:
        yield f"the reader calls it at the true time times {quantity(endpoint.time_ratio)}"
    if endpoint.lag:
        yield f"reported {span(endpoint.lag)} later than the patient's other records"


def operations_in_words(operations: Operations) -> Iterator[str]:
    """Only what is given at this level."""
    if operations.accrual:
        yield _accrual(operations.accrual)
    yield from map(_sites, operations.sites or ())
    for region, limits in (operations.regions or {}).items():
        bounds = {"at least": limits.minimum, "at most": limits.cap}
        told = [f"{side} {_places(limit)}" for side, limit in bounds.items() if limit]
        yield f"{region} enrols {listed(told) if told else 'freely'}"
    if operations.ramp_up:
        yield f"recruitment ramps up over {span(operations.ramp_up)}, and again after each stop"
    if screening := operations.screening:
        yield (
            f"screening takes {quantity(screening.takes, span)}, and "
            f"{quantity(screening.failure, percent)} fail it"
        )
    if dropout := operations.dropout:
        yield f"dropout: {_loss(dropout)}"
        yield from (
            f"dropout from {name}: {_loss(each)}" for name, each in dropout.endpoints.items()
        )
    if scans := operations.scans:
        told = [_schedule("scans", scans)]
        if scans.censor_after_missed:
            told.append(f"an event after {scans.censor_after_missed} missed in a row is censored")
        if scans.no_baseline:
            told.append(f"{percent(scans.no_baseline)} have no baseline scan")
        yield "; ".join(told)
    if contacts := operations.contacts:
        sweep = (
            ""
            if contacts.sweep is None
            else f"; a sweep within {span(contacts.sweep)} of a cut-off"
        )
        yield _schedule("survival contacts", contacts) + sweep
    if operations.reporting_lag is not None:
        yield f"reporting lag: {quantity(operations.reporting_lag, span)}"
    if dsmb := operations.dsmb:
        steps = [
            f"{quantity(getattr(dsmb, s), span)} to the {s}" for s in ("lock", "meeting", "action")
        ]
        habits = f"; it meets only every {span(dsmb.every)}" if dsmb.every else ""
        if dsmb.follows < 1:
            habits += f"; it follows non-binding advice with probability {dsmb.follows:g}"
        yield f"DSMB: from a cut-off, {', then '.join(steps)}{habits}"
    if costs := operations.costs:
        keys = ("patient", "screen_failure", "site", "site_month", "month")
        prices = [(getattr(costs, key), key.replace("_", " ")) for key in keys]
        yield "costs: " + listed(f"{number(price)} a {item}" for price, item in prices if price)


def beliefs_in_words(beliefs: Beliefs) -> Iterator[str]:
    for each in beliefs.draws:
        name = f" ({each.draw.name})" if isinstance(each.draw, NamedDraw) else ""
        related = relation(each.draw)
        how = _relation(related) if related else quantity(plain(each.draw))
        yield f"{dotted(each.path)}{name} is drawn for each trial: {how}; below, at its median"
    names = {place: name for name, place in beliefs.names.items()}
    for each, place in beliefs.copies:
        yield f"{dotted(each.path)} has the value of {names[place]}"
    for (i, one), (j, other) in itertools.combinations(enumerate(beliefs.joined), 2):
        if correlation := beliefs.correlation[i, j]:
            yield f"{names[one]} and {names[other]} have a correlation of {correlation:g}"


def _relation(related: Related) -> str:
    told = related.to if related.power == 1 else f"{related.to} to the power {related.power:g}"
    if related.times != 1:
        told = f"{related.times:g} times {told}"
    if related.sigma:
        told += f", times lognormal noise with sigma {related.sigma:g}"
    if related.plus:
        told += f", plus {related.plus:g}"
    return f"{told}, plus normal noise with SD {related.sd:g}" if related.sd else told


def value_in_words(value: Value, plan: Plan) -> Iterator[str]:
    yield f"all money is in {value.currency}, the costs too"
    yield f"it is discounted at {percent(value.discount_rate)} a year, from month 0"
    if isinstance(table := value.peak_sales, SalesByEffect):
        points = zip(table.sales, table.effects, strict=True)
        peak = listed(f"{number(sales)} a year at {effect:g}" for sales, effect in points)
        scale = kind_of(plan.endpoints[table.endpoint]).effect
        peak += f", by the observed {scale} of {table.endpoint}"
    else:
        peak = f"{number(table)} a year"
    ends = f"in month {quantity(value.exclusivity_ends or 0.0)}"
    if value.exclusivity_lasts:
        ends = f"{span(value.exclusivity_lasts)} after it"
    yield f"net sales peak {span(value.time_to_peak)} after the first launch, and end {ends}"
    yield f"the peak is {peak}"
    for name, filing in value.filings.items():
        needs = listed(each if isinstance(each, str) else _need(each) for each in filing.needs)
        told = (
            f"filing {name}: launches {span(filing.takes)} after winning {needs}, with a chance of "
            f"{percent(filing.approval)}, in {percent(filing.market)} of the market"
        )
        if filing.withdrawn_after is not None:
            told += (
                f"; it ends at a full launch, or without one {span(filing.withdrawn_after)} after "
                "the program does"
            )
        yield told


def _need(need: Need) -> str:
    claim = Claim(need.endpoint, need.arm, need.subgroup, need.margin)
    return claim_name(claim, name_arm=need.arm is not None)


def _places(limit: float) -> str:
    return f"{percent(limit)} of a trial" if limit < 1 else f"{limit:,} patients"


def _accrual(accrual: Accrual) -> str:
    spacing = "at even gaps" if accrual.spacing == "even" else "at random"
    if accrual.over is not None:
        return f"accrual: everyone within {quantity(accrual.over, span)}, {spacing}"
    changes = f", changing at {listed(map(span, accrual.changes_at))}" if accrual.changes_at else ""
    return f"accrual: {quantity(accrual.rate)} candidates a month, {spacing}{changes}"


def _sites(sites: Sites) -> str:
    since = f"look {sites.after}" if sites.after else f"the start of {sites.stage or 'the trial'}"
    region = f" in {sites.region}" if sites.region else ""
    cap = f", each enrolling at most {sites.cap}" if sites.cap else ""
    return (
        f"{sites.count} sites{region}{cap}; candidates a month at each: {quantity(sites.rate)}; "
        f"opening after {since}: {quantity(sites.opens, span)}"
    )


def _loss(loss: Loss) -> str:
    if loss.by is not None:
        return f"{quantity(loss.probability, percent)} by {span(loss.by)}"
    if loss.rate is not None:
        return f"a hazard of {quantity(loss.rate)} a month"
    return f"after {quantity(loss.time, span)}"


def _schedule(what: str, schedule: Schedule) -> str:
    if schedule.every == 0:
        return f"no {what}"
    told = [f"{what} every {quantity(schedule.every, span)}"]
    if schedule.changes_at:
        told.append(f"changing at {listed(map(span, schedule.changes_at))}")
    if schedule.window:
        told.append(f"±{span(schedule.window)}")
    if schedule.missed:
        told.append(f"{percent(schedule.missed)} missed")
    return ", ".join(told)
