"""Piecewise-constant hazards, with one hazard ratio for each arm."""

import functools
import math
from typing import Annotated

import attrs
import numpy as np

from trialsim.analysis.posteriors.conjugate import by_piece, require_rising
from trialsim.analysis.posteriors.joint import Distribution, JointPosterior, Marginal, Parameters
from trialsim.analysis.posteriors.priors import Pieces, Single, mixtures, one_in_words
from trialsim.contract.data import Cut
from trialsim.contract.draws import Floats
from trialsim.contract.errors import ScenarioError, listed, within
from trialsim.contract.plan import Plan
from trialsim.contract.units import PositiveMonths, Quantity
from trialsim.stats.survival.proportional import ProportionalPosterior, ProportionalPrior


@attrs.frozen(kw_only=True)
class ProportionalHazards:
    """The control's hazard is constant in pieces, and each arm has one ratio to it in them all.

    `baseline` is the gamma prior of each piece's hazard. The log of each ratio is normal about
    that of `hazard_ratio`, with the SD `log_sd`.
    """

    baseline: Single | Pieces
    changes_at: tuple[PositiveMonths, ...] = ()
    hazard_ratio: Annotated[float, Quantity(low=0.01, high=100)] = 1.0
    log_sd: Annotated[float, Quantity(low=1e-3, high=50)] = 2.0

    def __attrs_post_init__(self) -> None:
        require_rising(self.changes_at)

    def prepare(self, plan: Plan, endpoint: str) -> None:
        """Refuses a trial without a time to an event, or without a control."""
        plan.endpoint(endpoint, "survival")
        if len(plan.arms) < 2:
            raise ScenarioError(
                "a hazard ratio needs a control. Add one, or give the rule a prior."
            )
        _prior(self, endpoint)

    def fit(self, data: Cut, endpoint: str, rng: np.random.Generator) -> JointPosterior:
        life = data[endpoint]
        events, exposure = by_piece(life, life.midpoint, self.changes_at)
        found = ProportionalPosterior(events, exposure, _prior(self, endpoint))
        return JointPosterior(_Proportional(found, self.changes_at, exposure.sum(axis=0)))

    def describe(self) -> str:
        changes = listed(f"{month:g}" for month in self.changes_at)
        pieces = f", changing at month {changes}" if self.changes_at else ""
        return (
            f"the control's hazard is {one_in_words(self.baseline)}{pieces}; each log hazard ratio "
            f"is Normal({math.log(self.hazard_ratio):.3g}, SD {self.log_sd:g})"
        )

    _needs_controls = True


@functools.lru_cache(maxsize=64)
def _prior(model: ProportionalHazards, endpoint: str) -> ProportionalPrior:
    with within("baseline"):
        each = mixtures(model.baseline, endpoint, "survival", len(model.changes_at) + 1)
        if any(len(piece.weights) > 1 for piece in each):
            raise ScenarioError("this model takes no mixture. Give one gamma prior for each piece.")
    shapes, rates = np.array([(piece.shapes[0], piece.rates[0]) for piece in each]).T
    return ProportionalPrior(shapes, rates, math.log(model.hazard_ratio), model.log_sd)


@attrs.frozen(eq=False)
class _Proportional(Distribution):
    posterior: ProportionalPosterior
    changes_at: tuple[float, ...]
    exposure: Floats  # in each piece, which weights it in an arm's one hazard

    def sample(self, rng: np.random.Generator, size: int) -> Parameters:
        pieces = self.posterior.sample(rng, size)
        weights = self.exposure if self.exposure.any() else None
        return Parameters(np.average(pieces, axis=1, weights=weights), pieces, self.changes_at)

    def effect(self, arm: int, stratum: int) -> Marginal:
        own = self.posterior.log_ratio(arm - 1)
        return Marginal(lambda x: own.cdf(math.log(x)), lambda u: np.exp(own.quantile(u)))
