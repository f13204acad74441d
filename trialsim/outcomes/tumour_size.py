"""Tumours that shrink and regrow, and survival that depends on their early shrinkage.

The structure is that of Wang et al. (2009), as French, Polhamus and Gastonguay (2013) use it.
"""

import functools
import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

import attrs
import numpy as np
from scipy import optimize, special

from trialsim.contract.data import Patients
from trialsim.contract.draws import Draw, Floats, Ints, exactly_one
from trialsim.contract.endpoints import Endpoint
from trialsim.contract.errors import ScenarioError, within
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.plugins import Uniforms
from trialsim.contract.units import (
    ByArm,
    Finite,
    NonNegative,
    Positive,
    PositiveMonths,
    Rate,
    StratumName,
)
from trialsim.outcomes.common import Arms, by_arm, tidy, unit_normal
from trialsim.outcomes.effects import Effects, moved_arms
from trialsim.outcomes.hazard_ratios import span
from trialsim.stats.covariance import covariance_root

READING = "reduction"
_SOURCES = ("size", "shrinkage", "regrowth", "first scan", "second scan")  # of variation


@attrs.frozen(kw_only=True)
class TumourVariation:
    """Standard deviations between patients, of the logarithms."""

    size: NonNegative
    shrinkage: NonNegative
    regrowth: NonNegative


class _Measured(NamedTuple):
    size: Floats  # as measured at baseline
    reduction: Floats


@attrs.frozen(kw_only=True)
class TumourSize:
    """A tumour's size at two scans, and lognormal survival given both.

    The size at time t is b·exp(−s·t) + g·t, where `size`, `shrinkage` and `regrowth` are the
    medians of each patient's lognormal b, s and g. The reading is the measured share by which it
    has fallen at `assessed_at`. `median` is the survival of a patient with `reference_size` and no
    reduction, and the effects add to its logarithm. Treatment acts through the tumour alone.
    """

    size: Positive
    shrinkage: ByArm[Rate]
    regrowth: ByArm[Rate]
    sd: TumourVariation | None = None  # of the three logarithms
    covariance: tuple[tuple[Finite, ...], ...] | None = None  # in place of `sd`, in that order
    measurement_error: NonNegative = 0.0
    assessed_at: PositiveMonths
    median: PositiveMonths
    reference_size: NonNegative
    size_effect: Finite = 0.0  # of each unit of size
    reduction_effect: Finite  # of a complete response
    stratum_effect: Mapping[StratumName, Finite] | None = None
    sigma: Positive  # of log survival

    def __attrs_post_init__(self) -> None:
        exactly_one(self, "sd", "covariance")
        if isinstance(self.assessed_at, Draw):
            raise ScenarioError(
                "this is a scan in the protocol, so it cannot be a draw. Give one time.",
                at=("assessed_at",),
            )

    def endpoints(self) -> Mapping[str, Endpoint]:
        # The published model gives everyone a reduction, even those who die before the scan.
        reading = Endpoint("continuous", at=self.assessed_at, if_lost="keep")
        return {"os": Endpoint("survival"), READING: reading}

    def baseline(self, stratum: Ints, u: Uniforms) -> Mapping[str, Floats]:
        return {"size": self._scans(_normals(u), 0.0, 0.0).size}

    def outcomes(self, patients: Patients, u: Uniforms) -> Mapping[str, Floats]:
        shrinkage, regrowth = self._rates(patients.arms)[:, patients.arm]
        scans = self._scans(_normals(u), shrinkage, regrowth)
        by_stratum = np.array([self._stratum_effect(name) for name in patients.strata or [None]])
        log_median = self._log_median(scans) + by_stratum[patients.stratum]
        log_time = log_median + self.sigma * unit_normal(u("os"))
        return {"os": np.exp(np.minimum(log_time, 600)), READING: scans.reduction}

    def effect(
        self, endpoint: str, arm: str, arms: Arms, subgroup: str | None = None
    ) -> float | tuple[float, float] | None:
        """The difference in mean reduction, or the range of the ratio of cumulative hazards.

        That range is over the times by which 1% to 99% of the control patients have died.
        """
        weights, (control, treated) = _grid()[1], self._on_the_grid(arms, arms[0], arm)
        if endpoint == READING:
            return tidy(float(weights @ (treated.reduction - control.reduction)))
        # A stratum multiplies both arms' times alike, so all strata share the range.
        centres = np.array([self._log_median(control), self._log_median(treated)])
        mean = weights @ centres[0]
        spread = math.sqrt(weights @ (centres[0] - mean) ** 2 + self.sigma**2)
        log_times = mean + spread * np.linspace(-2.33, 2.33, 9)[:, None, None]
        alive = special.ndtr((centres - log_times) / self.sigma) @ weights
        hazards = -np.log(np.clip(alive, 1e-300, 1 - 1e-15))
        return span(hazards[:, 1] / hazards[:, 0])

    def with_effects(self, effects: Effects, arms: Arms) -> "TumourSize":
        """Treatment acts through the tumour alone, so a hazard ratio of 1 is the only exact one.

        For that in an arm whose tumours differ from the control's, reduction stops bearing on
        survival in all arms. A ratio for the control divides everyone's times.
        """
        now = [(shrinkage, regrowth) for shrinkage, regrowth in self._rates(arms).T.tolist()]
        rates = moved_arms(now, effects.get(READING, {}), arms, self._reducing_more)
        ratios = effects.get("os", {})
        median, slope = self.median / ratios.get(arms[0], 1.0), self.reduction_effect
        if any(ratios.get(arm) == 1 and rates[arm] != rates[arms[0]] for arm in arms):
            median, slope = median * math.exp(slope * self._mean_reduction(*rates[arms[0]])), 0.0
        return attrs.evolve(
            self,
            shrinkage=FrozenDict({arm: each[0] for arm, each in rates.items()}),
            regrowth=FrozenDict({arm: each[1] for arm, each in rates.items()}),
            median=median,
            reduction_effect=slope,
        )

    def _reducing_more(self, rates: tuple[float, float], difference: float) -> tuple[float, float]:
        """The rates, with the shrinkage that adds `difference` to the mean reduction."""
        if difference == 0:
            return rates
        wanted, fastest = self._mean_reduction(*rates) + difference, 50 / self.assessed_at

        def excess(shrinkage: float) -> float:
            return self._mean_reduction(shrinkage, rates[1]) - wanted

        if not excess(0) < 0 < excess(fastest):
            raise ScenarioError(f"no shrinkage gives a mean reduction of {wanted:.3g}.")
        return float(optimize.brentq(excess, 0, fastest, xtol=1e-14)), rates[1]

    def _mean_reduction(self, shrinkage: float, regrowth: float) -> float:
        nodes, weights = _grid()
        return float(weights @ self._scans(nodes, shrinkage, regrowth).reduction)

    def describe(self, arms: Arms) -> list[str]:
        lines = [
            f"{READING}, {arm}: on average {_grid()[1] @ scans.reduction:.1%} of the baseline size"
            for arm, scans in zip(arms, self._on_the_grid(arms, *arms), strict=True)
        ]
        lines.append(
            f"os: lognormal with sigma {self.sigma:g}; median {self.median:.3g} months at size "
            f"{self.reference_size:g} and no reduction, times {math.exp(self.size_effect):.3g} "
            f"for each unit of size and {math.exp(self.reduction_effect / 10):.3g} for each 10 "
            "points of reduction"
        )
        for name, effect in (self.stratum_effect or {}).items():
            lines.append(f"os, stratum {name}: that median times {math.exp(effect):.3g}")
        return lines

    def _rates(self, arms: Arms) -> Floats:
        return np.array([by_arm(self, "shrinkage", arms), by_arm(self, "regrowth", arms)])

    def _stratum_effect(self, stratum: str | None) -> float:
        return (self.stratum_effect or {}).get(stratum or "", 0.0)

    def _scans(
        self, normals: Floats, shrinkage: float | Floats, regrowth: float | Floats
    ) -> _Measured:
        """`normals` has a row for each source of variation, and a column for each patient."""
        own = np.exp(self._root() @ normals[:3])
        size, first, second = self.size * own[0], *np.exp(self.measurement_error * normals[3:])
        later = size * np.exp(-shrinkage * own[1] * self.assessed_at)
        later += regrowth * own[2] * self.assessed_at
        return _Measured(size * first, 1 - later * second / (size * first))

    def _root(self) -> Floats:
        if self.sd is not None:
            return np.diag([self.sd.size, self.sd.shrinkage, self.sd.regrowth])
        with within("covariance"):
            try:
                return covariance_root(self.covariance or (), _SOURCES[:3])
            except ValueError as error:
                raise ScenarioError(str(error)) from None

    def _log_median(self, scans: _Measured) -> Floats:
        by_size = self.size_effect * (scans.size - self.reference_size)
        return math.log(self.median) + by_size + self.reduction_effect * scans.reduction

    def _on_the_grid(self, arms: Arms, *chosen: str) -> list[_Measured]:
        rates = self._rates(arms)
        return [self._scans(_grid()[0], *rates[:, arms.index(arm)]) for arm in chosen]


def _normals(u: Uniforms) -> Floats:
    return unit_normal(np.array([u(f"tumour {source}") for source in _SOURCES]))


@functools.cache
def _grid() -> tuple[Floats, Floats]:
    """Gauss-Hermite nodes and weights, which stand for all patients."""
    rules = [np.polynomial.hermite_e.hermegauss(count) for count in (7, 13, 7, 3, 3)]
    nodes, weights = (np.array(list(itertools.product(*part))) for part in zip(*rules, strict=True))
    weights = weights.prod(axis=1)
    return nodes.T, weights / weights.sum()
