"""What gamma, beta and normal mixtures share.

Parameters are tuples of floats: a mixture is then hashable, and with a handful of components
plain Python updates it faster than NumPy.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, Literal, Self, overload

import numpy as np
import scipy  # loads scipy.special on first use, which spares other runs a slow import
from numpy.typing import ArrayLike

from trialsim.stats import inputs
from trialsim.stats.inputs import Floats, Integers

Values = tuple[float, ...]

EssMethod = Literal["elir", "moment", "morita", "morita_mean"]

_SMALLEST = 1e-307


class Mixture:
    """The base of the three families.

    Each supplies the private methods at the end. Those that take values take them as a column, and
    give a column for each component.
    """

    __slots__ = ()
    weights: Values
    _support: ClassVar[tuple[float, float]]

    @classmethod
    def _unchecked(cls, *columns: Iterable[float]) -> Self:
        """A mixture of parameters known to be sound. Checking them costs more than an update."""
        made = cls.__new__(cls)
        made.__attrs_init__(*map(tuple, columns))  # type: ignore[attr-defined]
        return made

    def mean(self) -> float:
        """The mean of the whole mixture."""
        return float(np.dot(self.weights, self._moments()[0]))

    def sd(self) -> float:
        """The standard deviation of the whole mixture."""
        means, variances = self._moments()
        return math.sqrt(np.dot(self.weights, variances + (means - self.mean()) ** 2))

    def pdf(self, x: ArrayLike) -> Any:
        """The density at `x`: a float for a number, else an array like `x`."""
        points = inputs.floats("x", x)
        inside = np.clip(points, *self._support)
        density = np.exp(self._log_shares(inside[..., None])).sum(axis=-1)
        return np.where(np.abs(points - inside) > 0, 0.0, density)[()]

    def cdf(self, x: ArrayLike) -> Any:
        """The probability below `x`: a float for a number, else an array like `x`."""
        inside = np.clip(inputs.floats("x", x), *self._support)
        return np.minimum(self._cdfs(inside[..., None]) @ self.weights, 1.0)

    @overload
    def quantile(self, u: float) -> float: ...
    @overload
    def quantile(self, u: Floats | Sequence[float]) -> Floats: ...
    def quantile(self, u: ArrayLike) -> float | Floats:
        """The value that has probability `u` below it."""
        levels = probabilities("u", u)
        flat = levels.ravel()
        # The mixture's quantile lies between those of its components.
        ends = self._quantiles(flat[:, None])[:, np.array(self.weights) > 0]
        low, result = ends.min(axis=1), ends.max(axis=1)
        rows = np.flatnonzero((low < result) & (result > self._support[0] + _SMALLEST))
        result[rows] = self._solve(flat[rows], low[rows], result[rows])
        return result.reshape(levels.shape) if levels.ndim else float(result[0])

    def _solve(self, levels: Floats, low: Floats, high: Floats) -> Floats:
        """Bracketed Newton steps, on the logarithm of a positive variable."""
        positive, shares = self._support[0] == 0, np.array(self.weights)
        if positive:
            low, high = np.log(np.maximum(low, _SMALLEST)), np.log(high)
        close = 1e-12 * (1 if positive else self.sd())
        rows, at, found = np.arange(len(levels)), (low + high) / 2, np.empty(len(levels))
        with np.errstate(all="ignore"):  # a step that is not finite falls outside the bracket
            for iteration in range(100):
                if not rows.size:
                    break
                x = (np.exp(at) if positive else at)[:, None]
                excess = self._cdfs(x) @ shares - levels[rows]
                low, high = np.where(excess < 0, at, low), np.where(excess < 0, high, at)
                log_jacobian = at[:, None] if positive else 0.0
                slope = np.exp(self._log_densities(x) + log_jacobian) @ shares
                newton = at - excess / slope
                # Newton's steps crawl in a far tail, so bisection finishes those.
                trusted = (low <= newton) & (newton <= high) & (iteration < 20)
                found[rows] = moved = np.where(trusted, newton, (low + high) / 2)
                going = np.abs(moved - at) > close
                rows, low, high, at = rows[going], low[going], high[going], moved[going]
        return np.exp(found) if positive else found

    def _log_shares(self, x: Floats) -> Floats:
        """The logarithm of each component's part of the density."""
        used = np.array(self.weights) > 0
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(used, np.log(self.weights) + self._log_densities(x), -np.inf)

    def _ess(self, method: EssMethod) -> float:
        """The effective sample size: in events, patients, or readings whose SD is 1."""
        if method == "elir":
            x, mass = self._nodes()
            return float(np.dot(self.weights, self._sizes()) - mass @ self._disagreement(x)[1])
        if method == "moment":
            return self._matched_size(self.mean(), self.sd() ** 2)
        if method not in ("morita", "morita_mean"):
            raise ValueError(f"method is {method!r}; give elir, moment, morita or morita_mean")
        at = self._mode() if method == "morita" else self.mean()
        shares, disagreement = self._disagreement(np.array([at]))
        return self._morita(at, shares[0], float(disagreement[0]))

    def _disagreement(self, x: Floats) -> tuple[Floats, Floats]:
        """Each component's share of the density, and the variance of their scores."""
        shares = scipy.special.softmax(self._log_shares(x[:, None]), axis=1)
        scores = self._scores(x[:, None])
        scores = scores - (shares * scores).sum(axis=1, keepdims=True)
        return shares, (shares * scores**2).sum(axis=1)

    def _nodes(self) -> tuple[Floats, Floats]:
        """Values and their probabilities, on panels that resolve every component."""
        levels = scipy.special.ndtr(np.linspace(-7, 7, 113))
        low, high = self._support
        edges = np.unique(np.clip(self._quantiles(levels[:, None]), low + 1e-100, high - 1e-13))
        x, widths = panels(edges, 6)
        return x, widths * self.pdf(x)

    def _mode(self) -> float:
        """The highest peak inside the support, or the mean if there is none."""
        x = np.unique(self._nodes()[0])
        density = self.pdf(x)
        middle = density[1:-1]
        rises = middle > np.minimum(density[:-2], density[2:]) * (1 + 1e-12)
        peaks = np.flatnonzero(rises & (middle >= density[:-2]) & (middle >= density[2:]))
        if not peaks.size:
            return self.mean()
        best = peaks[middle[peaks].argmax()]
        near = np.linspace(x[best], x[best + 2], 2001)
        return float(near[self.pdf(near).argmax()])

    def _moments(self) -> tuple[Floats, Floats]:
        """Each component's mean and variance."""
        raise NotImplementedError

    def _log_densities(self, x: Floats) -> Floats:
        raise NotImplementedError

    def _cdfs(self, x: Floats) -> Floats:
        raise NotImplementedError

    def _quantiles(self, u: Floats) -> Floats:
        raise NotImplementedError

    def _scores(self, x: Floats) -> Floats:
        """The slope of the log density, over the root of one observation's information."""
        raise NotImplementedError

    def _sizes(self) -> Floats:
        """Each component's own expected local information ratio."""
        raise NotImplementedError

    def _matched_size(self, mean: float, variance: float) -> float:
        """The size of the single component that has these moments."""
        raise NotImplementedError

    def _morita(self, at: float, shares: Floats, disagreement: float) -> float:
        """The size at which a vague prior's posterior is expected to be as curved `at` a value."""
        return float(shares @ self._sizes() - disagreement)


def panels(edges: Floats, count: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights, `count` between each two edges."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


def probabilities(name: str, given: ArrayLike) -> Floats:
    levels = inputs.floats(name, given)
    inputs.require(name, levels, (levels >= 0) & (levels <= 1), "give probabilities from 0 to 1")
    return levels


def with_share(weights: Values, weight: float) -> list[float]:
    """The weights after a further component has taken `weight`."""
    weight = inputs.number("weight", weight)
    if not 0 <= weight <= 1:
        raise ValueError(f"weight is {weight:g}; give the vague component's share, from 0 to 1")
    return [*((1 - weight) * each for each in weights), weight]


def parameters(weights: ArrayLike, **positive: ArrayLike) -> tuple[Values, ...]:
    """The weights, summing to 1, and then each of the `positive` lists, checked."""
    shares = _values("weights", weights)
    total = sum(shares)
    # Published weights are rounded; a larger gap is a slip.
    if not (abs(total - 1) <= 0.02 and min(shares) >= 0):
        raise ValueError(f"weights are {list(shares)}; give shares of 0 or more that sum to 1")
    result = [shares if abs(total - 1) < 1e-12 else tuple(share / total for share in shares)]
    for name, given in positive.items():
        values = one_each(name, given, shares)
        if not (sum(values) < math.inf and min(values) > 0):
            raise ValueError(f"{name} is {list(values)}; give finite numbers above 0")
        result.append(values)
    return tuple(result)


def one_each(name: str, given: ArrayLike, weights: Values) -> Values:
    values = _values(name, given)
    if len(values) != len(weights):
        raise ValueError(
            f"{name} has {len(values)} values but weights has {len(weights)}; "
            "give one per component"
        )
    return values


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
