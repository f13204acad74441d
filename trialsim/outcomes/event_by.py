"""A binary outcome that an event can settle before it is due."""

import itertools
import math
from collections.abc import Mapping
from typing import Annotated

import attrs
import numpy as np

from trialsim.contract.data import Patients
from trialsim.contract.draws import Floats
from trialsim.contract.endpoints import Endpoint
from trialsim.contract.errors import ScenarioError
from trialsim.contract.plugins import Uniforms
from trialsim.contract.units import (
    ByArm,
    NonNegative,
    Positive,
    PositiveMonths,
    Probability,
    Quantity,
    percent,
)
from trialsim.outcomes.common import BELOW_ONE, Arms, tidy, unit_exponential
from trialsim.outcomes.effects import Effects, moved_arms, moved_probabilities
from trialsim.outcomes.readings import Binary


@attrs.frozen(kw_only=True)
class EventBy:
    """Whether an event comes by the time `at`, as a binary endpoint, and when it comes.

    The second endpoint is the first's name with `_time`. Its hazard has the shape
    `relative_hazard` in every arm, scaled to give that arm's probability.
    """

    at: PositiveMonths
    probability: ByArm[Probability]
    odds_ratio: ByArm[Positive] | None = None
    difference: ByArm[Annotated[float, Quantity("share", low=-1, high=1)]] | None = None
    changes_at: tuple[PositiveMonths, ...] = ()
    relative_hazard: tuple[NonNegative, ...] = (1.0,)
    endpoint: str = "failure"

    def __attrs_post_init__(self) -> None:
        self._reading()  # it refuses an effect that is given twice
        if not isinstance(self.at, int | float):
            raise ScenarioError("this defines the endpoint, so give a fixed time.", at=("at",))
        if len(self.relative_hazard) != len(self.changes_at) + 1:
            raise ScenarioError(
                f"got {len(self.relative_hazard)} values, and changes_at makes "
                f"{len(self.changes_at) + 1} pieces. Give one for each piece.",
                at=("relative_hazard",),
            )

    def endpoints(self) -> Mapping[str, Endpoint]:
        return {
            self.endpoint: Endpoint("binary", better="lower", at=self.at, if_lost="missing"),
            self._timed: Endpoint("survival", follow_up=self.at),
        }

    def outcomes(self, patients: Patients, u: Uniforms) -> Mapping[str, Floats]:
        chance = np.array(self._probabilities(patients.arms))[patients.arm]
        own = u(self.endpoint)
        had, times = own < chance, np.full(len(own), np.inf)
        whole = unit_exponential(np.minimum(chance[had], BELOW_ONE))
        edges, shares = self._shape()
        times[had] = np.interp(unit_exponential(own[had]) / whole, shares, edges)
        return {self.endpoint: had.astype(np.float64), self._timed: times}

    def effect(
        self, endpoint: str, arm: str, arms: Arms, subgroup: str | None = None
    ) -> float | None:
        """The difference in probability; for the time, the hazard ratio."""
        if endpoint != self._timed:
            return self._reading().effect(endpoint, arm, arms)
        chances = self._probabilities(arms)
        control, own = chances[0], chances[arms.index(arm)]
        if own == control:
            return 1.0
        inside = 0 < control < 1 and own < 1
        return tidy(math.log1p(-own) / math.log1p(-control)) if inside else None

    def level(self, endpoint: str, arms: Arms) -> float | None:
        return self._reading().level(endpoint, arms) if endpoint == self.endpoint else None

    def with_effects(self, effects: Effects, arms: Arms) -> "EventBy":
        """One probability fixes both endpoints. Where both name an arm, the binary one decides."""
        differences = effects.get(self.endpoint, {})
        ratios = {a: r for a, r in effects.get(self._timed, {}).items() if a not in differences}
        now = self._probabilities(arms)
        timed = moved_arms(now, ratios, arms, lambda p, r: p if r == 1 else 1 - (1 - p) ** r)
        chances = moved_probabilities(list(timed.values()), differences, arms)
        return attrs.evolve(self, probability=chances, odds_ratio=None, difference=None)

    def can_cease(self, arms: Arms) -> tuple[str, ...]:
        return (self._timed,)

    def describe(self, arms: Arms) -> list[str]:
        edges, shares = self._shape()
        chance = min(self._reading().level(self.endpoint, arms), BELOW_ONE)
        reached = zip(edges[1:], 1 - (1 - chance) ** shares[1:], strict=True)
        curve = ", ".join(f"{percent(share)} by month {month:.3g}" for month, share in reached)
        return [*self._reading().describe(arms), f"{self._timed}, {arms[0]}: {curve}"]

    @property
    def _timed(self) -> str:
        return f"{self.endpoint}_time"

    def _reading(self) -> Binary:
        return Binary(
            probability=self.probability,
            odds_ratio=self.odds_ratio,
            difference=self.difference,
            endpoint=self.endpoint,
        )

    def _probabilities(self, arms: Arms) -> list[float]:
        return self._reading()._probabilities(arms)

    def _shape(self) -> tuple[Floats, Floats]:
        """The edges of the pieces, and the share of the cumulative hazard reached at each."""
        edges = np.array([0.0, *self.changes_at, self.at])
        if any(later <= earlier for earlier, later in itertools.pairwise(edges)):
            raise ScenarioError(
                f"these times must rise, and stay below at ({self.at:g} months).",
                at=("changes_at",),
            )
        reached = np.append(0.0, np.cumsum(np.diff(edges) * self.relative_hazard))
        if not reached[-1]:
            raise ScenarioError("every piece is 0. Raise one.", at=("relative_hazard",))
        return edges, reached / reached[-1]
