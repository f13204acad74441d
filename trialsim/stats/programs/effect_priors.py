"""Beliefs about a log hazard ratio, and the outside evidence that revises them."""

import math
from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np
import scipy
from numpy.typing import ArrayLike

from trialsim.stats import inputs
from trialsim.stats.inputs import Floats
from trialsim.stats.mixtures.normal_mixture import NormalMixture
from trialsim.stats.programs.density import STEPS, Density, edges_of, log_density


class EffectPrior(Density):
    """A belief about the log hazard ratio, as `update` and `probability_of_success` give one."""

    def update(self, estimate: float, se: float) -> "EffectPrior":
        """The belief after an independent `estimate` with a known standard error."""
        raise NotImplementedError


@attrs.frozen(slots=False, repr=False)
class Normals(EffectPrior):
    """A normal mixture, for which everything has a closed form."""

    mixture: NormalMixture

    def update(self, estimate: float, se: float) -> "Normals":
        return Normals(self.mixture.update(estimate, se))

    def mean(self) -> float:
        return self.mixture.mean()

    def sd(self) -> float:
        return self.mixture.sd()

    def pdf(self, x: ArrayLike) -> Any:
        return self.mixture.pdf(x)

    def cdf(self, x: ArrayLike) -> Any:
        return self.mixture.cdf(x)

    def quantile(self, u: Any) -> Any:
        return self.mixture.quantile(u)

    def _edges(self) -> Floats:
        return np.unique(self.mixture.means + STEPS[:, None] * self.mixture.sds)

    def _log_density(self, x: Floats) -> Floats:
        return np.asarray(scipy.special.logsumexp(self.mixture._log_shares(x[:, None]), axis=1))

    def __repr__(self) -> str:
        return repr(self.mixture)


class NormalPrior(Normals):
    """A normal belief about the log hazard ratio, which is negative when treatment does better."""

    def __init__(self, mean: float, sd: float) -> None:
        super().__init__(NormalMixture([1], [_finite("mean", mean)], [_positive("sd", sd)]))

    def update(self, estimate: float, se: float) -> "NormalPrior":
        updated = self.mixture.update(estimate, se)
        return NormalPrior(*updated.means, *updated.sds)

    def __repr__(self) -> str:
        return f"NormalPrior(mean={self.mean():.6g}, sd={self.sd():.6g})"


@attrs.frozen(slots=False, init=False)
class FlatPrior(EffectPrior):
    """The "pessimistic" belief of Rufibach et al.: level over `width`, with normal tails.

    The level part has the density `height`, so it holds the probability `width` × `height`.
    """

    centre: float
    width: float
    height: float

    def __init__(self, centre: float, width: float, height: float) -> None:
        width, height = _positive("width", width), _positive("height", height)
        if width * height >= 1:
            raise ValueError(
                f"width × height is {width * height:g}, which leaves nothing for the tails; "
                f"give a height below {1 / width:.4g}"
            )
        self.__attrs_init__(_finite("centre", centre), width, height)

    def update(self, estimate: float, se: float) -> EffectPrior:
        estimate, se = _finite("estimate", estimate), _standard_error(se)
        return self if se == math.inf else _UpdatedFlat(self, NormalPrior(estimate, se))

    def _edges(self) -> Floats:
        (low, high), tail = _ends(self), _tail_sd(self) * STEPS[STEPS >= 0]
        return np.union1d(low - tail, high + tail)

    def _log_density(self, x: Floats) -> Floats:
        return np.asarray(-(((x - np.clip(x, *_ends(self))) / _tail_sd(self)) ** 2) / 2)


def _ends(flat: FlatPrior) -> tuple[float, float]:
    return flat.centre - flat.width / 2, flat.centre + flat.width / 2


def _tail_sd(flat: FlatPrior) -> float:
    return (1 - flat.width * flat.height) / (flat.height * math.sqrt(math.tau))


@attrs.frozen(slots=False, repr=False)
class _UpdatedFlat(EffectPrior):
    flat: FlatPrior
    likelihood: NormalPrior  # of all the estimates together

    def update(self, estimate: float, se: float) -> "_UpdatedFlat":
        return _UpdatedFlat(self.flat, self.likelihood.update(estimate, se))

    def _edges(self) -> Floats:
        """Each of the three parts is a piece of a normal density, wherever the data have put it."""
        low, high = _ends(self.flat)
        left, right = (
            edges_of(self.likelihood.update(end, _tail_sd(self.flat))) for end in (low, high)
        )
        level = edges_of(self.likelihood)
        parts = left[left < low], level[(low <= level) & (level <= high)], right[right > high]
        ends = [end for end, near in ((low, left), (high, right)) if near[0] < end < near[-1]]
        return np.unique(np.concatenate([*parts, ends]))

    def _log_density(self, x: Floats) -> Floats:
        return log_density(self.flat, x) + log_density(self.likelihood, x)

    def __repr__(self) -> str:
        return f"{self.flat!r}.update({self.likelihood.mean():.6g}, {self.likelihood.sd():.6g})"


@attrs.frozen(init=False)
class Evidence:
    """An outside study's estimate of the log hazard ratio, and its standard error.

    It is credited with the share `weight` of its events. `supersedes` names earlier evidence that
    it contains, and so replaces.
    """

    estimate: float
    se: float
    name: str | None
    weight: float
    supersedes: tuple[str, ...]

    def __init__(
        self,
        estimate: float,
        se: float,
        *,
        name: str | None = None,
        weight: float = 1.0,
        supersedes: str | Iterable[str] = (),
    ) -> None:
        if not 0 <= (weight := inputs.number("weight", weight)) <= 1:
            raise ValueError(f"weight is {weight:g}; give the share to credit, from 0 to 1")
        replaced = (supersedes,) if isinstance(supersedes, str) else tuple(supersedes)
        self.__attrs_init__(
            _finite("estimate", estimate), _standard_error(se), name, weight, replaced
        )


def as_prior(given: object) -> EffectPrior:
    if isinstance(given, NormalMixture):
        return Normals(given)
    if not isinstance(given, EffectPrior):
        raise ValueError(
            f"prior is a {type(given).__name__}; give a NormalPrior, FlatPrior or NormalMixture"
        )
    return given


def after(prior: EffectPrior, evidence: Iterable[Evidence]) -> EffectPrior:
    """The belief once this evidence is in, without any that a later piece supersedes."""
    standing: list[Evidence] = []
    names: list[str] = []
    for each in evidence:
        if not isinstance(each, Evidence):
            raise ValueError(f"evidence holds {each!r}; give a list of Evidence(estimate, se)")
        if each.name in names:
            raise ValueError(f"two pieces of evidence are called '{each.name}'; rename one")
        for name in each.supersedes:
            if all(name != earlier.name for earlier in standing):
                why = "is already superseded" if name in names else "names no earlier evidence"
                left = ", ".join(f"'{e.name}'" for e in standing if e.name) or "none that is named"
                raise ValueError(f"supersedes '{name}' {why}; before it there stands {left}")
        standing = [*(e for e in standing if e.name not in each.supersedes), each]
        names += [each.name] if each.name else []
    for each in standing:
        if each.weight:
            prior = prior.update(each.estimate, each.se / math.sqrt(each.weight))
    return prior


def _finite(name: str, given: float) -> float:
    if math.isinf(value := inputs.number(name, given)):
        raise ValueError(f"{name} is {value:g}; give a finite log hazard ratio")
    return value


def _positive(name: str, given: float) -> float:
    if not 0 < (value := inputs.number(name, given)) < math.inf:
        raise ValueError(f"{name} is {value:g}; give a finite number above 0")
    return value


def _standard_error(given: float) -> float:
    if (se := inputs.number("se", given)) <= 0:
        raise ValueError(f"se is {se:g}; give a standard error above 0")
    return se
