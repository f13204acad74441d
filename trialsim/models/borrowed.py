"""The posteriors of the hierarchical models, as each arm's own parameter in each stratum."""

import math
from typing import Any

import attrs
import numpy as np

from trialsim.analysis.posteriors.joint import Distribution, Marginal, Parameters
from trialsim.contract.draws import Floats
from trialsim.contract.kinds.kind import EndpointKind
from trialsim.stats.borrowing.estimates import AmongEstimates

SPARSE = "sparse_data"
_FARTHEST = 300  # on a log scale, so that a group without data does not overflow


@attrs.frozen(eq=False)
class BorrowedEffects(Distribution):
    """The effects borrow, and each stratum's control has a flat prior."""

    kind: EndpointKind
    effects: AmongEstimates  # arm by arm, and within an arm stratum by stratum
    estimates: Floats  # by arm and stratum, on the link scale
    variances: Floats
    are_sparse: bool

    @property
    def by_stratum(self) -> bool:  # type: ignore[override]
        return bool(self.estimates.shape[1] > 1)

    @property
    def flags(self) -> tuple[str, ...]:  # type: ignore[override]
        return (SPARSE,) if self.are_sparse else ()

    def sample(self, rng: np.random.Generator, size: int) -> Parameters:
        arms, strata = self.estimates.shape
        effects = np.zeros((size, arms, strata))
        effects[:, 1:] = self.effects.sample(rng, size).reshape(size, arms - 1, strata)
        # Given the effects, every arm's estimate is one of its stratum's control.
        precision = (1 / self.variances).sum(axis=0)
        mean = ((self.estimates - effects) / self.variances).sum(axis=1) / precision
        values = rng.normal(mean, precision**-0.5)[:, None] + effects
        if not self.kind.has_sd:
            values = values.clip(-_FARTHEST, _FARTHEST)
        return Parameters(self.kind.unlink(values if self.by_stratum else values[..., 0]))

    def effect(self, arm: int, stratum: int) -> Marginal:
        own = self.effects.marginal((arm - 1) * self.estimates.shape[1] + stratum)
        if self.kind.is_ratio:
            return Marginal(lambda x: own.cdf(math.log(x)), lambda u: np.exp(own.quantile(u)))
        if self.kind.has_sd:
            return Marginal(own.cdf, own.quantile)
        # A difference of rates has the sign of the log odds ratio, and its size needs draws.
        return Marginal(lambda x: None if x else own.cdf(0.0))


@attrs.frozen(eq=False)
class BorrowedParameters(Distribution):
    """The groups' own parameters borrow. A control arm that takes no patients has none."""

    kind: EndpointKind
    groups: Any  # an `AmongEstimates` or an `AmongLikelihoods`
    offsets: Floats  # added to each group's value
    shape: tuple[int, int]  # arms and strata
    has_control_arm: bool

    @property
    def by_stratum(self) -> bool:  # type: ignore[override]
        return self.shape[1] > 1

    def sample(self, rng: np.random.Generator, size: int) -> Parameters:
        own = self.kind.unlink(self.groups.sample(rng, size) + self.offsets)
        own = own.reshape(size, -1, self.shape[1])
        values = np.full((size, *self.shape), math.nan)
        values[:, self.has_control_arm :] = own
        return Parameters(values if self.by_stratum else values[..., 0])

    def parameter(self, arm: int, stratum: int) -> Marginal:
        group = (arm - self.has_control_arm) * self.shape[1] + stratum
        own, offset, kind = self.groups.marginal(group), self.offsets[group], self.kind
        return Marginal(
            lambda x: own.cdf(kind.link(x) - offset),
            lambda u: kind.unlink(own.quantile(u) + offset),
        )
