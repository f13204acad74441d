"""A truth that the audit is making a null of: changed effects, and what its patients are like."""

import functools
import hashlib
from collections.abc import Callable, Mapping

import attrs
import numpy as np

from trialsim.contract.data import Patients, sealed
from trialsim.contract.draws import Floats
from trialsim.contract.errors import ScenarioError
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.guard import guarded
from trialsim.contract.plan import Plan
from trialsim.contract.plugins import OutcomeModel
from trialsim.outcomes.effects import Effects
from trialsim.outcomes.inner import with_effects
from trialsim.outcomes.subgroups import Subgroups
from trialsim.scenario.compiled_truth import CompiledTruth
from trialsim.scenario.truth import Truth

Stratum = str | None  # None in a scenario without strata
_SAMPLE = 2000  # patients on each arm in each stratum...
_LARGEST_SAMPLE = 200_000  # ...unless that makes more than this in all
_LAST_ENTRY = 120.0  # month


@attrs.frozen(slots=False, eq=False)
class FixedTruth:
    """A truth without draws. Making one fails if its models refuse their values."""

    compiled: CompiledTruth
    plan: Plan

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "compiled", self.compiled.as_analysed(self.plan))
        _ = self._sample  # a model that refuses its values does so now

    @property
    def strata(self) -> tuple[Stratum, ...]:
        return tuple(self.plan.strata) or (None,)

    def written(self) -> Truth | OutcomeModel:
        """As it stands under a scenario's `truths`."""
        models, stated = self.compiled.models, self.compiled.effects
        return Truth(models=models, effects=stated) if stated or len(models) > 1 else models[0]

    def with_effects(self, wanted: Mapping[Stratum, Effects]) -> "FixedTruth":
        arms = self.plan.arms

        def change(model: OutcomeModel) -> OutcomeModel:
            own = [[wanted[s].get(name) for name in model.endpoints()] for s in self.strata]
            if all(each == own[0] for each in own):
                return with_effects(model, wanted[self.strata[0]], arms)
            models = model.models if isinstance(model, Subgroups) else {}
            changed = {
                s: with_effects(models.get(s, model), wanted[s], arms) for s in self.plan.strata
            }
            return Subgroups(models=FrozenDict(changed))

        named = {(e, arm) for each in wanted.values() for e in each for arm in each[e]}
        return self.with_models(change, named)

    def with_models(
        self,
        change: Callable[[OutcomeModel], OutcomeModel],
        unstated: set[tuple[str, str]] | None = None,
    ) -> "FixedTruth":
        """The truth with each model changed.

        An effect that it states is kept, unless `unstated` lists its endpoint and arm, or the
        change moves the model's own effect there.
        """
        models = []
        for model in self.compiled.models:
            with guarded(model, ()):
                models.append(change(model))
        arms, new = self.plan.arms, self.compiled.with_models(tuple(models))
        if new.endpoints != self.compiled.endpoints or new.draws:
            raise ScenarioError("with_effects must keep the endpoints, and give no draws.")
        old = self.compiled.with_models(self.compiled.models)
        stated = {}
        for name, given in self.compiled.effects.items():
            each = given if isinstance(given, Mapping) else dict.fromkeys(arms[1:] or arms, given)
            kept = {
                arm: effect
                for arm, effect in each.items()
                if (name, arm) not in (unstated or ())
                and new.effect(name, arm, None) == old.effect(name, arm, None)
            }
            if kept:
                stated[name] = FrozenDict(kept)
        return FixedTruth(attrs.evolve(new, effects=FrozenDict(stated)), self.plan)

    def control(self, endpoint: str, stratum: Stratum, arm: int = 0) -> tuple[float, float]:
        """The mean and SD of a reading, by default on the control, to three digits."""
        values = self._sample[endpoint][arm, self.strata.index(stratum), :, -1]
        values = values[~np.isnan(values)]
        return float(f"{values.mean():.3g}"), float(f"{values.std():.3g}")

    @functools.cached_property
    def likeness(self) -> str:
        """The same for truths that make the same patients and effects, however they are written."""
        digest = hashlib.sha256()
        for name in self.compiled.endpoints:
            digest.update(np.minimum(self._sample[name], 1e30).astype(np.float32).tobytes())
            for arm in self.plan.arms[1:] or self.plan.arms:
                effect = self.compiled.effect(name, arm, None)
                digest.update(b"?" if effect is None else np.float32(effect).tobytes())
        return digest.hexdigest()

    @functools.cached_property
    def _sample(self) -> dict[str, Floats]:
        """Outcomes by arm, stratum, patient and visit, from the same evenly spread uniforms."""
        arms, strata = len(self.plan.arms), len(self.strata)
        count = max(min(_SAMPLE, _LARGEST_SAMPLE // (arms * strata)), 50)
        arm, stratum, place = map(sealed, np.indices((arms, strata, count)).reshape(3, -1))

        def u(name: str) -> Floats:
            order = np.random.default_rng(list(name.encode())).permutation(count)
            return sealed((order[place] + 0.5) / count)

        entry, baseline = sealed(place / count * _LAST_ENTRY), self.compiled.baseline(stratum, u)
        names = self.plan.arms, tuple(self.plan.strata)
        regions = self.plan.regions
        region = sealed(place % len(regions)) if regions else None
        patients = Patients(
            *names, arm, entry, stratum, sealed(np.zeros_like(place)), baseline, regions, region
        )
        made = self.compiled.outcomes(patients, u)
        return {name: column.reshape(arms, strata, count, -1) for name, column in made.items()}


def odds_moved(chance: float, ratio: float) -> float:
    """The probability whose odds are `ratio` times as high, to three places."""
    inside = min(max(chance, 0.005), 0.995)
    return round(inside * ratio / (1 - inside + inside * ratio), 3)
