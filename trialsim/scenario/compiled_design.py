"""A design made ready to run: its plan, each stage's operations, and who is asked at each look.

Whatever does not hold together is refused here, before anything runs.
"""

import inspect
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import attrs

from trialsim.contract.draws import Draw, mean
from trialsim.contract.endpoints import DEATH, Endpoint
from trialsim.contract.errors import Path, ScenarioError, within
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.global_random import watching
from trialsim.contract.guard import guarded
from trialsim.contract.hypotheses import Hypothesis
from trialsim.contract.plan import (
    Allocation,
    Opening,
    Pace,
    Plan,
    PlannedLook,
    PlannedStage,
    recurs,
    settled,
)
from trialsim.contract.plugins import Process
from trialsim.contract.preparation import fully_prepared
from trialsim.contract.registry import can_be
from trialsim.contract.subgroups import require_stratifiers
from trialsim.contract.triggers import Trigger, walk
from trialsim.scenario.declarations import declared
from trialsim.scenario.design import Design, LookSpec, Stage
from trialsim.scenario.inheritance import by_stage
from trialsim.scenario.operations import MOST_CANDIDATES, Accrual, Operations, Sites
from trialsim.scenario.pace import expected_pace, restart_delay
from trialsim.scenario.prepared_rules import AskedAt, PreparedRule, rules_of, stand_ins_for
from trialsim.scenario.ratios import block_of
from trialsim.scenario.value import Value, can_file


@attrs.frozen
class Supply:
    """A pool or a group of sites that sends candidates."""

    source: Accrual | Sites
    key: str  # of its random numbers
    stage: int | None  # begins when this stage starts...
    look: int | None  # ...or after this look
    since: int  # the stage whose operations list it
    until: int  # the stage that replaces it
    patients: int  # those whom `over` spreads
    pace: Pace

    @property
    def is_pool(self) -> bool:
        return isinstance(self.source, Accrual)


class UserProcess(NamedTuple):
    stage: int  # the one that starts it
    process: Process  # as its `prepare` left it
    at: Path
    admits: bool  # it is asked about each candidate
    is_unblinded: bool


@attrs.frozen(kw_only=True)
class CompiledDesign:
    name: str
    given: Design  # as the scenario has it
    plan: Plan
    operations: tuple[Operations, ...]  # in force in each stage
    white_space: tuple[float | Draw, ...]
    supplies: tuple[Supply, ...]
    rules: tuple[PreparedRule, ...]
    asked_at: AskedAt
    stand_ins: tuple[frozenset[int], ...]  # for each look, the later ones that can do its work
    processes: tuple[UserProcess, ...]
    look_places: tuple[Path, ...]
    readers: tuple[str, ...]  # the endpoints whose reader is a second one, or errs
    value: Value | None = None

    @property
    def main_endpoint(self) -> str:
        """The one that success requires, else the one that the final look or its rule is about."""
        final = [self.rules[i].plugin for i in self.asked_at[-1] if not self.rules[i].observes]
        tested = getattr(final[0], "endpoint", None) if len(final) == 1 else None
        about = [*self.given.requires, self.plan.looks[-1].endpoint, tested, DEATH]
        about += self.plan.endpoints
        return next(name for name in about if name in self.plan.endpoints and name)

    @property
    def hypotheses(self) -> tuple[Hypothesis, ...]:
        """All that the obeyed rules declare. Two rules may declare the same claim."""
        return _obeyed_hypotheses(self.rules)

    @property
    def all_declared(self) -> bool:
        return all(rule.hypotheses is not None for rule in self.rules if not rule.observes)

    @property
    def filings_out_of_reach(self) -> list[str]:
        """Those that need a claim which its rules say that they never make."""
        if self.value is None or not self.all_declared:
            return []
        claims, filings = [each.claim for each in self.hypotheses], self.value.filings
        return [name for name in filings if not can_file(filings[name], claims, self.plan)]

    def briefing(self, rule: PreparedRule) -> Plan:
        """The plan as a rule is told it before the run, with the design's other rules."""
        return _briefing(self.plan, rule, self.rules, self.asked_at)


def _briefing(
    plan: Plan, rule: PreparedRule, rules: tuple[PreparedRule, ...], asked_at: AskedAt
) -> Plan:
    obeyed = [[rules[i] for i in asked if not rules[i].observes] for asked in asked_at]
    return attrs.evolve(
        plan,
        asked=rule.asked,
        rules=tuple(tuple(each.given for each in at_look) for at_look in obeyed),
        rule_names=tuple(tuple(each.name for each in at_look) for at_look in obeyed),
        hypotheses=_obeyed_hypotheses(rules),
    )


def _obeyed_hypotheses(rules: tuple[PreparedRule, ...]) -> tuple[Hypothesis, ...]:
    return tuple(each for rule in rules if not rule.observes for each in rule.hypotheses or ())


def _made_ready(rule: PreparedRule, briefing: Plan) -> PreparedRule:
    plugin = prepared(rule.given, briefing, rule.at)
    return attrs.evolve(rule, plugin=plugin, hypotheses=declared(plugin, briefing, rule.at))


def compile_design(name: str, design: Design, common: Operations, blank: Plan) -> CompiledDesign:
    """`blank` is a plan that holds only the scenario's arms, strata and endpoints."""
    at: Path = ("designs", name)
    stages = design.all_stages
    places = [(*at, "stages", s) if design.stages else at for s in range(len(stages))]
    _check_names(stages, places)
    plan, look_places = _plan(design, blank, at, places)
    operations = by_stage(common, design)
    if not operations[0].recruits:
        raise ScenarioError(
            f"design '{name}' has no patients to draw on. Add accrual: {{rate: 25}}, or sites.",
            at=("operations",),
        )
    _check_screening(design, operations[0], at, places)
    supplies = tuple(_supplies(stages, operations, plan))
    openings = tuple(_opening(plan, s, supplies, each) for s, each in enumerate(operations))
    plan = attrs.evolve(
        plan, paces=openings[0].paces, resumes=plan.stages[0].white_space, openings=openings
    )
    rules, asked_at = rules_of(design, plan, at, places, look_places)
    rules = tuple(_made_ready(rule, _briefing(plan, rule, rules, asked_at)) for rule in rules)
    return CompiledDesign(
        name=name,
        given=design,
        plan=plan,
        operations=tuple(operations),
        white_space=tuple(stage.white_space for stage in stages),
        supplies=supplies,
        rules=rules,
        asked_at=asked_at,
        stand_ins=tuple(stand_ins_for(look, plan, rules) for look in plan.looks),
        processes=tuple(_processes(design, operations[0], plan, at, places)),
        look_places=look_places,
        readers=tuple(n for n, e in plan.endpoints.items() if e.reviews or e.noise or e.time_ratio),
    )


def prepared(plugin: Any, plan: Plan, at: Path) -> Any:
    if not hasattr(plugin, "prepare"):
        return plugin
    with watching([plugin]), guarded(plugin, at):
        ready = plugin.prepare(plan)
        if ready is not None and not (can_be(ready, "rule") or can_be(ready, "process")):
            raise ScenarioError(f"prepare returned {ready!r}. Return None, or the plugin to use.")
        return plugin if ready is None else fully_prepared(ready, plan)


def _check_screening(design: Design, first: Operations, at: Path, places: list[Path]) -> None:
    """Every candidate is simulated, whether or not they pass."""
    screening, owner = first.screening, () if design.operations.screening is None else at
    for stage, place in zip(design.all_stages, places, strict=True):
        if stage.operations.screening is not None:
            screening, owner = stage.operations.screening, place
        patients = min(stage.patients, design.patients or stage.patients)
        if screening and patients > (1 - mean(screening.failure)) * MOST_CANDIDATES:
            raise ScenarioError(
                f"so many fail that over {MOST_CANDIDATES:,} would be screened to find "
                f"{patients:,} patients. Lower it, and lower the rate of accrual to match.",
                at=(*owner, "operations", "screening", "failure"),
            )


def _check_names(stages: tuple[Stage, ...], places: list[Path]) -> None:
    seen: set[tuple[str, str | None]] = set()
    for stage, place in zip(stages, places, strict=True):
        if not stage.looks:
            raise ScenarioError("the list is empty. Give at least one look.", at=(*place, "looks"))
        looks = [("look", look.name, (*place, "looks", i)) for i, look in enumerate(stage.looks)]
        for what, name, at in [("stage", stage.name, place), *looks]:
            if name is not None and (what, name) in seen:
                raise ScenarioError(f"two {what}s are called '{name}'. Rename one.", at=at)
            seen.add((what, name))


def _plan(
    design: Design, blank: Plan, at: Path, places: list[Path]
) -> tuple[Plan, tuple[Path, ...]]:
    stages = design.all_stages
    blank = attrs.evolve(blank, stratify_by=design.stratify_by)
    if design.randomisation == "stratified":
        with within(*at):
            require_stratifiers(blank, "randomisation")
    weights = _weights(design.allocation, blank.arms, at)
    planned = tuple(
        PlannedStage(
            stage.name,
            stage.patients,
            sum(len(each.looks) for each in stages[: s + 1]),
            stage.when_full == "continue",
            range(0 if stage.analyse == "all" else s, s + 1),
            mean(stage.white_space),
            _weights(stage.allocation, blank.arms, places[s]),
        )
        for s, stage in enumerate(stages)
    )
    first = planned[0].allocation or weights or FrozenDict(dict.fromkeys(blank.arms, 1.0))
    _check_blocks(design, first, at)
    plan = attrs.evolve(
        blank,
        stages=planned,
        analysis=design.analysis,
        allocations=(Allocation(0.0, 0, first),),
        max_patients=design.patients if design.stages else None,
    )
    looks: list[PlannedLook] = []
    look_places = []
    for s, stage in enumerate(stages):
        for i, spec in enumerate(stage.looks):
            look_places.append((*places[s], "looks", i))
            with within(*look_places[-1]):
                trigger = settled(plan, spec)
                _check_reach(trigger, plan, s)
            about = _endpoint_of(spec, trigger, plan.endpoints)
            last = i == len(stage.looks) - 1
            looks.append(
                PlannedLook(
                    len(looks) + 1, spec.name, s, trigger, about, spec.by == "sponsor", last
                )
            )
    return attrs.evolve(plan, looks=tuple(looks)), tuple(look_places)


def _weights(
    given: Mapping[str, float] | None, arms: tuple[str, ...], at: Path
) -> Mapping[str, float] | None:
    if given is None:
        return None
    if arms[0] not in given or not any(given.values()) or len(given) < min(len(arms), 2):
        raise ScenarioError(
            f"give a weight to the control, '{arms[0]}', and to each treatment arm that is open; "
            "at least one must be above 0.",
            at=(*at, "allocation"),
        )
    return FrozenDict((arm, given[arm]) for arm in arms if arm in given)


def _check_blocks(design: Design, weights: Mapping[str, float], at: Path) -> None:
    block = block_of(tuple(weights.values()), 1)
    if design.block_size and (not block or design.block_size % len(block)):
        mend = f"Use a multiple of {len(block)}." if block else "Use whole weights."
        raise ScenarioError(
            f"blocks of {design.block_size} cannot hold this allocation. {mend}",
            at=(*at, "block_size"),
        )


def _endpoint_of(spec: LookSpec, trigger: Trigger, endpoints: Mapping[str, Endpoint]) -> str | None:
    counted = {part.endpoint for _, part in walk(trigger) if part.endpoint} or set(endpoints)
    return spec.endpoint or (counted.pop() if len(counted) == 1 else None)


def most_analysed(plan: Plan, stage: int, since: int) -> int:
    """How many could be randomised, as planned, from the start of one stage to a later look."""
    earlier = sum(each.patients for each in plan.stages[:stage])
    limit = attrs.evolve(plan, stage=stage, earlier_patients=earlier).limit
    return max(limit - sum(each.patients for each in plan.stages[:since]), 0)


def _check_reach(trigger: Trigger, plan: Plan, stage: int) -> None:
    names = [each.name for each in plan.stages]
    for at, part in walk(trigger):
        counted = [names.index(name) for name in part.stages or ()] or plan.stages[stage].analysed
        if max(counted) > stage:
            raise ScenarioError(
                f"'{names[max(counted)]}' starts after this look. Count an earlier stage.",
                at=(*at, "stages"),
            )
        most = most_analysed(plan, stage, min(counted))
        if part.count and part.count[1] > most and not recurs(plan, part):
            what, target = part.count
            raise ScenarioError(
                f"{target} {what} cannot come from {most} patients. "
                f"Wait for fewer {what}, or randomise more patients.",
                at=(*at, what),
            )


def _processes(
    design: Design, first: Operations, plan: Plan, at: Path, places: list[Path]
) -> Iterator[UserProcess]:
    """The first stage starts all those in force, and a later one only those that it lists."""
    inherited = () if design.operations.processes is None else at
    for s, stage in enumerate(design.all_stages):
        owner = inherited if stage.operations.processes is None else places[s]
        for i, process in enumerate((stage.operations if s else first).processes or ()):
            place = (*owner, "operations", "processes", i)
            ready = prepared(process, plan, place)
            is_unblinded = _admits(ready) and getattr(ready, "unblinded", None) is True
            yield UserProcess(s, ready, place, _admits(ready), is_unblinded)


def _admits(process: Any) -> bool:
    """Whether it has `admit(env, candidate)`, and not a helper of its own by that name."""
    try:
        parameters = list(inspect.signature(process.admit).parameters)
    except (AttributeError, TypeError, ValueError):
        return False
    return not hasattr(process, "run") or (len(parameters) == 2 and "trial" not in parameters)


def _supplies(
    stages: tuple[Stage, ...], operations: list[Operations], plan: Plan
) -> Iterator[Supply]:
    starts = [s for s, stage in enumerate(stages) if s == 0 or stage.operations.recruits]
    names = [stage.name for stage in stages]
    numbers = {look.name: look.number for look in plan.looks}
    for start, until in zip(starts, [*starts[1:], len(stages)], strict=True):
        ops = operations[start]
        patients = sum(stage.patients for stage in stages[start:until])
        patients = min(patients, plan.max_patients or patients)
        sources: tuple[Accrual | Sites, ...] = (ops.accrual,) if ops.accrual else ops.sites or ()
        for g, source in enumerate(sources):
            stage: int | None = start
            look = None
            if isinstance(source, Sites) and source.after is not None:
                stage, look = None, numbers.get(source.after)
            elif isinstance(source, Sites) and source.stage is not None:
                stage = max(names.index(source.stage), start) if source.stage in names else None
            pace = attrs.evolve(expected_pace(source, ops, patients), until=until)
            yield Supply(source, f"{start}.{g}", stage, look, start, until, patients, pace)


def _opening(
    plan: Plan, stage: int, supplies: tuple[Supply, ...], operations: Operations
) -> Opening:
    white_space = plan.stages[stage].white_space
    begun = [each for each in supplies if each.stage == stage < each.until]
    # Sites start up during the white space, whereas a pool starts after it.
    paces = (each.pace.starting(white_space if each.is_pool else 0.0) for each in begun)
    return Opening(tuple(paces), white_space + restart_delay(operations) if white_space else 0.0)
