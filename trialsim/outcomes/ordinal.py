"""A reading on an ordered scale."""

from collections.abc import Mapping
from typing import Annotated

import attrs
import numpy as np

from trialsim.analysis.curves import ByDose
from trialsim.contract.data import Patients
from trialsim.contract.draws import Floats
from trialsim.contract.endpoints import Endpoint
from trialsim.contract.errors import ScenarioError, listed
from trialsim.contract.plugins import Uniforms
from trialsim.contract.units import ByArm, Positive, Probability, Quantity, percent
from trialsim.outcomes.common import Arms, by_arm, refuse_twice, remembered, tidy
from trialsim.outcomes.effects import Effects, moved_arms

_ROUNDING = 0.021  # published percentages seldom add up to 100


@attrs.frozen(kw_only=True)
class Ordinal:
    """One of several ordered categories, such as a score of disability.

    `probabilities` run from the lowest category, which is numbered `first`. `odds_ratio` multiplies
    the odds of a higher category at every cut. Those given by arm need not be proportional.
    """

    probabilities: ByArm[tuple[Probability, ...]]
    odds_ratio: ByDose[Positive] | None = None
    first: Annotated[int, Quantity(low=-1000, high=1000)] = 0
    endpoint: str = "grade"

    def __attrs_post_init__(self) -> None:
        refuse_twice(self, "odds_ratio", "probabilities")

    def endpoints(self) -> Mapping[str, Endpoint]:
        given = self.probabilities
        count = len(next(iter(given.values()), ()) if isinstance(given, Mapping) else given)
        categories = tuple(map(float, range(self.first, self.first + count)))
        return {self.endpoint: Endpoint("ordinal", categories=categories)}

    def outcomes(self, patients: Patients, u: Uniforms) -> Mapping[str, Floats]:
        return {self.endpoint: self.at_percentile(self.endpoint, patients, u(self.endpoint))}

    def percentile(self, endpoint: str, patients: Patients, u: Uniforms) -> Floats:
        return u(self.endpoint)

    def at_percentile(self, endpoint: str, patients: Patients, percentile: Floats) -> Floats:
        passed = percentile[:, None] >= self._below(patients.arms)[patients.arm]
        return np.asarray(self.first + passed.sum(axis=1), np.float64)

    def effect(
        self, endpoint: str, arm: str, arms: Arms, subgroup: str | None = None
    ) -> float | tuple[float, float]:
        """The odds ratio of a higher category, or its lowest and highest value over the cuts."""
        control, own = self._below(arms)[[0, arms.index(arm)]]
        if self.odds_ratio is not None:
            return float(by_arm(self, "odds_ratio", arms, control=1.0)[arms.index(arm)])
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = control * (1 - own) / (own * (1 - control))
        # Ten digits, since probabilities that were worked out from one ratio have been rounded.
        low, high = (float(f"{end(ratios):.10g}") for end in (np.nanmin, np.nanmax))
        return low if low == high else (low, high)

    def with_effects(self, effects: Effects, arms: Arms) -> "Ordinal":
        def moved(shares: tuple[float, ...], ratio: float) -> tuple[float, ...]:
            return _shares(_with_odds(_cumulative(shares), ratio))

        now = [_shares(below) for below in self._below(arms)]
        shares = moved_arms(now, effects[self.endpoint], arms, moved)
        return attrs.evolve(self, probabilities=shares, odds_ratio=None)

    def describe(self, arms: Arms) -> list[str]:
        lines = []
        for i, (arm, below) in enumerate(zip(arms, self._below(arms), strict=True)):
            told = f"{self.endpoint}, {arm}: {listed(map(percent, _shares(below)))} in categories "
            told += f"{self.first} to {self.first + len(below)}"
            if i:
                ends = np.ravel(self.effect(self.endpoint, arm, arms))
                told += f", odds ratio {' to '.join(f'{end:.3g}' for end in ends)} for a higher one"
            lines.append(told)
        return lines

    @remembered
    def _below(self, arms: Arms) -> Floats:
        """By arm: the share at or below each category but the last."""
        given = [np.ravel(each) for each in by_arm(self, "probabilities", arms)]
        for shares in given:
            problem = None
            if abs(shares.sum() - 1) > _ROUNDING:
                problem = f"these add up to {shares.sum():g}. Make them add up to 1."
            elif len(shares) != len(given[0]) or np.count_nonzero(shares) < 2:
                problem = "give every arm the same categories, with patients in two or more."
            if problem:
                raise ScenarioError(problem, at=("probabilities",))
        ratios = np.array(by_arm(self, "odds_ratio", arms, control=1.0))
        return _with_odds(np.array([_cumulative(shares) for shares in given]), ratios[:, None])


def _cumulative(shares: Floats | tuple[float, ...]) -> Floats:
    totals = np.cumsum(shares)
    return np.asarray(totals[:-1] / totals[-1])


def _shares(below: Floats) -> tuple[float, ...]:
    return tuple(map(tidy, np.diff(below, prepend=0, append=1)))


def _with_odds(below: Floats, ratio: Floats | float) -> Floats:
    return np.asarray(np.where(ratio == 1, below, below / (below + ratio * (1 - below))))
