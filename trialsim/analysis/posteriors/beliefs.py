"""The joint posterior of the arms in a cut, for each kind of endpoint.

Each has `prob_higher(margin)`, that the second arm has the higher reading or the later event, and
`levels(rng, size)`, draws with a column for each arm in which larger means the same.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from trialsim.contract.draws import Floats
from trialsim.stats import BetaMixture, GammaMixture, prob_difference_above, prob_hazard_ratio_below
from trialsim.stats.mixtures.gamma_sums import prob_sum_negative
from trialsim.stats.normal_means import NormalMeans


@attrs.frozen
class Proportions:
    arms: Sequence[BetaMixture]

    def prob_higher(self, margin: float | None) -> float:
        return prob_difference_above(margin or 0.0, self.arms[1], self.arms[0])

    def levels(self, rng: np.random.Generator, size: int) -> Floats:
        return np.column_stack([arm.sample(rng, size) for arm in self.arms])


@attrs.frozen
class Means:
    joint: NormalMeans

    def prob_higher(self, margin: float | None) -> float:
        return self.joint.prob_difference_above(margin or 0.0)

    def levels(self, rng: np.random.Generator, size: int) -> Floats:
        return self.joint.sample(rng, size)[0]


@attrs.frozen
class Hazards:
    """Arms are compared by their cumulative hazards, to which each piece adds over its length."""

    arms: Sequence[Sequence[GammaMixture]]
    lengths: Sequence[float]

    def prob_higher(self, margin: float | None) -> float:
        (control, treatment), ratio = self.arms[:2], 1.0 if margin is None else margin
        if len(control) == 1:
            return prob_hazard_ratio_below(ratio, treatment[0], control[0])
        factors = [*self.lengths, *(-ratio * length for length in self.lengths)]
        return prob_sum_negative(factors, [*treatment, *control])

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        """Hazards, by draw, piece and arm."""
        drawn = np.array([[each.sample(rng, size) for each in arm] for arm in self.arms])
        return np.ascontiguousarray(drawn.T)

    def levels(self, rng: np.random.Generator, size: int) -> Floats:
        return np.asarray(-np.einsum("p,dpa->da", self.lengths, self.sample(rng, size)))


Belief = Proportions | Means | Hazards
