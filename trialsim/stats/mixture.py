"""What gamma and beta mixtures share.

Parameters are tuples of floats: a mixture is then hashable, and with a handful of components
plain Python updates it faster than NumPy.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trialsim.stats import inputs
from trialsim.stats.inputs import Floats, Integers

Values = tuple[float, ...]

_SMALLEST = 1e-307


def parameters(weights: ArrayLike, **positive: ArrayLike) -> tuple[Values, ...]:
    """The weights, summing to 1, and then each of the `positive` lists, checked."""
    shares = _values("weights", weights)
    total = sum(shares)
    # Published weights are rounded; a larger gap is a slip.
    if not (abs(total - 1) <= 0.02 and min(shares) >= 0):
        raise ValueError(f"weights are {list(shares)}; give shares of 0 or more that sum to 1")
    result = [shares if abs(total - 1) < 1e-12 else tuple(share / total for share in shares)]
    for name, given in positive.items():
        values = _values(name, given)
        if len(values) != len(shares):
            raise ValueError(
                f"{name} has {len(values)} values but weights has {len(shares)}; "
                "give one per component"
            )
        if not (sum(values) < math.inf and min(values) > 0):
            raise ValueError(f"{name} is {list(values)}; give finite numbers above 0")
        result.append(values)
    return tuple(result)


def _values(name: str, given: ArrayLike) -> Values:
    array = inputs.floats(name, given)
    if array.ndim != 1:
        raise ValueError(f"{name} is {given!r}; give a list with one number per component")
    return tuple(array.tolist())


def require_kind(kind: type, **arguments: object) -> None:
    for name, value in arguments.items():
        if not isinstance(value, kind):
            raise ValueError(f"{name} is a {type(value).__name__}; give a {kind.__name__}")


def reweight(weights: Values, log_evidence: Iterable[float]) -> list[float]:
    """Posterior weights, in logs because the evidence of a large trial underflows."""
    logs = [
        math.log(weight) + evidence if weight > 0 else -math.inf
        for weight, evidence in zip(weights, log_evidence, strict=True)
    ]
    largest = max(logs)
    shares = [math.exp(value - largest) for value in logs]
    total = sum(shares)
    return [share / total for share in shares]


def components(weights: Values, rng: np.random.Generator, size: int | tuple[int, ...]) -> Integers:
    """Draw the component that each sample comes from."""
    edges = np.cumsum(weights)
    return np.searchsorted(edges / edges[-1], rng.random(size), side="right")


def quantile(
    u: ArrayLike,
    weights: Values,
    inverse: Callable[[Floats], Floats],
    cdf_and_slope: Callable[[Floats], tuple[Floats, Floats]],
) -> Any:
    """Invert a mixture of positive variables; a float for a number, else an array like `u`.

    Both functions take a column and give a column per component: its quantile at u, and its
    distribution function at x with the derivative of that by log x.
    """
    levels = inputs.floats("u", u)
    inputs.require("u", levels, (levels >= 0) & (levels <= 1), "give probabilities from 0 to 1")
    flat, shares = levels.ravel(), np.array(weights)
    # The mixture's quantile lies between those of its components.
    ends = inverse(flat[:, None])[:, shares > 0]
    low, result = ends.min(axis=1), ends.max(axis=1)
    rows = np.flatnonzero((low < result) & (result > _SMALLEST))
    low, high = np.log(np.maximum(low[rows], _SMALLEST)), np.log(result[rows])
    log_x = (low + high) / 2
    with np.errstate(all="ignore"):  # a step that is not finite falls outside the bracket
        for iteration in range(100):
            if not rows.size:
                break
            cdf, slope = cdf_and_slope(np.exp(log_x)[:, None])
            excess = cdf @ shares - flat[rows]
            low, high = np.where(excess < 0, log_x, low), np.where(excess < 0, high, log_x)
            newton = log_x - excess / (slope @ shares)
            # Newton's steps crawl in a far tail, so bisection finishes those.
            trusted = (low <= newton) & (newton <= high) & (iteration < 20)
            moved = np.where(trusted, newton, (low + high) / 2)
            result[rows] = np.exp(moved)
            going = np.abs(moved - log_x) > 1e-12
            rows, low, high, log_x = rows[going], low[going], high[going], moved[going]
    return result.reshape(levels.shape) if levels.ndim else float(result[0])
