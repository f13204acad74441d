"""The chance that a running trial succeeds, from no more than a summary of its interim."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from trialsim import activity
from trialsim.analysis import series
from trialsim.analysis.boundaries.foreseen import OtherRule, is_plain_test, spends_by_calendar
from trialsim.analysis.scores import benefit_over_margin, require_effect
from trialsim.contract.draws import Floats
from trialsim.contract.endpoints import kind_of
from trialsim.contract.errors import ScenarioError, listed
from trialsim.contract.inert import inert
from trialsim.contract.plan import Plan
from trialsim.contract.registry import label
from trialsim.contract.units import Quantity
from trialsim.scenario.compiled import compiled
from trialsim.scenario.compiled_design import CompiledDesign
from trialsim.scenario.compiled_truth import CompiledTruth
from trialsim.scenario.prepared_rules import PreparedRule
from trialsim.scenario.scenario import Scenario
from trialsim.stats.sequential.conditional import conditional_power, predictive_power
from trialsim.study import arguments

_SAME_LOOK = 0.1  # a summary within this share of an interim's planned size is of that look
_RESIZING = ("blinded_size", "conditions", "promising_zone", "goldilocks", "goldilocks_posterior")
_POINTS = 4096  # values of the effect that stand for a truth which is drawn
_FEWEST_EFFECTIVE = 100  # the effective number of those needed, once the data have weighted them


class Interim:
    """Made by `interim`. Print it for what was understood, and the chances."""

    def __init__(self, table: pd.DataFrame, understood: str) -> None:
        self._table, self._understood = table, understood

    @property
    def table(self) -> pd.DataFrame:
        """For each assumption: the `kind` of power, any fixed `effect`, and the `chance`."""
        return self._table.copy()

    def __repr__(self) -> str:
        lines = [self._understood, ""]
        for row in self._table.itertuples():
            at = "" if math.isnan(row.effect) else f" ({row.effect:.3g})"
            chance = f"not given: {row.why}" if row.why else f"{row.chance:.3f}"
            lines.append(f"{row.kind.capitalize()} power under {row.assumption}{at}: {chance}")
        return inert("\n".join(lines))


class _Standing(NamedTuple):
    """The present Z against the margin, and the later looks at which it could cross."""

    z: float
    information: list[float]  # now, and at each later look
    bounds: list[float]

    def chance(self, benefit: float | None) -> float:
        return conditional_power(self.z, self.information, self.bounds, effect=benefit)


@activity.doing("Working out the chances")
def interim(
    scenario: Scenario,
    *,
    effect: float,
    events: int | None = None,
    readings: int | None = None,
    se: float | None = None,
    bound: float | None = None,
    design: str | None = None,
) -> Interim:
    """Conditional and predictive power, from the observed `effect` and the `events` or `readings`.

    The design gives the later looks and their bounds. Each truth gives an effect to assume, or if
    it is drawn a prior. `se` is that of the difference or log ratio, and for survival follows from
    the events. `bound` is the last look's Z, in place of the design's own test.
    """
    ready = compiled(arguments.without_sweep(arguments.a_scenario(scenario)))
    own = ready.designs[arguments.one_of("design", design, ready.designs)]
    plan, endpoint = own.plan, own.main_endpoint
    if len(plan.arms) != 2:
        raise ScenarioError("a summary is of one arm against the control. Use a design with two.")
    about, unit = plan.endpoints[endpoint], series.unit(plan, endpoint)
    kind, size = kind_of(about), events if unit == "events" else readings
    if size is None or (se is None and unit != "events"):
        needs = "events" if unit == "events" else "readings and se"
        raise ScenarioError(f"{endpoint} is a {about.kind} endpoint. Give {needs}.")
    size = arguments.whole_number(unit, size, 1)
    effect = arguments.number("effect", effect, Quantity())
    require_effect(plan, endpoint, effect, "effect")
    allocations = [plan.allocation, *(each.allocation for each in plan.stages if each.allocation)]
    weights = list(allocations[-1].values())  # a stage without its own keeps the one before
    information = size * math.prod(weights) / sum(weights) ** 2  # Schoenfeld's
    if se is not None:
        information = arguments.number("se", se, Quantity(low=0, above=True)) ** -2
    bounds, margin = _tests(own, endpoint, size, bound)
    later = {count: z for count, z in bounds.items() if count > size}

    def benefit(of: float) -> float:
        return benefit_over_margin(about, of, margin)

    levels = [information * each / size for each in (size, *later)]
    now = _Standing(benefit(effect) * math.sqrt(information), levels, list(later.values()))
    rows = [
        ("the trend", "conditional", effect, now.chance(None), ""),
        ("a flat prior", "predictive", math.nan, predictive_power(*now), ""),
    ]
    for name, truth in ready.truths.items():
        effects = _effects(truth.as_analysed(plan), endpoint, plan)
        if effects is None:
            rows.append((name, "conditional", math.nan, math.nan, "its effect is not one number"))
        elif np.ptp(effects) == 0:
            rows.append((name, "conditional", effects[0], now.chance(benefit(effects[0])), ""))
        else:
            rows.append(
                (name, "predictive", math.nan, *_averaged(now, list(map(benefit, effects))))
            )
    tests = listed(f"Z > {z:.3f} at {count:,} {unit}" for count, z in later.items())
    understood = (
        f"With {size:,} {unit} of {endpoint}, a {kind.effect} of {effect:g} is Z = {now.z:.3f}.\n"
        f"Success needs {tests}. Stops for futility are left out."
    )
    if now.z > bounds.get(size, math.inf):
        understood += (
            f"\nZ is already above this look's bound of {bounds[size]:.3f}. These chances are of "
            "crossing again, if the trial goes on."
        )
    understood += "".join(f"\n{line}" for line in _assumed(own, endpoint))
    return Interim(
        pd.DataFrame(rows, columns=["assumption", "kind", "effect", "chance", "why"]), understood
    )


def _assumed(design: CompiledDesign, endpoint: str) -> Iterator[str]:
    """What the chances take for granted about this design."""
    plan, last = design.plan, len(design.plan.looks)
    if start := plan.stages[-1].analysed.start:
        yield (
            f"The summary is taken to be of {plan.stages[start].name}'s own patients. An earlier "
            "stage's data do not count in this test."
        )
    if not series.target(plan, last, endpoint):
        yield "Every patient is taken to be read, with none missing."
    for rule in design.rules:
        if label(rule.given) in _RESIZING and not rule.observes:
            yield (
                f"The rule {rule.known_as} may change that size, which is left out. Once the new "
                "size is known, put it in the last look with --set."
            )


def _tests(
    design: CompiledDesign, endpoint: str, size: int, bound: float | None
) -> tuple[dict[int, float], float | None]:
    """The bound at each look's size, and the margin of the test."""
    plan, last = design.plan, len(design.plan.looks)
    final = series.final_size(plan, last, endpoint)
    if final is None or size >= final:
        why = "does not say its size" if final is None else f"has {final:,}"
        raise ScenarioError(f"the last look {why}, so there is no later test to foresee.")
    tests = [rule for rule in design.rules if last in rule.asked and not rule.observes]
    if bound is not None:
        return {final: arguments.number("bound", bound, Quantity())}, _margin(tests, endpoint)
    plain = [
        r for r in tests if is_plain_test(r.plugin, endpoint) and not spends_by_calendar(r.plugin)
    ]
    if len(plain) == 1:
        briefing = design.briefing(plain[0])
        looks = series.series_of(briefing, last)
        if planned := series.planned_sizes(briefing, looks, endpoint, final):
            sizes = dict(zip(looks, planned, strict=True))
            nearest = min(looks[:-1], key=lambda look: abs(sizes[look] - size), default=None)
            if nearest and abs(sizes[nearest] - size) <= _SAME_LOOK * sizes[nearest]:
                sizes[nearest] = size
            found = OtherRule(plain[0].plugin, briefing, "").z_bounds(plan, sizes)
            bounds = {sizes[n]: z for n, (z, _) in found.items() if z is not None}
            return bounds, _margin(plain, endpoint)
    raise ScenarioError(
        f"the design's test of {endpoint} has no Z bounds that can be foreseen. Give the last "
        "look's with bound."
    )


def _margin(rules: list[PreparedRule], endpoint: str) -> float | None:
    """That of the first hypothesis which these rules declare on the endpoint."""
    declared = (each for rule in rules for each in rule.hypotheses or ())
    return next((each.margin for each in declared if each.endpoint == endpoint), None)


def _effects(truth: CompiledTruth, endpoint: str, plan: Plan) -> Floats | None:
    """Equally likely values of a truth's effect, from a Latin hypercube over its draws."""
    orders: dict[tuple[str, int], Floats] = {}

    def percentiles(stream: str, attempt: int) -> Floats:
        if (stream, attempt) not in orders:
            rng = np.random.default_rng([attempt, *stream.encode()])
            orders[stream, attempt] = (rng.permutation(_POINTS) + 0.5) / _POINTS
        return orders[stream, attempt]

    effects = []
    for i in range(_POINTS if truth.draws else 1):
        drawn, _ = truth.drawn(lambda stream, attempt, i=i: percentiles(stream, attempt).item(i))  # type: ignore[misc]
        if not isinstance(effect := drawn.effect(endpoint, plan.arms[1], None), float | int):
            return None
        effects.append(effect)
    return np.array(effects, np.float64)


def _averaged(now: _Standing, benefits: list[float]) -> tuple[float, str]:
    """Conditional power over the posterior, or else why that cannot be given."""
    weights = np.exp(-((np.array(benefits) * math.sqrt(now.information[0]) - now.z) ** 2) / 2)
    if not weights.sum() ** 2 > _FEWEST_EFFECTIVE * (weights**2).sum():
        return math.nan, "the data lie too far out in this belief"
    return float(np.average([now.chance(each) for each in benefits], weights=weights)), ""
