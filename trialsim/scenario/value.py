"""What a program is worth: its filings, and the sales that follow a launch."""

import datetime
import itertools
from collections.abc import Iterable, Mapping
from typing import Annotated

import attrs

from trialsim.contract.draws import exactly_one
from trialsim.contract.endpoints import benefit_sign, kind_of
from trialsim.contract.errors import ScenarioError
from trialsim.contract.hypotheses import Claim
from trialsim.contract.plan import Plan
from trialsim.contract.units import (
    DAYS_PER_MONTH,
    ArmName,
    EndpointName,
    Finite,
    Months,
    NonNegative,
    PositiveMonths,
    Probability,
    SubgroupName,
)
from trialsim.scenario.structure import AtMost

MOST_FILINGS = 8  # every combination of approvals and refusals is valued


@attrs.frozen(kw_only=True)
class Need:
    """A claim that a filing needs: by default in everyone, for any arm and at any margin."""

    endpoint: EndpointName
    arm: ArmName | None = None
    subgroup: SubgroupName | None = None
    margin: Finite | None = None  # the claim's own must be at least as hard to beat

    def is_met_by(self, claim: Claim, plan: Plan) -> bool:
        if (claim.endpoint, claim.subgroup) != (self.endpoint, self.subgroup):
            return False
        endpoint = plan.endpoints[self.endpoint]
        beaten = kind_of(endpoint).no_effect if claim.margin is None else claim.margin
        is_enough = self.margin is None or benefit_sign(endpoint) * (beaten - self.margin) >= 0
        return is_enough and self.arm in (None, claim.arm)


@attrs.frozen(kw_only=True)
class Filing:
    """`takes` counts from the last claim that it needs. `withdrawn_after` makes it conditional."""

    needs: tuple[EndpointName | Need, ...]
    takes: Months
    approval: Probability = 1.0
    market: Probability = 1.0
    withdrawn_after: Months | None = None  # from the program's end, if no full filing launches

    def __attrs_post_init__(self) -> None:
        if not self.needs:
            raise ScenarioError("the list is empty. Name an endpoint to be won.", at=("needs",))

    @property
    def is_conditional(self) -> bool:
        return self.withdrawn_after is not None

    def month_filed(self, claimed: Mapping[Claim, float], plan: Plan) -> float | None:
        """When one arm first has all that it needs, from the month of each claim."""
        needs, found = needs_of(self), []
        for arm in plan.arms:
            own = {claim: month for claim, month in claimed.items() if claim.arm == arm}
            months = [[m for c, m in own.items() if need.is_met_by(c, plan)] for need in needs]
            if all(months):
                found.append(max(map(min, months)))
        return min(found, default=None)


def needs_of(filing: Filing) -> list[Need]:
    """Its needs, with each bare name of an endpoint written out."""
    return [Need(endpoint=each) if isinstance(each, str) else each for each in filing.needs]


@attrs.frozen(kw_only=True)
class SalesByEffect:
    """Peak `sales` at each observed effect: a straight line between them, and level beyond."""

    endpoint: EndpointName
    effects: tuple[Finite, ...]
    sales: tuple[NonNegative, ...]

    def __attrs_post_init__(self) -> None:
        if len(self.effects) < 2 or len(self.effects) != len(self.sales):
            raise ScenarioError("give two effects or more, and sales for each.")
        if any(later <= earlier for earlier, later in itertools.pairwise(self.effects)):
            raise ScenarioError("these must increase. Put them in order.", at=("effects",))


@attrs.frozen(kw_only=True)
class Value:
    """`discount_rate` and `peak_sales` are for a year. Sales are net of their own costs."""

    currency: str  # the unit of all money, the costs too
    discount_rate: Probability
    peak_sales: NonNegative | SalesByEffect
    time_to_peak: Months = 0.0  # from the first launch
    exclusivity_ends: Months | datetime.date | None = None
    exclusivity_lasts: PositiveMonths | None = None  # from the first launch
    filings: Annotated[Mapping[str, Filing], AtMost(MOST_FILINGS)]

    def __attrs_post_init__(self) -> None:
        exactly_one(self, "exclusivity_ends", "exclusivity_lasts")
        if not self.filings:
            raise ScenarioError("this is empty. Give at least one.", at=("filings",))


def in_months(value: Value, start: datetime.date | None) -> Value:
    """With the end of exclusivity as a month of the program."""
    if not isinstance(ends := value.exclusivity_ends, datetime.date):
        return value
    if start is None or ends <= start:
        raise ScenarioError(
            "a date needs the scenario's start, and must come after it. Or give a month.",
            at=("exclusivity_ends",),
        )
    return attrs.evolve(value, exclusivity_ends=(ends - start).days / DAYS_PER_MONTH)


def can_file(filing: Filing, claims: Iterable[Claim], plan: Plan) -> bool:
    return filing.month_filed(dict.fromkeys(claims, 0.0), plan) is not None


def check_sales(value: Value, plan: Plan) -> None:
    if not isinstance(table := value.peak_sales, SalesByEffect):
        return
    if len(plan.arms) < 2:
        raise ScenarioError("an effect needs a control. Give one number.", at=("peak_sales",))
    kind = kind_of(plan.endpoints[table.endpoint])
    low, high = kind.effect_range
    for effect in table.effects:
        if not low < effect < high:
            problem = f"got {effect:g}; write {kind.effect_wanted}."
            raise ScenarioError(problem, at=("peak_sales", "effects"))
