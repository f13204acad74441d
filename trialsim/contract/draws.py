"""Distributions that stand in for a number: anything with `quantile(u)` is a draw."""

import math
from typing import Annotated, Any, Protocol, runtime_checkable

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy import special

from trialsim.contract.errors import ScenarioError, within
from trialsim.contract.guard import guarded
from trialsim.contract.registry import is_built_in
from trialsim.contract.units import Finite, LikeHost, NonNegative, Positive, Quantity, months
from trialsim.stats.gamma_quantile import gamma_quantile

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

_Value = Annotated[float, LikeHost()]
_Scale = Annotated[float, LikeHost(positive=True)]


@runtime_checkable
class Draw(Protocol):
    def quantile(self, u: Any) -> Any:
        """The values below which the shares `u` fall; `u` is a number or an array."""


def values(quantity: float | Draw, u: Floats) -> Floats:
    """One value of a number or a draw for each uniform."""
    if isinstance(quantity, (float, int)):
        return np.full(len(u), float(quantity))
    if is_built_in(quantity):
        return np.ascontiguousarray(quantity.quantile(u), np.float64)
    with guarded(quantity, ()):
        try:
            # A copy, since the same uniforms may serve for another quantity.
            drawn = np.array(quantity.quantile(u.copy()), dtype=np.float64)
        except (TypeError, ValueError):
            drawn = np.empty(0)
        if drawn.shape != u.shape:  # a user's quantile may take only one number at a time
            drawn = np.array([quantity.quantile(one) for one in u.tolist()], dtype=np.float64)
        if np.isnan(drawn).any():
            raise _no_number(u[np.isnan(drawn)][0])
    return drawn


def one_value(draw: Draw, u: float) -> float:
    """The value of a draw for one uniform."""
    with guarded(draw, ()):
        if math.isnan(drawn := float(draw.quantile(u))):
            raise _no_number(u)
    return drawn


def _no_number(u: float) -> ScenarioError:
    return ScenarioError(f"quantile({u:g}) gave NaN. Give a number for every share from 0 to 1.")


def evenly(quantity: float | Draw, count: int) -> Floats:
    """`count` equally likely values, in order."""
    return values(quantity, (np.arange(count) + 0.5) / count)


def mean(quantity: float | Draw) -> float:
    return float(quantity if isinstance(quantity, float | int) else evenly(quantity, 4096).mean())


def exactly_one(owner: object, *names: str) -> None:
    """Refuse unless one, and only one, of the named fields is given."""
    given = [name for name in names if getattr(owner, name) is not None]
    if len(given) != 1:
        found = f"got {' and '.join(given)}" if given else "got none"
        raise ScenarioError(f"give exactly one of {', '.join(names)}; {found}.")


@attrs.frozen(kw_only=True)
class Uniform:
    """Anywhere from `low` to `high`, equally likely."""

    low: _Value
    high: _Value

    def __attrs_post_init__(self) -> None:
        if self.low > self.high:
            raise ScenarioError(f"low ({self.low:g}) is above high ({self.high:g}). Swap them.")

    def quantile(self, u: Any) -> Any:
        return self.low + (self.high - self.low) * u


@attrs.frozen(kw_only=True)
class Normal:
    """A normal distribution."""

    mean: _Value
    sd: _Scale

    def quantile(self, u: Any) -> Any:
        return self.mean + self.sd * special.ndtri(u)


@attrs.frozen(kw_only=True)
class LogNormal:
    """By its median, and the standard deviation of its logarithm."""

    median: _Scale
    sigma: NonNegative

    def quantile(self, u: Any) -> Any:
        return self.median * np.exp(self.sigma * special.ndtri(u))


@attrs.frozen(kw_only=True)
class Gamma:
    """By its mean, and its coefficient of variation or its shape (1/cv²)."""

    mean: _Scale
    cv: Positive | None = None
    shape: Positive | None = None

    def __attrs_post_init__(self) -> None:
        exactly_one(self, "cv", "shape")

    def quantile(self, u: Any) -> Any:
        shape = self.cv**-2 if self.cv else self.shape or 1.0
        return self.mean / shape * gamma_quantile(shape, u)


@attrs.frozen(kw_only=True)
class Exponential:
    """An exponential distribution, by its mean."""

    mean: _Scale

    def quantile(self, u: Any) -> Any:
        return -self.mean * np.log1p(-u)


@attrs.frozen(kw_only=True)
class Weibull:
    """A Weibull distribution, by its median and shape."""

    median: _Scale
    shape: Positive

    def quantile(self, u: Any) -> Any:
        return self.median * (-np.log1p(-u) / math.log(2)) ** (1 / self.shape)


@attrs.frozen(kw_only=True)
class Beta:
    """A belief about a probability, worth so many successes and failures."""

    successes: Positive
    failures: Positive

    def quantile(self, u: Any) -> Any:
        return special.betaincinv(self.successes, self.failures, u)


@attrs.frozen(kw_only=True)
class Hazard:
    """A gamma belief about a hazard, worth so many events in so much exposure."""

    events: Positive
    exposure: str

    def __attrs_post_init__(self) -> None:
        with within("exposure"):
            if months(self.exposure) == 0:
                raise ScenarioError("exposure must be above 0.")

    def quantile(self, u: Any) -> Any:
        return special.gammaincinv(self.events, u) / months(self.exposure)


@attrs.frozen(kw_only=True)
class Choice:
    """One of a few values, equally likely unless weighted."""

    values: tuple[_Value, ...]
    weights: tuple[Positive, ...] | None = None

    def __attrs_post_init__(self) -> None:
        if not self.values or len(self.weights or self.values) != len(self.values):
            raise ScenarioError("give at least one value, and as many weights as values.")

    def quantile(self, u: Any) -> Any:
        order = np.argsort(self.values)
        shares = np.cumsum(np.array(self.weights or [1.0] * len(order))[order])
        return np.array(self.values)[order][np.searchsorted(shares / shares[-1], u)]


@attrs.frozen
class NamedDraw:
    """A truth's draw with a `name`, by which others are correlated with it or related to it."""

    name: str
    draw: Draw

    def quantile(self, u: Any) -> Any:
        return self.draw.quantile(u)


@attrs.frozen(kw_only=True)
class Related:
    """In a truth: `plus` + `times` × x^`power`, where x is the draw whose name is `to`.

    For noise, `sigma` multiplies the second term by a lognormal, or `sd` adds a normal.
    """

    to: str
    power: Finite = 1.0
    times: Finite = 1.0
    plus: _Value = 0.0
    sigma: NonNegative | None = None
    sd: _Scale | None = None
    _range: Quantity = attrs.field(default=Quantity(), init=False, repr=False)

    def __attrs_post_init__(self) -> None:
        if self.sigma is not None and self.sd is not None:
            raise ScenarioError("sigma and sd are two kinds of noise. Remove one.")

    def quantile(self, u: Any) -> Any:
        raise ScenarioError(f"this has a value only in a truth, once '{self.to}' has been drawn.")

    def given(self, x: float, u: float) -> float:
        """Its value, with its noise at the percentile `u`."""
        z = float(special.ndtri(max(u, 1e-300)))
        with np.errstate(all="ignore"):
            scaled = self.times * np.power(x, self.power) * np.exp((self.sigma or 0) * z)
        return float(self.plus + scaled + (self.sd or 0) * z)


def within_range(related: Related, quantity: Quantity) -> Related:
    """A copy that knows the range of the number for which it stands."""
    copy = attrs.evolve(related)
    object.__setattr__(copy, "_range", quantity)
    return copy


def require_in_range(related: Related, value: float) -> None:
    if not (math.isfinite(value) and related._range.admits(value)):
        raise ScenarioError(
            f"this comes to {value:.3g}, and must be {related._range.range or 'finite'}. "
            "Change the relation."
        )
