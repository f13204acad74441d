"""A design's rules and observers, each with the looks at which it is asked."""

from collections.abc import Iterator

import attrs

from trialsim.contract import registry
from trialsim.contract.errors import Path, ScenarioError
from trialsim.contract.hypotheses import Hypothesis
from trialsim.contract.plan import Plan, PlannedLook
from trialsim.contract.plugins import Rule
from trialsim.scenario.design import Design, Rules
from trialsim.scenario.fields import same
from trialsim.scenario.structure import Named

AskedAt = tuple[tuple[int, ...], ...]  # for each look, the places of its rules, in order of asking


@attrs.frozen
class PreparedRule:
    """One rule of a design. Equal rules at several looks are one, and so share a history."""

    name: str  # empty unless the rule is listed or observes
    given: Rule  # as the scenario has it
    plugin: Rule  # as its `prepare` left it; this is what decides
    observes: bool
    at: Path
    asked: tuple[int, ...]  # the numbers of its looks
    known_as: str  # its name even if it stands alone; by default, that of its plugin
    hypotheses: tuple[Hypothesis, ...] | None = None  # None if the rule does not declare them


def rules_of(
    design: Design, plan: Plan, at: Path, places: list[Path], look_places: tuple[Path, ...]
) -> tuple[tuple[PreparedRule, ...], AskedAt]:
    """A look has its own rule, or else its stage's, or else the design's."""
    rules: list[PreparedRule] = []
    asked_at = []
    specs = [(stage, spec) for stage in design.all_stages for spec in stage.looks]
    for look, (stage, spec), look_at in zip(plan.looks, specs, look_places, strict=True):
        if look.blinded:  # the sponsor's look has only its own rule, and no observers
            wanted = list(_listed(spec.rule, (*look_at, "rule"), observes=False))
        else:
            levels = [(spec.rule, look_at), (stage.rule, places[look.stage]), (design.rule, at)]
            given, owner = next((each for each in levels if each[0] is not None), levels[0])
            wanted = list(_listed(given, (*owner, "rule"), observes=False))
            wanted += _listed(design.observers, (*at, "observers"), observes=True)
        asked = []
        for k, new in enumerate(wanted):
            if any(new.name == other.name for other in wanted[:k]):
                raise ScenarioError(
                    f"two rules are called '{new.name}'. Give each its own, as in name: safety.",
                    at=new.at,
                )
            i = next((i for i, old in enumerate(rules) if _is_twin(old, new)), len(rules))
            if i == len(rules):
                rules.append(new)
            rules[i] = attrs.evolve(rules[i], asked=(*rules[i].asked, look.number))
            asked.append(i)
        asked_at.append(tuple(asked))
    return tuple(rules), tuple(asked_at)


def _is_twin(one: PreparedRule, other: PreparedRule) -> bool:
    """A rule that stands alone at one look is the same when it is listed at another."""
    named_alike = one.known_as == other.known_as or not (one.name or other.name)
    return named_alike and one.observes == other.observes and same(one.given, other.given)


def stand_ins_for(look: PlannedLook, plan: Plan, rules: tuple[PreparedRule, ...]) -> frozenset[int]:
    """The later looks of its stage for which a look that is due may be skipped, losing nothing.

    Such a look asks each of its rules too, or else judges the same endpoint on more data.
    """

    def endpoint(rule: PreparedRule, at: PlannedLook) -> str | None:
        return getattr(rule.plugin, "endpoint", None) or at.endpoint

    obeyed = [rule for rule in rules if not rule.observes]
    own = [rule for rule in obeyed if look.number in rule.asked]
    found = set()
    for later in plan.looks[look.number : plan.stages[look.stage].last_look]:
        judged = {endpoint(rule, later) for rule in obeyed if later.number in rule.asked} - {None}
        if later.trigger == look.trigger:  # the same data, so its author meant another question
            judged = set()
        if all(later.number in rule.asked or endpoint(rule, look) in judged for rule in own):
            found.add(later.number)
    return frozenset(found)


def _listed(rules: Rules | None, at: Path, *, observes: bool) -> Iterator[PreparedRule]:
    if isinstance(rules, tuple):
        for i, named in enumerate(rules):
            plugin = named.rule
            yield PreparedRule(named.name, plugin, plugin, observes, (*at, i), (), named.name)
    elif isinstance(rules, Named):
        yield PreparedRule("", rules.rule, rules.rule, observes, at, (), rules.name)
    elif rules is not None:
        yield PreparedRule("", rules, rules, observes, at, (), registry.label(rules))
