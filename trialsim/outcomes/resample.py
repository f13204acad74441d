"""Patients drawn with replacement from a user's table."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal

import attrs
import numpy as np

from trialsim.contract.data import Patients
from trialsim.contract.draws import Bools, Floats
from trialsim.contract.endpoints import DEATH, Endpoint
from trialsim.contract.errors import ScenarioError, listed, unknown
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.plugins import Uniforms
from trialsim.contract.units import ByArm, Finite, Positive, percent
from trialsim.files.sheet import folded
from trialsim.files.table import Table
from trialsim.outcomes.common import Arms, by_arm, tidy
from trialsim.outcomes.effects import Effects
from trialsim.outcomes.pools import RowPool
from trialsim.outcomes.shifts import KEYS, moved, require_endpoints
from trialsim.outcomes.table_columns import SurvivalColumns, read_pool, require_distinct_labels


@attrs.frozen(kw_only=True)
class Resample:
    """Draws whole patients from a table, and may add a treatment effect to them.

    `survival`, `binary` and `continuous` name the endpoints and their columns. Times follow the
    table's Kaplan-Meier curve, and then `tail`. With `arm` or `stratum`, a column of labels, each
    group draws from its own rows; `labels` gives the table's word where it is not the scenario's.
    """

    data: Table
    survival: Mapping[str, SurvivalColumns] = FrozenDict()
    binary: Mapping[str, str] = FrozenDict()
    continuous: Mapping[str, str] = FrozenDict()
    arm: str | None = None
    stratum: str | None = None
    labels: Mapping[str, str] = FrozenDict()
    hazard_ratio: ByArm[Positive] | None = None
    odds_ratio: ByArm[Positive] | None = None
    difference: ByArm[Finite] | None = None
    tail: Literal["exponential", "cured"] = "exponential"

    def endpoints(self) -> Mapping[str, Endpoint]:
        found = dict.fromkeys(self.survival, Endpoint("survival"))
        if "pfs" in found and DEATH in found:
            found["pfs"] = Endpoint("survival", includes=DEATH)
        found |= dict.fromkeys(self.binary, Endpoint("binary"))
        found |= dict.fromkeys(self.continuous, Endpoint("continuous"))
        if not 0 < len(found) == len(self.survival) + len(self.binary) + len(self.continuous):
            raise ScenarioError(
                "name each endpoint once, under survival, binary or continuous, as in "
                "survival: {os: {time: days, unit: days, event: died}}."
            )
        return found

    def outcomes(self, patients: Patients, u: Uniforms) -> Mapping[str, Floats]:
        endpoints = self.endpoints()
        require_endpoints(self, endpoints)
        if self.stratum is not None and not patients.strata:
            raise ScenarioError("there are no strata. Add them to the scenario.", at=("stratum",))
        found = {
            name: self.at_percentile(name, patients, self.percentile(name, patients, u))
            for name in endpoints
        }
        if "pfs" in self.survival and DEATH in self.survival:
            found["pfs"] = np.minimum(found["pfs"], found[DEATH])
        return found

    def percentile(self, endpoint: str, patients: Patients, u: Uniforms) -> Floats:
        first = next(iter(self.endpoints()))
        # A patient's times share a uniform, so that those imputed tend to keep their order.
        row, spread = u(f"{first}.row"), u(first if endpoint in self.survival else endpoint)
        found = np.empty(len(patients))
        for rows, pool in self._groups(endpoint, patients):
            found[rows] = pool.percentile(row[rows], spread[rows])
        return found

    def at_percentile(self, endpoint: str, patients: Patients, percentile: Floats) -> Floats:
        kind = self.endpoints()[endpoint].kind
        shift = np.array(self._shifts(endpoint, patients.arms))[patients.arm]
        if kind != "continuous":
            percentile = moved(kind, percentile, shift)
        found = np.empty(len(patients))
        for rows, pool in self._groups(endpoint, patients):
            found[rows] = pool.at(percentile[rows])
        return found + shift if kind == "continuous" else found

    def effect(
        self, endpoint: str, arm: str, arms: Arms, subgroup: str | None = None
    ) -> float | None:
        """Arms that draw times from different rows have no one hazard ratio."""
        if endpoint not in self.endpoints() or (self.stratum is not None and subgroup is None):
            return None
        if endpoint not in self.survival:
            means = [self._mean(endpoint, each, arms, subgroup) for each in (arms[0], arm)]
            return tidy(means[1] - means[0])
        alike = self._draws_as_control(arm, arms)
        return self._shifts(endpoint, arms)[arms.index(arm)] if alike else None

    def level(self, endpoint: str, arms: Arms) -> float | None:
        known = endpoint not in self.survival and self.stratum is None
        return tidy(self._mean(endpoint, arms[0], arms, None)) if known else None

    def level_in(self, endpoint: str, arms: Arms, subgroup: str) -> float | None:
        if endpoint in self.survival or self.stratum is None:
            return self.level(endpoint, arms)
        return tidy(self._mean(endpoint, arms[0], arms, subgroup))

    def with_effects(self, effects: Effects, arms: Arms) -> "Resample":
        """An arm that is named draws from the control's rows, and has its effects laid on them.

        One key shifts all endpoints of a kind, so they cannot have different effects.
        """
        named = {arm for wanted in effects.values() for arm in wanted}
        if arms[0] in named:
            raise ScenarioError("the control's outcomes are the table's, and cannot be moved.")
        shifts: dict[str, Any] = {}
        for name, endpoint in self.endpoints().items():
            key = KEYS[endpoint.kind].name
            own = self._shifts(name, arms)
            by_name = FrozenDict(
                (arm, self._shift_for(name, arm, arms, effects) if arm in named else shift)
                for arm, shift in zip(arms, own, strict=True)
            )
            if shifts.setdefault(key, by_name) != by_name:
                raise ScenarioError(f"one {key} serves all of the {endpoint.kind} endpoints.")
        labels = {**self.labels, **dict.fromkeys(sorted(named), self._label(arms[0]))}
        return attrs.evolve(self, labels=FrozenDict(labels) if self.arm else self.labels, **shifts)

    def _shift_for(self, endpoint: str, arm: str, arms: Arms, effects: Effects) -> float:
        """What gives the arm its new effect, or else its present one, on the control's rows."""
        wanted = effects.get(endpoint, {}).get(arm)
        if wanted is None:
            if endpoint in self.survival or self._draws_as_control(arm, arms):
                return self._shifts(endpoint, arms)[arms.index(arm)]
            own = self._mean(endpoint, arm, arms, None)
            wanted = own - self._mean(endpoint, arms[0], arms, None)
        if endpoint not in self.binary:
            return wanted
        control = self._mean(endpoint, arms[0], arms, None)
        if not wanted:
            return 1.0
        if not (0 < control < 1 and 0 < control + wanted < 1):
            raise ScenarioError(f"no odds ratio adds {wanted:g} to a probability of {control:.3g}.")
        return (control + wanted) * (1 - control) / (control * (1 - control - wanted))

    def _draws_as_control(self, arm: str, arms: Arms) -> bool:
        return self.arm is None or self._label(arm) == self._label(arms[0])

    def can_cease(self, arms: Arms) -> tuple[str, ...]:
        return tuple(self.survival) if self.tail == "cured" else ()

    def describe(self, arms: Arms) -> list[str]:
        pooled = ", with the strata pooled as in the table" if self.stratum is not None else ""
        lines = [f"resampled from a table of {len(self.data)} patients{pooled}"]
        used = {folded(self._label(arm)) for arm in arms}
        cells = self.data.texts(self.arm) if self.arm else ()
        if unused := [cell for cell in cells if folded(cell) not in used]:
            lines[0] += (
                f"; not used: {len(unused)} with {self.arm} {listed(sorted(set(unused))[:8])}"
            )
        for name in self.endpoints():
            for arm, shift in zip(arms, self._shifts(name, arms), strict=True):
                pool = self._pool(name, arm, None)
                if name in self.survival:
                    median = pool.at(moved("survival", np.array([0.5]), np.array([shift])))[0]
                    told = f"median {median:.3g} months" if median < np.inf else "no median"
                    if shift != 1:
                        told += f", hazard ratio {shift:.3g} to the table"
                    if pool.beyond:
                        rest = percent(pool.beyond**shift)
                        told += f", {rest} in the {self.tail} tail after month {pool.end:.3g}"
                else:
                    mean = self._mean(name, arm, arms, None)
                    binary = name in self.binary
                    told = f"probability {percent(mean)}" if binary else f"mean {mean:.4g}"
                lines.append(f"{name}, {arm}, from {len(pool.low)} rows: {told}")
        return lines

    def _shifts(self, endpoint: str, arms: Arms) -> list[float]:
        key, neutral = KEYS[self.endpoints()[endpoint].kind]
        return by_arm(self, key, arms, control=neutral)

    def _mean(self, endpoint: str, arm: str, arms: Arms, stratum: str | None) -> float:
        mean = self._pool(endpoint, arm, stratum).mean
        shift = self._shifts(endpoint, arms)[arms.index(arm)]
        return mean * shift / (1 + mean * (shift - 1)) if endpoint in self.binary else mean + shift

    def _label(self, name: str) -> str:
        return self.labels.get(name, name)

    def _groups(self, endpoint: str, patients: Patients) -> Iterator[tuple[Bools, RowPool]]:
        known = (*patients.arms, *patients.strata)
        for name in self.labels:
            if name not in known:
                raise ScenarioError(unknown("arm or stratum", name, known), at=("labels", name))
        for column, names in ((self.arm, patients.arms), (self.stratum, patients.strata)):
            if column and column in self.data:
                require_distinct_labels(self.data, column, tuple(map(self._label, names)))
        for i, arm in enumerate(patients.arms):
            for j, stratum in enumerate(patients.strata if self.stratum else (None,)):
                rows = patients.arm == i
                rows = rows if stratum is None else rows & (patients.stratum == j)
                yield rows, self._pool(endpoint, arm, stratum)

    def _pool(self, endpoint: str, arm: str, stratum: str | None) -> RowPool:
        keys = ("arm", self.arm, arm), ("stratum", self.stratum, stratum)
        chosen = tuple((key, column, self._label(n)) for key, column, n in keys if column and n)
        kind = str(self.endpoints()[endpoint].kind)
        columns = getattr(self, kind)[endpoint]
        return read_pool(self.data, chosen, kind, endpoint, columns, self.tail == "exponential")
