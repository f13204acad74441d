"""Says back what a scenario was understood to mean, and what that implies."""

import itertools
import math
import textwrap
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from trialsim import activity
from trialsim.contract import registry
from trialsim.contract.endpoints import kind_of
from trialsim.contract.errors import listed
from trialsim.contract.global_random import watching
from trialsim.contract.inert import inert
from trialsim.contract.plan import Plan
from trialsim.contract.subgroups import stratifiers
from trialsim.contract.units import percent
from trialsim.engine.rows import Row
from trialsim.engine.trial import Trial
from trialsim.scenario import alpha
from trialsim.scenario.compiled import compiled
from trialsim.scenario.compiled_design import CompiledDesign, most_analysed
from trialsim.scenario.compiled_truth import REDRAWN, CompiledTruth
from trialsim.scenario.design import Stage
from trialsim.scenario.notes import notes
from trialsim.scenario.scenario import Scenario, titles_of
from trialsim.scenario.sweeps import at_each_point, at_point
from trialsim.study import arguments, flags, surprises
from trialsim.study.batch import Batch, Cell, Job
from trialsim.study.describe import (
    beliefs_in_words,
    endpoint_in_words,
    operations_in_words,
    plugin_in_words,
    rule_in_words,
    value_in_words,
)
from trialsim.study.wording import calendar, number, quantity, span

REPLICATES = 200
Line = tuple[int, str]  # depth and text


@activity.doing("Simulating a few trials, for the expected dates")
def check(scenario: Scenario) -> str:
    """The scenario in words, with expected dates from a few trials that no rule stops."""
    scenario = arguments.a_scenario(scenario)
    points, base = at_each_point(scenario), at_point(scenario, {})
    batch = Batch(base, Job(seed=1, obey="none"))
    with watching(batch.own_plugins):
        dates = {(cell.design, cell.truth): _Dates(batch, cell) for cell in batch.cells}
    lines = in_words(base, designs=list(base.designs), dates=dates)
    if scenario.sweep is not None:
        lines += [(0, f"Sweep of {len(points):,} points"), *((1, path) for path in points[0][0])]
    found = notes(scenario)
    for (design, truth), each in dates.items():
        found += surprises.overtaken(design, truth, compiled(base).designs[design].plan, each.rows)
    found += _common_flags(dates)
    if found:
        lines += [(0, "Notes"), *((1, note) for note in found)]
    return "\n".join(_wrapped(depth, inert(text)) for depth, text in lines).lstrip()


def _common_flags(dates: "Mapping[tuple[str, str], _Dates]") -> Iterator[str]:
    common = {
        (design, flag): None
        for (design, _), each in dates.items()
        for flag, count in each.flagged.items()
        if count > flags.COMMON * REPLICATES
    }
    for design, flag in common:
        if meaning := flags.meanings([flag]).get(flag):
            yield f"many trials of design '{design}' are flagged {flag}. {meaning}"


def in_words(
    scenario: Scenario,
    *,
    designs: list[str],
    dates: "Mapping[tuple[str, str], _Dates] | None" = None,
) -> list[Line]:
    lines = [*_overview(scenario), (0, "Truths")]
    for truth in scenario.truths:
        lines += _truth(scenario, truth, dates[designs[0], truth] if dates else None)
    for name in designs:
        heading, *rest = _design(scenario, compiled(scenario).designs[name])
        titles = _titles(scenario, "designs", name) if dates else []  # the report has its own place
        lines += [heading, *((1, line) for line in titles), *rest]
        if dates:
            lines.append(
                (1, f"Expected months, from {REPLICATES} trials that no rule stops early:")
            )
            lines += [(2, f"{t}: {dates[name, t].in_words(scenario)}") for t in scenario.truths]
    return lines


def _titles(scenario: Scenario, section: str, name: str) -> list[str]:
    return [f"{key}: {text}" for key, text in titles_of(scenario)[section].get(name, {}).items()]


def _wrapped(depth: int, text: str) -> str:
    indent = "  " * depth
    if not depth:
        return f"\n{text}"
    return textwrap.fill(
        text, 100, initial_indent=indent, subsequent_indent=f"{indent}    ", break_on_hyphens=False
    )


class _Dates:
    """What a few trials of one design under one truth show."""

    def __init__(self, batch: Batch, cell: Cell) -> None:
        self.cutoffs: dict[int, list[float]] = {}
        self.rows: list[Row] = []  # of the looks
        self.last_entry: list[float] = []
        self.duration: list[float] = []
        self.flagged: Counter[str] = Counter()
        self.detected: dict[tuple[str, str], list[Any]] = {}  # times, by endpoint and arm
        self.disagreements: dict[str, list[Any]] = {}  # whether each patient's two reads differ
        self.redrawn = 0  # trials whose truth had to be drawn again
        self.looks = len(compiled(batch.scenario).designs[cell.design].plan.looks)
        for replicate in range(REPLICATES):
            self._add(batch.trial(cell, replicate))

    def _add(self, trial: Trial) -> None:
        row = trial.result()
        self.last_entry.append(row["last_entry"] or 0.0)
        self.duration.append(row["duration"])
        self.rows += trial.rows.looks
        self.redrawn += bool(row.get(REDRAWN))
        for look in trial.rows.looks:
            self.cutoffs.setdefault(look["look"], []).append(look["cutoff"])
        for flag in trial.log.flags:
            self.flagged[flag] += 1
        for name, endpoint in trial.status.plan.endpoints.items():
            if endpoint.reviews:
                first, second = (trial.patients.survival[e].time for e in (endpoint.reviews, name))
                self.disagreements.setdefault(name, []).append(first != second)
            visits = trial.patients.survival[name].visits if endpoint.read == "scan" else None
            if visits is not None:
                occurs = trial.patients.outcome[name]
                death = trial.patients.outcome.get(endpoint.includes or "", occurs + math.inf)
                if endpoint.death_at == "next_scan":
                    occurs, death = np.minimum(occurs, death), death + math.inf
                found = np.minimum(visits.next(occurs, death)[0], death)
                for code, arm in enumerate(trial.status.plan.arms):
                    self.detected.setdefault((name, arm), []).append(
                        found[trial.patients.arm == code]
                    )

    def in_words(self, scenario: Scenario) -> str:
        def month(months: list[float]) -> str:
            average = float(np.mean(months))
            date = f" ({calendar(scenario.start, average)})" if scenario.start else ""
            return f"{average:.1f}{date}"

        told = [f"last patient {month(self.last_entry)}"]
        for look in range(1, self.looks + 1):
            held = self.cutoffs.get(look, [])
            share = ""
            if len(held) < REPLICATES:
                share = f" (held in {percent(len(held) / REPLICATES)})"
            told.append(f"look {look} {month(held)}{share}" if held else f"look {look} never held")
        told.append(f"end {month(self.duration)}")
        told += [f"{percent(n / REPLICATES)} flagged {flag}" for flag, n in self.flagged.items()]
        return "; ".join(told)


def _overview(scenario: Scenario) -> Iterator[Line]:
    designs = list(compiled(scenario).designs.values())
    plan, value = designs[0].plan, designs[0].value  # only what all designs share is told here
    yield 0, scenario.name
    first, *others = scenario.arms
    yield 1, f"Arms: {listed([f'{first} (the control)', *others]) if others else f'{first} alone'}"
    if plan.doses:
        yield 1, f"Doses: {listed(f'{dose:g}' for dose in plan.doses.values())}"
    if scenario.strata:
        yield 1, f"Strata: {listed(f'{k} {percent(v)}' for k, v in scenario.strata.items())}"
    if regions := compiled(scenario).regions:
        yield 1, f"Regions: {listed(regions)}"
    yield 0, "Endpoints"
    stages = [operations for design in designs for operations in design.operations]
    for name, endpoint in plan.endpoints.items():
        yield 1, endpoint_in_words(name, endpoint, stages)
    yield 0, "Operations"
    yield from ((1, line) for line in operations_in_words(scenario.operations))
    if value:
        yield 0, "Value"
        yield from ((1, line) for line in value_in_words(value, plan))


def _truth(scenario: Scenario, name: str, seen: _Dates | None) -> Iterator[Line]:
    truth = compiled(scenario).truths[name]
    yield 1, name
    if seen is not None:
        yield from ((2, line) for line in _titles(scenario, "truths", name))
    if truth.beliefs:
        yield from ((2, line) for line in beliefs_in_words(truth.beliefs))
    for model, place in zip(truth.typical().models, truth.places, strict=True):
        yield from ((2, line) for line in plugin_in_words(model, place, scenario.arms))
    yield from ((2, line) for line in _overall(truth.typical()))
    if truth.right_arms:
        yield 2, f"a selection is right if it keeps {' or '.join(truth.right_arms)}"
    if seen is None:
        return
    if seen.redrawn:
        share = seen.redrawn / REPLICATES
        yield 2, f"drawn again in about {share:.0%} of trials, where the values cannot hold"
    for endpoint, differs in seen.disagreements.items():
        reads, share = f"{truth.reviews[endpoint]} and {endpoint}", np.concatenate(differs).mean()
        yield 2, f"{reads} disagree, on the event or its date, in about {share:.0%} of patients"
    medians: dict[str, list[str]] = {}
    for (endpoint, arm), found in seen.detected.items():
        if len(times := np.concatenate(found)):
            median = np.quantile(times, 0.5, method="lower")
            medians.setdefault(endpoint, []).append(f"{arm} {number(median)}")
    for endpoint, told in medians.items():
        yield 2, f"median {endpoint} as scans detect it, in months: about {', '.join(told)}"


def _overall(truth: CompiledTruth) -> Iterator[str]:
    """Where strata differ, the effect by which a claim in everyone is judged."""
    for name, endpoint in truth.endpoints.items():
        scale = kind_of(endpoint).effect
        for arm in truth.arms[1:]:
            if truth.differs(name, arm) and (effect := truth.effect(name, arm, None)) is not None:
                shown = " to ".join(f"{each:.3g}" for each in np.atleast_1d(effect))
                yield f"in everyone: {name}, {arm}: {scale} {shown}"


def _design(scenario: Scenario, design: CompiledDesign) -> Iterator[Line]:
    given, plan = design.given, design.plan
    last = len(plan.stages) - 1
    resizes = any(getattr(rule.plugin, "max_patients", None) for rule in design.rules)
    grows = ", unless its rule adds more" if resizes else ""
    yield 0, f"Design {design.name}: at most {most_analysed(plan, last, 0)} patients{grows}"
    ratio = ", ".join(f"{arm} {weight:g}" for arm, weight in plan.allocation.items())
    size = f" of {given.block_size}" if given.block_size else ""
    cells = listed(itertools.compress(("strata", "regions"), stratifiers(plan)))
    how = {"simple": "independently", "stratified": f"in blocks{size} within {cells}"}
    yield 1, f"randomised {how.get(given.randomisation, f'in blocks{size}')}: {ratio}"
    if given.requires:
        yield 1, f"success needs a claim on {listed(given.requires)}"
    if total := alpha.in_words(design):
        yield 1, total
    yield from ((1, line) for line in operations_in_words(given.operations))
    for s, stage in enumerate(given.all_stages):
        depth = 2 if given.stages else 1
        if given.stages:
            yield 1, _stage(stage, plan, s)
            yield from ((2, line) for line in operations_in_words(stage.operations))
        for own in (each for each in design.processes if each.stage == s):
            yield from ((depth, line) for line in plugin_in_words(own.process, own.at, plan))
        yield from ((depth + more, line) for more, line in _looks(design, s))


def _stage(stage: Stage, plan: Plan, index: int) -> str:
    analysed = most_analysed(plan, index, plan.stages[index].analysed.start)
    alone = ", this stage's alone" if stage.analyse == "stage" else ""
    told = [f"Stage {stage.name}: {stage.patients} new patients"]
    told.append(f"at most {analysed} analysed{alone}")
    if index < len(plan.stages) - 1:
        full = "goes on randomising" if stage.when_full == "continue" else "pauses"
        told.append(f"{full} when full")
    if stage.white_space:
        told.append(f"after white space of {quantity(stage.white_space, span)}")
    return "; ".join(told)


def _looks(design: CompiledDesign, stage: int) -> Iterator[Line]:
    plan = design.plan
    for look, asked in zip(plan.looks, design.asked_at, strict=True):
        if look.stage == stage:
            name = f" ({look.name})" if look.name else ""
            blinded = ", blinded" if look.blinded else ""
            yield 0, f"Look {look.number}{name} at {look.trigger}{blinded}"
            for rule in (design.rules[i] for i in asked):
                label = rule.name or registry.label(rule.given)
                if rule.observes:
                    label = f"observer {label}"
                if look.number == rule.asked[0]:
                    told = rule_in_words(rule, design)
                    yield 1, f"{label}: {' '.join(told)}"
                else:
                    yield 1, f"{label}, as above"
