"""The outcome model that the engine runs in a forecast: one draw from each endpoint's fit."""

from collections.abc import Mapping
from typing import NamedTuple

import attrs
import numpy as np

from trialsim.contract.data import Cut, Patients, SurvivalData
from trialsim.contract.draws import Bools, Floats, Ints
from trialsim.contract.endpoints import Endpoint
from trialsim.contract.errors import ScenarioError
from trialsim.contract.plugins import Uniforms
from trialsim.live.forecasting.hazards import DrawnCurve
from trialsim.outcomes.common import unit_exponential, unit_normal

_CONTROL = np.append(0, np.geomspace(1e-3, 1e3, 200))  # cumulative hazards
_MOST_CLASSES = 10


def group_of(patients: Patients, blinded: bool) -> tuple[Ints, int]:
    """Each patient's cell of arm and stratum, which has its own level; and how many there are."""
    strata = max(len(patients.strata), 1)
    if blinded:
        return patients.stratum, strata
    return patients.arm * strata + patients.stratum, len(patients.arms) * strata


class Split:
    """Divides a pooled survival curve among arms with given hazard ratios and shares.

    The arms' curves average to the pooled one, so an assumed effect moves no pooled date.
    """

    def __init__(self, ratios: Floats, shares: Floats) -> None:
        self._ratios, self._shares = ratios, shares
        least = ratios[shares > 0].min()
        rest = np.exp(-np.outer(_CONTROL, np.maximum(ratios - least, 0))) @ shares
        self._pooled = least * _CONTROL - np.log(rest / rest[0])

    def arms(self, pooled: Floats, event: Bools, u: Floats) -> Ints:
        """Each patient's arm, by Bayes' rule, from the pooled hazard that they have outlived."""
        control = np.interp(pooled, self._pooled, _CONTROL)
        logs = np.outer(np.log(self._ratios), event) - np.outer(self._ratios, control)
        odds = (self._shares[:, None] * np.exp(logs - logs.max(axis=0))).cumsum(axis=0)
        return np.asarray((odds[:-1] <= u * odds[-1]).sum(axis=0))

    def after(self, pooled: Floats, arm: Ints, further: Floats) -> Floats:
        """The pooled cumulative hazard once each patient's own has grown by `further`."""
        control = np.interp(pooled, self._pooled, _CONTROL) + further / self._ratios[arm]
        return np.asarray(np.interp(control, _CONTROL, self._pooled))


class Classes(NamedTuple):
    values: Floats
    shares: Floats  # by group and value

    def at(self, group: Ints, u: Floats) -> Floats:
        below = self.shares.cumsum(axis=1)[group, :-1]
        return np.asarray(self.values[(below <= u[:, None]).sum(axis=1)])


class NormalReadings(NamedTuple):
    means: Floats  # by group
    sd: float

    def at(self, group: Ints, u: Floats) -> Floats:
        return np.asarray(self.means[group] + self.sd * unit_normal(u))


class ReadingFit:
    """Jeffreys' prior for the shares of a few values, such as classes of response. Otherwise the
    readings are normal, with flat priors and a variance that is common to the groups.
    """

    def __init__(self, name: str, value: Floats, group: Ints, groups: int, binary: bool) -> None:
        read = ~np.isnan(value)
        value, group = value[read], group[read]
        self._count = np.bincount(group, minlength=groups)
        self._freedom = len(value) - np.count_nonzero(self._count)
        if self._freedom < 3:
            raise ScenarioError(
                f"the data hold too few readings of '{name}' to fit ({len(value)}). Name a truth "
                "to go on from, with --truth."
            )
        self._values, self._tally = np.array([0.0, 1.0]) if binary else np.unique(value), None
        if binary or len(self._values) <= min(_MOST_CLASSES, len(value) / 2):
            self._tally = np.zeros((groups, len(self._values)))
            np.add.at(self._tally, (group, self._values.searchsorted(value)), 1)
        own = np.bincount(group, value, groups) / np.maximum(self._count, 1)
        self._means = np.where(self._count > 0, own, value.mean())
        self._squares = float(((value - self._means[group]) ** 2).sum())

    def draw(self, rng: np.random.Generator) -> Classes | NormalReadings:
        if self._tally is not None:
            weights = rng.standard_gamma(self._tally + 0.5)
            return Classes(self._values, weights / weights.sum(axis=1, keepdims=True))
        sd = float(np.sqrt(self._squares / rng.chisquare(self._freedom)))
        return NormalReadings(rng.normal(self._means, sd / np.sqrt(np.maximum(self._count, 1))), sd)


@attrs.frozen(eq=False)
class FittedFuture:
    declared: Mapping[str, Endpoint]
    laws: Mapping[str, DrawnCurve | Classes | NormalReadings]
    baselines: Mapping[str, Floats]  # the real patients', which new ones resemble
    split: Split | None  # for blinded data

    def endpoints(self) -> Mapping[str, Endpoint]:
        return self.declared

    def baseline(self, stratum: Ints, u: Uniforms) -> Mapping[str, Floats]:
        return {
            name: real[(u("resembles") * len(real)).astype(np.int64)]
            for name, real in self.baselines.items()
        }

    def outcomes(self, patients: Patients, u: Uniforms) -> Mapping[str, Floats]:
        return {name: self._drawn(name, patients, np.zeros(len(patients)), u) for name in self.laws}

    def outcomes_given(self, data: Cut, u: Uniforms) -> Mapping[str, Floats]:
        outcomes = {}
        for name in self.laws:
            seen = data[name]
            free = seen.time if isinstance(seen, SurvivalData) else np.zeros(len(data.entry))
            outcomes[name] = self._drawn(name, data.patients, free, u)
        return outcomes

    def _drawn(self, name: str, patients: Patients, free: Floats, u: Uniforms) -> Floats:
        """`free` is how long each patient is known to be event-free. A reading ignores it."""
        law, (group, _) = self.laws[name], group_of(patients, self.split is not None)
        if not isinstance(law, DrawnCurve):
            return law.at(group, u(name))
        # An endpoint that includes death shares its uniform, so it comes first and keeps its fit.
        further = unit_exponential(u(self.declared[name].includes or name))
        level = law.levels[group]
        so_far = level * law.shape.at(free)
        due = self.split.after(so_far, patients.arm, further) if self.split else so_far + further
        return np.maximum(law.shape.when(due / level), free)
