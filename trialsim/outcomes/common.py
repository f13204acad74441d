"""What the models share: values by arm, and the variates they make from uniforms."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
from scipy import special

from trialsim.contract.draws import Floats
from trialsim.contract.errors import ScenarioError, within
from trialsim.contract.units import for_each_arm

Arms = tuple[str, ...]
LN2 = math.log(2)
BELOW_ONE = 1 - 2**-53
_MOST_REMEMBERED = 64

M = TypeVar("M")
T = TypeVar("T")


def by_arm(model: object, field: str, arms: Arms, *, control: Any = None) -> list[Any]:
    """A field's value in each arm. An effect that is left out is `control` in all of them."""
    value = getattr(model, field)
    if value is None:
        return [control] * len(arms)
    with within(field):
        return for_each_arm(value, arms, control=control)


def remembered(method: Callable[[M, Arms], T]) -> Callable[[M, Arms], T]:
    """Cache what a model works out from its fields alone, and would repeat in every trial."""
    # The key is the model's id, since a model need not be hashable. Each entry holds its model,
    # so that the id cannot be reused.
    known: dict[tuple[int, Arms], tuple[M, T]] = {}

    @functools.wraps(method)
    def recall(model: M, arms: Arms) -> T:
        entry = known.get((id(model), arms))
        if entry is None:
            if len(known) >= _MOST_REMEMBERED:  # a truth with draws makes a model for each trial
                known.clear()
            entry = known[id(model), arms] = model, method(model, arms)
        return entry[1]

    return recall


def refuse_twice(model: object, effect: str, *fields: str) -> None:
    """Refuse an effect beside values by arm, which already imply one."""
    for field in fields:
        if getattr(model, effect) is not None and isinstance(getattr(model, field), Mapping):
            raise ScenarioError(
                f"{field} is given by arm, so {effect} says the same thing twice. "
                f"Remove {effect}, or give only the control's {field}.",
                at=(effect,),
            )


def tidy(value: float) -> float:
    """Undo rounding error, so that 0.3 − 0.2 equals a margin of 0.1 and does not fall short."""
    short = float(f"{value:.10g}")
    return short if math.isclose(short, value, rel_tol=1e-12) else float(value)


def unit_exponential(u: Floats) -> Floats:
    """The cumulative hazard at which each patient's event comes."""
    return -np.log1p(-u)


def unit_normal(u: Floats) -> Floats:
    """Finite even where `u` is 0 or 1."""
    z: Floats = special.ndtri(np.minimum(np.maximum(u, 1e-300), BELOW_ONE))
    return z
