"""Survival that depends on local control of the tumour (Inoue, Thall and Berry 2002)."""

from collections.abc import Mapping

import attrs
import numpy as np
from scipy import special

from trialsim.contract.data import Patients
from trialsim.contract.draws import Draw, Floats
from trialsim.contract.endpoints import Endpoint
from trialsim.contract.errors import ScenarioError
from trialsim.contract.plugins import Uniforms
from trialsim.contract.units import (
    ByArm,
    Positive,
    PositiveMonths,
    Probability,
    Rate,
    StratumName,
    percent,
)
from trialsim.outcomes.common import Arms, by_arm, tidy, unit_exponential
from trialsim.outcomes.effects import (
    Effects,
    moved_arms,
    moved_probabilities,
    must_unlink,
    scaled,
)
from trialsim.outcomes.hazard_ratios import span

READING = "local_control"


@attrs.frozen(kw_only=True)
class LocalControl:
    """Survival as a mixture: those alive at a landmark have local control, or do not.

    A patient is in one of three states: early, then without or with local control. Each state's
    time has the survival curve exp(−(h·t)^shape), on a clock that starts with the state. h is the
    hazard times the ratios that apply; `hazard_ratio` is one value, or one for each state.
    """

    hazard: Rate  # without local control
    probability: ByArm[Probability]  # of local control, among those alive at the assessment
    assessed_at: PositiveMonths
    early_hazard: Rate | None = None  # before the assessment; by default `hazard`
    local_control_ratio: Positive = 1.0
    hazard_ratio: ByArm[tuple[Positive, ...]] | None = None
    stratum_ratio: Mapping[StratumName, Positive] | None = None  # 1 if left out
    shape: Positive = 1.0

    def __attrs_post_init__(self) -> None:
        if isinstance(self.assessed_at, Draw):
            raise ScenarioError(
                "this is a visit in the protocol, so it cannot be a draw. Give one time.",
                at=("assessed_at",),
            )
        for field in ("hazard", "early_hazard"):
            if getattr(self, field) == 0:
                raise ScenarioError("nobody would die. Give a hazard above 0.", at=(field,))
        given = self.hazard_ratio
        for ratios in given.values() if isinstance(given, Mapping) else [given]:
            if np.size(ratios) not in (1, 3):  # type: ignore[arg-type]
                raise ScenarioError(
                    "give one ratio, or three: before the assessment, without local control, and "
                    "with it.",
                    at=("hazard_ratio",),
                )

    def endpoints(self) -> Mapping[str, Endpoint]:
        return {"os": Endpoint("survival"), READING: Endpoint("binary", at=self.assessed_at)}

    def outcomes(self, patients: Patients, u: Uniforms) -> Mapping[str, Floats]:
        arms, arm = patients.arms, patients.arm
        hazards = self._hazards(arms)
        controlled = u(READING) < np.array(by_arm(self, "probability", arms))[arm]
        by_stratum = np.array([self._ratio(name) for name in patients.strata or [None]])
        ratio, state = by_stratum[patients.stratum], np.where(controlled, 2, 1)
        early, late = hazards[arm, 0] * ratio, hazards[arm, state] * ratio
        # One cumulative hazard runs through both states, so a better arm is better for everyone.
        needed, by_then = unit_exponential(u("os")), (early * self.assessed_at) ** self.shape
        before = needed ** (1 / self.shape) / early
        after = np.maximum(needed - by_then, 0) ** (1 / self.shape) / late
        return {
            "os": np.where(needed < by_then, before, self.assessed_at + after),
            READING: controlled.astype(np.float64),
        }

    def effect(
        self, endpoint: str, arm: str, arms: Arms, subgroup: str | None = None
    ) -> float | tuple[float, float]:
        """For survival, the range over time of the ratio of cumulative hazards.

        For local control, the difference in its probability among those who live to be assessed.
        """
        i = arms.index(arm)
        if endpoint == READING:
            chances = by_arm(self, "probability", arms)
            return tidy(chances[i] - chances[0])
        strata = [subgroup] if subgroup else [None, *(self.stratum_ratio or ())]
        hazards = np.array([self._cumulative_hazards(arms, name) for name in strata])
        return span(hazards[:, i] / hazards[:, 0])

    def with_effects(self, effects: Effects, arms: Arms) -> "LocalControl":
        """Where an arm is to differ from the control, local control stops bearing on survival."""
        chances = by_arm(self, "probability", arms)
        given = by_arm(self, "hazard_ratio", arms, control=(1.0,))
        ratios = [tuple(np.ravel(each).tolist()) for each in given]

        def is_like_control(endpoint: str, arm: str) -> bool:
            i = arms.index(arm)
            return chances[i] == chances[0] if endpoint == READING else set(ratios[i]) == {1.0}

        unlink = must_unlink(effects, arms, READING, is_like_control)
        # These multiply h, and the cumulative hazard is (h·t)^shape.
        factors = {arm: ratio ** (1 / self.shape) for arm, ratio in effects.get("os", {}).items()}
        in_all = factors.pop(arms[0], 1.0)
        return attrs.evolve(
            self,
            hazard=self.hazard * in_all,
            early_hazard=self.early_hazard and self.early_hazard * in_all,
            probability=moved_probabilities(chances, effects.get(READING, {}), arms),
            local_control_ratio=1.0 if unlink else self.local_control_ratio,
            hazard_ratio=moved_arms(ratios, factors, arms, scaled),
        )

    def describe(self, arms: Arms) -> list[str]:
        lines = []
        for arm, hazards, chance in zip(
            arms, self._hazards(arms), by_arm(self, "probability", arms), strict=True
        ):
            early, without, with_ = hazards
            lines.append(
                f"os, {arm}: {'hazard' if self.shape == 1 else 'Weibull rate'} {early:.3g} to "
                f"month {self.assessed_at:g}, then {with_:.3g} in the {percent(chance)} with local "
                f"control and {without:.3g} in the rest"
            )
        for name, ratio in (self.stratum_ratio or {}).items():
            lines.append(f"os, stratum {name}: each of these times {ratio:g}")
        return lines

    def _ratio(self, stratum: str | None) -> float:
        return (self.stratum_ratio or {}).get(stratum or "", 1.0)

    def _hazards(self, arms: Arms) -> Floats:
        """By arm and state."""
        hazards = np.empty((len(arms), 3))
        hazards[:] = self.hazard
        hazards[:, 0] = self.early_hazard or self.hazard
        hazards[:, 2] *= self.local_control_ratio
        for i, ratios in enumerate(by_arm(self, "hazard_ratio", arms, control=(1.0,))):
            hazards[i] *= ratios
        return hazards

    def _cumulative_hazards(self, arms: Arms, stratum: str | None) -> Floats:
        """By arm: at the landmark, and on a grid from then until everyone has died."""
        hazards = self._hazards(arms) * self._ratio(stratum)
        chance = np.array(by_arm(self, "probability", arms))
        months = np.append(0, np.geomspace(1e-3, 1e4, 300) ** (1 / self.shape) / self.hazard)
        each = (hazards[:, 1:, None] * months) ** self.shape
        with np.errstate(divide="ignore"):
            weights = np.log(np.column_stack([1 - chance, chance]))
        later = -special.logsumexp(weights[:, :, None] - each, axis=1)
        total: Floats = (hazards[:, :1] * self.assessed_at) ** self.shape + later
        return total
