"""One arm's estimates and intervals, adjusted for the looks and given on its effect's own scale."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import attrs
import scipy  # loads scipy.special on first use

from trialsim.contract.decision import Decision
from trialsim.contract.endpoints import Endpoint, benefit_sign
from trialsim.contract.hypotheses import Claim
from trialsim.stats import normal
from trialsim.stats.sequential.inference import Analysis, inference_from

REPEATED, MEDIAN_UNBIASED = "repeated", "median_unbiased"


class EffectScale(NamedTuple):
    """How a benefit beyond the margin becomes a log hazard ratio or a difference."""

    name: str  # in words
    null: float
    sign: int
    limit: float = math.inf  # a difference of two rates lies within 1
    is_log: bool = False

    @staticmethod
    def of(endpoint: Endpoint, margin: float | None) -> "EffectScale":
        sign = benefit_sign(endpoint)
        if endpoint.kind == "survival":
            return EffectScale("hazard ratio", math.log(margin or 1), sign, is_log=True)
        if endpoint.kind == "binary":
            return EffectScale("difference in rates", margin or 0.0, sign, limit=1.0)
        return EffectScale("difference in means", margin or 0.0, sign)


class Adjusted(NamedTuple):
    """An estimate and its interval. They are None if the statistic stands for no one effect."""

    method: str
    look: int
    estimate: float | None
    lower: float | None
    upper: float | None
    p: float | None = None


@attrs.frozen(kw_only=True)
class Comparison:
    """An arm's test at the looks held so far."""

    claim: Claim
    looks: dict[int, Analysis]  # by number
    alpha: float  # of one side
    scale: EffectScale | None
    two_sided: bool = False
    fitted: int | None = None  # if Z came from a t statistic: the means that its model fits
    correlated: bool = True  # whether the information gives the looks' correlation

    @property
    def level(self) -> float:
        """That at which an interval agrees with the test."""
        return 1 - 2 * self.alpha

    def repeated(self, number: int) -> Adjusted:
        """The unadjusted estimate, with an interval that holds at all the looks together."""
        look = self.looks[number]
        return self._on_scale(REPEATED, number, look.z / look.slope, look.repeated_interval)

    def stagewise(self) -> Adjusted:
        """At the look that ended the test, or as if the latest had."""
        found = inference_from(list(self.looks.values()), self.alpha, self.two_sided)
        number = list(self.looks)[found.look - 1]
        adjusted = self._on_scale(MEDIAN_UNBIASED, number, found.estimate, found.interval)
        return adjusted._replace(p=found.p)

    def _on_scale(
        self, method: str, number: int, estimate: float, interval: tuple[float, float]
    ) -> Adjusted:
        if self.scale is None:
            return Adjusted(method, number, None, None, None)
        look, (_, null, sign, limit, _) = self.looks[number], self.scale

        def effect(benefit: float) -> float:
            if self.fitted is not None:
                # Each Z stands for the t with its p-value, so one look gives the usual t interval.
                freedom = max(look.information - self.fitted, 1)
                distance = _t(look.z - benefit * look.slope, freedom)
                benefit = (_t(look.z, freedom) - distance) / look.slope
            return min(max(null + sign * benefit, -limit), limit)

        lower, upper = sorted(map(effect, interval))
        return Adjusted(method, number, effect(estimate), lower, upper)


def with_estimates(decision: Decision, comparisons: Iterable[Comparison]) -> Decision:
    """Another rule may end the trial, so each look gives what would be reported if it did."""
    for each in comparisons:
        for found in (each.repeated(max(each.looks)), each.stagewise()):
            method, number, value, lower, upper, p = found
            if each.scale and value is not None and lower is not None and upper is not None:
                decision = decision.estimate(
                    value,
                    1 / each.looks[number].slope,
                    "log_hazard_ratio" if each.scale.is_log else "difference",
                    endpoint=each.claim.endpoint,
                    arm=each.claim.arm,
                    method=method,
                    interval=(lower, upper),
                    level=each.level,
                    p=p,
                )
    return decision


def _t(z: float, freedom: float) -> float:
    tail = normal.tail(abs(z))
    return math.copysign(scipy.special.stdtrit(freedom, tail) if tail else math.inf, z)
