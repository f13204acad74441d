"""Events that a patient can have again and again."""

import operator
from collections.abc import Mapping
from typing import Annotated

import attrs
import numpy as np

from trialsim.analysis.curves import ByDose
from trialsim.contract.data import Patients
from trialsim.contract.draws import Draw, Floats
from trialsim.contract.endpoints import Endpoint
from trialsim.contract.errors import ScenarioError
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.plugins import Uniforms
from trialsim.contract.units import ByArm, Positive, PositiveMonths, Quantity, Rate
from trialsim.outcomes.common import Arms, by_arm, refuse_twice, tidy
from trialsim.outcomes.effects import Effects, moved_arms
from trialsim.stats.gamma_quantile import gamma_quantile


@attrs.frozen(kw_only=True)
class Count:
    """Recurrent events, such as exacerbations or relapses. Counts are negative binomial.

    Each patient has a steady rate of their own, which is gamma about their arm's `rate`. A count
    with the mean m then has the variance m + `dispersion` × m², so 0 makes it Poisson.
    """

    rate: ByArm[Rate]
    dispersion: Annotated[float, Quantity(low=0, high=100)]
    rate_ratio: ByDose[Positive] | None = None
    endpoint: str = "count"
    at: PositiveMonths | None = None  # how long each patient is followed, unless `endpoints` says

    def __attrs_post_init__(self) -> None:
        refuse_twice(self, "rate_ratio", "rate")
        if isinstance(self.at, Draw):
            raise ScenarioError("this is in the protocol. Give a time, not a draw.", at=("at",))

    def endpoints(self) -> Mapping[str, Endpoint]:
        return {self.endpoint: Endpoint("count", at=self.at)}

    def outcomes(self, patients: Patients, u: Uniforms) -> Mapping[str, Floats]:
        return {self.endpoint: self.at_percentile(self.endpoint, patients, u(self.endpoint))}

    def percentile(self, endpoint: str, patients: Patients, u: Uniforms) -> Floats:
        """The percentile of the patient's own rate."""
        return u(self.endpoint)

    def at_percentile(self, endpoint: str, patients: Patients, percentile: Floats) -> Floats:
        rates: Floats = np.array(self._rates(patients.arms))[patients.arm]
        if self.dispersion < 1e-6:
            return rates
        return np.asarray(rates * self.dispersion * gamma_quantile(1 / self.dispersion, percentile))

    def effect(self, endpoint: str, arm: str, arms: Arms, subgroup: str | None = None) -> float:
        rates = self._rates(arms)
        return tidy(rates[arms.index(arm)] / rates[0])

    def level(self, endpoint: str, arms: Arms) -> float:
        return self._rates(arms)[0]

    def with_effects(self, effects: Effects, arms: Arms) -> "Count":
        """A sole arm has no control, so the value wanted for it is its rate and not a ratio."""
        wanted = effects[self.endpoint]
        rates = moved_arms(self._rates(arms), wanted, arms, operator.mul)
        return attrs.evolve(self, rate=rates if arms[1:] else FrozenDict(wanted), rate_ratio=None)

    def describe(self, arms: Arms) -> list[str]:
        name = self.endpoint
        return [
            f"{name}, {arm}: {12 * rate:.3g} a year"
            + (f", rate ratio {self.effect(name, arm, arms):.3g}" if i else "")
            for i, (arm, rate) in enumerate(zip(arms, self._rates(arms), strict=True))
        ] + [f"{name}: a count with mean m has the variance m + {self.dispersion:g} m²"]

    def _rates(self, arms: Arms) -> list[float]:
        given, ratios = by_arm(self, "rate", arms), by_arm(self, "rate_ratio", arms, control=1.0)
        if not min(given):
            raise ScenarioError("nobody would have an event. Give a rate above 0.", at=("rate",))
        return [rate * ratio for rate, ratio in zip(given, ratios, strict=True)]
