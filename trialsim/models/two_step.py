"""What the models share that put a prior on normal estimates of each arm's parameter."""

import math
from typing import Self

import attrs
import numpy as np

from trialsim.analysis.posteriors.joint import Distribution, Marginal, Parameters
from trialsim.analysis.regression import Levels
from trialsim.contract.draws import Floats
from trialsim.contract.endpoints import kind_of
from trialsim.contract.errors import ScenarioError
from trialsim.contract.kinds.kind import EndpointKind
from trialsim.contract.plan import Plan
from trialsim.stats.borrowing.joint_normal import JointNormals, NormalPriors
from trialsim.stats.dose_response.priors import with_controls

SPARSE = "sparse_data"
_FARTHEST = 300  # on a log scale, so that a group without data does not overflow
_FLAT = 300  # an SD of so many times the data's own spread makes a prior flat
_WIDEST = 50  # an SD in log odds or log hazard; wider says nothing more, and overflows


@attrs.frozen(kw_only=True)
class TwoStep:
    """A model that starts from `levels`, and so adjusts as the design's `analysis` says."""

    _plan: Plan | None = attrs.field(default=None, init=False, eq=False, repr=False)

    _adjusts = True
    _needs_controls = True

    def _prepared(self, plan: Plan, endpoint: str, *sizes: float) -> Self:
        """A copy that knows the plan. `sizes` are its priors' means and SDs, which it checks."""
        if not kind_of(plan.endpoints[endpoint]).has_sd and max(map(abs, sizes)) > _WIDEST:
            raise ScenarioError(f"its priors are on a log scale. Keep each value within {_WIDEST}.")
        ready = attrs.evolve(self)
        object.__setattr__(ready, "_plan", plan)
        return ready

    def _trial(self) -> Plan:
        if self._plan is None:
            raise ScenarioError("it does not know the trial yet. Use prepare(look.plan, endpoint).")
        return self._plan


def with_flat_controls(effects: NormalPriors, found: Levels, strata: int) -> NormalPriors:
    """Adds a flat prior on each control. A stratum without data gets one like the others'."""
    values, variances = found.values.reshape(-1, strata), found.covariance.diagonal()
    seen = np.isfinite(variances).reshape(-1, strata)
    centres, has_data = values[seen.argmax(axis=0), np.arange(strata)], seen.any(axis=0)
    error, scatter = math.sqrt(variances[seen.ravel()].max()), float(np.ptp(values[seen]))
    return with_controls(
        effects,
        np.where(has_data, centres, centres[has_data].mean()),
        np.where(has_data, _FLAT * (error + scatter), error + centres[has_data].std()),
    )


@attrs.frozen(eq=False)
class NormalLevels(Distribution):
    """Each arm's parameter in each stratum, on the link scale."""

    kind: EndpointKind
    joint: JointNormals  # arm by arm, and within an arm stratum by stratum
    strata: int
    are_sparse: bool

    @staticmethod
    def of(
        kind: EndpointKind, found: Levels, prior: NormalPriors, strata: int = 1
    ) -> "NormalLevels":
        joint = JointNormals(found.values, found.covariance, prior)
        return NormalLevels(kind, joint, strata, found.are_sparse)

    @property
    def by_stratum(self) -> bool:  # type: ignore[override]
        return self.strata > 1

    @property
    def flags(self) -> tuple[str, ...]:  # type: ignore[override]
        return (SPARSE,) if self.are_sparse else ()

    def sample(self, rng: np.random.Generator, size: int) -> Parameters:
        values: Floats = self.joint.sample(rng, size).reshape(size, -1, self.strata)
        if not self.kind.has_sd:
            values = values.clip(-_FARTHEST, _FARTHEST)
        return Parameters(self.kind.unlink(values if self.by_stratum else values[..., 0]))

    def effect(self, arm: int, stratum: int) -> Marginal:
        own = self.joint.marginal(arm * self.strata + stratum, stratum)
        if self.kind.is_ratio:
            return Marginal(lambda x: own.cdf(math.log(x)), lambda u: np.exp(own.quantile(u)))
        if self.kind.has_sd:
            return Marginal(own.cdf, own.quantile)
        # A difference of rates has the sign of the log odds ratio, and its size needs draws.
        return Marginal(lambda x: None if x else own.cdf(0.0))

    def sums(self, weights: Floats) -> tuple[Floats, Floats, Floats] | None:
        is_linear = self.kind.is_ratio or self.kind.has_sd
        return self.joint.combinations(weights) if is_linear and not self.by_stratum else None

    def parameter(self, arm: int, stratum: int) -> Marginal:
        own, kind = self.joint.marginal(arm * self.strata + stratum), self.kind
        return Marginal(lambda x: own.cdf(kind.link(x)), lambda u: kind.unlink(own.quantile(u)))
