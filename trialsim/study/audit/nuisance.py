"""What is varied under each null: the control's outcomes, drift and the pace of accrual."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import attrs

from trialsim.contract.draws import Choice, Exponential, Gamma, LogNormal, Normal, Uniform, Weibull
from trialsim.contract.endpoints import Kind, kind_of
from trialsim.contract.errors import ScenarioError, listed
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.plugins import OutcomeModel
from trialsim.outcomes import Drift, Regions, Subgroups, Switching
from trialsim.outcomes.shifts import ADDED, KEYS
from trialsim.scenario.design import Design
from trialsim.scenario.operations import Operations
from trialsim.scenario.scenario import Scenario
from trialsim.study.audit.others import NullAttempt
from trialsim.study.audit.questions import Questions
from trialsim.study.audit.truths import FixedTruth, Stratum, odds_moved
from trialsim.study.batch import Batch, Job
from trialsim.study.timelines.levers import scaled

PACES = {"accrual twice as fast": 2.0, "accrual half as fast": 0.5}
# How far outcomes move, either way: a hazard, rate or odds by a ratio, and a mean by so many SDs.
_CONTROL: dict[Kind | None, float] = {
    "survival": 1.5,
    "binary": 2.0,
    "continuous": 0.5,
    "count": 1.5,
    "ordinal": 2.0,
    "repeated": 0.5,
}
_DRIFT = _CONTROL | {"survival": 2.0, "count": 2.0}
_SCALES = ("low", "high", "mean", "sd", "median", "values")  # a draw's keys that have its unit
_TRIALS_FOR_ACCRUAL = 5


def varied(questions: Questions, truth: FixedTruth, months: int) -> Iterator[list[NullAttempt]]:
    """The null with its control moved, and with drift over the `months` that accrual lasts.

    A trial with one arm gets neither, since its null fixes that arm's rate.
    """
    plan = questions.plan
    if len(plan.arms) == 1:
        return
    for name, endpoint in plan.endpoints.items():
        if endpoint.kind not in _DRIFT:
            raise ScenarioError(f"the audit cannot vary '{name}', which is {endpoint.kind}.")
    tested = [name for name in plan.endpoints if name in map(questions.source_of, questions.claims)]
    choices = list(dict.fromkeys([tuple(plan.endpoints), tuple(tested)]))
    for way in (1, -1):
        shifts = [_Shift(questions, truth, names, way, _CONTROL) for names in choices]
        attempts = [NullAttempt(f"the control's {each}", each.by_effects) for each in shifts]
        # A model that cannot move its control may still take a drift that never changes.
        constant = functools.partial(shifts[0].by_drift, None)
        yield [attempts[0], NullAttempt(attempts[0].name, constant), *attempts[1:]]
    for way in (1, -1):
        shifts = [_Shift(questions, truth, names, way, _DRIFT) for names in choices]
        yield [
            NullAttempt(
                f"drift to {each} by month {months}", functools.partial(each.by_drift, months)
            )
            for each in shifts
        ]


@attrs.frozen
class _Shift:
    """A move of all arms alike. With `way` 1, events come later and readings are higher."""

    questions: Questions
    truth: FixedTruth
    endpoints: tuple[str, ...]
    way: int
    sizes: dict[Kind | None, float]

    def __str__(self) -> str:
        nearly = "up to " if self._is_cramped() else ""
        words: dict[Kind | None, str] = {
            "survival": f"hazard times {self._ratio('survival'):.2g}",
            "binary": f"odds times {nearly}{self._ratio('binary'):.2g}",
            "ordinal": f"odds times {self._ratio('ordinal'):.2g}",
            "count": f"rate times {self._ratio('count'):.2g}",
        }
        for kind in ADDED:
            words[kind] = f"mean {self.way * self.sizes[kind]:+g} SD"
        return listed(dict.fromkeys(words[self._kind(name)] for name in self.endpoints))

    def _is_cramped(self) -> bool:
        """Whether some arm's rate has no room to move as far as the control's should."""
        rates = [name for name in self.endpoints if self._kind(name) == "binary"]
        steps = (self._step_and_room(name, s) for name in rates for s in self.truth.strata)
        return any(step > room for step, room in steps)

    def by_effects(self) -> FixedTruth:
        control = self.truth.plan.arms[0]
        return self.truth.with_effects(
            {
                stratum: {name: {control: self._effect(name, stratum)} for name in self.endpoints}
                for stratum in self.truth.strata
            }
        )

    def by_drift(self, months: int | None) -> FixedTruth:
        """Over so many months, or with None in full from the start."""
        if months == 0:
            raise ScenarioError("all patients enter at once, so nothing can drift.")
        return self.truth.with_models(functools.partial(self._drifting, months))

    def _drifting(self, months: int | None, model: OutcomeModel) -> OutcomeModel:
        if isinstance(model, Switching):  # which can hold a drift, and cannot be held by one
            return attrs.evolve(model, model=self._drifting(months, model.model))
        if isinstance(model, Subgroups | Regions):
            each = {name: self._drifting(months, inner) for name, inner in model.models.items()}
            return attrs.evolve(model, models=FrozenDict(each))
        keys: dict[str, Any] = {}
        names = [name for name in model.endpoints() if name in self.endpoints]
        # Odds that drift would move a difference in rates off its margin.
        claims = self.questions.claims
        adds = any(
            c.margin and c.endpoint in names and self._kind(c.endpoint) == "binary" for c in claims
        )
        for name in names:
            kind = self._kind(name)
            if kind in ADDED or (kind == "binary" and adds):
                key, start = "risk_difference" if kind == "binary" else "difference", 0.0
                end = min((self._effect(name, each) for each in self.truth.strata), key=abs)
            else:
                key, start = KEYS[kind]
                end = self._ratio(kind)
            keys.setdefault(key, (start if months else end, end))
        return Drift(model=model, months=(0.0, float(months or 1)), **keys) if keys else model

    def _kind(self, endpoint: str) -> Kind | None:
        return self.truth.plan.endpoints[endpoint].kind

    def _ratio(self, kind: Kind | None) -> float:
        return self.sizes[kind] ** (-self.way if kind == "survival" else self.way)

    def _effect(self, endpoint: str, stratum: Stratum) -> float:
        """As a ratio or a difference."""
        kind = self._kind(endpoint)
        if kind_of(self.truth.plan.endpoints[endpoint]).is_ratio:
            return self._ratio(kind)
        if kind in ADDED:
            return self.way * self.sizes[kind] * self.truth.control(endpoint, stratum)[1]
        return round(self.way * min(self._step_and_room(endpoint, stratum)), 3)

    def _step_and_room(self, endpoint: str, stratum: Stratum) -> tuple[float, float]:
        """How far the control's rate is to move, and how far every arm's can."""
        arms = range(len(self.truth.plan.arms))
        rates = [self.truth.control(endpoint, stratum, arm)[0] for arm in arms]
        step = odds_moved(rates[0], self._ratio("binary")) - rates[0]
        return abs(step), 0.9 * (1 - max(rates) if self.way > 0 else min(rates))


def months_of_accrual(scenario: Scenario, design: str) -> int:
    """The longest accrual in a few trials that never stop early."""
    batch, last = Batch(scenario, Job(seed=0, obey="none", designs=(design,))), 0.0
    for replicate in range(_TRIALS_FOR_ACCRUAL):
        trial = batch.trial(batch.cells[0], replicate)
        last = max(last, trial.result()["last_entry"] or 0.0)
    return math.ceil(last)


def at_pace(design: Design, common: Operations, factor: float) -> Design:
    """The design at `factor` times its pace, with its own copy of inherited accrual or sites."""
    in_force = common.overridden(design.operations)
    own = attrs.evolve(design.operations, accrual=in_force.accrual, sites=in_force.sites)
    stages = design.stages and tuple(
        attrs.evolve(stage, operations=_faster(stage.operations, factor)) for stage in design.stages
    )
    return attrs.evolve(design, operations=_faster(own, factor), stages=stages)


def _faster(operations: Operations, factor: float) -> Operations:
    accrual, sites = operations.accrual, operations.sites
    if accrual is not None and accrual.over is not None:
        accrual = attrs.evolve(accrual, over=_times(accrual.over, 1 / factor))
    elif accrual is not None:
        accrual = attrs.evolve(accrual, rate=_times(accrual.rate, factor))
    sites = sites and tuple(attrs.evolve(each, rate=_times(each.rate, factor)) for each in sites)
    return attrs.evolve(operations, accrual=accrual, sites=sites)


def _times(value: Any, factor: float) -> Any:
    """A draw stays one that a file can name, if it can, so that the null can be saved."""
    if isinstance(value, tuple):
        return tuple(_times(each, factor) for each in value)
    if type(value) in (Choice, Exponential, Gamma, LogNormal, Normal, Uniform, Weibull):
        keys = {key: _times(getattr(value, key), factor) for key in _SCALES if hasattr(value, key)}
        return attrs.evolve(value, **keys)
    return scaled(value, factor)
