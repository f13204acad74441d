"""Patients whose prognosis changes with the month in which they enter."""

import itertools
from collections.abc import Mapping
from typing import Any, Literal

import attrs
import numpy as np

from trialsim.contract.data import Patients
from trialsim.contract.draws import Floats
from trialsim.contract.endpoints import Kind
from trialsim.contract.errors import ScenarioError, listed, within
from trialsim.contract.plugins import OutcomeModel, Uniforms, effect_given
from trialsim.contract.units import Finite, Months, Positive
from trialsim.outcomes.common import BELOW_ONE, Arms
from trialsim.outcomes.effects import Effects
from trialsim.outcomes.inner import Wrapper, described, required, with_effects
from trialsim.outcomes.shifts import DIRECT, KEYS, NEUTRAL, moved, require_endpoints, shifted


@attrs.frozen(kw_only=True)
class Drift(Wrapper):
    """Changes another model's outcomes, in all arms alike, with the month of entry.

    `hazard_ratio`, `odds_ratio`, `rate_ratio` and `difference` have a value for each of `months`,
    and act on the model's endpoints of that scale. The first holds before, and the last after.
    `risk_difference` is added to a binary endpoint's probability, in place of `odds_ratio`.
    """

    model: OutcomeModel
    months: tuple[Months, ...]
    hazard_ratio: tuple[Positive, ...] | None = None
    odds_ratio: tuple[Positive, ...] | None = None
    rate_ratio: tuple[Positive, ...] | None = None
    difference: tuple[Finite, ...] | None = None
    risk_difference: tuple[Finite, ...] | None = None
    between: Literal["linear", "step"] = "linear"  # ratios are linear on the log scale

    def __attrs_post_init__(self) -> None:
        keys = [*NEUTRAL, "risk_difference"]
        if self.odds_ratio is not None and self.risk_difference is not None:
            raise ScenarioError(
                "odds_ratio and risk_difference both move a probability. Remove one.",
                at=("risk_difference",),
            )
        if np.size(self.months) < 2:
            raise ScenarioError("give two months or more, as in [0, 24].", at=("months",))
        if all(getattr(self, key) is None for key in keys):
            raise ScenarioError(f"nothing drifts. Give one or more of {listed(keys)}.")
        for key in keys:
            if (given := getattr(self, key)) is not None and np.size(given) != len(self.months):
                raise ScenarioError(
                    f"got {np.size(given)} for {len(self.months)} months. Give a value for each.",
                    at=(key,),
                )

    def outcomes(self, patients: Patients, u: Uniforms) -> Mapping[str, Floats]:
        found, endpoints = self._unchanged(patients, u), self.endpoints()
        require_endpoints(self, endpoints)
        if self.risk_difference is not None and all(e.kind != "binary" for e in endpoints.values()):
            raise ScenarioError(
                "this is for a binary endpoint, and there is none here. Remove it.",
                at=("risk_difference",),
            )
        for name, endpoint in endpoints.items():
            if self._values(endpoint.kind) is None:
                continue
            if (kind := endpoint.kind) in DIRECT:
                found[name] = shifted(kind, found[name], self._at(kind, patients.entry))
            else:
                found[name] = self.at_percentile(name, patients, self.percentile(name, patients, u))
        return found

    def at_percentile(self, endpoint: str, patients: Patients, percentile: Floats) -> Floats:
        kind = self.endpoints()[endpoint].kind
        drifts = self._values(kind) is not None
        if self._key(kind) == "risk_difference":
            self._require_room(endpoint, patients)
            percentile = np.clip(percentile + self._at(kind, patients.entry), 0, BELOW_ONE)
        elif drifts and kind not in DIRECT:
            percentile = moved(kind, percentile, self._at(kind, patients.entry))
        with within("model"):
            found = required(self.model, "at_percentile", endpoint, patients, percentile)
        if drifts and kind in DIRECT:
            return shifted(kind, found, self._at(kind, patients.entry))
        return found

    def effect(self, endpoint: str, arm: str, arms: Arms, subgroup: str | None = None) -> Any:
        """The effect among those who enter together. Only a difference in rates drifts."""
        effect = Wrapper.effect(self, endpoint, arm, arms, subgroup)
        if effect is None or self.odds_ratio is None or self.endpoints()[endpoint].kind != "binary":
            return effect
        # Multiplying both arms' odds by m multiplies their difference by between 1/m and m.
        most = max(max(self.odds_ratio), 1 / min(self.odds_ratio))
        ends = np.outer(effect, [1 / most, most]).clip(-1, 1)
        low, high = float(ends.min()), float(ends.max())
        return low if low == high else (low, high)

    def adjusted_effect(
        self, endpoint: str, arm: str, arms: Arms, subgroup: str | None, covariates: tuple[str, ...]
    ) -> Any:
        if self.endpoints()[endpoint].kind == "binary":  # adjusted rates estimate the plain ones
            return self.effect(endpoint, arm, arms, subgroup)
        return effect_given(self.model, endpoint, arm, arms, subgroup, covariates)

    def with_effects(self, effects: Effects, arms: Arms) -> OutcomeModel:
        """The drift ends if it would move the effects: those of a sole arm, or on a rate."""
        model, endpoints = with_effects(self.model, effects, arms), self.endpoints()
        rates = [wanted for name, wanted in effects.items() if endpoints[name].kind == "binary"]
        differs = any(wanted.get(arm) for wanted in rates for arm in arms[1:])
        if len(arms) == 1 or (differs and self.odds_ratio is not None):
            return model
        return attrs.evolve(self, model=model)

    def describe(self, arms: Arms) -> list[str]:
        lines = described(self.model, arms)
        for name, endpoint in self.endpoints().items():
            if (values := self._values(endpoint.kind)) is not None:
                word = "from" if self.between == "step" else "in"
                pairs = zip(values, self.months, strict=True)
                path = ", ".join(f"{value:.3g} {word} month {month:.3g}" for value, month in pairs)
                key = self._key(endpoint.kind).replace("_", " ")
                lines.append(f"{name} drifts from that with entry, in every arm: {key} {path}")
        return lines

    def _key(self, kind: Kind | None) -> str:
        added = kind == "binary" and self.risk_difference is not None
        return "risk_difference" if added else KEYS[kind].name

    def _values(self, kind: Kind | None) -> tuple[float, ...] | None:
        values: tuple[float, ...] | None = getattr(self, self._key(kind))
        return values

    def _require_room(self, endpoint: str, patients: Patients) -> None:
        """Refuse a `risk_difference` that would take a probability outside 0 to 1.

        To add d to a probability, at least that share must have a 0. To take it away, they must
        have a 1.
        """
        added = self.risk_difference or ()
        for change in {min(added), max(added)} - {0.0}:
            edge = np.full(len(patients), change - 1e-9 if change > 0 else 1 + change + 1e-9)
            with within("model"):
                found = required(self.model, "at_percentile", endpoint, patients, edge)
            if (found == (change > 0)).any():
                raise ScenarioError(
                    f"{change:g} takes a probability of {endpoint} outside 0 to 1. "
                    "Make it smaller, or use odds_ratio.",
                    at=("risk_difference",),
                )

    def _at(self, kind: Kind | None, entry: Floats) -> Floats:
        for earlier, later in itertools.pairwise(self.months):
            if later <= earlier:
                raise ScenarioError(
                    f"month {later:g} follows month {earlier:g}. List them in increasing order.",
                    at=("months",),
                )
        values = np.array(self._values(kind), np.float64)
        if self.between == "step":
            return np.asarray(values[np.searchsorted(self.months[1:], entry, "right")])
        if self._key(kind) in ("difference", "risk_difference"):
            return np.asarray(np.interp(entry, self.months, values))
        return np.asarray(np.exp(np.interp(entry, self.months, np.log(values))))
