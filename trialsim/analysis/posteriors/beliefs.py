"""The conjugate posterior of the arms in a cut, for each kind of endpoint that has one.

Each has `prob_higher(margin, arm)`, that the arm has a higher reading or a later event than the
control, and `levels(rng, size)`, draws with a column for each arm in which larger means the same.
"""

import functools
import math
from collections.abc import Sequence

import attrs
import numpy as np

from trialsim.analysis.posteriors.joint import Distribution, Marginal, Parameters
from trialsim.contract.draws import Floats
from trialsim.stats import BetaMixture, GammaMixture, prob_difference_above, prob_hazard_ratio_below
from trialsim.stats.mixtures.gamma_sums import prob_sum_negative
from trialsim.stats.normal_means import NormalMeans


@attrs.frozen
class Proportions(Distribution):
    arms: Sequence[BetaMixture]

    def prob_higher(self, margin: float | None, arm: int = 1) -> float:
        return prob_difference_above(margin or 0.0, self.arms[arm], self.arms[0])

    def levels(self, rng: np.random.Generator, size: int) -> Floats:
        return np.column_stack([arm.sample(rng, size) for arm in self.arms])

    def sample(self, rng: np.random.Generator, size: int) -> Parameters:
        return Parameters(self.levels(rng, size))

    def effect(self, arm: int, stratum: int) -> Marginal:
        return Marginal(lambda margin: 1 - self.prob_higher(margin, arm))

    def parameter(self, arm: int, stratum: int) -> Marginal:
        return Marginal(self.arms[arm].cdf, self.arms[arm].quantile)


@attrs.frozen
class Means(Distribution):
    joint: NormalMeans

    def prob_higher(self, margin: float | None, arm: int = 1) -> float:
        return self.joint.prob_difference_above(margin or 0.0, arm)

    def levels(self, rng: np.random.Generator, size: int) -> Floats:
        return self.joint.sample(rng, size)[0]

    def sample(self, rng: np.random.Generator, size: int) -> Parameters:
        means, sds = self.joint.sample(rng, size)
        return Parameters(means, sds=sds)

    def effect(self, arm: int, stratum: int) -> Marginal:
        return Marginal(lambda margin: 1 - self.prob_higher(margin, arm))

    def parameter(self, arm: int, stratum: int) -> Marginal:
        own = self.joint.marginal(arm)
        return Marginal(own.cdf, own.quantile)


@attrs.frozen
class Hazards(Distribution):
    """Arms are compared by their cumulative hazards, to which each piece adds over its length."""

    arms: Sequence[Sequence[GammaMixture]]
    lengths: Sequence[float]

    def prob_higher(self, margin: float | None, arm: int = 1) -> float:
        control, treatment, ratio = self.arms[0], self.arms[arm], 1.0 if margin is None else margin
        if len(control) == 1:
            return prob_hazard_ratio_below(ratio, treatment[0], control[0])
        factors = [*self.lengths, *(-ratio * length for length in self.lengths)]
        return prob_sum_negative(factors, [*treatment, *control])

    def hazards(self, rng: np.random.Generator, size: int) -> Floats:
        """By draw, piece and arm."""
        drawn = np.array([[each.sample(rng, size) for each in arm] for arm in self.arms])
        return np.ascontiguousarray(drawn.T)

    def levels(self, rng: np.random.Generator, size: int) -> Floats:
        return np.asarray(-np.einsum("p,dpa->da", self.lengths, self.hazards(rng, size)))

    def sample(self, rng: np.random.Generator, size: int) -> Parameters:
        """An arm's one hazard is its mean up to the horizon; without one, its last piece's."""
        pieces, changes_at = self.hazards(rng, size), np.cumsum(self.lengths[:-1]).tolist()
        values = pieces[:, -1]
        if math.isfinite(self.lengths[-1]):
            values = np.average(pieces, axis=1, weights=self.lengths)
        return Parameters(values, pieces, tuple(changes_at))

    def effect(self, arm: int, stratum: int) -> Marginal:
        return Marginal(functools.partial(self.prob_higher, arm=arm))

    def parameter(self, arm: int, stratum: int) -> Marginal | None:
        only, *later = self.arms[arm]
        return None if later else Marginal(only.cdf, only.quantile)


Belief = Proportions | Means | Hazards


@attrs.frozen
class EachStratum(Distribution):
    """Strata that share nothing."""

    strata: Sequence[Distribution]

    by_stratum = True

    def sample(self, rng: np.random.Generator, size: int) -> Parameters:
        return Parameters(np.stack([each.sample(rng, size).values for each in self.strata], axis=2))

    def effect(self, arm: int, stratum: int) -> Marginal | None:
        return self.strata[stratum].effect(arm, 0)

    def parameter(self, arm: int, stratum: int) -> Marginal | None:
        return self.strata[stratum].parameter(arm, 0)
