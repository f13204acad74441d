"""Who is asked at each look: a seat for each rule and observer of a design."""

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


@attrs.frozen
class Seat:
    """A rule and the looks at which it is asked. Equal rules share a seat, and so a history."""

    name: str  # empty unless the rule is listed or observes
    given: Rule
    rule: Rule  # as its `prepare` left it
    observes: bool
    at: Path
    asked: tuple[int, ...]
    known_as: str  # its name even if it stands alone; by default, that of its plugin
    hypotheses: tuple[Hypothesis, ...] | None = None  # None if the rule does not declare them


def seats_of(
    design: Design, plan: Plan, at: Path, places: list[Path], look_places: tuple[Path, ...]
) -> tuple[tuple[Seat, ...], tuple[tuple[int, ...], ...]]:
    seats: list[Seat] = []
    panels = []
    specs = [(stage, spec) for stage in design.all_stages for spec in stage.looks]
    for look, (stage, spec), look_at in zip(plan.looks, specs, look_places, strict=True):
        levels = [(spec.rule, look_at), (stage.rule, places[look.stage]), (design.rule, at)]
        given = [level for level in levels[: 1 if look.blinded else 3] if level[0] is not None]
        wanted = list(_listed(given[0][0], (*given[0][1], "rule"), False)) if given else []
        if not look.blinded:
            wanted += _listed(design.observers, (*at, "observers"), True)
        panel = []
        for k, new in enumerate(wanted):
            if any(new.name == other.name for other in wanted[:k]):
                raise ScenarioError(
                    f"two rules are called '{new.name}'. Give each its own, as in name: safety.",
                    at=new.at,
                )
            i = next((i for i, old in enumerate(seats) if _is_twin(old, new)), len(seats))
            if i == len(seats):
                seats.append(new)
            seats[i] = attrs.evolve(seats[i], asked=(*seats[i].asked, look.number))
            panel.append(i)
        panels.append(tuple(panel))
    return tuple(seats), tuple(panels)


def _is_twin(one: Seat, other: Seat) -> bool:
    """A rule that stands alone at one look is the same when it is listed at another."""
    named_alike = one.known_as == other.known_as or not (one.name or other.name)
    return named_alike and one.observes == other.observes and same(one.rule, other.rule)


def stand_ins_for(look: PlannedLook, plan: Plan, seats: tuple[Seat, ...]) -> frozenset[int]:
    """The later looks of its stage for which a look that is due may be skipped, losing nothing.

    Such a look asks each of its rules too, or else judges the same endpoint on more data.
    """

    def endpoint(seat: Seat, at: PlannedLook) -> str | None:
        return getattr(seat.rule, "endpoint", None) or at.endpoint

    obeyed = [seat for seat in seats if not seat.observes]
    own = [seat for seat in obeyed if look.number in seat.asked]
    found = set()
    for later in plan.looks[look.number : plan.stages[look.stage].last_look]:
        judged = {endpoint(seat, later) for seat in obeyed if later.number in seat.asked} - {None}
        if later.trigger == look.trigger:  # the same data, so its author meant another question
            judged = set()
        if all(later.number in seat.asked or endpoint(seat, look) in judged for seat in own):
            found.add(later.number)
    return frozenset(found)


def _listed(rules: Rules | None, at: Path, observes: bool) -> Iterator[Seat]:
    if isinstance(rules, tuple):
        for i, named in enumerate(rules):
            yield Seat(named.name, named.rule, named.rule, observes, (*at, i), (), named.name)
    elif isinstance(rules, Named):
        yield Seat("", rules.rule, rules.rule, observes, at, (), rules.name)
    elif rules is not None:
        yield Seat("", rules, rules, observes, at, (), registry.label(rules))
