"""Historical controls whose likelihood is raised to a power (Ibrahim and Chen 2000)."""

import functools
from typing import Annotated, Any

import attrs
import numpy as np
import scipy  # loads scipy.special on first use

from trialsim.analysis.posteriors.conjugate import Conjugate
from trialsim.analysis.posteriors.joint import JointPosterior
from trialsim.analysis.posteriors.priors import in_words
from trialsim.contract.data import Cut
from trialsim.contract.draws import Floats, exactly_one
from trialsim.contract.units import Probability, Quantity
from trialsim.models.historical import HistoricalControls, WithHistoricalControls, updated
from trialsim.stats.mixtures.mixture import panels

_Shape = Annotated[float, Quantity(low=0.1, high=100)]
# The panels are narrow at small powers, because the prior changes fastest there.
_EDGES = np.array([0, 1e-3, 1e-2, 0.05, 0.2, 0.6, 1])


@attrs.frozen(kw_only=True)
class PowerPrior(WithHistoricalControls):
    """Counts each historical control as a share `power` of a patient in the trial.

    With `power_prior`, the two shapes of a beta distribution, that share is learnt from how well
    the trial's controls agree with the history. This is the normalised power prior.
    """

    power: Probability | None = None
    power_prior: tuple[_Shape, _Shape] | None = None

    def __attrs_post_init__(self) -> None:
        exactly_one(self, "power", "power_prior")

    def fit(self, data: Cut, endpoint: str, rng: np.random.Generator) -> JointPosterior | None:
        control, *others = self._priors(data.arms, endpoint)
        control = _discounted(control, self.historical, self.power, self.power_prior)
        priors = {arm: (each,) for arm, each in zip(data.arms, [control, *others], strict=True)}
        kind = self.historical.kind.name
        model = Conjugate(endpoint, kind, True, priors, "midpoint", (), None, None)
        return model.fit(data, endpoint, rng)

    def describe(self) -> str:
        power = f"Beta{self.power_prior}" if self.power is None else f"{self.power:g}"
        return f"{self.historical}, to the power {power}; {in_words(self.prior)}"


@functools.lru_cache(maxsize=64)
def _discounted(
    prior: Any, controls: HistoricalControls, power: float | None, shapes: tuple[float, ...] | None
) -> Any:
    """Given the power, the prior is conjugate. So it is a mixture over nodes of the power."""
    powers, weights = ([power], [1.0]) if shapes is None else _nodes(*shapes)
    (amount,), (size,) = controls.totals
    rows = [
        (weight * share, first, second)
        for each, weight in zip(powers, weights, strict=True)
        for share, first, second in zip(
            *attrs.astuple(updated(prior, controls.kind, each * amount, each * size)), strict=True
        )
    ]
    return type(prior)(*zip(*rows, strict=True))


def _nodes(a: float, b: float) -> tuple[Floats, Floats]:
    """Nodes and weights of the power, spaced by the beta's CDF so that no density is needed."""
    levels, weights = panels(np.unique(scipy.special.betainc(a, b, _EDGES)), 3)
    kept = weights > 1e-9
    return scipy.special.betaincinv(a, b, levels[kept]), weights[kept]
