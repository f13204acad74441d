"""A truth made ready to run: its models, their draws, and whether a claim about them is false."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from trialsim.analysis.curves import effects_by_arm, is_curve
from trialsim.contract.copies import own_copy
from trialsim.contract.data import Patients, sealed
from trialsim.contract.draws import Floats, Ints, require_in_range
from trialsim.contract.endpoints import Endpoint, benefit_sign, kind_of
from trialsim.contract.errors import FAILURES, Path, ScenarioError, dotted, within
from trialsim.contract.frozen import FrozenDict, changed
from trialsim.contract.guard import guarded
from trialsim.contract.hypotheses import Claim
from trialsim.contract.plan import Plan
from trialsim.contract.plugins import OutcomeModel, Uniforms
from trialsim.contract.registry import is_built_in
from trialsim.contract.units import ByArm
from trialsim.scenario.beliefs import Beliefs, DrawnValue, relation
from trialsim.scenario.fields import is_all_built_in, is_draw
from trialsim.scenario.model_parts import parts_in, with_parts
from trialsim.scenario.outcome_checks import (
    checked_column,
    checked_columns,
    declared_by,
    made_up_patients,
    made_up_uniforms,
)
from trialsim.scenario.true_effects import ModelledEffects
from trialsim.scenario.truth import Truth

REDRAWN = "redrawn"  # the column that counts a trial's draws which could not hold
_MOST_ATTEMPTS = 200
_TRIED, _ENOUGH_IN_A_ROW = 400, 20  # draws, when a scenario is loaded
_Values = list[tuple[DrawnValue, float]]


@attrs.frozen
class CompiledTruth:
    """A truth's models, checked and with their places. `drawn` gives one replicate's own."""

    arms: tuple[str, ...]
    models: tuple[OutcomeModel, ...]
    places: tuple[Path, ...]  # of the models, in the scenario
    declared: tuple[Mapping[str, Endpoint], ...]  # each model's endpoints
    effects: Mapping[str, ByArm[float]]
    beliefs: Beliefs | None = None  # None if it has no draws
    strata: Mapping[str, float] = FrozenDict()  # their shares
    right_arms: tuple[str, ...] = ()
    # Built-in models with no draws and no plugins inside. `rehearse` has checked them once.
    is_plain: bool = False
    doses: Mapping[str, float] = FrozenDict()
    with_curves: tuple[int, ...] = ()  # the models whose curves are still to be worked out
    adjusted: Mapping[str, tuple[str, ...]] = FrozenDict()  # each endpoint's covariates
    regions: tuple[str, ...] = ()
    reviews: Mapping[str, str] = FrozenDict()  # the endpoint that each second reader reads
    _effects: dict[tuple[str, str, str | None], Any] = attrs.field(
        factory=dict, init=False, eq=False
    )
    _best: dict[tuple[str, ...], list[str]] = attrs.field(factory=dict, init=False, eq=False)

    @staticmethod
    def of(
        truth: Any,
        arms: tuple[str, ...],
        at: Path,
        strata: Mapping[str, float],
        doses: Mapping[str, float] = FrozenDict(),
        regions: tuple[str, ...] = (),
        reviews: Mapping[str, str] = FrozenDict(),
    ) -> "CompiledTruth":
        effects: Mapping[str, ByArm[float]] = {}
        right: tuple[str, ...] = ()
        correlations = truth.correlations if isinstance(truth, Truth) else {}
        correlations_at = (*at, "correlations")
        if isinstance(truth, Truth):
            if arms[0] in (right := truth.right_arms):
                problem = f"'{arms[0]}' is the control. Name the treatment arms to keep."
                raise ScenarioError(problem, at=(*at, "right_arms"))
            truth, effects, at = truth.models, truth.effects, (*at, "models")
        models = truth if isinstance(truth, tuple) else (truth,)
        places = tuple((*at, i) for i in range(len(models))) if models is truth else (at,)
        if not models:
            raise ScenarioError("the list is empty. Give at least one outcome model.", at=at)
        declared: list[Mapping[str, Endpoint]] = []
        for model, place in zip(models, places, strict=True):
            with guarded(model, place):
                declared.append(declared_by(model, declared))
        draws = [
            DrawnValue(i, path, draw, (*places[i], *path), dotted((next(iter(declared[i])), *path)))
            for i, model in enumerate(models)
            for path, draw in parts_in(model, is_draw)
        ]
        beliefs = Beliefs.of(draws, correlations, correlations_at)
        curves = tuple(i for i, m in enumerate(models) if any(parts_in(m, is_curve)))
        plain = not draws and all(map(is_all_built_in, models))
        made = CompiledTruth(
            arms,
            models,
            places,
            tuple(declared),
            effects,
            beliefs if draws else None,
            strata,
            right,
            plain,
            doses,
            curves,
            regions=regions,
            reviews=reviews,
        )
        return made if draws else made._with_curves_by_arm()

    def _with_curves_by_arm(self) -> "CompiledTruth":
        """With each dose-response curve as its value in each arm."""
        if not self.with_curves:
            return self
        models = list(self.models)
        for i in self.with_curves:
            by_arm = {}
            for path, curve in parts_in(models[i], is_curve):
                with within(*self.places[i], *path):
                    by_arm[path] = effects_by_arm(
                        curve, self.doses, str(path[-1]).endswith("ratio")
                    )
            with guarded(models[i], self.places[i]):
                models[i] = with_parts(models[i], by_arm)
        return attrs.evolve(self, models=tuple(models), with_curves=())

    def as_analysed(self, plan: Plan) -> "CompiledTruth":
        """With the effects that a design's analyses estimate, given their covariates."""
        adjusted = {
            name: each.covariates for name, each in plan.analysis.items() if each.covariates
        }
        return (
            self if adjusted == self.adjusted else attrs.evolve(self, adjusted=FrozenDict(adjusted))
        )

    def baseline_names(self) -> list[str]:
        return list(self.typical().baseline(np.zeros(1, np.int64), lambda name: np.full(1, 0.5)))

    @property
    def endpoints(self) -> dict[str, Endpoint]:
        return {name: endpoint for each in self.declared for name, endpoint in each.items()}

    @property
    def draws(self) -> tuple[DrawnValue, ...]:
        return self.beliefs.draws if self.beliefs else ()

    def with_models(self, models: tuple[OutcomeModel, ...]) -> "CompiledTruth":
        """Another truth of the same scenario, which states no effects."""
        return self.of(models, self.arms, (), self.strata, self.doses, self.regions, self.reviews)

    def drawn(
        self, uniform: Callable[[str, int], float]
    ) -> tuple["CompiledTruth", dict[str, float]]:
        """With a number in place of each draw, and the columns of `results.trials` that hold them.

        `uniform(stream, attempt)` gives the random numbers. Values that cannot hold together, such
        as a PFS median above the OS median, are all drawn again.
        """
        if self.beliefs is None:
            return self, {}
        attempt, values = 0, self._values(uniform, 0)
        while isinstance(found := self._if_it_holds(values), ScenarioError):
            if (attempt := attempt + 1) == _MOST_ATTEMPTS:
                raise found
            values = self._values(uniform, attempt)
        several = len(self.models) > 1
        columns = {(at.stream if several else dotted(at.path)): x for at, x in values}
        return found, columns | {REDRAWN: attempt}

    def _values(self, uniform: Callable[[str, int], float], attempt: int) -> _Values:
        assert self.beliefs is not None
        independent = [uniform(each.stream, attempt) for each in self.draws]
        return self.beliefs.values(self.beliefs.percentiles(independent))

    def _if_it_holds(self, values: _Values) -> "CompiledTruth | ScenarioError":
        """The truth at these values, or else why its models refuse them."""
        try:
            truth = self._at(values)
            truth._try_on_a_few()
        except ScenarioError as error:
            if not isinstance(error.__cause__ or error, ValueError):
                raise  # the plugin's code has failed, which is not a refusal of these values
            return error
        return truth

    def _at(self, values: _Values) -> "CompiledTruth":
        changes: dict[int, dict[Path, float]] = {}
        for each, value in values:
            if related := relation(each.draw):
                with within(*each.at):
                    require_in_range(related, value)
            changes.setdefault(each.model, {})[each.path] = value
        models = list(self.models)
        for i, numbers in changes.items():
            with guarded(models[i], self.places[i]):
                models[i] = with_parts(models[i], numbers)
        return attrs.evolve(self, models=tuple(models), beliefs=None)._with_curves_by_arm()

    def at_percentiles(self, independent: list[float]) -> "CompiledTruth":
        """From a uniform for each of its `draws`, whether or not the values can hold."""
        if self.beliefs is None:
            return self
        return self._at(self.beliefs.values(self.beliefs.percentiles(independent)))

    def typical(self) -> "CompiledTruth":
        """With each draw at its median."""
        return self.at_percentiles([0.5] * len(self.draws))

    def with_one_draw_at(self, chosen: int, level: float) -> "CompiledTruth":
        """With that draw at a quantile, and the others at their medians given that."""
        assert self.beliefs is not None
        return self._at(self.beliefs.values(self.beliefs.percentiles_given(chosen, level)))

    def baseline(self, stratum: Ints, u: Uniforms) -> Mapping[str, Floats]:
        """The values that are fixed before randomisation, by name."""
        found: dict[str, Floats] = {}
        for i, model in enumerate(self.models):
            if hasattr(model, "baseline"):
                with guarded(model, self.places[i]):
                    for name, value in model.baseline(own_copy(model, stratum), u).items():
                        own = sealed(checked_column(name, value, len(stratum), "continuous"))
                        if name in found and is_built_in(model) and (found[name] != own).any():
                            raise ScenarioError(
                                f"an earlier model defines {name} differently. Give it the same "
                                "distribution in both, or another name."
                            )
                        found[name] = own
        return FrozenDict(found)

    def outcomes(self, patients: Patients, u: Uniforms) -> dict[str, Floats]:
        """Each endpoint's column for these patients."""
        found: dict[str, Floats] = {}
        for i, model in enumerate(self.models):
            uniforms = functools.partial(self._uniforms, i, patients, u)
            try:
                if self.is_plain:
                    found.update(model.outcomes(patients, uniforms))
                else:
                    made = model.outcomes(own_copy(model, patients), uniforms)
                    found.update(checked_columns(made, self.declared[i], len(patients)))
            except FAILURES:  # entered only now, the guard costs nothing while all goes well
                with guarded(model, self.places[i]):
                    raise
        return found

    def _uniforms(self, asker: int, patients: Patients, u: Uniforms, name: str) -> Floats:
        """`percentile:pfs` is each patient's place in an earlier model's endpoint pfs."""
        if not name.startswith("percentile:"):
            return u(name)
        endpoint = name.partition(":")[2]
        for i, model in enumerate(self.models[:asker]):
            if endpoint in self.declared[i]:
                if not hasattr(model, "percentile"):
                    raise ScenarioError(
                        f"the model of '{endpoint}' has no percentile method, so nothing can be "
                        "correlated with it. Add percentile(endpoint, patients, u)."
                    )
                own = functools.partial(self._uniforms, i, patients, u)
                with guarded(model, self.places[i]):
                    return np.array(model.percentile(endpoint, own_copy(model, patients), own))
        raise ScenarioError(
            f"no earlier model in this truth gives '{endpoint}'. Make the truth a list, with the "
            f"model of '{endpoint}' before this one."
        )

    def effect(self, endpoint: str, arm: str, subgroup: str | None) -> Any:
        """The true hazard ratio or difference, a tuple if it varies, or None if unknown."""
        key = endpoint, arm, subgroup
        if key not in self._effects:
            stated = self.effects.get(endpoint, self.effects.get(self.reviews.get(endpoint, "")))
            stated = stated.get(arm) if isinstance(stated, Mapping) else stated
            among = self.regions if subgroup in self.regions else self.strata
            if subgroup is not None and stated is not None and self.differs(endpoint, arm, among):
                stated = None  # it is the effect in everyone, and this subgroup's differs
            self._effects[key] = self._modelled(*key) if stated is None else stated
        return self._effects[key]

    def level(self, endpoint: str) -> float | None:
        """The first arm's probability or mean, if the model tells."""
        for model, place, declared in zip(self.models, self.places, self.declared, strict=True):
            if endpoint in declared and hasattr(model, "level") and is_built_in(model):
                with guarded(model, place):
                    return model.level(endpoint, self.arms)  # type: ignore[no-any-return]
        return None

    def differs(self, endpoint: str, arm: str, among: Iterable[str] | None = None) -> bool:
        """Whether the models give the arm different effects in some subgroups, or in the strata."""
        subgroups = self.strata if among is None else among
        return len({self._modelled(endpoint, arm, each) for each in subgroups}) > 1

    def _modelled(self, endpoint: str, arm: str, subgroup: str | None) -> Any:
        source, covariates = self.reviews.get(endpoint, endpoint), self.adjusted.get(endpoint, ())
        for model, place, declared in zip(self.models, self.places, self.declared, strict=True):
            if source in declared:
                trial = self.arms, self.strata, self.regions, covariates
                effects = ModelledEffects(model, place, source, declared[source], *trial)
                return effects.of(arm, subgroup)
        return None

    def gains(self, claim: Claim, endpoint: Endpoint) -> list[float]:
        """How far the true effect, or each of its extremes, is beyond the claim's margin."""
        if len(self.arms) == 1 and claim.margin is None:
            return []  # a sole arm's claim does not say what it beats
        effect = self.effect(str(claim.endpoint), str(claim.arm), claim.subgroup)
        margin = kind_of(endpoint).no_effect if claim.margin is None else claim.margin
        sign = benefit_sign(endpoint)
        effects = () if effect is None else effect if isinstance(effect, tuple) else (effect,)
        return [sign * (each - margin) for each in effects]

    def is_false(self, claim: Claim, endpoint: Endpoint) -> bool | None:
        """None where the effect is unknown, or is on both sides of the margin at times."""
        gains = self.gains(claim, endpoint)
        # An effect at the margin is null, whatever rounding does to a ratio of medians.
        if gains and max(gains) <= 1e-12:
            return True
        return False if gains and min(gains) >= -1e-12 else None

    def best_of(self, arms: Sequence[str], endpoint: str, plan: Plan) -> list[str]:
        """Those of these arms that the truth calls right, or else that no other beats.

        It is empty if that is not known.
        """
        if self.right_arms:
            return [arm for arm in arms if arm in self.right_arms]
        key = endpoint, *arms
        if key not in self._best:
            self._best[key] = self._unbeaten(arms, endpoint, plan)
        return self._best[key]

    def _unbeaten(self, arms: Sequence[str], endpoint: str, plan: Plan) -> list[str]:
        gains = {arm: self.gains(Claim(endpoint, arm), plan.endpoints[endpoint]) for arm in arms}
        if not all(gains.values()):
            return []
        # An effect that changes over time is the best only if it is so at both its extremes.
        return [
            arm
            for arm, mine in gains.items()
            if all(f(mine) >= f(other) - 1e-12 for other in gains.values() for f in (min, max))
        ]

    def rehearse(self) -> None:
        """Try the models on a few patients, so that their refusals come before a run."""
        typical = attrs.evolve(self.typical(), is_plain=False)
        for model, place in zip(typical.models, typical.places, strict=True):
            if attrs.has(type(model)):
                with guarded(model, place):
                    attrs.validate(model)  # type: ignore[arg-type]
        typical._try_on_a_few()
        if self.beliefs:
            self._require_mostly_holding()

    def _try_on_a_few(self) -> None:
        patients = made_up_patients(self.arms, tuple(self.strata), self.regions)
        u = functools.partial(made_up_uniforms, len(patients))
        if baseline := self.baseline(patients.stratum, u):
            patients = changed(patients, baseline=baseline)
        self.outcomes(patients, u)

    def _require_mostly_holding(self) -> None:
        """Refuse draws that mostly cannot hold: the rest are not the belief that was meant."""

        def uniform(stream: str, attempt: int) -> float:
            return float(made_up_uniforms(_TRIED, stream)[attempt])

        refusals = []
        for attempt in range(_TRIED):
            found = self._if_it_holds(self._values(uniform, attempt))
            if isinstance(found, ScenarioError):
                refusals.append(found)
            if attempt == _ENOUGH_IN_A_ROW and not refusals:
                return
        if 2 * len(refusals) > _TRIED:
            raise ScenarioError(
                f"about {len(refusals) / _TRIED:.0%} of this truth's draws cannot hold. Narrow "
                f"them, correlate them, or relate one to another. For example: {refusals[0]}",
                at=refusals[0].at,
            )
