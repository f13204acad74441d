"""The prior on the regression of survival on stratum, baseline size and reduction."""

import math
from collections.abc import Mapping
from typing import Annotated

import attrs
import numpy as np

from trialsim.contract.draws import Floats, exactly_one
from trialsim.contract.errors import ScenarioError
from trialsim.contract.units import (
    Finite,
    NonNegative,
    Positive,
    PositiveMonths,
    Quantity,
    StratumName,
)
from trialsim.stats.covariance import covariance_root
from trialsim.stats.survival.lognormal import NormalBelief

_Width = Annotated[float, Quantity(low=1e-6, high=1e3)]


@attrs.frozen(kw_only=True)
class TumourPriorWidths:
    """Standard deviations of independent normal priors. That of `median` is of its logarithm."""

    median: _Width
    size_effect: _Width
    reduction_effect: _Width
    stratum_effect: _Width | None = None


@attrs.frozen(kw_only=True)
class TumourPrior:
    """Normal on the coefficients and on log sigma, centred on the values given.

    `inflation` multiplies the variances: one number, or one for the coefficients and one for
    log sigma.
    """

    median: PositiveMonths
    reference_size: NonNegative
    size_effect: Finite = 0.0
    reduction_effect: Finite
    stratum_effect: Mapping[StratumName, Finite] | None = None
    sigma: Positive
    sd: TumourPriorWidths | None = None
    covariance: tuple[tuple[Finite, ...], ...] | None = None
    log_sigma_sd: _Width
    inflation: _Width | tuple[_Width, _Width] = 1.0

    def __attrs_post_init__(self) -> None:
        exactly_one(self, "sd", "covariance")

    def normal(self, strata: tuple[str, ...]) -> NormalBelief:
        """Of the log median, the effects of the later strata, size and reduction, and log sigma."""
        effects = self.stratum_effect or {}
        if strata and effects.get(strata[0]):
            raise ScenarioError(
                f"'{strata[0]}' is the first stratum, to which median refers. Remove its effect, "
                "and give the others' against it.",
                at=("stratum_effect",),
            )
        mean = [math.log(self.median), *(effects.get(name, 0.0) for name in strata[1:])]
        mean += [self.size_effect, self.reduction_effect, math.log(self.sigma)]
        coefficients, sigma = np.broadcast_to(self.inflation, 2)
        root, covariance = self._root(strata[1:]), np.zeros((len(mean), len(mean)))
        covariance[:-1, :-1] = coefficients * root @ root.T
        covariance[-1, -1] = sigma * self.log_sigma_sd**2
        return NormalBelief(np.array(mean), np.asarray(np.linalg.inv(covariance), np.float64))

    def _root(self, later_strata: tuple[str, ...]) -> Floats:
        if self.sd is None:
            names = ("median", *later_strata, "size_effect", "reduction_effect")
            try:
                return covariance_root(self.covariance or (), names)
            except ValueError as error:
                raise ScenarioError(str(error), at=("covariance",)) from None
        if later_strata and self.sd.stratum_effect is None:
            raise ScenarioError(
                "the scenario has strata, whose effects need a prior. Add stratum_effect here.",
                at=("sd",),
            )
        by_stratum = [self.sd.stratum_effect or 0.0] * len(later_strata)
        return np.diag([self.sd.median, *by_stratum, self.sd.size_effect, self.sd.reduction_effect])
