"""The meta-analytic-predictive (MAP) prior: what earlier trials say of a new trial's control."""

import functools
import math
import warnings
from typing import Any, Generic, TypeVar

import attrs
import numpy as np
import scipy
from numpy.typing import ArrayLike

from trialsim.stats import inputs
from trialsim.stats.history import mixture_fit
from trialsim.stats.history.hierarchy import Hierarchy, HyperPosterior, Tabulated
from trialsim.stats.history.studies import HazardStudies, MeanStudies, RateStudies, Studies
from trialsim.stats.inputs import Floats
from trialsim.stats.mixtures import mixture
from trialsim.stats.mixtures.beta_mixture import BetaMixture
from trialsim.stats.mixtures.gamma_mixture import GammaMixture
from trialsim.stats.mixtures.normal_mixture import NormalMixture

Fitted = TypeVar("Fitted", GammaMixture, BetaMixture, NormalMixture)

MOST_COMPONENTS = 10
_TRIMMED = 1e-6  # of each tail: untrimmed, a hazard's mean can be infinite
_VAGUE_SD = 3  # on a logarithmic scale


class HistoryWarning(UserWarning):
    """The trials say too little, so the result rests on a hyperprior."""


@attrs.frozen(eq=False, repr=False, slots=False)
class MapPrior(Generic[Fitted]):
    """The distribution of a new trial's hazard, rate or mean.

    `link` is that of its log hazard, log odds or mean, and `tau` that of the standard deviation
    between trials on that scale. Each has `mean()`, `sd()` and `quantile(u)`.
    """

    link: Tabulated
    tau: Tabulated
    _studies: Studies
    _posterior: HyperPosterior
    _family: mixture_fit.ConjugateFamily

    def quantile(self, q: ArrayLike) -> Any:
        """The value that has probability `q` below it: a float for a number, else an array."""
        return self._studies.natural(self.link.quantile(mixture.probabilities("q", q)))

    def pdf(self, x: ArrayLike) -> Any:
        """The density at `x`: a float for a number, else an array like `x`."""
        points = inputs.floats("x", x)
        with np.errstate(divide="ignore", invalid="ignore"):
            link, slope = self._studies.link(points.ravel())
        found, inside = np.zeros(points.size), np.isfinite(link)
        found[inside] = self._posterior.density(link[inside]) * slope[inside]
        return found.reshape(points.shape)[()]

    def mean(self) -> float:
        """The mean. Like `sd`, `fit` and `kl`, it leaves out a millionth of each tail."""
        x, mass, _ = self._nodes
        return float(mass @ self._studies.natural(x))

    def sd(self) -> float:
        """The standard deviation."""
        x, mass, _ = self._nodes
        return math.sqrt(mass @ (self._studies.natural(x) - self.mean()) ** 2)

    def fit(self, components: int) -> Fitted:
        """The conjugate mixture that is closest in `kl`, with its heaviest component first."""
        components = inputs.count("components", components, least=1)
        if components > MOST_COMPONENTS:
            raise ValueError(f"components is {components}; give at most {MOST_COMPONENTS}")
        x, mass, _ = self._nodes
        centre, scale = self._standard()
        weights, first, second = mixture_fit.fit(
            self._family, (x - centre) / scale, mass, components
        )
        fitted: Fitted = self._family.kind(weights, centre + scale * first, scale * second)
        return fitted

    def kl(self, fit: Fitted) -> float:
        """The Kullback-Leibler divergence of a mixture from this prior; 0 is a perfect fit."""
        mixture.require_kind(self._family.kind, fit=fit)
        (x, mass, density), (centre, scale) = self._nodes, self._standard()
        weights, first, second = map(np.array, attrs.astuple(fit))
        statistics = np.array(self._family.statistics((x - centre) / scale))
        logs = self._family.log_densities(statistics, (first - centre) / scale, second / scale)
        fitted = scipy.special.logsumexp(logs, axis=0, b=weights[:, None])
        return float(mass @ (np.log(density * scale) - fitted))

    def _standard(self) -> tuple[float, float]:
        """A centre and scale. Means are standardised, or their squares could lose every digit."""
        if isinstance(self._studies, MeanStudies):
            return self.link.mean(), self.link.sd()
        return 0, 1

    @functools.cached_property
    def _nodes(self) -> tuple[Floats, Floats, Floats]:
        """Values of the link, their probabilities and their density."""
        reach = scipy.special.ndtri(_TRIMMED)
        edges = self.link.quantile(scipy.special.ndtr(np.linspace(reach, -reach, 41)))
        x, widths = mixture.panels(edges, 6)
        density = self._posterior.density(x)
        return x, widths * density / (widths @ density), density / (widths @ density)

    def __repr__(self) -> str:
        low, median, high = self.quantile([0.025, 0.5, 0.975])
        return (
            f"<MAP prior of a {self._studies.quantity}: median {median:.4g}, 95% from {low:.4g} "
            f"to {high:.4g}; mean tau {self.tau.mean():.3g}>"
        )


def studies_of(prior: MapPrior[Any]) -> Studies:
    """The earlier trials that it was derived from, for the charts."""
    return prior._studies


def map_prior(
    events: ArrayLike,
    exposure: ArrayLike,
    tau_scale: float,
    *,
    mu_mean: float = 0,
    mu_sd: float = 1000**0.5,
) -> MapPrior[GammaMixture]:
    """The meta-analytic-predictive prior of a new trial's constant hazard, as a `MapPrior`.

    `events` and the total `exposure` have a value for each earlier trial. Log hazards are Normal(μ,
    τ²), with μ ~ Normal(`mu_mean`, `mu_sd`²) and τ half-normal with `tau_scale`. The result, and
    `mu_mean`, are in the time unit of the exposure. Its `fit` gives a `GammaMixture`.
    """
    counts, times = _columns(events=events, exposure=exposure)
    inputs.require("events", counts, counts >= 0, "give a count of 0 or more")
    inputs.require("exposure", times, times > 0, "give a total time above 0")
    lacks = None if counts.any() else "an event"
    return _derived(
        HazardStudies(counts, times), mixture_fit.GAMMA, tau_scale, mu_mean, mu_sd, lacks
    )


def map_prior_binary(
    successes: ArrayLike,
    patients: ArrayLike,
    tau_scale: float,
    *,
    mu_mean: float = 0,
    mu_sd: float = 2,
) -> MapPrior[BetaMixture]:
    """The `MapPrior` of a response rate, from each earlier trial's `successes` of `patients`.

    The model is that of `map_prior`, with μ and τ on the log odds. The result's `fit` gives a
    `BetaMixture`.
    """
    counts, sizes = _columns(successes=successes, patients=patients)
    inputs.require("patients", sizes, sizes > 0, "give a count above 0")
    within = (counts >= 0) & (counts <= sizes)
    inputs.require("successes", counts, within, "give a count from 0 to the trial's patients")
    lacks = "a success" if not counts.any() else "a failure" if (counts == sizes).all() else None
    return _derived(RateStudies(counts, sizes), mixture_fit.BETA, tau_scale, mu_mean, mu_sd, lacks)


def map_prior_normal(
    means: ArrayLike,
    ses: ArrayLike,
    tau_scale: float,
    *,
    mu_mean: float = 0,
    mu_sd: float = math.inf,
) -> MapPrior[NormalMixture]:
    """The `MapPrior` of a mean, from the earlier trials' `means` and standard errors, `ses`.

    The model is that of `map_prior`, with μ and τ on the scale of the means. By default μ has a
    flat prior. The result's `fit` gives a `NormalMixture`.
    """
    values, errors = _columns(means=means, ses=ses)
    inputs.require("ses", errors, errors > 0, "give a standard error above 0")
    return _derived(
        MeanStudies(values, errors), mixture_fit.NORMAL, tau_scale, mu_mean, mu_sd, None
    )


def _columns(**given: ArrayLike) -> list[Floats]:
    columns = [np.array(inputs.floats(name, values), ndmin=1) for name, values in given.items()]
    for name, column in zip(given, columns, strict=True):
        if column.ndim > 1 or not column.size or column.shape != columns[0].shape:
            raise ValueError(
                f"{name} has shape {column.shape}; give {' and '.join(given)} as lists with one "
                "number for each trial"
            )
        inputs.require(name, column, np.isfinite(column), "give a finite number")
    return columns


def _derived(
    studies: Studies,
    family: mixture_fit.ConjugateFamily,
    tau_scale: float,
    mu_mean: float,
    mu_sd: float,
    lacks: str | None,
) -> MapPrior[Any]:
    tau_scale, mu_sd = inputs.number("tau_scale", tau_scale), inputs.number("mu_sd", mu_sd)
    mu_mean = inputs.number("mu_mean", mu_mean)
    logarithmic = not isinstance(studies, MeanStudies)
    for name, value, most in (("tau_scale", tau_scale, 10), ("mu_sd", mu_sd, 1000)):
        if not value > 0:
            raise ValueError(f"{name} is {value:g}; give a number above 0")
        if logarithmic and value > most:
            raise ValueError(f"{name} is {value:g}, on a logarithmic scale; give at most {most}")
    if not math.isfinite(mu_mean + tau_scale):
        raise ValueError("mu_mean and tau_scale must be finite; give numbers")
    if len(studies.crude()[0]) == 1:
        caution = "one trial says nothing of how trials differ, so tau_scale alone sets the width."
        warnings.warn(f"{caution} Add trials, or try several scales.", HistoryWarning, stacklevel=3)
    if lacks and mu_sd > _VAGUE_SD:
        caution = f"no trial has {lacks}, so a vague prior on their mean puts it absurdly far out."
        warnings.warn(f"{caution} Give mu_mean and a small mu_sd.", HistoryWarning, stacklevel=3)
    posterior = Hierarchy(studies, tau_scale, mu_mean, mu_sd).posterior()
    return MapPrior(posterior.predictive(), posterior.tau(), studies, posterior, family)
