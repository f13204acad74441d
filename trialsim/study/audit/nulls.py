"""Derives a design's nulls from the scenario's truths, and lists those that cannot be built."""

import contextlib
import functools
import itertools
import math
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import attrs

from trialsim import activity
from trialsim.contract.endpoints import kind_of
from trialsim.contract.errors import PluginError, ScenarioError
from trialsim.contract.hypotheses import Claim, claim_name
from trialsim.contract.registry import is_built_in
from trialsim.scenario.compiled import compiled
from trialsim.scenario.compiled_truth import CompiledTruth
from trialsim.scenario.design import Design
from trialsim.scenario.scenario import Scenario, edited
from trialsim.study.audit import nuisance, others, questions
from trialsim.study.audit.others import NullAttempt, Recipe
from trialsim.study.audit.questions import AuditedEffect, Questions
from trialsim.study.audit.truths import FixedTruth
from trialsim.study.truth_kinds import some_values_of

MOST_RECIPES = 1000  # each makes up to 28 nulls
_TAILS = {"5th": 0.05, "95th": 0.95}


class Null(NamedTuple):
    name: str
    truth: Any  # as under a scenario's `truths`
    design: Design  # at the null's pace


class Shortfall(NamedTuple):
    why: str
    milder: bool = False  # a milder null stands in for it


@attrs.define
class Nulls:
    """The nulls of one design. The plainest come first."""

    scenario: Scenario  # as `_alone` cuts it down
    design: str
    questions: Questions
    inferred: bool
    built: list[Null] = attrs.Factory(list)
    not_built: dict[str, Shortfall] = attrs.Factory(dict)  # by name
    untried: list[str] = attrs.Factory(list)  # the claims that no null puts at their margin
    _seen: set[str] = attrs.Factory(set)
    _stand_ins: set[str] = attrs.Factory(set)  # several truths may give the same one

    def scenario_of(self, truths: dict[str, Any], design: Design) -> Scenario:
        return edited(self.scenario, {("truths",): truths, ("designs", self.design): design})

    def first_built(
        self, attempts: list[NullAttempt], prefix: str = ""
    ) -> tuple[str, FixedTruth] | None:
        """The first that can be built. None if all fail, or if it repeats an earlier null."""
        wanted, why = prefix + attempts[0].name, ""
        for attempt in attempts:
            try:
                truth = attempt.build()
            except ScenarioError as error:
                why = why or _without_advice(error)
                continue
            if problem := self.fault_in(truth.compiled):
                why = why or problem
                continue
            if attempt.name != attempts[0].name and truth.likeness not in self._stand_ins:
                self.not_built[wanted] = Shortfall(why, milder=True)
                self._stand_ins.add(truth.likeness)
            if truth.likeness in self._seen:
                return None
            self._seen.add(truth.likeness)
            return prefix + attempt.name, truth
        self.not_built[wanted] = Shortfall(why)
        return None

    def judged(self, truth: CompiledTruth, claims: Iterable[Claim]) -> list[bool | None]:
        """Whether each claim is false; None where the truth cannot say."""
        endpoints = self.questions.plan.endpoints
        return [truth.is_false(claim, endpoints[str(claim.endpoint)]) for claim in claims]

    def is_null(self, truth: CompiledTruth) -> bool:
        return any(self.judged(truth, self.questions.claims))

    def fault_in(self, truth: CompiledTruth) -> str | None:
        """Why it cannot serve as a null, if it cannot."""
        known = self.questions.known
        for claim, false in zip(known, self.judged(truth, known), strict=True):
            if false is None:
                return (
                    f"the truth cannot say whether a claim on {self._named(claim)} is false. "
                    "State that effect under effects."
                )
        return None if self.is_null(truth) else "no claim of the design would be false."

    def never_at_margin(self, built: list[FixedTruth]) -> list[str]:
        """Under harm any test errs rarely, so only a null at the margin shows that one holds."""
        asked = self.questions

        def is_at_margin(claim: Claim, truth: CompiledTruth) -> bool:
            gains = truth.gains(claim, asked.plan.endpoints[str(claim.endpoint)])
            return bool(gains) and max(map(abs, gains)) <= 1e-6

        return [
            self._named(claim)
            for claim in asked.known or asked.guessed
            if not any(is_at_margin(claim, each.compiled) for each in built)
        ]

    def _named(self, claim: Claim) -> str:
        plan = self.questions.plan
        plain = attrs.evolve(claim, margin=None)
        claim = plain if questions.with_margin(plain, plan) == claim else claim
        return claim_name(claim, name_arm=len(plan.arms) > 2)


def _without_advice(error: ScenarioError) -> str:
    """Only what a refusal says is wrong. Its advice is about values that the user never wrote."""
    if isinstance(error, PluginError) and not isinstance(error.__cause__, ScenarioError):
        return str(error)  # a fault in a plugin's code, which is the user's to mend
    problem = re.split(r"(?<=\.)\s+(?=[A-Z])|; (?=write|give|use)|\n", str(error))[0]
    return problem.removesuffix(".") + "."


@activity.doing("Building the nulls")
def derive(whole: Scenario, design_name: str) -> Nulls:
    scenario = _alone(whole, design_name)
    design = compiled(scenario).designs[design_name]
    asked = questions.declared(design.plan, (each.claim for each in design.hypotheses))
    inferred = not (design.all_declared and asked.known)
    # A user's rule may claim more than it declares.
    if inferred or not all(is_built_in(rule.given) for rule in design.rules):
        made = questions.piloted(design.plan, _pilot(scenario, asked), design_name)
        inferred = inferred or not made.keys() <= set(asked.known)
        asked = questions.inferred(asked, made) if inferred else asked
    nulls = Nulls(scenario, design_name, asked, inferred)
    plain = _plain_nulls(nulls)
    nulls.untried = nulls.never_at_margin([fixed for _, fixed in plain])
    own = scenario.designs[design_name]
    nulls.built += [Null(name, fixed.written(), own) for name, fixed in plain]
    for name, truth in compiled(scenario).truths.items():
        if truth.draws and all(map(nulls.is_null, some_values_of(truth))):
            nulls.built.append(Null(name, scenario.truths[name], own))
    unvaried = list(nulls.built)
    months = nuisance.months_of_accrual(scenario, design_name)
    for name, fixed in plain:
        for attempts in nuisance.varied(asked, fixed, months):
            if found := nulls.first_built(attempts, f"{name}; "):
                nulls.built.append(Null(found[0], found[1].written(), own))
    for words, factor in nuisance.PACES.items():
        try:
            paced = nuisance.at_pace(own, scenario.operations, factor)
            nulls.scenario_of(dict(scenario.truths), paced)
        except ScenarioError as error:
            names = (f"{each.name}; {words}" for each in unvaried)
            nulls.not_built |= dict.fromkeys(names, Shortfall(_without_advice(error)))
        else:
            nulls.built += [Null(f"{each.name}; {words}", each.truth, paced) for each in unvaried]
    return nulls


def _alone(scenario: Scenario, design: str) -> Scenario:
    """The scenario without its value, the design's observers and, if it can, the other designs.

    None of them changes a claim, and they may cost more than all the rest.
    """
    own = attrs.evolve(scenario.designs[design], observers=())
    scenario = edited(scenario, {("value",): None}) if scenario.value else scenario
    try:
        return edited(scenario, {("designs",): {design: own}})
    except ScenarioError:  # the operations name a stage or a look of another design
        return edited(scenario, {("designs", design): own})


def _pilot(scenario: Scenario, asked: Questions) -> Scenario:
    """With a truth in which everything works, so that every claim gets made."""
    with contextlib.suppress(ScenarioError):
        truth = FixedTruth(next(iter(compiled(scenario).truths.values())).typical(), asked.plan)
        effects = others.all_effects(asked)
        strong = {each: others.overwhelming(asked, truth, each, 1.0) for each in effects}
        written = others.changed(asked, truth, strong).written()
        return edited(scenario, {("truths", "everything works"): written})
    return scenario


def _plain_nulls(nulls: Nulls) -> list[tuple[str, FixedTruth]]:
    """At the scenario's own control rates and pace: the user's, and then those derived."""
    asked, truths = nulls.questions, compiled(nulls.scenario).truths.values()
    count = sum(1 + len(_TAILS) * len(truth.draws) for truth in truths)
    patterns = list(itertools.islice(asked.patterns(), math.ceil(MOST_RECIPES / count) + 1))
    if count * len(patterns) > MOST_RECIPES:
        raise ScenarioError(
            f"the truths of this scenario and the hypotheses of design '{nulls.design}' make over "
            f"{MOST_RECIPES:,} pairs to derive nulls from. Audit a copy with fewer truths or arms."
        )
    for claim in asked.known:
        if claim.margin is None:
            nulls.not_built[f"{claim.endpoint} at its margin"] = Shortfall(
                "the claim of a trial's only arm does not say what it beats. Give it a margin."
            )
        if claim.subgroup in asked.plan.regions:
            nulls.not_built[f"no effect in {claim.subgroup} alone"] = Shortfall(
                "no null is derived for one region. Write it as a truth."
            )
    sources = list(_sources(nulls))
    attempts = [
        [_as_it_is(name, truth)] for name, truth in sources if nulls.is_null(truth.compiled)
    ]
    for pattern in patterns:
        for name, truth in sources:
            attempts += Recipe(asked, name, truth, pattern).attempts()
    for name, truth in sources:
        attempts += ([each] for each in _cancelling(asked, name, truth))
    return [found for each in attempts if (found := nulls.first_built(each))]


def _as_it_is(name: str, truth: FixedTruth) -> NullAttempt:
    return NullAttempt(name, lambda: truth)


def _sources(nulls: Nulls) -> Iterator[tuple[str, FixedTruth]]:
    """An error rate must hold at each value of a draw, so each is fixed in turn."""
    plan = nulls.questions.plan
    for name, truth in compiled(nulls.scenario).truths.items():
        typical = f"{name} with its draws at their medians" if truth.draws else name
        yield typical, FixedTruth(truth.typical(), plan)
        for i, draw in enumerate(truth.draws):
            for tail, level in _TAILS.items():
                source = f"{name} with {draw.stream} at its {tail} percentile"
                try:
                    yield source, FixedTruth(truth.with_one_draw_at(i, level), plan)
                except ScenarioError as error:
                    nulls.not_built[f"the nulls from {source}"] = Shortfall(_without_advice(error))


def _cancelling(asked: Questions, source: str, truth: FixedTruth) -> Iterator[NullAttempt]:
    """A claim in everyone is also false if harm in the others cancels a subgroup's benefit."""
    if len(asked.plan.strata) < 2:
        return
    for subgroup in filter(None, asked.subgroups):
        for endpoint in asked.plan.endpoints:
            claims = [c for c in asked.claims if c.endpoint == endpoint and c.subgroup is None]
            claims = [c for c in claims if c.margin is not None and c.margin == claims[0].margin]
            works = [Claim(endpoint, c.arm, subgroup, c.margin) for c in claims]
            about = asked.plan.endpoints[endpoint]
            if any(truth.compiled.is_false(claim, about) is False for claim in works):
                name = f"{endpoint} in {subgroup} as in {source}, cancelled by harm in the rest"
                yield NullAttempt(name, functools.partial(_cancelled, asked, truth, works))


def _cancelled(asked: Questions, truth: FixedTruth, claims: list[Claim]) -> FixedTruth:
    values = {}
    for claim in claims:
        endpoint, arm, margin = str(claim.endpoint), str(claim.arm), claim.margin or 0.0
        effect = truth.compiled.effect(endpoint, arm, claim.subgroup)
        if kind_of(asked.plan.endpoints[endpoint]).is_ratio or not isinstance(effect, float):
            raise ScenarioError("only fixed differences cancel, and ratios do not.")
        share = asked.plan.strata[str(claim.subgroup)]
        rest = (margin - share * effect) / (1 - share)
        for subgroup in asked.subgroups:
            values[AuditedEffect(endpoint, arm, subgroup)] = (
                effect if subgroup == claim.subgroup else rest
            )
    return others.changed(asked, truth, values)
