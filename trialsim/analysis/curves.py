"""Dose-response curves as a scenario writes them: a shape, and for a truth its size."""

import math
from collections.abc import Mapping
from typing import Annotated, Literal, TypeAlias, TypeVar

import attrs
import numpy as np

from trialsim.contract.draws import Floats, exactly_one
from trialsim.contract.errors import ScenarioError, listed
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.units import ArmName, Finite, Positive, Quantity
from trialsim.stats.dose_response.shapes import PARAMETERS, peak, rise

_Power = Annotated[float, Quantity(low=0, high=100, above=True)]
_KEYS = ("ed50", "h", "delta", "delta1", "delta2", "scal")


@attrs.frozen(kw_only=True)
class Shape:
    """How an effect rises with the dose, whatever its size."""

    curve: Literal["linear", "emax", "sigmoid_emax", "quadratic", "exponential", "logistic", "beta"]
    ed50: Positive | None = None
    h: _Power | None = None
    delta: Finite | None = None
    delta1: _Power | None = None
    delta2: _Power | None = None
    scal: Positive | None = None

    def __attrs_post_init__(self) -> None:
        wanted = PARAMETERS[self.curve]
        if {key for key in _KEYS if getattr(self, key) is not None} != set(wanted):
            raise ScenarioError(f"the curve {self.curve} takes {listed(wanted)}. Give just that.")
        if self.curve != "quadratic" and isinstance(self.delta, float) and self.delta <= 0:
            raise ScenarioError(f"got {self.delta:g}; give a dose above 0.", at=("delta",))

    def __str__(self) -> str:
        told = ", ".join(f"{key} {value:g}" for key, value in parameters_of(self).items())
        return f"{self.curve} ({told})" if told else self.curve


@attrs.frozen(kw_only=True)
class Curve(Shape):
    """The effect is `times` the shape, or is at its `largest` where the shape is highest."""

    largest: Finite | None = None
    times: Finite | None = None

    def __attrs_post_init__(self) -> None:
        Shape.__attrs_post_init__(self)
        exactly_one(self, "largest", "times")


T = TypeVar("T")
ByDose: TypeAlias = T | Mapping[ArmName, T] | Curve


def is_curve(value: object) -> bool:
    return isinstance(value, Curve)


def parameters_of(shape: Shape) -> dict[str, float]:
    return {key: getattr(shape, key) for key in PARAMETERS[shape.curve]}


def require_doses(doses: Mapping[str, float]) -> Floats:
    if len(doses) < 2:
        raise ScenarioError("this needs each arm's dose. Add doses: [0, 10, 25] beside arms.")
    return np.array(list(doses.values()))


def rises(shape: Shape, doses: Floats) -> Floats:
    """How far the shape has risen at each dose, above its value at the first."""
    with np.errstate(over="ignore", invalid="ignore"):
        found = rise(shape.curve, doses, parameters_of(shape))
        found = found - found[0]
    if (shape.scal or math.inf) < doses[-1]:
        raise ScenarioError(f"it must be at least the top dose, {doses[-1]:g}.", at=("scal",))
    if not (np.isfinite(found).all() and found.max() > 0):
        raise ScenarioError(
            f"{shape} does not rise over these doses, or overflows. Check its units."
        )
    return np.asarray(found)


def effects_by_arm(curve: Curve, doses: Mapping[str, float], is_ratio: bool) -> Mapping[str, float]:
    """A ratio follows the curve on the log scale."""
    levels, size = require_doses(doses), curve.times if curve.largest is None else curve.largest
    assert size is not None
    if is_ratio and size <= 0:
        raise ScenarioError(f"got {size:g} for a ratio. Give one above 0.")
    shares = rises(curve, levels)
    if curve.largest is not None:
        highest = max(peak(curve.curve, levels[-1], parameters_of(curve)), levels[0])
        shares = shares / rises(curve, np.array([levels[0], highest]))[1]
    effects = size**shares if is_ratio else size * shares
    return FrozenDict(zip(list(doses)[1:], effects[1:].tolist(), strict=True))
