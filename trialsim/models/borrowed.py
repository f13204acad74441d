"""A hierarchical model's posterior in a trial without controls."""

import math
from typing import Any

import attrs
import numpy as np

from trialsim.analysis.posteriors.joint import Distribution, Marginal, Parameters
from trialsim.contract.draws import Floats
from trialsim.contract.kinds.kind import EndpointKind


@attrs.frozen(eq=False)
class BorrowedParameters(Distribution):
    """Each group's own parameter, after it has borrowed from the other groups."""

    kind: EndpointKind
    groups: Any  # a `JointNormals` or an `AmongLikelihoods`
    offsets: Floats  # added to each group's value
    shape: tuple[int, int]  # arms and strata
    first_arm: int  # 1 if there is a control arm, which has no parameter; else 0

    @property
    def by_stratum(self) -> bool:  # type: ignore[override]
        return self.shape[1] > 1

    def sample(self, rng: np.random.Generator, size: int) -> Parameters:
        own = self.kind.unlink(self.groups.sample(rng, size) + self.offsets)
        own = own.reshape(size, -1, self.shape[1])
        values = np.full((size, *self.shape), math.nan)
        values[:, self.first_arm :] = own
        return Parameters(values if self.by_stratum else values[..., 0])

    def parameter(self, arm: int, stratum: int) -> Marginal:
        group = (arm - self.first_arm) * self.shape[1] + stratum
        own, offset, kind = self.groups.marginal(group), self.offsets[group], self.kind
        return Marginal(
            lambda x: own.cdf(kind.link(x) - offset),
            lambda u: kind.unlink(own.quantile(u) + offset),
        )
