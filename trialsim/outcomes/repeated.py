"""A normally distributed reading at each of several visits."""

from collections.abc import Mapping
from typing import Annotated

import attrs
import numpy as np
from scipy import special

from trialsim.analysis.curves import ByDose
from trialsim.contract.data import Patients
from trialsim.contract.draws import Draw, Floats
from trialsim.contract.endpoints import Endpoint
from trialsim.contract.errors import ScenarioError, listed
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.plugins import Uniforms
from trialsim.contract.units import (
    ByArm,
    Finite,
    Positive,
    PositiveMonths,
    Probability,
    Quantity,
    percent,
)
from trialsim.outcomes.common import Arms, by_arm, refuse_twice, remembered, tidy, unit_normal
from trialsim.outcomes.effects import Effects

_Correlation = Annotated[float, Quantity(low=-1, high=1)]
_MOST_VISITS = 30


@attrs.frozen(kw_only=True)
class Leaving:
    """The chance of coming to no more visits, after each one.

    `probability` is that of a patient who reads the control's mean. Its odds are multiplied by
    `odds_ratio` for each SD by which the reading is higher.
    """

    probability: ByArm[Probability]
    odds_ratio: Positive = 1.0


@attrs.frozen(kw_only=True)
class Repeated:
    """A reading at each of several `visits`, jointly normal. The last visit's is the one tested.

    `mean`, `sd` and `onset` have a value for each visit, or one for all. An arm's mean at a visit
    is the control's plus `onset` times its `difference`. `correlation` is one number for all pairs
    of visits, or a matrix.
    """

    visits: tuple[PositiveMonths, ...]
    mean: ByArm[tuple[Finite, ...]]
    sd: tuple[Positive, ...]
    correlation: _Correlation | tuple[tuple[_Correlation, ...], ...]
    difference: ByDose[Finite] | None = None
    onset: tuple[Finite, ...] = (1.0,)
    dropout: Leaving | None = None
    endpoint: str = "score"

    def __attrs_post_init__(self) -> None:
        refuse_twice(self, "difference", "mean")
        if not 2 <= (count := np.size(self.visits)) <= _MOST_VISITS:
            problem = f"give from 2 to {_MOST_VISITS}. For one reading, use continuous."
            raise ScenarioError(problem, at=("visits",))
        if any(isinstance(each, Draw) for each in self.visits):
            raise ScenarioError("these are in the protocol. Give times, not draws.", at=("visits",))
        for field in ("mean", "sd", "onset"):
            given = getattr(self, field)
            for arm, values in given.items() if isinstance(given, Mapping) else [(None, given)]:
                if np.size(values) not in (1, count):
                    raise ScenarioError(
                        f"got {np.size(values)} for {count} visits. Give one for each, or for all.",
                        at=(field,) if arm is None else (field, arm),
                    )

    def endpoints(self) -> Mapping[str, Endpoint]:
        return {self.endpoint: Endpoint("repeated", visits=tuple(self.visits))}

    def outcomes(self, patients: Patients, u: Uniforms) -> Mapping[str, Floats]:
        means, name = self._means(patients.arms), self.endpoint
        earlier = [u(f"{name} visit {k}") for k in range(1, len(self.visits))]
        scores = unit_normal(np.array([*earlier, u(name)]))
        values = means[patients.arm] + (self._root(patients.arms) @ scores).T
        if self.dropout is not None:
            chance = np.array(by_arm(self.dropout, "probability", patients.arms))[patients.arm]
            higher = ((values - means[0]) / self.sd)[:, :-1]
            logs = special.logit(chance)[:, None] + np.log(self.dropout.odds_ratio) * higher
            draws = np.array([u(f"{name} leaves {k}") for k in range(1, len(self.visits))]).T
            values[:, 1:][np.logical_or.accumulate(draws < special.expit(logs), axis=1)] = np.nan
        return {name: values}

    def percentile(self, endpoint: str, patients: Patients, u: Uniforms) -> Floats:
        """The percentile at the last visit."""
        return u(self.endpoint)

    def effect(self, endpoint: str, arm: str, arms: Arms, subgroup: str | None = None) -> float:
        """The difference at the last visit, had everyone stayed."""
        last = self._means(arms)[:, -1]
        return tidy(last[arms.index(arm)] - last[0])

    def level(self, endpoint: str, arms: Arms) -> float:
        return float(self._means(arms)[0, -1])

    def with_effects(self, effects: Effects, arms: Arms) -> "Repeated":
        """An arm's whole course is rescaled. One that has its effect already stays as it is."""
        means, wanted = self._means(arms).copy(), effects[self.endpoint]
        for i, arm in enumerate(arms[1:], 1):
            course, now = means[i] - means[0], self.effect(self.endpoint, arm, arms)
            if wanted.get(arm, now) != now:
                means[i] = means[0] + wanted[arm] * (course / course[-1] if now else 1)
        if arms[0] in wanted:  # for a sole arm, what is wanted is its mean and not a difference
            means += wanted[arms[0]] - (means[0, -1] if len(arms) == 1 else 0)
        by_name = {arm: tuple(map(tidy, row)) for arm, row in zip(arms, means, strict=True)}
        return attrs.evolve(self, mean=FrozenDict(by_name), difference=None, onset=(1.0,))

    def describe(self, arms: Arms) -> list[str]:
        def each(values: Floats) -> str:
            return listed(f"{value:.3g}" for value in values)

        name, pairs = self.endpoint, self._correlations()[np.triu_indices(len(self.visits), 1)]
        lines = [
            f"{name}, {arm}: means {each(means)}"
            + (f", difference {self.effect(name, arm, arms):+.3g} at the last" if i else "")
            for i, (arm, means) in enumerate(zip(arms, self._means(arms), strict=True))
        ]
        alike = each(pairs[:1]) if np.ptp(pairs) == 0 else f"{pairs.min():g} to {pairs.max():g}"
        lines.append(f"{name}: SD {each(np.ravel(self.sd))}; visits correlate at {alike}")
        if self.dropout is not None:
            chances = dict.fromkeys(by_arm(self.dropout, "probability", arms))
            lines.append(
                f"{name}: {listed(map(percent, chances))} leave after a visit, with odds times "
                f"{self.dropout.odds_ratio:g} for each SD higher"
            )
        return lines

    @remembered
    def _means(self, arms: Arms) -> Floats:
        """By arm and visit."""
        means = np.zeros((len(arms), len(self.visits)))
        for i, given in enumerate(by_arm(self, "mean", arms)):
            means[i] = given
        return means + np.outer(by_arm(self, "difference", arms, control=0.0), self.onset)

    @remembered
    def _root(self, arms: Arms) -> Floats:
        """A root of the covariance, by which the last visit uses only the last normal score."""
        try:
            root = np.linalg.cholesky(self._correlations()[::-1, ::-1])[::-1, ::-1]
        except np.linalg.LinAlgError:
            raise ScenarioError(
                "these cannot all hold at once: the matrix is not positive definite. Bring them "
                "closer to each other, and away from 1 and -1.",
                at=("correlation",),
            ) from None
        return np.asarray(np.reshape(self.sd, (-1, 1)) * root)

    def _correlations(self) -> Floats:
        given, count = self.correlation, len(self.visits)
        if isinstance(given, float | int):
            return np.where(np.eye(count), 1.0, given)
        if [np.size(row) for row in given] == [count] * count:
            matrix = np.array(given, np.float64)
            if (matrix == matrix.T).all() and (matrix.diagonal() == 1).all():
                return matrix
        raise ScenarioError(
            f"give one number, or {count} rows of {count} that are symmetric with 1 on the "
            "diagonal, as in [[1, 0.6], [0.6, 1]].",
            at=("correlation",),
        )
