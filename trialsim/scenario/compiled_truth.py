"""A truth made ready to run: its models, their draws, and whether a claim about them is false."""

import functools
from collections.abc import Callable, Mapping, Sequence, Sized
from typing import Any

import attrs
import numpy as np

from trialsim.analysis.curves import effects_by_arm, is_curve
from trialsim.analysis.regression import STRATUM
from trialsim.contract.copies import own_copy
from trialsim.contract.data import Patients, sealed
from trialsim.contract.decision import Claim
from trialsim.contract.draws import Draw, Floats, Ints, one_value
from trialsim.contract.endpoints import Endpoint, benefit_sign, kind_of
from trialsim.contract.errors import FAILURES, Path, ScenarioError, dotted, listed, within
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.guard import guarded
from trialsim.contract.kinds import KINDS
from trialsim.contract.plan import Plan
from trialsim.contract.plugins import OutcomeModel, Uniforms, effect_given
from trialsim.contract.registry import is_built_in
from trialsim.contract.units import ByArm
from trialsim.scenario.fields import is_all_built_in, is_draw
from trialsim.scenario.model_parts import parts_in, with_parts
from trialsim.scenario.truth import Truth


@attrs.frozen
class CompiledTruth:
    """A truth's models, checked and with their places. `drawn` gives one replicate's own."""

    arms: tuple[str, ...]
    models: tuple[OutcomeModel, ...]
    places: tuple[Path, ...]  # of the models, in the scenario
    declared: tuple[Mapping[str, Endpoint], ...]  # each model's endpoints
    effects: Mapping[str, ByArm[float]]
    draws: tuple[tuple[int, Path, Draw], ...]
    strata: Mapping[str, float] = FrozenDict()  # their shares
    right_arms: tuple[str, ...] = ()
    # Built-in models with no draws and no plugins inside. `rehearse` has checked them once.
    is_plain: bool = False
    doses: Mapping[str, float] = FrozenDict()
    with_curves: tuple[int, ...] = ()  # the models whose curves are still to be worked out
    adjusted: Mapping[str, tuple[str, ...]] = FrozenDict()  # each endpoint's covariates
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
    ) -> "CompiledTruth":
        effects: Mapping[str, ByArm[float]] = {}
        right: tuple[str, ...] = ()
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
                declared.append(_declared(model, declared))
        draws = tuple((i, *found) for i, m in enumerate(models) for found in parts_in(m, is_draw))
        curves = tuple(i for i, m in enumerate(models) if any(parts_in(m, is_curve)))
        plain = not draws and all(map(is_all_built_in, models))
        made = CompiledTruth(
            arms,
            models,
            places,
            tuple(declared),
            effects,
            draws,
            strata,
            right,
            plain,
            doses,
            curves,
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

    def drawn(self, uniform: Callable[[str], float]) -> tuple["CompiledTruth", dict[str, float]]:
        """With a number in place of each draw, and those numbers by column name."""
        if not self.draws:
            return self, {}
        changes: dict[int, dict[Path, float]] = {}
        columns = {}
        for i, path, draw in self.draws:
            name = dotted((next(iter(self.declared[i])), *path))
            with within(*self.places[i], *path):
                value = changes.setdefault(i, {})[path] = one_value(draw, uniform(name))
            columns[name if len(self.models) > 1 else dotted(path)] = value
        models = list(self.models)
        for i, numbers in changes.items():
            with guarded(models[i], self.places[i]):
                models[i] = with_parts(models[i], numbers)
        return attrs.evolve(self, models=tuple(models), draws=())._with_curves_by_arm(), columns

    def typical(self) -> "CompiledTruth":
        """With each draw at its median."""
        return self.drawn(lambda name: 0.5)[0]

    def with_one_draw_at(self, chosen: int, level: float) -> "CompiledTruth":
        """With that draw at a quantile, and the others at their medians."""
        levels = iter(level if i == chosen else 0.5 for i in range(len(self.draws)))
        return self.drawn(lambda name: next(levels))[0]

    def baseline(self, stratum: Ints, u: Uniforms) -> Mapping[str, Floats]:
        """The values that are fixed before randomisation, by name."""
        found: dict[str, Floats] = {}
        for i, model in enumerate(self.models):
            if hasattr(model, "baseline"):
                with guarded(model, self.places[i]):
                    for name, value in model.baseline(own_copy(model, stratum), u).items():
                        own = sealed(_column(name, value, len(stratum), "continuous"))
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
                    found.update(_columns(made, self.declared[i], len(patients)))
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
            stated = self.effects.get(endpoint)
            stated = stated.get(arm) if isinstance(stated, Mapping) else stated
            if subgroup is not None and stated is not None and self.differs(endpoint, arm):
                stated = None  # it speaks of everyone
            effect = self._modelled(*key) if stated is None else stated
            if effect is None and subgroup is None:
                effect = self._averaged(endpoint, arm)
            self._effects[key] = effect
        return self._effects[key]

    def level(self, endpoint: str) -> float | None:
        """The first arm's probability or mean, if the model tells."""
        for model, place, declared in zip(self.models, self.places, self.declared, strict=True):
            if endpoint in declared and hasattr(model, "level") and is_built_in(model):
                with guarded(model, place):
                    return model.level(endpoint, self.arms)  # type: ignore[no-any-return]
        return None

    def differs(self, endpoint: str, arm: str) -> bool:
        """Whether the models give the arm different effects in different strata."""
        return len({self._modelled(endpoint, arm, stratum) for stratum in self.strata}) > 1

    def _averaged(self, endpoint: str, arm: str) -> Any:
        """The strata's effects by their shares, on the log scale if they are ratios."""
        each = [self._modelled(endpoint, arm, stratum) for stratum in self.strata]
        if not each or None in each:
            return None
        kind, ends = self.endpoints[endpoint].kind, np.array([(np.min(e), np.max(e)) for e in each])
        is_pooled = STRATUM not in self.adjusted.get(endpoint, ())
        if kind == "ordinal" and is_pooled and len(self.arms) > 1:
            # Pooling strata of different prognosis draws an odds ratio towards 1.
            low, high = min(float(ends.min()), 1.0), max(float(ends.max()), 1.0)
            return low if low == high else (low, high)
        if len(set(each)) == 1:
            return each[0]
        shares = np.array(list(self.strata.values()))
        with np.errstate(all="ignore"):
            is_ratio = kind_of(self.endpoints[endpoint]).is_ratio and (
                kind != "count" or self.arms[1:]
            )
            low, high = (np.exp(shares @ np.log(ends)) if is_ratio else shares @ ends).tolist()
        if kind == "count" and is_ratio:
            # Overall rates weigh each stratum by its events. An adjusted ratio lies in between.
            rates = self._control_levels(endpoint)
            if rates is None:
                return float(ends.min()), float(ends.max())
            both = [
                *np.average(ends, 0, shares * rates).tolist(),
                *(() if is_pooled else (low, high)),
            ]
            low, high = min(both), max(both)
        return low if low == high else (low, high) if low < high else None

    def _control_levels(self, endpoint: str) -> Floats | None:
        """In each stratum, if the model tells."""
        (model,) = (m for m, own in zip(self.models, self.declared, strict=True) if endpoint in own)
        if not hasattr(model, "level_in"):
            return None
        levels = [model.level_in(endpoint, self.arms, stratum) for stratum in self.strata]
        return None if None in levels else np.array(levels)

    def _modelled(self, endpoint: str, arm: str, subgroup: str | None) -> Any:
        for model, place, declared in zip(self.models, self.places, self.declared, strict=True):
            if (
                endpoint in declared
                and subgroup
                and len(self.arms) == 1
                and hasattr(model, "level_in")
            ):
                with guarded(model, place):
                    return model.level_in(endpoint, self.arms, subgroup)
            if endpoint in declared and hasattr(model, "level") and len(self.arms) == 1:
                with guarded(model, place):  # without a control, the effect is the arm's own level
                    return model.level(endpoint, self.arms)
            if endpoint in declared and hasattr(model, "effect") and arm != self.arms[0]:
                with guarded(model, place):
                    about = endpoint, arm, self.arms, subgroup
                    effect = effect_given(model, *about, self.adjusted.get(endpoint, ()))
                    if effect is not None and np.isnan(effect).any():
                        raise ScenarioError("effect gave NaN. Return None if there is no number.")
                    return effect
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

    def rehearse(self, strata: tuple[str, ...]) -> None:
        """Try the models on a few patients, so that their refusals come before a run."""
        typical, count = (
            attrs.evolve(self.typical(), is_plain=False),
            4 * len(self.arms) * max(len(strata), 1),
        )
        for model, place in zip(typical.models, typical.places, strict=True):
            if attrs.has(type(model)):
                with guarded(model, place):
                    attrs.validate(model)  # type: ignore[arg-type]
        rows = np.arange(count)
        stratum = sealed(rows // len(self.arms) % max(len(strata), 1))

        def u(name: str) -> Floats:
            return sealed(np.random.default_rng(list(name.encode())).random(count))

        arm, entry, stage = sealed(rows % len(self.arms)), sealed(rows / 2), sealed(rows * 0)
        baseline = typical.baseline(stratum, u)
        typical.outcomes(Patients(self.arms, strata, arm, entry, stratum, stage, baseline), u)


def _declared(model: OutcomeModel, earlier: list[Mapping[str, Endpoint]]) -> Mapping[str, Endpoint]:
    declared = model.endpoints() if callable(getattr(model, "endpoints", None)) else None
    if not (
        isinstance(declared, Mapping)
        and declared
        and all(isinstance(each, Endpoint) and each.kind in KINDS for each in declared.values())
    ):
        raise ScenarioError(
            "an outcome model needs an endpoints method that returns, for example, "
            f'{{"os": Endpoint("survival")}}; the other kinds are {listed(list(KINDS)[1:])}.'
        )
    for name in declared:
        if any(name in each for each in earlier):
            raise ScenarioError(
                f"two models give the endpoint '{name}'. Name one differently, as in endpoint: pfs."
            )
    return declared


def _columns(made: object, declared: Mapping[str, Endpoint], count: int) -> dict[str, Floats]:
    if not isinstance(made, Mapping) or made.keys() != declared.keys():
        raise ScenarioError(
            f"outcomes must return a dict with the keys {listed(declared)}, as endpoints declares."
        )
    return {
        name: _column(name, made[name], count, str(each.kind), each.visits)
        for name, each in declared.items()
    }


def _column(name: str, made: Any, count: int, kind: str, visits: Sized | None = None) -> Floats:
    column, shape, wanted = np.array(made, dtype=np.float64), [count], "one value a patient"
    if kind == "repeated":
        shape.append(len(visits or ()))
        wanted = f"a row a patient, and a column for each of the endpoint's {shape[1]} visits"
    if list(column.shape) != shape:
        raise ScenarioError(f"'{name}' has the shape {column.shape}; give {wanted}.")
    good, wanted = KINDS[kind].is_outcome(column), KINDS[kind].outcome_wanted
    if np.count_nonzero(good) < good.size:
        bad = column[~good][0]
        raise ScenarioError(
            f"'{name}' has the value {'NaN' if bad != bad else bad}; give {wanted}."
        )
    return column
