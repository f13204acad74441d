"""Conjugate priors as a scenario states them, and each arm's posterior."""

from collections.abc import Mapping
from typing import Any, Literal

import attrs
import numpy as np

from trialsim.contract.data import ReadingData, SurvivalData
from trialsim.contract.draws import Hazard
from trialsim.contract.errors import ScenarioError, within
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.units import ByArm, NonNegative, Positive, for_each_arm, months
from trialsim.stats import (
    BetaMixture,
    GammaMixture,
    prob_difference_above,
    prob_hazard_ratio_below,
)


@attrs.frozen(kw_only=True)
class Prior:
    """A gamma prior on a hazard, worth so many events in so much exposure, or a beta prior on the
    chance that a binary reading is 1. In a list, it is a component of a mixture.
    """

    events: Positive | None = None
    exposure: str | None = None
    successes: Positive | None = None
    failures: Positive | None = None
    weight: NonNegative = 1.0

    def __attrs_post_init__(self) -> None:
        gamma, beta = (self.events, self.exposure), (self.successes, self.failures)
        if {gamma.count(None), beta.count(None)} != {0, 2}:
            raise ScenarioError(
                "give events and exposure for a hazard, or successes and failures for a binary."
            )
        if self.events and self.exposure:
            Hazard(events=self.events, exposure=self.exposure)  # the draw refuses the same faults


Priors = ByArm[Prior | tuple[Prior, ...]]


def in_words(given: Priors) -> str:
    def mixture(parts: Any) -> str:
        told = [
            f"Gamma({each.events:g} events, {each.exposure})"
            if each.events
            else f"Beta({each.successes:g}, {each.failures:g})"
            for each in (parts if isinstance(parts, tuple) else (parts,))
        ]
        return (
            " + ".join(f"{p.weight:g} × {t}" for p, t in zip(parts, told, strict=True))
            if told[1:]
            else told[0]
        )

    if isinstance(given, Mapping):
        return "priors " + ", ".join(f"{mixture(parts)} on {arm}" for arm, parts in given.items())
    return f"prior {mixture(given)} on each arm"


Dating = Literal["midpoint", "detection"]


@attrs.frozen
class Model:
    """An endpoint and each arm's prior: constant hazards, or proportions."""

    endpoint: str
    higher_is_better: bool
    priors: Mapping[str, Any]  # gamma mixtures or beta mixtures
    dating: Dating

    @staticmethod
    def of(plan: Plan, endpoint: str | None, given: Priors, dating: Dating) -> "Model":
        endpoint = plan.endpoint(endpoint, "survival", "binary")
        kind = plan.endpoints[endpoint].kind
        with within("prior"):
            mixtures = [_mixture(each, endpoint, kind) for each in for_each_arm(given, plan.arms)]
        priors = dict(zip(plan.arms, mixtures, strict=True))
        return Model(endpoint, plan.endpoints[endpoint].higher_is_better, priors, dating)

    def times(self, data: SurvivalData) -> Any:
        return data.midpoint if self.dating == "midpoint" else data.time

    def posteriors(self, look: Look) -> tuple[Any, Any] | None:
        """The control's and the treatment's, or None if the data say nothing of the difference.

        A vague prior is not neutral: alone, it can give a probability of benefit of 0.97. So the
        treatment needs data, and a control without any needs a prior that is worth something.
        """
        data = look.data[self.endpoint]
        borrowed = _is_informative(self.priors[look.arms[0]])
        if isinstance(data, ReadingData):
            counted, read = count_readings(data)
            other, informative = read - counted, read[1] and (read[0] or borrowed)
        else:
            counted = np.bincount(data.arm, data.event, 2)
            other = np.bincount(data.arm, self.times(data), 2)
            informative = counted.any() and other[1] and (other[0] or borrowed)
        if not informative:
            return None
        control, treatment = (
            self.priors[arm].update(counted[i], other[i]) for i, arm in enumerate(look.arms)
        )
        return control, treatment

    def probability_of_benefit(self, look: Look, margin: float | None) -> float | None:
        posteriors = self.posteriors(look)
        if posteriors is None:
            return None
        control, treatment = posteriors
        if isinstance(control, GammaMixture):
            higher = prob_hazard_ratio_below(1.0 if margin is None else margin, treatment, control)
        else:
            higher = prob_difference_above(margin or 0.0, treatment, control)
        return higher if self.higher_is_better else 1 - higher

    def check_margin(self, plan: Plan, margin: float | None) -> None:
        survival = plan.endpoints[self.endpoint].kind == "survival"
        if margin is not None and not (margin > 0 if survival else abs(margin) < 1):
            wanted = "a hazard ratio above 0" if survival else "a difference between -1 and 1"
            raise ScenarioError(f"got {margin:g}; give {wanted}.", at=("margin",))

    def describe(self, plan: Plan, margin: float | None) -> str:
        survival = plan.endpoints[self.endpoint].kind == "survival"
        sign = "<" if survival == self.higher_is_better else ">"
        bound = float(survival) if margin is None else margin
        return f"P({self.endpoint} {'hazard ratio' if survival else 'difference'} {sign} {bound:g})"


def count_readings(data: ReadingData) -> tuple[Any, Any]:
    """For the control and the treatment: readings of 1, and readings."""
    return np.bincount(data.arm, data.value == 1, 2), np.bincount(data.arm, data.read, 2)


def _is_informative(prior: GammaMixture | BetaMixture) -> bool:
    """Worth at least one event, or two readings."""
    if isinstance(prior, GammaMixture):
        worth = prior.shapes
    else:
        worth = tuple((a + b) / 2 for a, b in zip(prior.a, prior.b, strict=True))
    return sum(w * each for w, each in zip(prior.weights, worth, strict=True)) > 1 - 1e-9


def _mixture(given: Any, endpoint: str, kind: str | None) -> GammaMixture | BetaMixture:
    parts = given if isinstance(given, tuple) else (given,)
    if not parts or any((part.events is None) == (kind == "survival") for part in parts):
        example = (
            "events: 1, exposure: 12 months" if kind == "survival" else "successes: 1, failures: 1"
        )
        raise ScenarioError(f"'{endpoint}' is a {kind} endpoint, so write {{{example}}}.")
    weights = [part.weight for part in parts]
    if abs(sum(weights) - 1) > 0.02:
        raise ScenarioError(f"the weights add up to {sum(weights):g}. Make that 1.")
    if kind == "survival":
        return GammaMixture(weights, [p.events for p in parts], [months(p.exposure) for p in parts])
    return BetaMixture(weights, [p.successes for p in parts], [p.failures for p in parts])
