"""Lets one rule foresee the test that another rule of its design will make."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs

from trialsim.contract import registry
from trialsim.contract.errors import ScenarioError
from trialsim.contract.plan import Plan, named_rules
from trialsim.contract.preparation import fully_prepared

ZBounds = dict[int, tuple[float | None, float | None]]  # by look: for success, and for futility


class HasZBounds:
    """A built-in rule that, with suitable keys, only compares the default Z with fixed bounds."""

    __slots__ = ()

    def _is_plain(self) -> bool:
        """Whether its present keys are such."""
        raise NotImplementedError

    def _z_bounds(self, briefing: Plan, plan: Plan, sizes: Mapping[int, int]) -> ZBounds:
        """Its bounds at these sizes. It was prepared for `briefing`, and `plan` is as amended."""
        raise NotImplementedError


class OtherRule(NamedTuple):
    rule: Any  # prepared
    briefing: Plan  # with the looks at which it is asked
    name: str  # the prefix of its columns; it may be empty

    @staticmethod
    def of(rule: Any, plan: Plan) -> "OtherRule":
        """Prepares one of `plan.rules_at` for the looks at which it is asked."""
        names = {
            each.number: name
            for each in plan.looks
            for name, other in named_rules(plan, each.number)
            if other is rule or (type(other) is type(rule) and other == rule)
        }
        briefing = attrs.evolve(plan, asked=tuple(names))
        try:
            ready = rule.prepare(briefing) if hasattr(rule, "prepare") else None
        except ScenarioError as error:
            who = registry.label(rule)
            raise ScenarioError(f"it follows the rule {who}, which is refused: {error}") from None
        name = names[briefing.asked[-1]]
        return OtherRule(fully_prepared(ready or rule, briefing), briefing, name)

    def z_bounds(self, plan: Plan, sizes: Mapping[int, int]) -> ZBounds:
        own = {number: size for number, size in sizes.items() if number in self.briefing.asked}
        rule: HasZBounds = self.rule
        return rule._z_bounds(self.briefing, plan, own)


def is_plain_test(rule: Any, endpoint: str) -> bool:
    if not (isinstance(rule, HasZBounds) and registry.is_built_in(rule)):
        return False
    return getattr(rule, "endpoint", None) in (None, endpoint) and rule._is_plain()


def spends_by_calendar(rule: Any) -> bool:
    """Such a rule's bounds cannot be foreseen, as they depend on months not known yet."""
    return bool(getattr(getattr(rule, "spending_time", None), "calendar", None))
