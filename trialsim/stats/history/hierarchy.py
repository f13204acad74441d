"""The random-effects model of several trials, by quadrature.

Each trial's value x, on the link scale, is Normal(μ, τ²); μ is normal and τ half-normal. The
posterior is held on a grid: nodes of τ, and for each of them evenly spaced nodes of μ.
"""

import math
from typing import Any

import attrs
import numpy as np
import scipy
from numpy.typing import ArrayLike

from trialsim.stats.history.studies import LogLikelihood, Studies, normal_nodes, peak
from trialsim.stats.inputs import Floats
from trialsim.stats.mixtures import mixture

_DROP = 36  # in log density, from the peak of μ to the ends of its nodes
_STUDY_NODES = 32
_TAU_NODES = 6  # in each panel


@attrs.frozen(eq=False, repr=False)
class Tabulated:
    """A distribution known on a fine grid."""

    _x: Floats
    _cdf: Floats

    def mean(self) -> float:
        """The mean."""
        return float(np.diff(self._cdf) @ self._middles())

    def sd(self) -> float:
        """The standard deviation."""
        return math.sqrt(np.diff(self._cdf) @ (self._middles() - self.mean()) ** 2)

    def quantile(self, u: ArrayLike) -> Any:
        """The value that has probability `u` below it."""
        return np.interp(mixture.probabilities("u", u), self._cdf, self._x)

    def _middles(self) -> Floats:
        return (self._x[1:] + self._x[:-1]) / 2

    def __repr__(self) -> str:
        low, high = self.quantile([0.025, 0.975])
        return f"<mean {self.mean():.4g}, sd {self.sd():.4g}, 95% from {low:.4g} to {high:.4g}>"


def _tabulated(x: Floats, density: Floats) -> Tabulated:
    cdf = np.append(0, np.cumsum(np.diff(x) * (density[1:] + density[:-1])))
    return Tabulated(x, cdf / cdf[-1])


@attrs.frozen(eq=False)
class HyperPosterior:
    tau_edges: Floats
    taus: Floats
    tau_widths: Floats
    mus: Floats  # a row for each τ
    log_mass: Floats  # like `mus`; its exponentials sum to 1

    def tau(self) -> Tabulated:
        logs = scipy.special.logsumexp(self.log_mass, axis=1) - np.log(self.tau_widths)
        legendre, steps = np.polynomial.legendre, np.linspace(-1, 1, 200)
        # Within each panel, the polynomial through its nodes.
        nodes, by_panel = legendre.leggauss(_TAU_NODES)[0], logs.reshape(-1, _TAU_NODES).T
        fine = legendre.legval(steps, legendre.legfit(nodes, by_panel, _TAU_NODES - 1))
        fine = np.minimum(fine, by_panel.max(axis=0)[:, None] + 1)  # a steep tail overshoots
        taus = np.linspace(self.tau_edges[:-1], self.tau_edges[1:], len(steps), axis=1)
        return _tabulated(taus.ravel(), np.exp(fine).ravel())

    def predictive(self) -> Tabulated:
        """The distribution of a new trial's x. Its grid is dense at the peak, and reaches far."""
        mass = np.exp(self.log_mass)
        centre = float((mass * self.mus).sum())
        width = math.sqrt((mass * (self.mus - centre) ** 2).sum()) / 4
        ends = np.array([self.mus.min(), self.mus.max()]) + np.array([-4, 4]) * self.taus[-1]
        first, last = np.arcsinh((ends - centre) / width)
        steps = np.linspace(first, last, 401)
        logs = np.log(np.maximum(self.density(centre + width * np.sinh(steps)), 1e-300))
        fine = np.linspace(first, last, 8001)
        return _tabulated(centre + width * np.sinh(fine), _smooth(fine, steps, logs))

    def density(self, x: Floats) -> Floats:
        """The density of a new trial's x."""
        total, (z, weights) = np.zeros(len(x)), normal_nodes(24)
        for tau, mus, logs in zip(self.taus, self.mus, self.log_mass, strict=True):
            step = mus[1] - mus[0]
            if tau > 2 * step:
                kernel = np.exp(np.maximum(logs - ((x[:, None] - mus) / tau) ** 2 / 2, -700))
                total += kernel.sum(axis=1) / (tau * math.sqrt(math.tau))
            else:  # that sum would spike at each node, so average μ's density around x instead
                near = np.flatnonzero((x > mus[0] - 6 * tau) & (x < mus[-1] + 6 * tau))
                total[near] += _smooth(x[near, None] + tau * z, mus, logs) @ weights / step
        return total


def _smooth(x: Floats, grid: Floats, logs: Floats) -> Floats:
    """A density from its logarithms on an even grid, by local cubics; 0 outside the grid."""
    place = (x - grid[0]) / (grid[1] - grid[0])
    i = np.clip(place, 1, len(grid) - 3).astype(int)
    t = np.clip(place - i, -1, 2)
    a, b, c, d = logs[i - 1], logs[i], logs[i + 1], logs[i + 2]
    cubic = (t - 1) * (t - 2) * (b * (t + 1) / 2 - a * t / 6)
    cubic += t * (t + 1) * (d * (t - 1) / 6 - c * (t - 2) / 2)
    # Beside a cliff, a cubic overshoots.
    cubic = np.minimum(cubic, np.maximum(np.maximum(a, b), np.maximum(c, d)) + 0.1)
    return np.where((place >= 0) & (place <= len(grid) - 1), np.exp(cubic), 0.0)


@attrs.frozen(eq=False)
class Hierarchy:
    studies: Studies
    tau_scale: float
    mu_mean: float
    mu_sd: float

    def posterior(self) -> HyperPosterior:
        with np.errstate(over="ignore", invalid="ignore"):  # far from the peak, which is skipped
            edges = self._tau_edges()
            taus, widths = mixture.panels(edges, _TAU_NODES)
            centre, top = self._peaks(taus)
            low, high = (self._end(centre, top, taus, side) for side in (-1, 1))
            # Without events μ has a cliff on one side, which needs finer steps.
            lopsided = np.abs(np.log((high - centre) / (centre - low))).max() > 1.5
            mus = np.linspace(low, high, 401 if lopsided else 61, axis=1)
            logs = self._curve(mus, taus[:, None], _STUDY_NODES).value
        logs = logs + np.log(widths * (high - low))[:, None]
        logs = np.maximum(np.nan_to_num(logs - np.nanmax(logs), nan=-700), -700)
        return HyperPosterior(edges, taus, widths, mus, logs - scipy.special.logsumexp(logs))

    def _curve(self, mu: Floats, tau: Floats, nodes: int = 1) -> LogLikelihood:
        """The log posterior, as a function of μ."""
        each = self.studies.marginal(mu[..., None], tau[..., None], nodes)
        value, slope, curvature = (part.sum(axis=-1) for part in each)
        z = (mu - self.mu_mean) / self.mu_sd
        value = value - (z**2 + (tau / self.tau_scale) ** 2) / 2
        return LogLikelihood(value, slope - z / self.mu_sd, curvature + self.mu_sd**-2)

    def _peaks(self, taus: Floats) -> tuple[Floats, LogLikelihood]:
        start = np.full(len(taus), self.studies.crude()[0].mean())
        centre = peak(lambda mu: self._curve(mu, taus), start, damped=self.studies.damped)
        return centre, self._curve(centre, taus)

    def _tau_edges(self) -> Floats:
        """Quantiles of τ by Laplace's method, so that the nodes go wherever the data put it."""
        taus = self.tau_scale * np.geomspace(2.0**-20, 2.0**10, 400)
        _, top = self._peaks(taus)
        logs = top.value - np.log(top.curvature) / 2
        if np.nanargmax(logs) > len(taus) - 10:
            raise ValueError(
                f"tau_scale is {self.tau_scale:g}, and the trials differ by thousands of times "
                "that; give it on the scale of their differences"
            )
        rough = _tabulated(taus, np.nan_to_num(np.exp(logs - np.nanmax(logs))))
        edges = rough.quantile(scipy.special.ndtr([-6, -5, -4, *np.arange(-3, 6.6, 0.5)]))
        return np.array([0, *edges])

    def _end(self, centre: Floats, top: LogLikelihood, taus: Floats, side: int) -> Floats:
        """Where μ's density has become negligible, by bisection on the log of the distance."""
        usual = side * np.sqrt(2 * _DROP / top.curvature)
        power = np.zeros(len(taus))
        for turn in range(10):
            inside = self._curve(centre + usual * 2**power, taus).value > top.value - _DROP
            power += np.where(inside, 3, -3) / 2**turn
        return np.asarray(centre + usual * 2**power)
