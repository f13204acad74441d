"""The protocol's decision table: when each look falls, and what result would cross each bound."""

import datetime
import math
from collections.abc import Iterator
from statistics import fmean
from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.special on first use

from trialsim.contract.draws import Bools, Floats
from trialsim.contract.endpoints import benefit_sign
from trialsim.contract.hypotheses import ADJUSTED_Z, BENEFIT, ONE_MINUS_P, Claim, Z, cases_of
from trialsim.contract.plan import Plan
from trialsim.contract.registry import is_built_in
from trialsim.engine.rows import Row
from trialsim.scenario.prepared_rules import PreparedRule
from trialsim.stats import normal
from trialsim.study import wording
from trialsim.study.listener import UNKNOWN, Heard, Listener, benefit_at

COLUMNS = (
    *("design", "truth", "look", "look_name", "reached", "month", "month_se", "date", "events"),
    *("randomised", "rule", "bound", "endpoint", "arm", "subgroup", "margin", "given", "statistic"),
    *("threshold", "z", "z_se", "p", "scale", "effect", "effect_se", "how", "agreement"),
)
EXACT, ESTIMATED = "from the bound", "from simulated trials"
_FEWEST = 5  # trials on each side of a bound, to place it
_RESAMPLES = 100


class _Bound(NamedTuple):
    """One bound of one rule at one look, and the tests that were held against it."""

    side: str  # success, futility, or go for a hurdle that claims nothing
    statistic: str
    given: str | None
    planned: float | None  # if it was known before the run
    heard: list[Heard]
    thresholds: Floats  # one for each of those tests

    @property
    def above(self) -> Bools:
        values = np.array([each.test.value for each in self.heard], np.float64)
        return values >= self.thresholds if self.side == "futility" else values > self.thresholds


def decision_table(
    listener: Listener, replicates: int, start: datetime.date | None
) -> Iterator[Row]:
    """A row for each truth, look, rule, hypothesis and bound. The bounds pool the truths."""
    protocol = listener.design
    bounds = {
        look.number: [row for rule in panel for row in _rows(listener, look.number, rule)]
        for look, panel in zip(protocol.plan.looks, protocol.asked_at, strict=True)
    }
    for truth in dict.fromkeys(row["truth"] for row in listener.looks):
        for look in protocol.plan.looks:
            held = [r for r in listener.looks if r["truth"] == truth and r["look"] == look.number]
            row = {"design": protocol.name, "truth": truth, "look": look.number}
            row |= {"look_name": look.name, "reached": len(held) / replicates, **_when(held, start)}
            for bound in bounds[look.number] or [{}]:
                yield dict.fromkeys(COLUMNS) | row | bound


def _when(held: list[Row], start: datetime.date | None) -> Row:
    if not held:
        return {}
    months = np.array([row["cutoff"] for row in held])
    events = [row["events"] for row in held if row["events"] is not None]
    return {
        "month": float(months.mean()),
        "month_se": float(months.std(ddof=1) / len(held) ** 0.5) if held[1:] else None,
        "date": start and wording.calendar(start, float(months.mean())),
        "events": fmean(events) if events else None,
        "randomised": fmean(row["randomised"] for row in held),
    }


def _rows(listener: Listener, look: int, rule: int) -> Iterator[Row]:
    seat, plan = listener.design.rules[rule], listener.design.plan
    heard = listener.at(look, rule)
    # Arms that are allocated alike meet the same bounds, so their trials are pooled.
    alike: dict[tuple[object, ...], list[Heard]] = {}
    for each in heard:
        alike.setdefault(_likeness(plan, each.test.claim, each.test.statistic), []).append(each)
    order = {name: place for place, name in enumerate((None, *plan.arms))}
    tested = dict.fromkeys((each.test.claim, each.test.statistic) for each in heard)
    questions = list(dict.fromkeys(_likeness(plan, *each)[:-1] for each in tested))
    for claim, statistic in sorted(
        tested, key=lambda each: (questions.index(_likeness(plan, *each)[:-1]), order[each[0].arm])
    ):
        for bound in _bounds(
            seat, look, claim, statistic, alike[_likeness(plan, claim, statistic)]
        ):
            if found := _converted(listener, seat, claim, bound):
                row = {"rule": seat.known_as, "bound": bound.side, "given": bound.given}
                row |= {"endpoint": claim.endpoint, "arm": claim.arm, "subgroup": claim.subgroup}
                yield row | {"margin": claim.margin, "statistic": statistic or None} | found


def _likeness(plan: Plan, claim: Claim, statistic: str) -> tuple[object, ...]:
    weights = tuple(
        (stage.allocation or plan.allocation).get(str(claim.arm)) for stage in plan.stages
    )
    return (
        claim.endpoint,
        claim.subgroup,
        claim.margin,
        statistic,
        weights if weights[0] else claim.arm,
    )


def _bounds(
    seat: PreparedRule, look: int, claim: Claim, statistic: str, heard: list[Heard]
) -> Iterator[_Bound]:
    declared = [each for each in seat.hypotheses or () if each.claim == claim]
    if cases := [case for each in declared for case in cases_of(each) if case.look == look]:
        own = [each for each in heard if each.test.as_of is None]
        for _, given, z in cases:
            yield _Bound("success", statistic, given, z, own, np.full(len(own), z))
        return
    claims = seat.hypotheses is None or any(look in each.looks for each in declared)
    # Where every trial ends in success or futility, the two are one bound.
    one_bound = all(each.test.passes != each.test.fails for each in heard)
    one_bound &= statistic == UNKNOWN or all(e.test.bound == e.test.futility for e in heard)
    one_bound &= statistic != UNKNOWN or any(each.test.passes for each in heard)
    sides = {"success" if claims else "go": "bound"} | (
        {} if one_bound else {"futility": "futility"}
    )
    for side, field in sides.items():
        own = [e for e in heard if (at := getattr(e.test, field)) is not None and math.isfinite(at)]
        if own:
            thresholds = np.array([getattr(each.test, field) for each in own])
            yield _Bound(side, statistic, None, None, own, thresholds)


def _converted(listener: Listener, seat: PreparedRule, claim: Claim, bound: _Bound) -> Row | None:
    """The bound as a Z, a p-value and an observed effect: exactly, where its scale allows that."""
    statistic, found = bound.statistic, dict[str, object]()
    if statistic == UNKNOWN and (bound.above == (bound.side == "futility")).all():
        return None  # no trial crossed it, so nothing shows that the rule has this bound
    threshold = bound.planned if bound.planned is not None else fmean(bound.thresholds)
    if statistic != UNKNOWN:
        found["threshold"] = threshold
    if claim.endpoint is None or len(listener.design.plan.arms) == 1:
        return found | {"how": EXACT}
    endpoint = listener.design.plan.endpoints[claim.endpoint]
    at_margin, z, benefit = benefit_at(claim.margin, endpoint), None, None
    errors = _standard_errors(bound, survival=endpoint.kind == "survival")
    if statistic == BENEFIT:
        benefit = threshold
        z = fmean((benefit - at_margin) / each for each in errors) if errors else None
    elif statistic in (Z, ADJUSTED_Z) or (statistic == ONE_MINUS_P and 0 < threshold < 1):
        z = normal.critical_value(1 - threshold) if statistic == ONE_MINUS_P else threshold
        if errors:
            t_test = endpoint.kind == "continuous" and _estimates_its_sd(seat)
            benefit = at_margin + (_as_t(z, bound) if t_test else z) * fmean(errors)
    exact = {name for name, value in (("z", z), ("effect", benefit)) if value is not None}
    estimate = {} if len(exact) == 2 else _estimated(listener, bound)
    error = None
    if z is None:
        z, found["z_se"] = estimate.get("z", (None, None))
    if benefit is None:
        benefit, error = estimate.get("effect", (None, None))
    if z is not None:
        found |= {"z": z, "p": normal.tail(z)}
    survival = endpoint.kind == "survival"
    if benefit is not None:
        effect = benefit_sign(endpoint) * benefit
        effect, slope = (math.exp(effect),) * 2 if survival else (effect, 1.0)
        found |= {"effect": effect, "effect_se": error and error * slope}
    found |= {"scale": "hazard_ratio" if survival else "difference"}
    return found | {"how": _how(exact, bool(estimate)), "agreement": estimate.get("agreement")}


def _how(exact: set[str], estimated: bool) -> str:
    if len(exact) == 2:
        return EXACT
    if not exact:
        return ESTIMATED if estimated else "too few trials on one side"
    (other,) = {"z", "effect"} - exact
    return f"{min(exact)} {EXACT}, {other} {ESTIMATED}" if estimated else EXACT


def _standard_errors(bound: _Bound, *, survival: bool) -> list[float]:
    """Of the effect, in the trials that bear on this bound; none unless every test gives one."""
    tests = [each.test for each in bound.heard]
    if any(test.information is None for test in tests):
        return []
    if not survival:  # a rate's error depends on the rate, so only results near the bound count
        distances = np.abs(np.array([test.value for test in tests]) - bound.thresholds)
        tests = [tests[i] for i in distances.argsort(kind="stable")[: math.ceil(len(tests) / 5)]]
    return [test.information**-0.5 for test in tests if test.information]


def _estimates_its_sd(seat: PreparedRule) -> bool:
    return is_built_in(seat.plugin) and getattr(seat.plugin, "sd", None) is None


def _as_t(z: float, bound: _Bound) -> float:
    """A built-in t test reports the Z that has its p-value."""
    freedom = max(fmean(each.test.readings or 0 for each in bound.heard) - 2, 1)
    return math.copysign(float(scipy.special.stdtrit(freedom, normal.tail(abs(z)))), z)


def _estimated(listener: Listener, bound: _Bound) -> Row:
    """The effect and the Z beyond which as many trials lie as crossed, each with its error."""
    known = np.array([each.benefit is not None for each in bound.heard], np.bool_)
    heard, above = [each for each in bound.heard if each.benefit is not None], bound.above[known]
    if min(above.sum(), (~above).sum()) < _FEWEST:
        return {}
    resamples = np.random.default_rng(0).integers(len(heard), size=(_RESAMPLES, len(heard)))
    benefits, found = np.array([each.benefit for each in heard]), dict[str, object]()
    for name, values in (("effect", benefits), ("z", np.array(list(map(listener.z_of, heard))))):
        if np.isfinite(edge := _edge(values, above)):
            edges = [_edge(values[rows], above[rows]) for rows in resamples]
            found[name] = edge, float(np.std(edges)) if np.isfinite(edges).all() else None
    return found | {"agreement": float(np.mean((benefits > _edge(benefits, above)) == above))}


def _edge(values: Floats, above: Bools) -> float:
    below = min(max(int((~above).sum()), 1), len(values) - 1)
    return float(np.sort(values)[below - 1 : below + 1].mean())
