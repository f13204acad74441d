"""What a rule works out once for a design, kept apart from the keys that its user gives.

`prepare` returns a copy of the rule, so a subclass keeps its methods and its fields. The copy holds
one more object, the rule's preparation. A rule that was never prepared makes that at each call.
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, Generic, TypeVar

import attrs

from trialsim.contract.errors import Path
from trialsim.contract.plan import Plan
from trialsim.contract.registry import is_built_in

P = TypeVar("P")
R = TypeVar("R", bound="PreparingRule[Any]")


@attrs.frozen(slots=False)  # without slots, so that it mixes with another base class
class PreparingRule(Generic[P]):
    """A rule that writes `_make_preparation`, and whose `prepare` ends in `with_preparation`."""

    _preparation: P | None = attrs.field(default=None, init=False, eq=False, repr=False)

    def _make_preparation(self, plan: Plan) -> P:
        raise NotImplementedError

    def _preparation_for(self, plan: Plan) -> P:
        return self._preparation or self._make_preparation(plan)

    def _resized_counts(self, plan: Plan, growth: Sequence[Fraction]) -> dict[Path, Any]:
        return {}


def with_preparation(rule: R, preparation: object, **keys: Any) -> R:
    """A copy that holds the preparation, with any keys that were left open filled in."""
    copy = attrs.evolve(rule, **keys)
    object.__setattr__(copy, "_preparation", preparation)
    return copy


def fully_prepared(plugin: Any, plan: Plan) -> Any:
    """Make the preparation again if a subclass's `prepare` lost it, as `attrs.evolve` does."""
    if isinstance(plugin, PreparingRule) and plugin._preparation is None:
        return with_preparation(plugin, plugin._make_preparation(plan))
    return plugin


def preparation_of(rule: PreparingRule[P], plan: Plan) -> P:
    """The way in for other modules, since a public method would be a promise to users."""
    return rule._preparation_for(plan)


class ReadsEndpoints:
    """A built-in rule that tells the engine what it reads, so that no other endpoint is cut."""

    __slots__ = ()

    def _endpoints_read(self) -> tuple[str, ...] | None:
        """By default its key `endpoint`, once `prepare` has filled that in."""
        endpoint = getattr(self, "endpoint", None)
        return None if endpoint is None else (endpoint,)


def endpoints_read(rule: object) -> tuple[str, ...] | None:
    """None if it may read any, as a user's subclass may."""
    if isinstance(rule, ReadsEndpoints) and is_built_in(rule):
        return rule._endpoints_read()
    return None


def resized_counts(rule: object, plan: Plan, growth: Sequence[Fraction]) -> dict[Path, Any]:
    """A rule's counts for each stage apart, once each stage has grown by its own factor."""
    return rule._resized_counts(plan, growth) if isinstance(rule, PreparingRule) else {}
