"""Progression and death as moves between three states, each with a constant hazard."""

import operator
from collections.abc import Mapping

import attrs
import numpy as np
from scipy import special

from trialsim.contract.data import Cut, Patients
from trialsim.contract.draws import Floats, Ints
from trialsim.contract.endpoints import Endpoint
from trialsim.contract.errors import ScenarioError
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.plugins import Uniforms
from trialsim.contract.units import ByArm, Rate
from trialsim.outcomes.common import (
    BELOW_ONE,
    LN2,
    Arms,
    by_arm,
    remembered,
    tidy,
    unit_exponential,
)
from trialsim.outcomes.effects import Effects, moved_arms
from trialsim.outcomes.hazard_ratios import Ratio, divided, in_words, span, to_judge_by

_HAZARDS = ("progression", "death_before", "death_after")
_NEWTON_STEPS = 30


@attrs.frozen(kw_only=True)
class IllnessDeath:
    """PFS and OS from the hazards of `progression`, and of death before it and after it.

    PFS is exponential. The hazard of OS changes with time, so its ratio does too.
    """

    progression: ByArm[Rate]
    death_before: ByArm[Rate]
    death_after: ByArm[Rate]

    def endpoints(self) -> Mapping[str, Endpoint]:
        return {"pfs": Endpoint("survival", includes="os"), "os": Endpoint("survival")}

    def outcomes(self, patients: Patients, u: Uniforms) -> Mapping[str, Floats]:
        progression, before, after = self._hazards(patients.arms)[:, patients.arm]
        pfs = unit_exponential(u("pfs")) / (progression + before)
        progresses = u("illness_death.first") * (progression + before) < progression
        further = np.where(progresses, unit_exponential(u("os")) / after, 0.0)
        return {"pfs": pfs, "os": pfs + further}

    def outcomes_given(self, data: Cut, u: Uniforms) -> Mapping[str, Floats]:
        """No state has a memory, so each patient starts afresh in the one they were last seen in.

        A patient without progression is taken to be free of it for as long as they are known to be
        alive.
        """
        fresh, pfs, alive = self.outcomes(data.patients, u), data["pfs"], data["os"].time
        free, after = np.maximum(pfs.time, alive), self._hazards(data.arms)[2, data.arm]
        after_progression = alive + unit_exponential(u("os")) / after
        return {
            "pfs": free + fresh["pfs"],
            "os": np.where(pfs.event, after_progression, free + fresh["os"]),
        }

    def percentile(self, endpoint: str, patients: Patients, u: Uniforms) -> Floats:
        if endpoint == "pfs":
            return u("pfs")
        cumulative, _ = self._death_hazards(
            patients.arms, patients.arm, self.outcomes(patients, u)["os"]
        )
        return np.asarray(np.minimum(-np.expm1(-cumulative), BELOW_ONE))

    def at_percentile(self, endpoint: str, patients: Patients, percentile: Floats) -> Floats:
        return self._times(endpoint, patients.arms, patients.arm, unit_exponential(percentile))

    def effect(self, endpoint: str, arm: str, arms: Arms, subgroup: str | None = None) -> Ratio:
        """The hazard ratio of PFS, or the lowest and highest of OS over time."""
        if endpoint == "os":
            return to_judge_by(*self._death_ratios(arms, arms.index(arm)))
        leaving = self._hazards(arms)[:2].sum(axis=0)
        return tidy(leaving[arms.index(arm)] / leaving[0])

    def with_effects(self, effects: Effects, arms: Arms) -> "IllnessDeath":
        """Progression stops bearing on death, unless each named arm is to be like the control.

        Only then can the two effects be set separately. An arm keeps any median that no effect
        moves.
        """
        pfs, os = effects.get("pfs", {}), effects.get("os", {})
        named, hazards = {*pfs, *os} - {arms[0]}, self._hazards(arms)
        if pfs == os and all(pfs[arm] == 1 for arm in named):
            moved = (moved_arms(each.tolist(), pfs, arms, operator.mul) for each in hazards)
            return attrs.evolve(self, **dict(zip(_HAZARDS, moved, strict=True)))
        leaving, dying = (
            moved_arms((LN2 / self._medians(name, arms)).tolist(), wanted, arms, operator.mul)
            for name, wanted in (("pfs", pfs), ("os", os))
        )
        for arm in arms:
            if leaving[arm] < dying[arm]:
                raise ScenarioError(f"in arm '{arm}' PFS would outlast OS.")
        progression = FrozenDict({arm: leaving[arm] - dying[arm] for arm in arms})
        return IllnessDeath(progression=progression, death_before=dying, death_after=dying)

    def describe(self, arms: Arms) -> list[str]:
        lines = []
        for i, arm in enumerate(arms):
            for name in ("pfs", "os"):
                lines.append(f"{name}, {arm}: median {self._medians(name, arms)[i]:.2f} months")
                if i and name == "os":
                    lines[-1] += f", {in_words(*self._death_ratios(arms, i))}"
                elif i:
                    lines[-1] += f", hazard ratio {self.effect(name, arm, arms):.3g}"
        return lines

    @remembered
    def _hazards(self, arms: Arms) -> Floats:
        """A row for each of the three, and a column for each arm."""
        hazards = np.array([by_arm(self, key, arms) for key in _HAZARDS], np.float64)
        if not (hazards[2].all() and hazards[:2].sum(axis=0).all()):
            raise ScenarioError(
                "patients would live for ever. Give death_after above 0, and one of the other two."
            )
        return hazards

    def _death_hazards(self, arms: Arms, arm: Ints, time: Floats) -> tuple[Floats, Floats]:
        """The cumulative hazard of death, and its hazard."""
        progression, before, after = self._hazards(arms)[:, arm]
        leaving = progression + before
        slower = np.minimum(leaving, after)  # taken out of both states, so that nothing underflows
        free = np.exp((slower - leaving) * time)
        progressed = progression * time * special.exprel(-abs(leaving - after) * time)
        alive = free + progressed
        return slower * time - np.log(alive), (before * free + after * progressed) / alive

    def _times(self, endpoint: str, arms: Arms, arm: Ints, cumulative: Floats) -> Floats:
        """The times at which the cumulative hazards are reached."""
        progression, before, after = self._hazards(arms)[:, arm]
        if endpoint == "pfs":
            return np.asarray(cumulative / (progression + before))
        time = cumulative / np.minimum(progression + before, after)
        for _ in range(_NEWTON_STEPS):  # the hazard only rises or only falls, so this converges
            reached, hazard = self._death_hazards(arms, arm, time)
            time = np.maximum(time - (reached - cumulative) / np.maximum(hazard, 1e-300), 0)
        return np.asarray(time)

    def _medians(self, endpoint: str, arms: Arms) -> Floats:
        return self._times(endpoint, arms, np.arange(len(arms)), np.full(len(arms), LN2))

    def _death_ratios(self, arms: Arms, arm: int) -> tuple[Ratio, Ratio]:
        """The ratios of hazards and of cumulative hazards, until 1% of controls are left."""
        control = np.zeros(400, np.int64)
        time = self._times("os", arms, control, np.linspace(1e-3, np.log(100), len(control)))
        (own_total, own), (total, hazard) = (
            self._death_hazards(arms, control + k, time) for k in (arm, 0)
        )
        return span(divided(own, hazard).round(9)), span(divided(own_total, total).round(9))
