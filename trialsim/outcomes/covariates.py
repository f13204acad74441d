"""Baseline values that bear on a patient's outcome, or on what treatment does for them."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from trialsim.analysis.regression import STRATUM
from trialsim.contract.data import Patients
from trialsim.contract.draws import Floats, Ints, exactly_one
from trialsim.contract.endpoints import Kind
from trialsim.contract.errors import ScenarioError, listed, within
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.plugins import OutcomeModel, Uniforms
from trialsim.contract.units import ByArm, Finite, Positive, Probability, percent
from trialsim.outcomes import marginal
from trialsim.outcomes.common import Arms, by_arm, remembered, unit_normal
from trialsim.outcomes.effects import Effects
from trialsim.outcomes.inner import Wrapper, described, level_of, required, with_effects
from trialsim.outcomes.shifts import ADDED, DIRECT, KEYS, NEUTRAL, moved, require_endpoints, shifted

_MOST_COVARIATES = 12  # each binary one doubles the work of finding a marginal effect


@attrs.frozen(kw_only=True)
class Interaction:
    """What a covariate does on a treatment arm, beyond what it does on the control."""

    difference: ByArm[Finite] | None = None
    odds_ratio: ByArm[Positive] | None = None
    hazard_ratio: ByArm[Positive] | None = None
    rate_ratio: ByArm[Positive] | None = None


@attrs.frozen(kw_only=True)
class Covariate:
    """A normal baseline value, with `mean` and `sd`; or 1 with some `probability`, and else 0.

    The difference or ratio is for one SD more, or for a 1 against a 0.
    """

    mean: Finite | None = None
    sd: Positive | None = None
    probability: Probability | None = None
    difference: Finite | None = None
    odds_ratio: Positive | None = None
    hazard_ratio: Positive | None = None
    rate_ratio: Positive | None = None
    predictive: Interaction | None = None

    def __attrs_post_init__(self) -> None:
        exactly_one(self, "sd", "probability")
        if self.probability is not None and self.mean is not None:
            raise ScenarioError("this goes with sd. Remove it.", at=("mean",))


@attrs.frozen(kw_only=True)
class Covariates(Wrapper):
    """Gives patients baseline `values`, which are independent and shift another model's outcomes.

    That `model` is of a patient whose values are all at their means. So its SD is what they leave
    unexplained, and its odds ratio or hazard ratio is the one that an adjusted analysis estimates.
    """

    model: OutcomeModel
    values: Mapping[str, Covariate]

    def __attrs_post_init__(self) -> None:
        if not 0 < len(self.values) <= _MOST_COVARIATES:
            raise ScenarioError(f"give from 1 to {_MOST_COVARIATES}.", at=("values",))
        if STRATUM in self.values:
            raise ScenarioError("that name means the strata. Use another.", at=("values", STRATUM))

    def baseline(self, stratum: Ints, u: Uniforms) -> Mapping[str, Floats]:
        found = dict(Wrapper.baseline(self, stratum, u))
        for name, each in self.values.items():
            if name in found:
                raise ScenarioError("the inner model has this too. Keep one.", at=("values", name))
            own = u(f"baseline {name}")
            if each.sd is None:
                found[name] = (own < (each.probability or 0.0)).astype(np.float64)
            else:
                found[name] = (each.mean or 0.0) + each.sd * unit_normal(own)
        return found

    def outcomes(self, patients: Patients, u: Uniforms) -> Mapping[str, Floats]:
        found = self._unchanged(patients, u)
        for name, endpoint in self.endpoints().items():
            kind = endpoint.kind
            if KEYS[kind].name not in self._slopes(patients.arms):
                continue
            if kind in DIRECT:
                found[name] = shifted(kind, found[name], self._shifts(kind, patients))
            else:
                found[name] = self.at_percentile(name, patients, self.percentile(name, patients, u))
        return found

    def at_percentile(self, endpoint: str, patients: Patients, percentile: Floats) -> Floats:
        kind = self.endpoints()[endpoint].kind
        shifts = KEYS[kind].name in self._slopes(patients.arms)
        if shifts and kind not in DIRECT:
            percentile = moved(kind, percentile, self._shifts(kind, patients))
        with within("model"):
            found = required(self.model, "at_percentile", endpoint, patients, percentile)
        if shifts and kind in DIRECT:
            return shifted(kind, found, self._shifts(kind, patients))
        return found

    def effect(self, endpoint: str, arm: str, arms: Arms, subgroup: str | None = None) -> Any:
        """The effect in all patients together, which an unadjusted analysis estimates."""
        return self.adjusted_effect(endpoint, arm, arms, subgroup, ())

    def adjusted_effect(
        self, endpoint: str, arm: str, arms: Arms, subgroup: str | None, covariates: tuple[str, ...]
    ) -> Any:
        """A difference is the same whatever is adjusted for. A ratio is not."""
        inner, kind = Wrapper.effect(self, endpoint, arm, arms, subgroup), self._kind(endpoint)
        slopes = self._slopes(arms).get(KEYS[kind].name)
        if inner is None or slopes is None or kind in ADDED:
            return inner
        slopes = slopes[[0, arms.index(arm)]]
        is_predictive = slopes[0] != slopes[1]
        if kind == "binary":
            control = level_of(self.model, endpoint, arms, subgroup)
            if control is None or isinstance(inner, tuple):
                return inner if inner == 0 and not is_predictive.any() else None
            return marginal.rate_difference(control, inner, *map(self._spread, slopes))
        # A model without interactions finds something between the effects with and without them.
        unadjusted = np.array([name not in covariates for name in self.values])
        ratios = [
            marginal.ratios(kind, end, *map(self._spread, np.where(averaged, slopes, 0.0)))
            for end in np.ravel(inner)
            for averaged in (unadjusted, unadjusted | is_predictive)
        ]
        return marginal.one_or_range(np.concatenate(ratios))

    def level(self, endpoint: str, arms: Arms) -> Any:
        return self.level_in(endpoint, arms, None)

    def level_in(self, endpoint: str, arms: Arms, subgroup: str | None) -> Any:
        inner, kind = level_of(self.model, endpoint, arms, subgroup), self._kind(endpoint)
        slopes = self._slopes(arms).get(KEYS[kind].name)
        if inner is None or slopes is None or kind in ADDED:
            return inner
        return marginal.level(kind, inner, self._spread(slopes[0]))

    def with_effects(self, effects: Effects, arms: Arms) -> "Covariates":
        """An arm whose effect is set has it in every patient, so nothing is predictive there."""
        values = dict(self.values)
        for name, wanted in effects.items():
            key, neutral = KEYS[self._kind(name)]
            for covariate, each in values.items():
                if each.predictive and getattr(each.predictive, key) is not None:
                    given = by_arm(each.predictive, key, arms, control=neutral)
                    now = zip(arms[1:], given[1:], strict=True)
                    kept = {arm: neutral if arm in wanted else own for arm, own in now}
                    changes: dict[str, Any] = {key: FrozenDict(kept)}
                    predictive = attrs.evolve(each.predictive, **changes)
                    values[covariate] = attrs.evolve(each, predictive=predictive)
        inner = {name: self._inner_effects(name, wanted, arms) for name, wanted in effects.items()}
        model = with_effects(self.model, inner, arms)
        return attrs.evolve(self, model=model, values=FrozenDict(values))

    def describe(self, arms: Arms) -> list[str]:
        lines = [f"at mean covariates, {line}" for line in described(self.model, arms)]
        for i, (name, each) in enumerate(self.values.items()):
            if each.sd is None:
                told = [f"{name} is 1 in {percent(each.probability or 0.0)}"]
            else:
                told = [f"{name} has mean {each.mean or 0:g} and SD {each.sd:g}"]
            for key, slopes in self._slopes(arms).items():
                own = slopes[:, i] if key == "difference" else np.exp(slopes[:, i])
                each_arm = listed(f"{by:.3g} on {arm}" for by, arm in zip(own, arms, strict=True))
                size = each_arm if np.ptp(own) else f"{own[0]:.3g}"
                unit = "for a 1" if each.sd is None else "for each SD"
                if slopes[:, i].any():
                    told.append(f"{key.replace('_', ' ')} {size} {unit}")
            lines.append("; ".join(told))
        for name, endpoint in self.endpoints().items():
            for arm in arms[1:]:
                found = self.effect(name, arm, arms)
                if found is not None and found != Wrapper.effect(self, name, arm, arms):
                    ends = " to ".join(f"{end:.3g}" for end in np.ravel(found))
                    what = "difference" if endpoint.kind == "binary" else KEYS[endpoint.kind].name
                    lines.append(f"{name}, {arm}: marginal {what.replace('_', ' ')} {ends}")
        return lines

    def _kind(self, endpoint: str) -> Kind | None:
        return self.endpoints()[endpoint].kind

    def _inner_effects(
        self, endpoint: str, wanted: Mapping[str, float], arms: Arms
    ) -> Mapping[str, float]:
        """The effects in a patient at the means that give the `wanted` ones in everyone.

        The two differ only for a probability, and for a sole arm's rate.
        """
        kind, control = self._kind(endpoint), level_of(self.model, endpoint, arms, None)
        slopes = self._slopes(arms).get(KEYS[kind].name)
        if slopes is None or control is None or kind in ADDED:
            return wanted
        spread = self._spread(slopes[0])
        if len(arms) == 1:
            return {arm: marginal.level_for(kind, each, spread) for arm, each in wanted.items()}
        found, overall = dict(wanted), marginal.level(kind, control, spread)
        for arm in arms[1:]:
            if kind == "binary" and wanted.get(arm):
                found[arm] = marginal.level_for(kind, overall + wanted[arm], spread) - control
        return found

    @remembered
    def _slopes(self, arms: Arms) -> dict[str, Floats]:
        """For each key that is used: by arm and covariate, on the log scale if it is a ratio."""
        found: dict[str, Floats] = {}
        for i, (name, each) in enumerate(self.values.items()):
            for part, at in ((each, ()), (each.predictive or Interaction(), ("predictive",))):
                with within("values", name, *at):
                    require_endpoints(part, self.endpoints())
                    for key in (key for key in NEUTRAL if getattr(part, key) is not None):
                        given = by_arm(part, key, arms, control=NEUTRAL[key] if at else None)
                        slopes = found.setdefault(key, np.zeros((len(arms), len(self.values))))
                        slopes[:, i] += given if key == "difference" else np.log(given)
        return found

    def _shifts(self, kind: Kind | None, patients: Patients) -> Floats:
        """Each patient's difference or ratio from one at the means."""
        slopes, total = self._slopes(patients.arms)[KEYS[kind].name], np.zeros(len(patients))
        for i, (name, each) in enumerate(self.values.items()):
            centred = patients.baseline[name] - (each.mean or each.probability or 0.0)
            total += (slopes[:, i] / (each.sd or 1.0))[patients.arm] * centred
        return total if kind in ADDED else np.exp(total)

    def _spread(self, slopes: Floats) -> marginal.Spread:
        return marginal.spread(slopes, [each.probability for each in self.values.values()])
