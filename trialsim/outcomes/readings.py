"""Models of one reading at a visit."""

from collections.abc import Mapping
from typing import Annotated

import attrs
import numpy as np
from scipy import special

from trialsim.analysis.curves import ByDose
from trialsim.contract.data import Cut, Patients
from trialsim.contract.draws import Floats
from trialsim.contract.endpoints import Endpoint
from trialsim.contract.errors import ScenarioError, within
from trialsim.contract.plugins import Uniforms
from trialsim.contract.units import (
    ByArm,
    EndpointName,
    Finite,
    Positive,
    Probability,
    Quantity,
    percent,
)
from trialsim.outcomes.common import BELOW_ONE, Arms, by_arm, refuse_twice, tidy, unit_normal
from trialsim.outcomes.effects import Effects, moved_means, moved_probabilities

_ShareDifference = Annotated[float, Quantity("share", low=-1, high=1)]
_Correlation = Annotated[float, Quantity(low=-1, high=1)]


@attrs.frozen(kw_only=True)
class Binary:
    """A reading of 1 or 0, such as a response or a toxicity.

    With a positive `correlation`, a 1 is likelier for those with a higher value of the endpoint
    `correlated_with`, or a longer time to it. That endpoint is an earlier model's in the truth.
    """

    probability: ByArm[Probability]
    odds_ratio: ByDose[Positive] | None = None
    difference: ByDose[_ShareDifference] | None = None
    endpoint: str = "response"
    correlated_with: EndpointName | None = None
    correlation: ByArm[_Correlation] | None = None

    def __attrs_post_init__(self) -> None:
        _require_both(self)
        if self.odds_ratio is not None and self.difference is not None:
            raise ScenarioError(
                "odds_ratio and difference say the same thing twice. Remove one.",
                at=("difference",),
            )
        refuse_twice(self, "odds_ratio", "probability")
        refuse_twice(self, "difference", "probability")

    def endpoints(self) -> Mapping[str, Endpoint]:
        return {self.endpoint: Endpoint("binary")}

    def outcomes(self, patients: Patients, u: Uniforms) -> Mapping[str, Floats]:
        chance = np.array(self._probabilities(patients.arms))[patients.arm]
        return {self.endpoint: (_latent(self, patients, u, -1) < chance).astype(np.float64)}

    def outcomes_given(self, data: Cut, u: Uniforms) -> Mapping[str, Floats]:
        return _pending(self, data, u)

    def percentile(self, endpoint: str, patients: Patients, u: Uniforms) -> Floats:
        return 1 - _latent(self, patients, u, -1)

    def at_percentile(self, endpoint: str, patients: Patients, percentile: Floats) -> Floats:
        chance = np.array(self._probabilities(patients.arms))[patients.arm]
        return np.asarray(1 - percentile < chance, np.float64)

    def effect(
        self, endpoint: str, arm: str, arms: Arms, subgroup: str | None = None
    ) -> float | None:
        """The arm's probability minus the control's."""
        if endpoint != self.endpoint:
            return None
        return _difference(self, self._probabilities(arms), arms, arms.index(arm))

    def level(self, endpoint: str, arms: Arms) -> float:
        return self._probabilities(arms)[0]

    def with_effects(self, effects: Effects, arms: Arms) -> "Binary":
        chances = moved_probabilities(self._probabilities(arms), effects[self.endpoint], arms)
        return attrs.evolve(self, probability=chances, odds_ratio=None, difference=None)

    def describe(self, arms: Arms) -> list[str]:
        chances = self._probabilities(arms)
        return [
            f"{self.endpoint}, {arm}: probability {percent(chances[i])}"
            + (f", difference {_difference(self, chances, arms, i):+.3g}" if i else "")
            for i, arm in enumerate(arms)
        ] + _link_in_words(self, arms)

    def _probabilities(self, arms: Arms) -> list[float]:
        given = by_arm(self, "probability", arms)
        p = given[0]
        if self.odds_ratio is not None:
            ratios = by_arm(self, "odds_ratio", arms, control=1.0)
            return [p if ratio == 1 else p * ratio / (1 - p + p * ratio) for ratio in ratios]
        if self.difference is None:
            return given
        chances = [p + each for each in by_arm(self, "difference", arms, control=0.0)]
        for arm, chance in zip(arms, chances, strict=True):
            if not -1e-12 <= chance <= 1 + 1e-12:
                raise ScenarioError(
                    f"a difference of {chance - p:g} from {p:g} gives arm '{arm}' a probability "
                    f"of {chance:g}. Keep it between {0 - p:g} and {1 - p:g}, or use odds_ratio.",
                    at=("difference",),
                )
        return chances


@attrs.frozen(kw_only=True)
class Continuous:
    """A normally distributed reading. It may be correlated with another endpoint, as `binary`."""

    mean: ByArm[Finite]
    sd: ByArm[Positive]
    difference: ByDose[Finite] | None = None
    endpoint: str = "score"
    correlated_with: EndpointName | None = None
    correlation: ByArm[_Correlation] | None = None

    def __attrs_post_init__(self) -> None:
        _require_both(self)
        refuse_twice(self, "difference", "mean")

    def endpoints(self) -> Mapping[str, Endpoint]:
        return {self.endpoint: Endpoint("continuous")}

    def outcomes(self, patients: Patients, u: Uniforms) -> Mapping[str, Floats]:
        percentile = self.percentile(self.endpoint, patients, u)
        return {self.endpoint: self.at_percentile(self.endpoint, patients, percentile)}

    def outcomes_given(self, data: Cut, u: Uniforms) -> Mapping[str, Floats]:
        return _pending(self, data, u)

    def percentile(self, endpoint: str, patients: Patients, u: Uniforms) -> Floats:
        return _latent(self, patients, u, 1)

    def at_percentile(self, endpoint: str, patients: Patients, percentile: Floats) -> Floats:
        mean = np.array(self._means(patients.arms))[patients.arm]
        sd = np.array(by_arm(self, "sd", patients.arms))[patients.arm]
        return np.asarray(mean + sd * unit_normal(percentile))

    def effect(
        self, endpoint: str, arm: str, arms: Arms, subgroup: str | None = None
    ) -> float | None:
        """The arm's mean minus the control's."""
        if endpoint != self.endpoint:
            return None
        return _difference(self, self._means(arms), arms, arms.index(arm))

    def level(self, endpoint: str, arms: Arms) -> float:
        return self._means(arms)[0]

    def with_effects(self, effects: Effects, arms: Arms) -> "Continuous":
        """Each arm keeps its own SD."""
        means = moved_means(self._means(arms), effects[self.endpoint], arms)
        return attrs.evolve(self, mean=means, difference=None)

    def describe(self, arms: Arms) -> list[str]:
        means, sds = self._means(arms), by_arm(self, "sd", arms)
        return [
            f"{self.endpoint}, {arm}: mean {means[i]:g}, SD {sds[i]:g}"
            + (f", difference {_difference(self, means, arms, i):+g}" if i else "")
            for i, arm in enumerate(arms)
        ] + _link_in_words(self, arms)

    def _means(self, arms: Arms) -> list[float]:
        shifts = by_arm(self, "difference", arms, control=0.0)
        return [m + shift for m, shift in zip(by_arm(self, "mean", arms), shifts, strict=True)]


def _require_both(model: Binary | Continuous) -> None:
    if (model.correlated_with is None) != (model.correlation is None):
        raise ScenarioError(
            "correlated_with and correlation go together. Give both, as in "
            "correlated_with: pfs, correlation: 0.3.",
            at=("correlated_with" if model.correlation is None else "correlation",),
        )


def _pending(model: Binary | Continuous, data: Cut, u: Uniforms) -> Mapping[str, Floats]:
    """A reading that is not correlated is drawn afresh, since nothing seen bears on it."""
    if model.correlated_with is not None:
        raise ScenarioError(
            "a correlated reading cannot go on from a trial's data. Remove the correlation.",
            at=("correlated_with",),
        )
    return model.outcomes(data.patients, u)


def _latent(model: Binary | Continuous, patients: Patients, u: Uniforms, sign: int) -> Floats:
    """The reading's uniform, which a normal copula joins to the other endpoint's percentile."""
    own = u(model.endpoint)
    if model.correlated_with is None:
        return own
    rho = sign * np.array(by_arm(model, "correlation", patients.arms))[patients.arm]
    with within("correlated_with"):
        other = unit_normal(u(f"percentile:{model.correlated_with}"))
    latent = special.ndtr(rho * other + np.sqrt(1 - rho**2) * unit_normal(own))
    return np.asarray(np.minimum(latent, BELOW_ONE))


def _link_in_words(model: Binary | Continuous, arms: Arms) -> list[str]:
    if model.correlated_with is None:
        return []
    each = by_arm(model, "correlation", arms)
    shown = ", ".join(f"{rho:g}" for rho in (each if len(set(each)) > 1 else each[:1]))
    return [f"{model.endpoint} and {model.correlated_with}: normal scores correlate at {shown}"]


def _difference(model: Binary | Continuous, means: list[float], arms: Arms, arm: int) -> float:
    """A stated difference is returned as stated, since a margin may equal it."""
    if model.difference is None:
        return tidy(means[arm] - means[0])
    return float(by_arm(model, "difference", arms, control=0.0)[arm])
