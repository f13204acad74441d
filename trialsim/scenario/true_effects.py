"""What a truth's models say each effect is: in everyone, in a stratum, or in a region."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from trialsim.analysis.regression import STRATUM
from trialsim.contract.endpoints import Endpoint, kind_of
from trialsim.contract.errors import Path, ScenarioError
from trialsim.contract.guard import guarded
from trialsim.contract.plugins import OutcomeModel, effect_given
from trialsim.scenario.model_parts import parts_in, with_parts


class ModelledEffects(NamedTuple):
    """Of one endpoint. Each is a number, its lowest and highest value, or None if unknown."""

    model: OutcomeModel
    place: Path
    endpoint: str
    declared: Endpoint
    arms: tuple[str, ...]
    strata: Mapping[str, float]  # their shares
    regions: tuple[str, ...]
    covariates: tuple[str, ...]  # for which the design adjusts

    def of(self, arm: str, subgroup: str | None) -> Any:
        if subgroup in self.regions:
            return self._in_region(str(subgroup)).of(arm, None)
        if self.regions and _regional_parts(self.model):
            # The regions' shares differ from trial to trial, so no one average stands for them.
            each = [self._in_region(region).of(arm, subgroup) for region in self.regions]
            if None in each:
                return None
            low, high = float(min(map(np.min, each))), float(max(map(np.max, each)))
            return low if low == high else (low, high)
        effect = self._asked(arm, subgroup)
        return self._averaged(arm) if effect is None and subgroup is None else effect

    def _in_region(self, region: str) -> "ModelledEffects":
        own = {path: part.models[region] for path, part in _regional_parts(self.model)}
        return self._replace(model=with_parts(self.model, own) if own else self.model, regions=())

    def _asked(self, arm: str, stratum: str | None) -> Any:
        model: Any = self.model
        with guarded(model, self.place):
            if len(self.arms) == 1:  # without a control, the effect is the arm's own level
                if stratum and hasattr(model, "level_in"):
                    return model.level_in(self.endpoint, self.arms, stratum)
                return model.level(self.endpoint, self.arms) if hasattr(model, "level") else None
            if arm == self.arms[0] or not hasattr(model, "effect"):
                return None
            effect = effect_given(model, self.endpoint, arm, self.arms, stratum, self.covariates)
            if effect is not None and np.isnan(effect).any():
                raise ScenarioError("effect gave NaN. Return None if there is no number.")
            return effect

    def _averaged(self, arm: str) -> Any:
        """The strata's effects by their shares, on the log scale if they are ratios."""
        each = [self._asked(arm, stratum) for stratum in self.strata]
        if not each or None in each:
            return None
        kind, ends = self.declared.kind, np.array([(np.min(e), np.max(e)) for e in each])
        is_pooled = STRATUM not in self.covariates
        if kind == "ordinal" and is_pooled and len(self.arms) > 1:
            # Pooling strata of different prognosis draws an odds ratio towards 1.
            low, high = min(float(ends.min()), 1.0), max(float(ends.max()), 1.0)
            return low if low == high else (low, high)
        if len(set(each)) == 1:
            return each[0]
        shares = np.array(list(self.strata.values()))
        with np.errstate(all="ignore"):
            is_ratio = kind_of(self.declared).is_ratio and (kind != "count" or len(self.arms) > 1)
            low, high = (np.exp(shares @ np.log(ends)) if is_ratio else shares @ ends).tolist()
        if kind == "count" and is_ratio:
            # Overall rates weigh each stratum by its events. An adjusted ratio lies in between.
            rates = self._control_levels()
            if None in rates:
                return float(ends.min()), float(ends.max())
            both = np.average(ends, 0, shares * rates).tolist() + ([] if is_pooled else [low, high])
            low, high = min(both), max(both)
        if low == high:
            return low
        return (low, high) if low < high else None  # None if either is NaN

    def _control_levels(self) -> list[Any]:
        """In each stratum; None where the model does not tell."""
        level_in = getattr(self.model, "level_in", lambda *_: None)
        return [level_in(self.endpoint, self.arms, stratum) for stratum in self.strata]


def _regional_parts(model: OutcomeModel) -> list[tuple[Path, Any]]:
    """The places in a model, or the model itself, at which each region has its own."""

    def is_regional(part: object) -> bool:
        return getattr(part, "_grouped_by", None) == "region"

    return [((), model)] if is_regional(model) else list(parts_in(model, is_regional))
