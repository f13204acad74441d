"""Survival that depends on the class of a tumour's response (Götte et al.)."""

from collections.abc import Mapping

import attrs
import numpy as np
from scipy import optimize, special

from trialsim.contract.data import Cut, Patients
from trialsim.contract.draws import Draw, Floats, Ints
from trialsim.contract.endpoints import Endpoint
from trialsim.contract.errors import ScenarioError, listed
from trialsim.contract.plugins import Uniforms
from trialsim.contract.units import ByArm, Positive, PositiveMonths, Probability, percent
from trialsim.outcomes.common import LN2, Arms, by_arm, refuse_twice, tidy, unit_exponential
from trialsim.outcomes.effects import Effects, moved_arms, must_unlink, scaled
from trialsim.outcomes.hazard_ratios import span

READING = "response"


@attrs.frozen(kw_only=True)
class ResponseClasses:
    """Each patient is in a response class from entry, with exponential survival by arm and class.

    `shares` and `median` list the classes from the worst to the best. The reading `response` is a
    patient's place in those lists, from 0, and shows only in those who live to `assessed_at`.
    """

    shares: ByArm[tuple[Probability, ...]]
    median: ByArm[tuple[PositiveMonths, ...]]
    assessed_at: PositiveMonths
    hazard_ratio: ByArm[tuple[Positive, ...]] | None = None

    def __attrs_post_init__(self) -> None:
        refuse_twice(self, "hazard_ratio", "median")
        if isinstance(self.assessed_at, Draw):
            raise ScenarioError(
                "the protocol fixes this visit, so give one time and not a draw.",
                at=("assessed_at",),
            )
        for shares in self._lists("shares"):
            _check_shares(shares)
        classes = max(map(len, self._lists("shares")), default=0)
        for field in ("shares", "median", "hazard_ratio"):
            for each in self._lists(field):
                if len(each) != classes and (field, len(each)) != ("hazard_ratio", 1):
                    raise ScenarioError(
                        f"there are {classes} classes, and this lists {len(each)}. Give a value "
                        "for each, from the worst class to the best.",
                        at=(field,),
                    )

    def endpoints(self) -> Mapping[str, Endpoint]:
        return {"os": Endpoint("survival"), READING: Endpoint("continuous", at=self.assessed_at)}

    def outcomes(self, patients: Patients, u: Uniforms) -> Mapping[str, Floats]:
        arms, arm = patients.arms, patients.arm
        classes = _chosen(self._shares(arms)[arm], u(READING))
        return {
            "os": unit_exponential(u("os")) / self._hazards(arms)[arm, classes],
            READING: classes.astype(np.float64),
        }

    def outcomes_given(self, data: Cut, u: Uniforms) -> Mapping[str, Floats]:
        """A class that has not shown is drawn by how well it explains the survival so far."""
        life, shown = data["os"], data[READING]
        shares, hazards = self._shares(data.arms)[data.arm], self._hazards(data.arms)[data.arm]
        strange = shown.value[shown.read & ~np.isin(shown.value, range(shares.shape[1]))]
        if len(strange):
            raise ScenarioError(
                f"the data have a {READING} of {strange[0]:g}. Code the classes from 0, the worst, "
                f"to {shares.shape[1] - 1}."
            )
        with np.errstate(divide="ignore"):
            fit = np.log(shares * hazards ** life.event[:, None]) - hazards * life.time[:, None]
        drawn = _chosen(special.softmax(fit, axis=1), u(READING))
        classes = np.where(shown.read, shown.value, drawn)
        hazard = hazards[np.arange(len(classes)), classes.astype(np.int64)]
        return {"os": life.time + unit_exponential(u("os")) / hazard, READING: classes}

    def effect(
        self, endpoint: str, arm: str, arms: Arms, subgroup: str | None = None
    ) -> float | tuple[float, float]:
        """For survival, the range over time of the ratio of cumulative hazards.

        For response, the difference in the mean class of those who live to be assessed.
        """
        pair = [0, arms.index(arm)]
        shares, hazards = self._shares(arms)[pair], self._hazards(arms)[pair]
        if endpoint == READING:
            alive = shares * np.exp(-hazards * self.assessed_at)
            control, treated = alive @ np.arange(alive.shape[1]) / alive.sum(axis=1)
            return tidy(treated - control)
        months = np.geomspace(1e-2 / hazards.max(), 1e2 / hazards.min(), 200)[:, None, None]
        cumulative = -special.logsumexp(-hazards * months, b=shares, axis=2)
        return span(cumulative[:, 1] / cumulative[:, 0])

    def with_effects(self, effects: Effects, arms: Arms) -> "ResponseClasses":
        """Where an arm is to differ from the control, class stops bearing on survival.

        Each arm then has its mean survival in every class.
        """
        shares, medians = self._shares(arms), LN2 / self._hazards(arms)

        def is_like_control(endpoint: str, arm: str) -> bool:
            values = shares if endpoint == READING else medians
            return bool((values[arms.index(arm)] == values[0]).all())

        if must_unlink(effects, arms, READING, is_like_control):
            medians[:] = (shares * medians).sum(axis=1, keepdims=True)
        factors = {arm: 1 / ratio for arm, ratio in effects.get("os", {}).items()}
        return attrs.evolve(
            self,
            shares=moved_arms(_rows(shares), effects.get(READING, {}), arms, _tilted),
            median=moved_arms(_rows(medians), factors, arms, scaled),
            hazard_ratio=None,
        )

    def describe(self, arms: Arms) -> list[str]:
        return [
            f"os, {arm}: medians {listed(f'{each:.4g}' for each in LN2 / hazards)} in the "
            f"{listed(map(percent, shares))} whose response is {listed(range(len(shares)))}"
            for arm, shares, hazards in zip(
                arms, self._shares(arms), self._hazards(arms), strict=True
            )
        ]

    def _lists(self, field: str) -> list[tuple[float, ...]]:
        given = getattr(self, field)
        if given is None:
            return []
        each = given.values() if isinstance(given, Mapping) else [given]
        return [tuple(one) if isinstance(one, tuple | list) else (one,) for one in each]

    def _shares(self, arms: Arms) -> Floats:
        """By arm and class."""
        shares = np.array(by_arm(self, "shares", arms), np.float64)
        return shares / shares.sum(axis=1, keepdims=True)  # type: ignore[no-any-return]

    def _hazards(self, arms: Arms) -> Floats:
        """By arm and class."""
        hazards = LN2 / np.array(by_arm(self, "median", arms), np.float64)
        for i, ratios in enumerate(by_arm(self, "hazard_ratio", arms, control=(1.0,))):
            hazards[i] *= ratios
        return hazards


def _rows(table: Floats) -> list[tuple[float, ...]]:
    return [tuple(row) for row in table.tolist()]


def _tilted(shares: tuple[float, ...], difference: float) -> tuple[float, ...]:
    """The shares, tilted by one ratio from class to class to add `difference` to their mean."""
    if difference == 0:
        return shares
    classes = np.arange(len(shares))

    def at(log_ratio: float) -> Floats:
        with np.errstate(divide="ignore"):
            return np.asarray(special.softmax(np.log(shares) + log_ratio * classes))

    def excess(log_ratio: float) -> float:
        return float((at(log_ratio) - shares) @ classes - difference)

    if not excess(-30) < 0 < excess(30):
        raise ScenarioError(f"no shares move the mean class by {difference:g}.")
    return tuple(at(optimize.brentq(excess, -30, 30, xtol=1e-14)).tolist())


def _check_shares(shares: tuple[float, ...]) -> None:
    if any(isinstance(share, Draw) for share in shares):
        problem = "drawn shares would not add up to 1. Give numbers, and a truth for each mix."
    elif len(shares) < 2:
        problem = "list at least two classes, as in [0.4, 0.4, 0.2]."
    elif abs(sum(shares) - 1) > 1e-9:
        problem = f"the shares add up to {sum(shares):g}. Make that 1."
    else:
        return
    raise ScenarioError(problem, at=("shares",))


def _chosen(weights: Floats, u: Floats) -> Ints:
    """A class for each row of weights. A larger uniform gives a better one."""
    edges = weights.cumsum(axis=1)
    classes: Ints = (u[:, None] * edges[:, -1:] >= edges[:, :-1]).sum(axis=1)
    return classes
