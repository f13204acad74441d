"""A control that is like the historical one, by a margin that the data can widen (Hobbs 2012)."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from trialsim.analysis.posteriors.joint import Distribution, JointPosterior, Marginal, Parameters
from trialsim.analysis.posteriors.priors import in_words
from trialsim.contract.data import Cut
from trialsim.contract.draws import Floats
from trialsim.contract.kinds.kind import EndpointKind
from trialsim.contract.units import Positive
from trialsim.models.historical import HistoricalControls, WithHistoricalControls, updated
from trialsim.stats.borrowing.prior import Borrowing, normalised

_NODES = 4001
_POINTS = 200  # that stand for the control's posterior, when it is compared with an arm's


@attrs.frozen(kw_only=True)
class Commensurate(WithHistoricalControls):
    """Takes the control to be normal about the historical one, with an SD that is half-normal.

    That SD has the scale `tau_scale`, in log hazard, log odds or the reading's own unit. The more
    the trial's controls differ from the history, the less they borrow.
    """

    tau_scale: Positive

    def fit(self, data: Cut, endpoint: str, rng: np.random.Generator) -> JointPosterior | None:
        kind, (control, *others) = self.historical.kind, self._priors(data.arms, endpoint)
        totals = kind.totals(data[endpoint], data.arm, len(data.arms))
        if totals is None:
            return None
        nodes, logs = _prior_of_control(control, self.historical, self.tau_scale)
        own = totals._replace(amount=totals.amount[:1], size=totals.size[:1])
        mass = normalised(logs + kind.log_likelihood(own, nodes)[0])
        arms = zip(others, totals.amount[1:], totals.size[1:], strict=True)
        treatments = [updated(prior, kind, amount, size) for prior, amount, size in arms]
        return JointPosterior(_ControlOnGrid(kind, nodes, mass, treatments))

    def describe(self) -> str:
        return f"{self.historical}, with tau_scale {self.tau_scale:g}; {in_words(self.prior)}"


@attrs.frozen(eq=False)
class _ControlOnGrid(Distribution):
    """The arms are independent: the control's posterior is on a grid, and the others' conjugate."""

    kind: EndpointKind
    nodes: Floats  # on the link scale
    mass: Floats
    treatments: Sequence[Any]

    def sample(self, rng: np.random.Generator, size: int) -> Parameters:
        below = np.cumsum(self.mass) - self.mass / 2
        control = self.kind.unlink(np.interp(rng.random(size), below, self.nodes))
        others = (each.sample(rng, size) for each in self.treatments)
        return Parameters(np.column_stack([control, *others]))

    def effect(self, arm: int, stratum: int) -> Marginal:
        first, last = np.flatnonzero(self.mass > 1e-10)[[0, -1]]
        starts = np.arange(first, last + 1, (last - first) // _POINTS + 1)
        mass = np.add.reduceat(self.mass, starts)
        control = self.kind.unlink(
            np.add.reduceat(self.mass * self.nodes, starts) / (mass + 1e-300)
        )

        def cdf(effect: float) -> float:
            reached = control * effect if self.kind.is_ratio else control + effect
            return float(mass @ self.treatments[arm - 1].cdf(reached))

        return Marginal(cdf)

    def parameter(self, arm: int, stratum: int) -> Marginal | None:
        own = self.treatments[arm - 1]
        return Marginal(own.cdf, own.quantile) if arm else None


@functools.lru_cache(maxsize=64)
def _prior_of_control(
    prior: Any, controls: HistoricalControls, tau_scale: float
) -> tuple[Floats, Floats]:
    """Nodes on the link scale, which are dense near the history, and their log prior masses."""
    kind, ((amount,), (size,)) = controls.kind, controls.totals
    # The history's own posterior, at nodes that are even in its normal score.
    scores = np.linspace(-5.5, 5.5, 221)
    levels = np.array([math.erfc(-z / math.sqrt(2)) / 2 for z in scores])
    with np.errstate(divide="ignore"):
        then = kind.link(updated(prior, kind, amount, size).quantile(levels)).clip(-1e100, 1e100)
    centre, width = then[110], (then[130] - then[90]) / 2
    then = then.clip(centre - 40 * width, centre + 40 * width)
    reach = 50 * (tau_scale + width) if kind.has_sd else 30.0
    steps = np.linspace(-1, 1, _NODES) * math.asinh(reach / width)
    nodes, density = centre + width * np.sinh(steps), np.zeros(_NODES)
    taus, logs = Borrowing(0, 1, tau_scale).taus(width / 2, 12 * tau_scale)
    for tau, weight in zip(taus, normalised(logs), strict=True):
        spread = np.maximum(tau, np.gradient(then) + 1e-300)  # never narrower than the nodes' gaps
        kernel = np.exp(-(((nodes[:, None] - then) / spread) ** 2) / 2) / spread
        density += weight * kernel @ np.exp(-(scores**2) / 2)
    return nodes, np.log(density * np.cosh(steps) + 1e-300)
