"""The chances that a sequential trial passes its looks and then succeeds, under a prior."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np

from trialsim.stats.inputs import Floats
from trialsim.stats.programs.density import edges_of, log_density, weighed_nodes
from trialsim.stats.programs.effect_priors import EffectPrior, Normals
from trialsim.stats.sequential.crossing import Running

_FAR = 10.0  # standard deviations, beyond which a bound stops nobody
_WIDEST_PANEL = 3.0  # near a bound, in standard errors of its look
_WIDEST_NORMAL = 1.0  # under a vaguer prior, the looks are too alike for the exact route


class AnalysisBounds(NamedTuple):
    """The trial goes on if the estimate is between the bounds. A missing bound is infinite."""

    information: float
    efficacy: float
    futility: float


Analyses = tuple[AnalysisBounds, ...]


def chances(prior: EffectPrior, analyses: Analyses, passed: int) -> Floats:
    """The chance of passing the first looks, and then of that and success at each later one."""
    if isinstance(prior, Normals) and max(prior.mixture.sds) <= _WIDEST_NORMAL:
        weights, means, sds = map(np.array, attrs.astuple(prior.mixture))
    else:
        means, weights, _ = weighed_nodes(prior, _resolving(edges_of(prior), analyses))
        sds = np.zeros_like(means)
    each = zip(means.tolist(), sds.tolist(), strict=True)
    return np.asarray(weights @ [list(followed(analyses, passed, *normal)) for normal in each])


def followed(analyses: Analyses, passed: int, mean: float, sd: float) -> Iterator[float]:
    """Those of `chances` for a normal effect, or with an `sd` of 0 for a known one.

    The covariance of two looks' estimates is then sd² + 1 / the later information. So they behave
    as in a sequential trial without an effect, whose information is the inverse of that.
    """
    running = Running()
    for look, (information, efficacy, futility) in enumerate(analyses):
        variance = sd**2 + 1 / information
        upper, lower = ((mean - bound) / math.sqrt(variance) for bound in (efficacy, futility))
        running = running.at(1 / variance)
        if look == passed:
            yield running.above(-math.inf)
        if look >= passed:
            yield running.above(upper)
        running = running.between(max(lower, -_FAR), min(upper, _FAR))


def _resolving(edges: Floats, analyses: Analyses) -> Floats:
    """The edges, with panels halved until they are narrow near every bound."""
    bounds, errors = np.array(
        [(bound, each.information**-0.5) for each in analyses for bound in each[1:]]
    ).T
    while True:
        low, high = edges[:-1, None], edges[1:, None]
        near = (low < bounds + _FAR * errors) & (high > bounds - _FAR * errors)
        wide = (near & (high - low > _WIDEST_PANEL * errors)).any(axis=1)
        if not wide.any():
            return edges
        edges = np.union1d(edges, (low + high)[wide] / 2)


def restarted(analyses: Analyses, passed: int, estimate: float) -> Analyses:
    """The remaining looks as a trial of the data to come, once the estimate so far is known."""
    now = analyses[passed - 1].information
    return tuple(
        AnalysisBounds(
            then - now, *((then * bound - now * estimate) / (then - now) for bound in bounds)
        )
        for then, *bounds in analyses[passed:]
    )


@attrs.frozen(slots=False, repr=False)
class Continued(EffectPrior):
    """The belief of someone who knows only that the trial has passed its first looks."""

    prior: EffectPrior
    analyses: Analyses
    passed: int

    def update(self, estimate: float, se: float) -> "Continued":
        return Continued(self.prior.update(estimate, se), self.analyses, self.passed)

    def _edges(self) -> Floats:
        return _resolving(edges_of(self.prior), self.analyses[: self.passed])

    def _log_density(self, x: Floats) -> Floats:
        passing = [next(followed(self.analyses, self.passed, each, 0.0)) for each in x.tolist()]
        with np.errstate(divide="ignore"):
            return log_density(self.prior, x) + np.log(passing)

    def __repr__(self) -> str:
        return f"<{self.prior!r} after passing look {self.passed}>"
