"""The protocol's decision table: when each look falls, and what result would cross each bound."""

import datetime
import math
from collections.abc import Iterator
from statistics import fmean

import numpy as np

from trialsim.contract.endpoints import DEATH, Endpoint, benefit_sign, kind_of
from trialsim.contract.hypotheses import Claim, cases_of
from trialsim.contract.plan import Plan
from trialsim.engine.rows import Row
from trialsim.rules.closed_testing.closed_test import ClosedTest
from trialsim.scenario.prepared_rules import PreparedRule
from trialsim.stats import normal
from trialsim.study import wording
from trialsim.study.bound_pools import pools, source_of
from trialsim.study.bound_scales import ESTIMATED, EXACT, TOO_FEW, Bound, ScaledBound, scales
from trialsim.study.listener import UNKNOWN, Heard, Listener

COLUMNS = (
    *("design", "truth", "look", "look_name", "reached", "month", "month_se", "date", "counted"),
    *("events", "readings", "randomised", "rule", "bound", "node", "endpoint", "arm", "subgroup"),
    *("margin", "given", "statistic", "threshold", "z", "z_se", "p", "scale", "effect"),
    *("effect_se", "effect_strays", "how", "agreement"),
)


def decision_table(
    listener: Listener, replicates: int, start: datetime.date | None
) -> Iterator[Row]:
    """A row for each truth, look, rule, hypothesis and bound."""
    design, plan = listener.design, listener.design.plan
    truths = list(dict.fromkeys(row["truth"] for row in listener.looks))
    bounds = {
        look.number: [row for place in asked for row in _rows(listener, look.number, place, truths)]
        for look, asked in zip(plan.looks, design.asked_at, strict=True)
    }
    by_default = DEATH if DEATH in plan.endpoints else next(iter(plan.endpoints))
    for truth in truths:
        for look in plan.looks:
            held = [r for r in listener.looks if r["truth"] == truth and r["look"] == look.number]
            row = {"design": design.name, "truth": truth, "look": look.number}
            row |= {"look_name": look.name, "reached": len(held) / replicates, **_when(held, start)}
            row |= {"counted": look.endpoint or by_default}
            for bound in [each for each in bounds[look.number] if each["truth"] == truth] or [{}]:
                yield dict.fromkeys(COLUMNS) | row | bound


def _when(held: list[Row], start: datetime.date | None) -> Row:
    if not held:
        return {}
    months = np.array([row["cutoff"] for row in held])
    counts = {key: [r[key] for r in held if r[key] is not None] for key in ("events", "readings")}
    return {
        "month": float(months.mean()),
        "month_se": float(months.std(ddof=1) / len(held) ** 0.5) if len(held) > 1 else None,
        "date": start and wording.calendar(start, float(months.mean())),
        **{key: fmean(each) for key, each in counts.items() if each},
        "randomised": fmean(row["randomised"] for row in held),
    }


def _rows(listener: Listener, look: int, place: int, truths: list[str]) -> Iterator[Row]:
    rule, plan = listener.design.rules[place], listener.design.plan
    heard = listener.at(look, place)
    # Arms that are allocated alike may meet the same bounds, and then their trials are pooled.
    alike: dict[tuple[object, ...], list[Heard]] = {}
    for each in heard:
        alike.setdefault(_likeness(plan, each.test.claim, each.test.statistic), []).append(each)
    order = {name: i for i, name in enumerate((None, *plan.arms))}
    tested = dict.fromkeys((each.test.claim, each.test.statistic) for each in heard)
    questions = list(dict.fromkeys(_likeness(plan, *each)[:-1] for each in tested))
    for claim, statistic in sorted(
        tested, key=lambda each: (questions.index(_likeness(plan, *each)[:-1]), order[each[0].arm])
    ):
        about: Row = {"rule": rule.known_as, "node": _node(rule, claim), "margin": claim.margin}
        about |= {"endpoint": claim.endpoint, "arm": claim.arm, "subgroup": claim.subgroup}
        about |= {"statistic": statistic or None}
        own = alike[_likeness(plan, claim, statistic)]
        for bound in _bounds(rule, look, claim, statistic, own):
            if statistic == UNKNOWN and (bound.above == (bound.side == "futility")).all():
                continue  # no trial crossed it, so nothing shows that the rule has this bound
            for row in _by_truth(bound, plan, claim, truths):
                yield about | {"bound": bound.side, "given": bound.given} | row


def _node(rule: PreparedRule, claim: Claim) -> str | None:
    """The hypothesis's name in a graph, by which the others' cases refer to it."""
    test = rule.plugin
    if not isinstance(test, ClosedTest):
        return None
    for name, node in (test.graph or {}).items():
        on_endpoint = (node.endpoint or test.endpoint) in (None, claim.endpoint)
        if on_endpoint and node.arm in (None, claim.arm) and node.subgroup == claim.subgroup:
            return name
    return None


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
    rule: PreparedRule, look: int, claim: Claim, statistic: str, heard: list[Heard]
) -> Iterator[Bound]:
    declared = [each for each in rule.hypotheses or () if each.claim == claim]
    if cases := [case for each in declared for case in cases_of(each) if case.look == look]:
        own = [each for each in heard if each.test.as_of is None]
        for _, given, z in cases:
            yield Bound(
                rule=rule, side="success", statistic=statistic, heard=own, given=given, planned=z
            )
        return
    claims = rule.hypotheses is None or any(look in each.looks for each in declared)
    # Where every trial ends in success or futility, the two are one bound.
    one_bound = all(each.test.passes != each.test.fails for each in heard)
    one_bound &= statistic == UNKNOWN or all(e.test.bound == e.test.futility for e in heard)
    one_bound &= statistic != UNKNOWN or any(each.test.passes for each in heard)
    sides = {"success" if claims else "go": "bound"}  # each with its field of a test
    if not one_bound:
        sides["futility"] = "futility"
    for side, field in sides.items():
        own = [e for e in heard if (at := getattr(e.test, field)) is not None and math.isfinite(at)]
        if own:
            yield Bound(rule=rule, side=side, statistic=statistic, heard=own)


def _by_truth(bound: Bound, plan: Plan, claim: Claim, truths: list[str]) -> Iterator[Row]:
    """A truth under which the test was never made has the others' row, if they all have one."""
    endpoint = plan.endpoints.get(str(claim.endpoint)) if len(plan.arms) > 1 else None
    found = pools(bound, endpoint, claim.margin)
    for pool in found:
        if under := [truth for truth in truths if (truth, claim.arm) in pool or len(found) == 1]:
            pooled = bound.of([each for each in bound.heard if source_of(each) in pool])
            row = _converted(pooled, endpoint, claim.margin)
            yield from (row | {"truth": truth} for truth in under)


def _converted(bound: Bound, endpoint: Endpoint | None, margin: float | None) -> Row:
    found: Row = {} if bound.statistic == UNKNOWN else {"threshold": bound.threshold}
    if endpoint is None:
        return found | {"how": EXACT}
    z, benefit, agreement = scales(bound, endpoint, margin)
    is_ratio = kind_of(endpoint).is_ratio
    if z.value is not None:
        found |= {"z": z.value, "z_se": _error(z), "p": normal.tail(z.value)}
    if benefit.value is not None:
        effect = benefit_sign(endpoint) * benefit.value
        effect = math.exp(effect) if is_ratio else effect
        slope = effect if is_ratio else 1.0  # carries an error from the log scale to the ratio
        found |= {"effect": effect, "effect_se": _error(benefit, slope)}
        found |= {"effect_strays": benefit.strays and benefit.strays * slope}
    scale = kind_of(endpoint).effect.replace(" ", "_")
    return found | {"scale": scale, "how": _how(z.how, benefit.how), "agreement": agreement}


def _how(z: str, effect: str) -> str:
    if z == effect:
        return z
    z, effect = (f"has {each}" if each == TOO_FEW else each for each in (z, effect))
    return f"z {z}, effect {effect}"


def _error(figure: ScaledBound, slope: float = 1.0) -> float | None:
    return figure.se * slope if figure.how == ESTIMATED and math.isfinite(figure.se) else None
