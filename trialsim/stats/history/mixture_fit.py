"""Fits a mixture to a distribution given as nodes and their probabilities, by EM.

The nodes are on the link scale, where nothing underflows. Each family has two sufficient
statistics, so a component's log density is a weighted sum of those plus a constant.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy

from trialsim.stats.inputs import Floats
from trialsim.stats.mixtures.beta_mixture import BetaMixture
from trialsim.stats.mixtures.gamma_mixture import GammaMixture
from trialsim.stats.mixtures.normal_mixture import NormalMixture

Pair = tuple[Floats, Floats]


class ConjugateFamily(NamedTuple):
    """A component is two free numbers: a centre, and the logarithm of a concentration."""

    kind: Any
    statistics: Callable[[Floats], Pair]
    matched: Callable[[Floats, Floats], Pair]  # the free numbers, from the statistics' means
    parameters: Callable[[Floats, Floats], Pair]  # those of `kind`, from the free numbers
    coefficients: Callable[[Floats, Floats], tuple[Floats, Floats, Floats]]  # from the parameters

    def log_densities(self, statistics: Floats, first: Floats, second: Floats) -> Floats:
        """A row for each component."""
        one, two, constant = self.coefficients(first, second)
        return np.asarray(np.array([one, two]).T @ statistics + constant[:, None])


def _gamma_matched(log_mean: Floats, mean: Floats) -> Pair:
    special, gap = scipy.special, np.log(mean) - log_mean
    shape = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
    for _ in range(4):  # Newton's steps in 1 / shape, in which the equation is nearly linear
        excess = np.log(shape) - special.digamma(shape) - gap
        shape = 1 / (1 / shape + excess / (shape - shape**2 * special.zeta(2, shape)))
    return np.log(mean), np.log(shape)


def _beta_matched(log_rate: Floats, log_rest: Floats) -> Pair:
    special, means = scipy.special, np.array([log_rate, log_rest])
    ab = 0.5 + np.exp(means) / (2 * (1 - np.exp(means).sum(axis=0)))
    for _ in range(100):
        slope = means - special.digamma(ab) + special.digamma(ab.sum(axis=0))
        own, shared = special.zeta(2, ab), special.zeta(2, ab.sum(axis=0))
        common = (slope / own).sum(axis=0) / (1 / shared - (1 / own).sum(axis=0))
        change = np.maximum((slope + common) / own / ab, -0.5)
        ab = ab * (1 + change)
        if not np.abs(change).max() > 1e-6:
            break
    return np.log(ab[0] / ab[1]), np.log(ab.sum(axis=0))


GAMMA = ConjugateFamily(
    GammaMixture,
    lambda x: (x, np.exp(x)),
    _gamma_matched,
    lambda centre, size: (np.exp(size), np.exp(size - centre)),
    lambda a, b: (a, -b, a * np.log(b) - scipy.special.gammaln(a)),
)
BETA = ConjugateFamily(
    BetaMixture,
    lambda x: (-np.logaddexp(0, -x), -np.logaddexp(0, x)),
    _beta_matched,
    lambda centre, size: (
        np.exp(size) * scipy.special.expit(centre),
        np.exp(size) * scipy.special.expit(-centre),
    ),
    lambda a, b: (a, b, -scipy.special.betaln(a, b)),
)
NORMAL = ConjugateFamily(
    NormalMixture,
    lambda x: (x, x * x),
    lambda mean, square: (mean, -np.log(square - mean**2)),
    lambda centre, size: (centre, np.exp(-size / 2)),
    lambda m, s: (m / s**2, -0.5 / s**2, -((m / s) ** 2 + np.log(2 * np.pi * s**2)) / 2),
)


def fit(
    family: ConjugateFamily, x: Floats, mass: Floats, components: int
) -> tuple[Floats, Floats, Floats]:
    """The weights and the two parameters of the closest mixture, heaviest component first."""
    statistics = np.array(family.statistics(x))

    def improved(state: Floats) -> tuple[Floats, float]:
        """One step of EM, and the mean log likelihood before it."""
        logs = family.log_densities(statistics, *family.parameters(*state[1:])) + state[0][:, None]
        top = logs.max(axis=0)
        shares = np.exp(logs - top)
        total = shares.sum(axis=0)
        shares *= mass / total
        weights = shares.sum(axis=1)
        new = np.array([np.log(weights), *family.matched(*(statistics @ shares.T / weights))])
        return new, float(mass @ (np.log(total) + top) - np.log(np.exp(state[0]).sum()))

    with np.errstate(all="ignore"):  # a leap that fails is not taken
        _, size = family.matched(*(statistics @ mass)[:, None])
        median = np.interp(0.5, np.cumsum(mass) - mass / 2, x)
        sizes = size + np.log(np.geomspace(8, 0.5, components))
        start = np.array([np.zeros(components), np.full(components, median), sizes])
        state = _converged(improved, start)
        found = np.array([np.exp(state[0]), *family.parameters(*state[1:])])
    if not np.isfinite(found).all():
        raise ValueError("the prior is too wide for a mixture; give a smaller tau_scale or mu_sd")
    weights, first, second = found[:, np.argsort(-found[0], kind="stable")]
    return weights, first, second


def _converged(improved: Callable[[Floats], tuple[Floats, float]], state: Floats) -> Floats:
    """EM crawls where components overlap, so leap along its path (the SQUAREM scheme)."""
    reached, longest = -np.inf, 4.0
    for _ in range(1000):
        once, _ = improved(state)
        twice, value = improved(once)
        if not value - reached > 1e-12:
            return twice if np.isfinite(twice).all() else state
        reached, step, bend = value, once - state, twice - 2 * once + state
        length = min(max(float(np.linalg.norm(step) / np.linalg.norm(bend)), 1.0), longest)
        leapt, leapt_value = improved(state + 2 * length * step + length**2 * bend)
        taken = leapt_value >= value and np.isfinite(leapt).all()
        state, longest = (leapt, longest * 2) if taken else (twice, max(length / 2, 1.0))
    return state
