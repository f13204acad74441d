"""Treatment switching at progression, as a rank-preserving structural failure time model."""

from collections.abc import Mapping

import attrs
import numpy as np

from trialsim.contract.data import Patients
from trialsim.contract.draws import Floats
from trialsim.contract.errors import ScenarioError, listed, within
from trialsim.contract.plugins import OutcomeModel, Uniforms
from trialsim.contract.units import ByArm, Months, Positive, Probability, for_each_arm, percent
from trialsim.outcomes.common import Arms
from trialsim.outcomes.effects import Effects
from trialsim.outcomes.inner import Wrapper, described, with_effects


@attrs.frozen(kw_only=True)
class Switching(Wrapper):
    """Some patients change treatment at progression, which stretches the rest of their lives.

    One `probability` is the control's; by arm, those left out never switch. Survival after the
    switch is multiplied by `time_ratio`. The true effect stays the model's: that without switching.
    """

    model: OutcomeModel
    probability: ByArm[Probability]
    time_ratio: ByArm[Positive]
    from_month: Months = 0.0  # those who progress earlier switch then, if they are alive
    progression: str = "pfs"
    death: str = "os"

    def outcomes(self, patients: Patients, u: Uniforms) -> Mapping[str, Floats]:
        self._require_endpoints()
        found = self._unchanged(patients, u)
        chance, ratio = np.array(self._by_arm(patients.arms)).T[:, patients.arm]
        death = np.asarray(found[self.death], np.float64)
        start = np.maximum(found[self.progression], self.from_month - patients.entry)
        switches = (u(f"switching.{self.death}") < chance) & (start < death)
        left = np.subtract(death, start, out=np.zeros(len(death)), where=switches)
        return found | {self.death: np.where(switches, start + ratio * left, death)}

    def with_effects(self, effects: Effects, arms: Arms) -> OutcomeModel:
        """Switching would distort an effect on death, so it ends if one is asked for."""
        model = with_effects(self.model, effects, arms)
        if len(arms) == 1 or set(effects.get(self.death, ())) - {arms[0]}:
            return model
        return attrs.evolve(self, model=model)

    def describe(self, arms: Arms) -> list[str]:
        when = f", from month {self.from_month:.3g}" if self.from_month > 0 else ""
        return described(self.model, arms) + [
            f"{self.death}, {arm}: that is before switching; {percent(chance)} switch after "
            f"progression{when}, and then live {ratio:.3g} times as long"
            for arm, (chance, ratio) in zip(arms, self._by_arm(arms), strict=True)
            if chance
        ]

    def _by_arm(self, arms: Arms) -> list[tuple[float, float]]:
        given = self.probability
        chances = given if isinstance(given, Mapping) else {arms[0]: given}
        with within("time_ratio"):
            ratios = dict(zip(chances, for_each_arm(self.time_ratio, tuple(chances)), strict=False))
        return [(chances.get(arm, 0.0), ratios.get(arm, 1.0)) for arm in arms]

    def _require_endpoints(self) -> None:
        times = [name for name, each in self.endpoints().items() if each.kind == "survival"]
        for key in ("progression", "death"):
            if getattr(self, key) not in times or self.progression == self.death:
                raise ScenarioError(
                    "switching needs one survival endpoint for progression and another for death, "
                    f"and the model's are: {listed(times)}. Use pfs_os, or name them.",
                    at=(key,),
                )
