"""Prognosis and treatment effects that differ between strata, or between regions."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import attrs
import numpy as np

from trialsim.contract.data import Cut, Patients
from trialsim.contract.draws import Floats, Ints
from trialsim.contract.endpoints import Endpoint
from trialsim.contract.errors import ScenarioError, listed, within
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.plugins import OutcomeModel, Uniforms, effect_given
from trialsim.contract.units import RegionName, StratumName
from trialsim.outcomes.common import Arms
from trialsim.outcomes.effects import Effects
from trialsim.outcomes.inner import called, described, level_of, optional, required, with_effects

Columns = Mapping[str, Floats]


class _ByGroup:
    """A model for each group of patients. Each patient's values come from their own group's."""

    __slots__ = ()
    _grouped_by: ClassVar[str]
    models: Mapping[str, OutcomeModel]

    def _groups(self, patients: Patients) -> tuple[tuple[str, ...], Ints]:
        """The groups' names, and each patient's place among them."""
        raise NotImplementedError

    def endpoints(self) -> Mapping[str, Endpoint]:
        if not self.models:
            problem = f"this is empty. Give a model for each {self._grouped_by}."
            raise ScenarioError(problem, at=("models",))
        (first, endpoints), *others = ((name, m.endpoints()) for name, m in self.models.items())
        for name, other in others:
            if other != endpoints:
                raise ScenarioError(
                    f"this gives {_named(other)}, and '{first}' gives {_named(endpoints)}. "
                    f"Give every {self._grouped_by} the same endpoints, read at the same times.",
                    at=("models", name),
                )
        return endpoints

    def outcomes(self, patients: Patients, u: Uniforms) -> Columns:
        names, codes = self._groups(patients)
        for name in names:
            if name not in self.models:
                problem = f"{self._grouped_by} '{name}' has no model. Give one."
                raise ScenarioError(problem, at=("models",))
        return self._chosen(names, codes, lambda model: called(model, "outcomes", patients, u))

    def outcomes_given(self, data: Cut, u: Uniforms) -> Columns:
        def ask(model: OutcomeModel) -> Any:
            return required(model, "outcomes_given", data, u)

        return self._chosen(*self._groups(data.patients), ask)

    def percentile(self, endpoint: str, patients: Patients, u: Uniforms) -> Floats:
        return self._column("percentile", endpoint, patients, u)

    def at_percentile(self, endpoint: str, patients: Patients, percentile: Floats) -> Floats:
        return self._column("at_percentile", endpoint, patients, percentile)

    def with_effects(self, effects: Effects, arms: Arms) -> Any:
        models = {name: with_effects(model, effects, arms) for name, model in self.models.items()}
        return attrs.evolve(self, models=FrozenDict(models))  # type: ignore[misc]

    def can_cease(self, arms: Arms) -> tuple[str, ...]:
        each = (optional(model, "can_cease", (), arms) for model in self.models.values())
        return tuple(dict.fromkeys(name for names in each for name in names))

    def describe(self, arms: Arms) -> list[str]:
        models = self.models.items()
        return [f"in {name}: {line}" for name, model in models for line in described(model, arms)]

    def _column(self, method: str, endpoint: str, patients: Patients, given: Any) -> Floats:
        def ask(model: OutcomeModel) -> Columns:
            return {endpoint: required(model, method, endpoint, patients, given)}

        return self._chosen(*self._groups(patients), ask)[endpoint]

    def _chosen(
        self, names: tuple[str, ...], codes: Ints, ask: Callable[[OutcomeModel], Columns]
    ) -> Columns:
        found: dict[str, Floats] = {}
        for code, name in enumerate(names):
            with within("models", name):
                for key, column in ask(self.models[name]).items():
                    own = codes == code if np.ndim(column) < 2 else (codes == code)[:, None]
                    found[key] = np.where(own, column, found.get(key, np.nan))
        return found


@attrs.frozen(kw_only=True)
class Subgroups(_ByGroup):
    """A model of its own for each stratum, so that prognosis and effect may differ.

    The effect in everyone is the mean of the strata's, by their shares; for hazard ratios, the
    geometric mean.
    """

    _grouped_by: ClassVar[str] = "stratum"

    models: Mapping[StratumName, OutcomeModel]

    def _groups(self, patients: Patients) -> tuple[tuple[str, ...], Ints]:
        return patients.strata, patients.stratum

    def baseline(self, stratum: Ints, u: Uniforms) -> Columns:
        return self._chosen(
            tuple(self.models), stratum, lambda model: optional(model, "baseline", {}, stratum, u)
        )

    def outcomes(self, patients: Patients, u: Uniforms) -> Columns:
        # `baseline` gets the strata's codes without their names, so the orders must agree.
        is_complete = set(self.models) >= set(patients.strata)
        if patients.baseline and is_complete and tuple(self.models) != patients.strata:
            raise ScenarioError(
                f"list these in the order {listed(patients.strata)}.", at=("models",)
            )
        return _ByGroup.outcomes(self, patients, u)

    def effect(self, endpoint: str, arm: str, arms: Arms, subgroup: str | None = None) -> Any:
        """Without a `subgroup` it is None: only the scenario knows the shares to average by."""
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


@attrs.frozen(kw_only=True)
class Regions(_ByGroup):
    """A model of its own for each region, so that prognosis and effect may differ.

    The effect in everyone is taken to lie between the regions', whose shares vary between trials.
    """

    _grouped_by: ClassVar[str] = "region"

    models: Mapping[RegionName, OutcomeModel]

    def _groups(self, patients: Patients) -> tuple[tuple[str, ...], Ints]:
        return patients.regions, patients.region

    def baseline(self, stratum: Ints, u: Uniforms) -> Columns:
        first, *others = (optional(m, "baseline", {}, stratum, u) for m in self.models.values())
        for other in others:
            if other.keys() != first.keys() or any((other[k] != first[k]).any() for k in first):
                raise ScenarioError("give every region the same baseline values.", at=("models",))
        return dict(first)


def _named(endpoints: Mapping[str, Endpoint]) -> str:
    return listed(
        f"{name} ({each.kind}{f' at month {each.at:.3g}' if each.at else ''})"
        for name, each in endpoints.items()
    )
