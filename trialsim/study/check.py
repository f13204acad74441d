"""Says back what a scenario was understood to mean, and what that implies."""

import math
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from trialsim.contract import registry
from trialsim.contract.errors import dotted, listed
from trialsim.contract.global_random import watching
from trialsim.contract.inert import inert
from trialsim.contract.units import percent
from trialsim.engine.rows import Row
from trialsim.engine.trial import Trial
from trialsim.scenario import alpha
from trialsim.scenario.compiled import compiled
from trialsim.scenario.compiled_design import CompiledDesign, most_analysed
from trialsim.scenario.compiled_truth import CompiledTruth
from trialsim.scenario.notes import notes
from trialsim.scenario.scenario import Scenario
from trialsim.scenario.sweeps import at_each_point, at_point
from trialsim.study import arguments, surprises
from trialsim.study.batch import Batch, Cell, Job
from trialsim.study.describe import (
    endpoint_in_words,
    operations_in_words,
    plugin_in_words,
    rule_in_words,
)
from trialsim.study.wording import calendar, number, quantity, span

REPLICATES = 200
Line = tuple[int, str]  # depth and text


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
    if found:
        lines += [(0, "Notes"), *((1, note) for note in found)]
    return "\n".join(_wrapped(depth, inert(text)) for depth, text in lines).lstrip()


def in_words(
    scenario: Scenario,
    *,
    designs: list[str],
    dates: "Mapping[tuple[str, str], _Dates] | None" = None,
) -> list[Line]:
    lines = [*_overview(scenario), (0, "Truths")]
    for truth in scenario.truths:
        lines += _truth(scenario, truth, dates[designs[0], truth].detected if dates else {})
    for name in designs:
        lines += _design(scenario, compiled(scenario).designs[name])
        if dates:
            lines.append(
                (1, f"Expected months, from {REPLICATES} trials that no rule stops early:")
            )
            lines += [(2, f"{t}: {dates[name, t].in_words(scenario)}") for t in scenario.truths]
    return lines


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
        self.flagged: dict[str, int] = {}
        self.detected: dict[tuple[str, str], list[Any]] = {}
        self.looks = len(compiled(batch.scenario).designs[cell.design].plan.looks)
        for replicate in range(REPLICATES):
            self._add(batch.trial(cell, replicate))

    def _add(self, trial: Trial) -> None:
        row = trial.result()
        self.last_entry.append(row["last_entry"] or 0.0)
        self.duration.append(row["duration"])
        self.rows += trial.rows.looks
        for look in trial.rows.looks:
            self.cutoffs.setdefault(look["look"], []).append(look["cutoff"])
        for flag in trial.log.flags:
            self.flagged[flag] = self.flagged.get(flag, 0) + 1
        for name, endpoint in trial.status.plan.endpoints.items():
            visits = trial.patients.survival[name].visits if endpoint.read == "scan" else None
            if visits is not None:
                occurs = trial.patients.outcome[name]
                death = trial.patients.outcome.get(endpoint.includes or "", occurs + math.inf)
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
            share = f" (held in {percent(len(held) / REPLICATES)})" * (len(held) < REPLICATES)
            told.append(f"look {look} {month(held)}{share}" if held else f"look {look} never held")
        told.append(f"end {month(self.duration)}")
        told += [f"{percent(n / REPLICATES)} flagged {flag}" for flag, n in self.flagged.items()]
        return "; ".join(told)


def _overview(scenario: Scenario) -> Iterator[Line]:
    protocols = compiled(scenario).designs.values()
    yield 0, scenario.name
    first, *others = scenario.arms
    yield 1, f"Arms: {listed([f'{first} (the control)', *others]) if others else f'{first} alone'}"
    if scenario.strata:
        yield 1, f"Strata: {listed(f'{k} {percent(v)}' for k, v in scenario.strata.items())}"
    yield 0, "Endpoints"
    stages = [operations for protocol in protocols for operations in protocol.operations]
    for name, endpoint in next(iter(protocols)).plan.endpoints.items():
        yield 1, endpoint_in_words(name, endpoint, stages)
    yield 0, "Operations"
    yield from ((1, line) for line in operations_in_words(scenario.operations))


def _truth(
    scenario: Scenario, name: str, detected: Mapping[tuple[str, str], list[Any]]
) -> Iterator[Line]:
    world = compiled(scenario).truths[name]
    yield 1, name
    for _, path, draw in world.draws:
        yield 2, f"{dotted(path)} is drawn for each trial: {quantity(draw)}; below, at its median"
    for model, place in zip(world.typical().models, world.places, strict=True):
        yield from ((2, line) for line in plugin_in_words(model, place, scenario.arms))
    yield from ((2, line) for line in _overall(world.typical()))
    if world.right_arms:
        yield 2, f"a selection is right if it keeps {' or '.join(world.right_arms)}"
    medians: dict[str, list[str]] = {}
    for (endpoint, arm), found in detected.items():
        if len(times := np.concatenate(found)):
            median = np.quantile(times, 0.5, method="lower")
            medians.setdefault(endpoint, []).append(f"{arm} {number(median)}")
    for endpoint, told in medians.items():
        yield 2, f"median {endpoint} as scans detect it, in months: about {', '.join(told)}"


def _overall(world: CompiledTruth) -> Iterator[str]:
    """Where strata differ, the effect by which a claim in everyone is judged."""
    for name, endpoint in world.endpoints.items():
        scale = "hazard ratio" if endpoint.kind == "survival" else "difference"
        for arm in world.arms[1:]:
            if world.differs(name, arm) and (effect := world.effect(name, arm, None)) is not None:
                shown = " to ".join(f"{each:.3g}" for each in np.atleast_1d(effect))
                yield f"in everyone: {name}, {arm}: {scale} {shown}"


def _design(scenario: Scenario, protocol: CompiledDesign) -> Iterator[Line]:
    design, plan = protocol.given, protocol.plan
    last = len(plan.stages) - 1
    resizes = any(getattr(seat.plugin, "max_patients", None) for seat in protocol.rules)
    grows = ", unless its rule adds more" * resizes
    yield 0, f"Design {protocol.name}: at most {most_analysed(plan, last, 0)} patients{grows}"
    ratio = ", ".join(f"{arm} {weight:g}" for arm, weight in plan.allocation.items())
    size = f" of {design.block_size}" if design.block_size else ""
    how = {"simple": "independently", "stratified": f"in blocks{size} within strata"}
    yield 1, f"randomised {how.get(design.randomisation, f'in blocks{size}')}: {ratio}"
    if design.requires:
        yield 1, f"success needs a claim on {listed(design.requires)}"
    if total := alpha.in_words(protocol):
        yield 1, total
    yield from ((1, line) for line in operations_in_words(design.operations))
    for s, stage in enumerate(design.all_stages):
        depth = 2 if design.stages else 1
        if design.stages:
            analysed = most_analysed(plan, s, plan.stages[s].analysed.start)
            full = "goes on randomising" if stage.when_full == "continue" else "pauses"
            told = [f"Stage {stage.name}: {stage.patients} new patients"]
            told.append(
                f"at most {analysed} analysed" + ", this stage's alone" * (stage.analyse == "stage")
            )
            told += [f"{full} when full"] * (s < last)
            told += [f"after white space of {quantity(stage.white_space, span)}"] * bool(
                stage.white_space
            )
            yield 1, "; ".join(told)
            yield from ((2, line) for line in operations_in_words(stage.operations))
        for starts, process, at in protocol.processes:
            if starts == s:
                yield from ((depth, line) for line in plugin_in_words(process, at, plan))
        yield from ((depth + more, line) for more, line in _looks(protocol, s))


def _looks(protocol: CompiledDesign, stage: int) -> Iterator[Line]:
    plan = protocol.plan
    for look, panel in zip(plan.looks, protocol.asked_at, strict=True):
        if look.stage == stage:
            name, blinded = f" ({look.name})" * bool(look.name), ", blinded" * look.blinded
            yield 0, f"Look {look.number}{name} at {look.trigger}{blinded}"
            for seat in (protocol.rules[i] for i in panel):
                label = f"{'observer ' * seat.observes}{seat.name or registry.label(seat.given)}"
                if look.number == seat.asked[0]:
                    told = rule_in_words(seat, protocol)
                    yield 1, f"{label}: {' '.join(told)}"
                else:
                    yield 1, f"{label}, as above"
