"""Response, progression and death from one patient history.

A Gumbel survival copula joins latent progression to death. The minimum of two such exponential
times is exponential again, so both PFS and OS have exactly the medians asked for.
"""

import functools
import math
import operator
from collections.abc import Mapping
from typing import Annotated

import attrs
import numpy as np
from scipy import special

from trialsim.contract.data import Patients
from trialsim.contract.draws import Draw, Floats, exactly_one
from trialsim.contract.endpoints import Endpoint
from trialsim.contract.errors import ScenarioError
from trialsim.contract.plugins import Uniforms
from trialsim.contract.units import (
    ByArm,
    Months,
    Positive,
    PositiveMonths,
    Probability,
    Quantity,
    percent,
)
from trialsim.outcomes.common import (
    BELOW_ONE,
    LN2,
    Arms,
    by_arm,
    refuse_twice,
    remembered,
    tidy,
    unit_exponential,
    unit_normal,
)
from trialsim.outcomes.effects import Effects, moved_arms, moved_probabilities

_RankCorrelation = Annotated[float, Quantity(low=0, high=1, below=True)]
_Correlation = Annotated[float, Quantity(low=0, high=1)]


@attrs.frozen(kw_only=True)
class PfsOs:
    """Correlated exponential PFS and OS, and optionally a response.

    `kendall` or `spearman` is the rank correlation of latent progression with death.
    `response_correlation` applies among patients who are progression-free at `response_at`: it is
    the correlation of the normal score of their PFS with a latent normal that decides response.
    """

    pfs_median: ByArm[PositiveMonths]
    os_median: ByArm[PositiveMonths]
    pfs_hazard_ratio: ByArm[Positive] | None = None
    os_hazard_ratio: ByArm[Positive] | None = None
    kendall: _RankCorrelation | None = None
    spearman: _RankCorrelation | None = None
    response: ByArm[Probability] | None = None  # the share of all patients who respond
    response_at: Months | None = None
    response_correlation: _Correlation = 0.0

    def __attrs_post_init__(self) -> None:
        exactly_one(self, "kendall", "spearman")
        refuse_twice(self, "pfs_hazard_ratio", "pfs_median")
        refuse_twice(self, "os_hazard_ratio", "os_median")
        if self.response is None:
            if self.response_at is not None or self.response_correlation != 0:
                field = "response_correlation" if self.response_at is None else "response_at"
                raise ScenarioError(
                    f"{field} has no use without response. Give the response rate, or remove it.",
                    at=(field,),
                )
        elif self.response_at is None:
            raise ScenarioError(
                "response needs the time at which it is read. Add it, as in response_at: 12 weeks.",
                at=("response",),
            )
        elif isinstance(self.response_at, Draw):
            raise ScenarioError(
                "response_at is a visit in the protocol, so it cannot be a draw. Give one time.",
                at=("response_at",),
            )

    def endpoints(self) -> Mapping[str, Endpoint]:
        endpoints = {"pfs": Endpoint("survival", includes="os"), "os": Endpoint("survival")}
        if self.response is not None:
            endpoints["response"] = Endpoint("binary", at=self.response_at)
        return endpoints

    def outcomes(self, patients: Patients, u: Uniforms) -> Mapping[str, Floats]:
        pfs_hazard, os_hazard = self._hazards(patients.arms)
        power, progression_hazard = self._power(), self._progression_hazards(patients.arms)
        # A second exponential with probability 1/θ: exactly the chance that one exceeds log θ.
        second = np.maximum(unit_exponential(u("pfs_os.second")) + math.log(power), 0)
        z, w = unit_exponential(u("os")) + second, u("pfs")
        death = z * (1 - w) ** power / os_hazard[patients.arm]
        pfs = np.minimum(z * w**power / progression_hazard[patients.arm], death)
        if self.response_at is None:
            return {"pfs": pfs, "os": death}
        latent = self._latent(pfs - self.response_at, pfs_hazard[patients.arm], u)
        chance = self._chances(patients.arms, pfs_hazard, self.response_at)[patients.arm]
        responds = (pfs > self.response_at) & (latent < chance)
        return {"pfs": pfs, "os": death, "response": responds.astype(np.float64)}

    def _latent(self, further: Floats, hazard: Floats, u: Uniforms) -> Floats:
        """Uniform among those still progression-free, and low for those who respond."""
        rho, latent = self.response_correlation, u("response")
        if rho:
            # With no memory, their further PFS is exponential again.
            outlived_by = np.exp(-hazard * np.maximum(further, 0))
            noise = math.sqrt(1 - rho**2) * unit_normal(latent)
            latent = special.ndtr(rho * unit_normal(outlived_by) + noise)
        return latent

    def percentile(self, endpoint: str, patients: Patients, u: Uniforms) -> Floats:
        """For response, those who progress before it is read come lowest."""
        timed = "os" if endpoint == "os" else "pfs"
        time = self.outcomes(patients, u)[timed]
        hazard = self._hazard_of(timed, patients)
        below = np.minimum(-np.expm1(-hazard * time), BELOW_ONE)
        if endpoint == timed or self.response_at is None:
            return np.asarray(below)
        further, free = time - self.response_at, np.exp(-hazard * self.response_at)
        return np.where(further > 0, 1 - free * self._latent(further, hazard, u), below)

    def at_percentile(self, endpoint: str, patients: Patients, percentile: Floats) -> Floats:
        if endpoint == "response":
            rate = np.array(by_arm(self, "response", patients.arms))[patients.arm]
            return np.asarray(1 - percentile < rate, np.float64)
        hazard = self._hazard_of(endpoint, patients)
        return np.asarray(unit_exponential(percentile) / hazard)

    def effect(
        self, endpoint: str, arm: str, arms: Arms, subgroup: str | None = None
    ) -> float | None:
        """The hazard ratio of PFS or OS, or the difference in response rate."""
        i = arms.index(arm)
        if endpoint in ("pfs", "os"):
            medians = by_arm(self, f"{endpoint}_median", arms)
            given = by_arm(self, f"{endpoint}_hazard_ratio", arms, control=1.0)
            return tidy(medians[0] / medians[i] * given[i])
        if endpoint == "response" and self.response is not None:
            rates = by_arm(self, "response", arms)
            return tidy(rates[i] - rates[0])
        return None

    def level(self, endpoint: str, arms: Arms) -> float | None:
        return by_arm(self, "response", arms)[0] if endpoint == "response" else None

    def with_effects(self, effects: Effects, arms: Arms) -> "PfsOs":
        pfs, os = (
            moved_arms(self._medians(name, arms), effects.get(name, {}), arms, operator.truediv)
            for name in ("pfs", "os")
        )
        rates = self.response
        if "response" in effects:
            rates = moved_probabilities(by_arm(self, "response", arms), effects["response"], arms)
        return attrs.evolve(
            self,
            pfs_median=pfs,
            os_median=os,
            response=rates,
            pfs_hazard_ratio=None,
            os_hazard_ratio=None,
        )

    def describe(self, arms: Arms) -> list[str]:
        (pfs, os), power = self._hazards(arms), self._power()
        lines = []
        for i, arm in enumerate(arms):
            for name, hazard in (("pfs", pfs), ("os", os)):
                ratio = f", hazard ratio {hazard[i] / hazard[0]:.3g}" if i else ""
                lines.append(f"{name}, {arm}: median {LN2 / hazard[i]:.3g} months{ratio}")
            lines.append(
                f"pfs and os, {arm}: Pearson correlation {_pearson(os[i] / pfs[i], power):.2f}, "
                f"{(os[i] / pfs[i]) ** (1 / power):.0%} of PFS events are deaths"
            )
            if self.response_at is not None:
                lines.append(
                    f"response, {arm}: probability {percent(by_arm(self, 'response', arms)[i])}, "
                    f"with {percent(math.exp(-pfs[i] * self.response_at))} progression-free "
                    f"at month {self.response_at:.3g}"
                )
        return lines

    def _power(self) -> float:
        """1/θ, which is 1 − Kendall's τ."""
        return 1 - self.kendall if self.kendall is not None else _power_at(self.spearman)

    def _medians(self, endpoint: str, arms: Arms) -> list[float]:
        medians = by_arm(self, f"{endpoint}_median", arms)
        ratios = by_arm(self, f"{endpoint}_hazard_ratio", arms, control=1.0)
        return [median / ratio for median, ratio in zip(medians, ratios, strict=True)]

    @remembered
    def _hazards(self, arms: Arms) -> tuple[Floats, Floats]:
        pfs, os = self._medians("pfs", arms), self._medians("os", arms)
        for i, arm in enumerate(arms):
            if pfs[i] >= os[i] * (1 - 1e-12):
                effects = ("pfs_hazard_ratio", "os_hazard_ratio") if i else ()
                given = [field for field in effects if getattr(self, field) is not None]
                raise ScenarioError(
                    f"in arm '{arm}' the PFS median ({pfs[i]:.4g} months) is not below the OS "
                    f"median ({os[i]:.4g}), but every death is a PFS event too. "
                    "Shorten PFS or lengthen OS in that arm.",
                    at=(given[0] if given else "pfs_median",),
                )
        return LN2 / np.array(pfs), LN2 / np.array(os)

    def _hazard_of(self, endpoint: str, patients: Patients) -> Floats:
        pfs, os = self._hazards(patients.arms)
        return (os if endpoint == "os" else pfs)[patients.arm]

    @remembered
    def _progression_hazards(self, arms: Arms) -> Floats:
        """The hazards of latent progression which, together with death, give those of PFS."""
        (pfs, os), power = self._hazards(arms), self._power()
        return np.asarray(pfs * (1 - (os / pfs) ** (1 / power)) ** power)

    def _chances(self, arms: Arms, pfs_hazard: Floats, at: float) -> Floats:
        """By arm, the chance of a response for a patient who is progression-free at `at`."""
        rates, free = by_arm(self, "response", arms), np.exp(-pfs_hazard * at).tolist()
        for arm, rate, most in zip(arms, rates, free, strict=True):
            if rate > most * (1 + 1e-12):
                raise ScenarioError(
                    f"in arm '{arm}' {rate:g} are to respond, but only {most:.4g} are alive and "
                    f"progression-free at month {at:.3g}. Lower response, or read it earlier.",
                    at=("response",),
                )
        pairs = zip(rates, free, strict=True)
        return np.array([rate / most if rate else 0.0 for rate, most in pairs])


def _pearson(median_ratio: float, power: float) -> float:
    """The correlation of PFS with OS: E[Z²] times an integral over W, split where death wins."""
    deaths, a = median_ratio ** (1 / power), power + 1
    progressed = special.beta(a, a) * special.betainc(a, a, 1 - deaths) / (1 - deaths) ** power
    return float((2 + 4 * power) * (progressed + deaths**a / (2 * power + 1)) - 1)


@functools.lru_cache(maxsize=256)
def _power_at(spearman: float) -> float:
    """1/θ by bisection on ρ = 12 ∫ (1 + A(t))⁻² dt − 3, where A is Pickands' function."""
    if spearman == 0:
        return 1.0
    t, weights = _half_interval()
    low, high = 0.0, 1.0
    for _ in range(36):
        power = (low + high) / 2
        pickands = (1 - t) * (1 + (t / (1 - t)) ** (1 / power)) ** power
        if 24 * weights @ (1 + pickands) ** -2 - 3 > spearman:
            low = power
        else:
            high = power
    return (low + high) / 2


@functools.cache
def _half_interval() -> tuple[Floats, Floats]:
    """Quadrature on (0, ½), since A is symmetric and bends sharply at ½."""
    nodes, weights = special.roots_legendre(96)
    return (nodes + 1) / 4, weights / 4
