"""Prognosis and treatment effects that differ between strata."""

from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from trialsim.contract.data import Cut, Patients
from trialsim.contract.draws import Floats, Ints
from trialsim.contract.endpoints import Endpoint
from trialsim.contract.errors import ScenarioError, listed, within
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.plugins import OutcomeModel, Uniforms, effect_given
from trialsim.contract.units import StratumName
from trialsim.outcomes.common import Arms
from trialsim.outcomes.effects import Effects
from trialsim.outcomes.inner import called, described, level_of, optional, required, with_effects

Columns = Mapping[str, Floats]


@attrs.frozen(kw_only=True)
class Subgroups:
    """A model of its own for each stratum, so that prognosis and effect may differ.

    The effect in everyone is the mean of the strata's, by their shares; for hazard ratios, the
    geometric mean.
    """

    models: Mapping[StratumName, OutcomeModel]

    def endpoints(self) -> Mapping[str, Endpoint]:
        if not self.models:
            raise ScenarioError("this is empty. Give a model for each stratum.", at=("models",))
        (first, endpoints), *others = ((name, m.endpoints()) for name, m in self.models.items())
        for name, other in others:
            if other != endpoints:
                raise ScenarioError(
                    f"this gives {_named(other)}, and '{first}' gives {_named(endpoints)}. "
                    "Give every stratum the same endpoints, read at the same times.",
                    at=("models", name),
                )
        return endpoints

    def baseline(self, stratum: Ints, u: Uniforms) -> Columns:
        return self._chosen(
            tuple(self.models), stratum, lambda model: optional(model, "baseline", {}, stratum, u)
        )

    def outcomes(self, patients: Patients, u: Uniforms) -> Columns:
        for name in patients.strata:
            if name not in self.models:
                raise ScenarioError(f"stratum '{name}' has no model. Give one.", at=("models",))
        # `baseline` is given the strata's codes without their names.
        if patients.baseline and tuple(self.models) != patients.strata:
            raise ScenarioError(
                f"list these in the order {listed(patients.strata)}.", at=("models",)
            )
        return self._chosen(
            patients.strata, patients.stratum, lambda model: called(model, "outcomes", patients, u)
        )

    def outcomes_given(self, data: Cut, u: Uniforms) -> Columns:
        def ask(model: OutcomeModel) -> Any:
            return required(model, "outcomes_given", data, u)

        return self._chosen(data.patients.strata, data.stratum, ask)

    def percentile(self, endpoint: str, patients: Patients, u: Uniforms) -> Floats:
        return self._column("percentile", endpoint, patients, u)

    def at_percentile(self, endpoint: str, patients: Patients, percentile: Floats) -> Floats:
        return self._column("at_percentile", endpoint, patients, percentile)

    def effect(self, endpoint: str, arm: str, arms: Arms, subgroup: str | None = None) -> Any:
        """None for everyone, which leaves the mean to the scenario, since that has the shares."""
        if subgroup is None:
            return None
        return optional(self.models[subgroup], "effect", None, endpoint, arm, arms, subgroup)

    def adjusted_effect(
        self, endpoint: str, arm: str, arms: Arms, subgroup: str | None, covariates: tuple[str, ...]
    ) -> Any:
        if subgroup is None:
            return None
        return effect_given(self.models[subgroup], endpoint, arm, arms, subgroup, covariates)

    def level_in(self, endpoint: str, arms: Arms, subgroup: str) -> Any:
        return level_of(self.models[subgroup], endpoint, arms, subgroup)

    def with_effects(self, effects: Effects, arms: Arms) -> "Subgroups":
        """In every stratum."""
        models = {name: with_effects(model, effects, arms) for name, model in self.models.items()}
        return attrs.evolve(self, models=FrozenDict(models))

    def can_cease(self, arms: Arms) -> tuple[str, ...]:
        each = (optional(model, "can_cease", (), arms) for model in self.models.values())
        return tuple(dict.fromkeys(name for names in each for name in names))

    def describe(self, arms: Arms) -> list[str]:
        models = self.models.items()
        return [f"in {name}: {line}" for name, model in models for line in described(model, arms)]

    def _column(self, method: str, endpoint: str, patients: Patients, given: Any) -> Floats:
        def ask(model: OutcomeModel) -> Columns:
            return {endpoint: required(model, method, endpoint, patients, given)}

        return self._chosen(patients.strata, patients.stratum, ask)[endpoint]

    def _chosen(
        self, strata: tuple[str, ...], stratum: Ints, ask: Callable[[OutcomeModel], Columns]
    ) -> Columns:
        """Each patient's values from their own stratum's model."""
        found: dict[str, Floats] = {}
        for code, name in enumerate(strata):
            with within("models", name):
                for key, column in ask(self.models[name]).items():
                    own = stratum == code if np.ndim(column) < 2 else (stratum == code)[:, None]
                    found[key] = np.where(own, column, found.get(key, np.nan))
        return found


def _named(endpoints: Mapping[str, Endpoint]) -> str:
    return listed(
        f"{name} ({each.kind}{f' at month {each.at:.3g}' if each.at else ''})"
        for name, each in endpoints.items()
    )
