"""A finished program's launch and net present value.

Approvals are not drawn. Each combination of approvals and refusals is valued and weighed by its
chance, so the regulators add no Monte Carlo error.
"""

import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from trialsim.contract.hypotheses import Claim
from trialsim.contract.plan import Plan
from trialsim.engine.costs import CostLedger
from trialsim.engine.last_look import LastLook
from trialsim.scenario.value import Filing, SalesByEffect, Value, needs_of
from trialsim.stats.discounting import monthly_force, ramped_flow


class Filed(NamedTuple):
    filing: Filing
    launch: float  # if it is approved


class OnSale(NamedTuple):
    """A label, for as long as it lasts."""

    since: float
    until: float
    market: float


def value_columns(
    value: Value, claimed: Mapping[Claim, float], plan: Plan, ledger: CostLedger, last: LastLook
) -> dict[str, Any]:
    """The columns of `results.trials` that value the program, from the month of each claim."""
    force, ended = monthly_force(value.discount_rate), ledger.clock.now
    months = ((each, each.month_filed(claimed, plan)) for each in value.filings.values())
    filed = [Filed(each, month + each.takes) for each, month in months if month is not None]
    launches, chance_of_launch, sales, sales_if_late = [], 0.0, 0.0, 0.0
    for approved in itertools.product((True, False), repeat=len(filed)):
        chances = (each.filing.approval for each in filed)
        chance = math.prod(p if yes else 1 - p for p, yes in zip(chances, approved, strict=True))
        if chance and (labels := _labels(filed, approved, ended)):
            launches.append(min(label.since for label in labels))
            chance_of_launch += chance
            sales += chance * _sales(value, labels, force)
            late = [OnSale(since + 1, until + 1, market) for since, until, market in labels]
            sales_if_late += chance * _sales(value, late, force)
    peak = _peak(value.peak_sales, filed, last) / 12 if launches else 0.0
    cost = ledger.present_value(force)
    return {
        "launch": min(launches, default=math.nan),
        "launch_chance": chance_of_launch,
        "discounted_sales": peak * sales,
        "discounted_cost": cost,
        "npv": peak * sales - cost,
        "month_worth": peak * (sales - sales_if_late),
    }


def _labels(filed: list[Filed], approved: tuple[bool, ...], ended: float) -> list[OnSale]:
    granted = list(itertools.compress(filed, approved))
    full = [each.launch for each in granted if not each.filing.is_conditional]
    # Nothing is withdrawn while a full filing is still under review.
    reviewed = [each.launch for each in filed if not each.filing.is_conditional]
    labels = []
    for filing, launch in granted:
        until = math.inf
        if filing.withdrawn_after is not None:
            until = min(full) if full else max([ended + filing.withdrawn_after, *reviewed])
        if launch < until:
            labels.append(OnSale(launch, until, filing.market))
    return labels


def _sales(value: Value, labels: list[OnSale], force: float) -> float:
    """Their present value, for a peak of 1 a month. The widest label at the time counts."""
    first = min(label.since for label in labels)
    ends: Any = value.exclusivity_ends  # a date has been made a month
    if value.exclusivity_lasts is not None:
        ends = first + value.exclusivity_lasts
    changes = sorted({min(month, ends) for label in labels for month in label[:2]})
    total = 0.0
    for start, end in itertools.pairwise(changes):
        market = max(
            (each.market for each in labels if each.since <= start < each.until), default=0
        )
        total += market * ramped_flow(start, end, force, first, value.time_to_peak)
    return total


def _peak(given: float | SalesByEffect, filed: list[Filed], last: LastLook) -> float:
    """By the effect in the arm and the subgroup that the widest filing names.

    An effect that cannot be estimated earns the least in the table.
    """
    if not isinstance(given, SalesByEffect):
        return given
    widest = max((each.filing for each in filed), key=lambda f: (not f.is_conditional, f.market))
    needs = needs_of(widest)
    arm = next((each.arm for each in needs if each.arm), None)
    about = next((each for each in needs if each.endpoint == given.endpoint), needs[0])
    effect = last.comparison(given.endpoint, arm, about.subgroup).effect()
    return (
        min(given.sales) if effect is None else float(np.interp(effect, given.effects, given.sales))
    )
