"""What a real trial's sequential tests show of each effect, allowing for their looks."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from trialsim.analysis.boundaries.adjusted import (
    MEDIAN_UNBIASED,
    REPEATED,
    Adjusted,
    ComparisonSoFar,
)
from trialsim.analysis.boundaries.sequential_test import SequentialTest
from trialsim.analysis.series import series_of
from trialsim.contract import registry
from trialsim.contract.decision import Drop
from trialsim.contract.hypotheses import Claim, claim_name
from trialsim.contract.preparation import PreparingRule, preparation_of
from trialsim.live.record import Record, next_look
from trialsim.live.replay import ReplayedLook
from trialsim.rules.confirming.group_sequential import GroupSequential
from trialsim.rules.confirming.spending_test import AlphaSpending, SpendingTest

Row = dict[str, Any]

_LIMITS = (
    "These figures allow for the rule's own looks. They are not adjusted for selection among arms "
    "or subgroups, for data that come in after the cut-off (overrun), or for another rule's "
    "stopping or resizing."
)
_BINDING = (
    "Binding futility lowers the efficacy bounds, so the repeated intervals cover somewhat less "
    "often than they state."
)
_NO_EFFECT = "A weighted log-rank test estimates no one hazard ratio, so it has only a p-value."
_FELL = "The information fell between looks, so there is no stage-wise p-value or estimate."
_UNPLANNED = (
    "The test ends before its last look without having crossed a bound. The stage-wise figures "
    "treat this look as the last, and support no claim: only the repeated interval can."
)
_RESCALED = (
    "An earlier record holds no repeated interval. That look's comes from its Z and bound, and "
    "takes its scale from this look's data, so it is approximate."
)
_METHODS = {REPEATED: "repeated interval", MEDIAN_UNBIASED: "median-unbiased"}


class InferenceTable(NamedTuple):
    title: str
    headers: list[str]
    rows: list[list[str]]


def inference(replay: ReplayedLook, before: list[Record]) -> dict[str, list[Any]]:
    """For the closed record: a row for each estimate, and notes on what they allow for."""
    # A figure that an earlier look has reported is kept as it was, and not worked out again.
    reported = {_key(row): row for each in before for row in rows_of(each)}
    rows, notes = [], []
    for name, comparison, ends in _comparisons(replay):
        found = list(map(comparison.repeated, comparison.looks)) if comparison.scale else []
        crossed = any(look.ends_test for look in comparison.looks.values())
        if comparison.correlated and (ends or crossed):
            found.append(comparison.stagewise())
        for adjusted in found:
            row = _row(name, comparison, adjusted)
            if _key(row) in reported:
                row = reported[_key(row)]
            elif adjusted.method == REPEATED and adjusted.look < replay.row["look"]:
                notes.append(_RESCALED)
            rows.append(row)
        if found:
            notes += _notes(replay, name, comparison, ends and not crossed)
    return {"rows": rows, "notes": list(dict.fromkeys([_LIMITS, *notes])) if rows else []}


def rows_of(record: Record) -> list[Row]:
    """The record's adjusted estimates. Records of 0.1.0 have none."""
    return list(record.get("inference", {}).get("rows", ()))


def _comparisons(replay: ReplayedLook) -> Iterator[tuple[str, ComparisonSoFar, bool]]:
    """Each with its rule's name, and whether this look is the last to test it."""
    number, action = replay.row["look"], replay.row["action"]
    following = (
        next_look(replay.plan, [replay.row]) if action in ("proceed", "advance") else math.inf
    )
    obeyed = {name: pair for name, pair in replay.answers.items() if not pair[0].observes}
    actions = (each for _, answer in obeyed.values() for each in answer.actions)
    dropped = {arm for each in actions if isinstance(each, Drop) for arm in each.arms}
    for name, (prepared, answer) in obeyed.items():
        rule = prepared.plugin
        # A user's subclass may decide in any way, which these bounds would not describe.
        if isinstance(rule, GroupSequential | SpendingTest) and registry.is_built_in(rule):
            look = replay.looks[name]
            is_last = following > series_of(look.plan, number)[-1]
            spending_rule: PreparingRule[Any] = rule
            test: SequentialTest | AlphaSpending = preparation_of(spending_rule, look.plan)
            for each in test.comparisons(look, answer):
                yield name, each, is_last or each.claim.arm in dropped


def _row(rule: str, comparison: ComparisonSoFar, adjusted: Adjusted) -> Row:
    claim, scale = comparison.claim, comparison.scale
    row: Row = {"rule": rule, "endpoint": claim.endpoint, "arm": claim.arm, "margin": claim.margin}
    row |= {"effect": scale.name if scale else None, **adjusted._asdict()}
    if scale and scale.is_log:
        row |= {key: math.exp(row[key]) for key in ("estimate", "lower", "upper")}
    return row | {"level": comparison.level, "two_sided": comparison.two_sided}


def _key(row: Row) -> tuple[Any, ...]:
    return tuple(row[key] for key in ("rule", "endpoint", "arm", "margin", "method", "look"))


def _notes(
    replay: ReplayedLook, name: str, comparison: ComparisonSoFar, uncrossed: bool
) -> Iterator[str]:
    rule, number = replay.answers[name][0], replay.row["look"]
    if comparison.scale is None:
        yield _NO_EFFECT
    elif getattr(rule.plugin, "binding", False):
        yield _BINDING
    latest = comparison.looks[number]
    early = number < series_of(replay.looks[name].plan, number)[-1]
    if not comparison.correlated:
        yield _FELL
    elif uncrossed and early and latest.z >= latest.advisory:
        yield _UNPLANNED


def tables(record: Record) -> Iterator[InferenceTable]:
    """One for each comparison, as the terminal and the closed report show it."""
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows_of(record):
        groups.setdefault((row["rule"], row["endpoint"], row["arm"]), []).append(row)
    for (rule, endpoint, arm), rows in groups.items():
        last = rows[-1]
        title = claim_name(Claim(endpoint, arm, None, last["margin"]), name_arm=True)
        title = f"Adjusted for the looks: {title}" + (f", by rule {rule}" if rule else "")
        headers = ["", "look", last["effect"] or "estimate", "interval", "level"]
        cells = [_cells(row) for row in rows]
        if last["p"] is not None:
            headers.append(f"stage-wise p, {'two' if last['two_sided'] else 'one'}-sided")
            for row, line in zip(rows, cells, strict=True):
                line.append("" if row["p"] is None else f"{row['p']:.3g}")
        yield InferenceTable(title, headers, cells)


def _cells(row: Row) -> list[str]:
    if row["estimate"] is None:
        return ["stage-wise", str(row["look"]), "-", "-", "-"]
    interval = f"{row['lower']:#.4g} to {row['upper']:#.4g}"
    estimate, level = f"{row['estimate']:#.4g}", f"{100 * row['level']:.4g}%"
    return [_METHODS[row["method"]], str(row["look"]), estimate, interval, level]
