"""The joint posterior of several arms' means, from normal readings that share one SD.

Given the SD, each mean has a normal mixture. An unknown SD has the prior 1/σ, and is integrated
out by the trapezoid rule in log σ.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.special on first use, which spares other runs a slow import

from trialsim.stats.inputs import Floats, Integers
from trialsim.stats.mixtures.normal_mixture import NormalMixture


class Readings(NamedTuple):
    """Each arm's count and mean, and the sum of squares within arms."""

    counts: Integers
    means: Floats
    squares: float

    @staticmethod
    def of(value: Floats, arm: Integers, arms: int) -> "Readings":
        counts = np.bincount(arm, minlength=arms)
        means = np.bincount(arm, value, arms) / np.maximum(counts, 1)
        return Readings(counts, means, float(np.square(value - means[arm]).sum()))

    @property
    def freedom(self) -> int:
        return int(self.counts.sum() - np.count_nonzero(self.counts))

    @property
    def vary(self) -> bool:
        """Whether they differ within arms by more than rounding, and so say something of the SD."""
        return bool(self.squares > 1e-24 * (self.counts @ np.square(self.means)))


class _Given(NamedTuple):
    """One arm's mixture, with a row for each SD and a column for each component."""

    weights: Floats
    means: Floats
    variances: Floats


class NormalMeans:
    def __init__(
        self, priors: Sequence[NormalMixture], readings: Readings, sd: float | None
    ) -> None:
        sds = np.array([sd]) if sd else _grid(priors, readings)
        variance = np.square(sds)
        log_mass = (len(priors) - readings.counts.sum()) * np.log(sds)
        log_mass -= readings.squares / (2 * variance)
        arms = []
        for prior, count, mean in zip(priors, readings.counts, readings.means, strict=True):
            given, evidence = _updated(prior, count, mean, variance[:, None])
            arms.append(given)
            log_mass += evidence
        mass = np.exp(log_mass - log_mass.max())
        kept = mass > 1e-13
        self._sds, self._mass = sds[kept], mass[kept] / mass[kept].sum()
        self._arms = [_Given(*(table[kept] for table in given)) for given in arms]

    def prob_difference_above(self, margin: float, arm: int = 1) -> float:
        """P(the arm's mean − the first arm's > `margin`)."""
        first, second = self._arms[0], self._arms[arm]
        difference = second.means[:, :, None] - first.means[:, None]
        spread = np.sqrt(second.variances[:, :, None] + first.variances[:, None])
        above = scipy.special.ndtr((difference - margin) / spread)
        total = np.einsum("s,si,sj,sij", self._mass, second.weights, first.weights, above)
        return min(float(total), 1.0)

    def marginal(self, arm: int) -> NormalMixture:
        weights, means, variances = self._arms[arm]
        weights = self._mass[:, None] * weights
        return NormalMixture(weights.ravel(), means.ravel(), np.sqrt(variances).ravel())

    def sample(self, rng: np.random.Generator, size: int) -> tuple[Floats, Floats]:
        """The means, with a column for each arm, and the SD of each row."""
        rows, means = rng.choice(len(self._mass), size, p=self._mass), []
        for given in self._arms:
            edges = given.weights.cumsum(axis=1)[rows, :-1]
            chosen = rows, (rng.random((size, 1)) >= edges).sum(axis=1)
            means.append(rng.normal(given.means[chosen], np.sqrt(given.variances[chosen])))
        return np.column_stack(means), self._sds[rows]


def _updated(
    prior: NormalMixture, count: int, mean: float, variance: Floats
) -> tuple[_Given, Floats]:
    """One arm's posterior at each variance, and the log evidence for that variance."""
    own, gap = np.square(prior.sds), mean - np.array(prior.means)
    spread = count * own + variance
    with np.errstate(divide="ignore"):  # a weight may be 0
        logs = np.log(prior.weights) - (count * gap**2 / spread + np.log(spread)) / 2
    evidence = np.logaddexp.reduce(logs, axis=1)
    means = prior.means + gap * count * own / spread
    return _Given(np.exp(logs - evidence[:, None]), means, own * variance / spread), evidence


def _grid(priors: Sequence[NormalMixture], readings: Readings) -> Floats:
    """Values of the SD, up to one that would explain all conflict between priors and data."""
    counts, means, squares = readings
    gaps = [np.abs(mean - prior.means).max() for prior, mean in zip(priors, means, strict=True)]
    total, freedom = counts.sum(), readings.freedom
    reach = 5 / math.sqrt(freedom)
    low = math.log(squares / total) / 2 - reach
    high = math.log((squares + counts @ np.square(gaps)) / freedom) / 2 + reach + 20 / freedom
    return np.asarray(np.exp(np.arange(low, high, min(0.5 / math.sqrt(total), 0.2))))


def pooled_t(counts: Floats | Integers, means: Floats, squares: Floats | float) -> Floats:
    """Student's t for the second arm against the first; the arms are the last axis."""
    variance = np.divide(squares, counts.sum() - 2) * (1 / counts).sum()
    return np.asarray((means[..., 1] - means[..., 0]) / np.sqrt(variance))


def completed_t(
    readings: Readings,
    remaining: Integers,
    means: Floats,
    sds: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Student's t once the `remaining` are read, for each row of true `means` and its SD."""
    new = rng.normal(means, sds[:, None] / np.sqrt(np.maximum(remaining, 1)))
    counts, gap = readings.counts + remaining, new - readings.means
    freedom = remaining.sum() - np.count_nonzero(remaining)
    within = np.square(sds) * 2 * rng.standard_gamma(freedom / 2, len(sds))
    between = np.square(gap) @ (readings.counts * remaining / counts)
    pooled = readings.means + gap * remaining / counts
    return pooled_t(counts, pooled, readings.squares + within + between)
