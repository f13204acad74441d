"""What every Bayesian rule assumes about an endpoint, and how a cut updates it."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from trialsim.analysis.keys import Dating
from trialsim.analysis.posteriors.beliefs import Belief, Hazards, Means, Proportions
from trialsim.analysis.posteriors.priors import Priors, mixtures
from trialsim.contract.data import Cut, ReadingData, SurvivalData
from trialsim.contract.draws import Floats, Ints
from trialsim.contract.endpoints import KINDS
from trialsim.contract.errors import ScenarioError, within
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.preparation import PreparingRule, ReadsEndpoints
from trialsim.contract.units import (
    EndpointName,
    Positive,
    PositiveMonths,
    for_each_arm,
)
from trialsim.stats.normal_means import NormalMeans, Readings

_LIVE_DRAWS = 20_000  # a real trial's probability then has a Monte Carlo error under 0.004


@attrs.frozen
class Model:
    """An endpoint and each arm's prior: piecewise-constant hazards, proportions or means."""

    endpoint: str
    kind: str
    higher_is_better: bool
    priors: Mapping[str, tuple[Any, ...]]  # a mixture for each piece
    dating: Dating
    changes_at: tuple[float, ...]
    horizon: float | None
    sd: float | None

    @staticmethod
    def of(
        plan: Plan,
        endpoint: str | None,
        given: Priors,
        dating: Dating,
        *,
        changes_at: tuple[float, ...] = (),
        horizon: float | None = None,
        sd: float | None = None,
    ) -> "Model":
        name = plan.endpoint(endpoint, *KINDS)
        about = plan.endpoints[name]
        kind = str(about.kind)
        for key, value, fits in (
            ("changes_at", changes_at, "survival"),
            ("horizon", horizon, "survival"),
            ("sd", sd, "continuous"),
        ):
            if value and kind != fits:
                raise ScenarioError(
                    f"this is for a {fits} endpoint, and '{name}' is {kind}. Remove it.", at=(key,)
                )
        horizon = _horizon(changes_at, horizon, about.follow_up)
        with within("prior"):
            by_arm: Any = zip(plan.arms, for_each_arm(given, plan.arms), strict=True)
            priors = {arm: mixtures(each, name, kind, len(changes_at) + 1) for arm, each in by_arm}
        return Model(name, kind, about.higher_is_better, priors, dating, changes_at, horizon, sd)

    def times(self, data: SurvivalData) -> Floats:
        return data.midpoint if self.dating == "midpoint" else data.time

    def belief(self, cut: Cut) -> Belief | None:
        """The posterior of all the cut's arms, or None if the data cannot give one."""
        data = cut[self.endpoint]
        priors = [self.priors[arm] for arm in cut.patients.arms]
        if self.kind == "survival":
            return self._hazards(data, priors)
        if self.kind == "binary":
            ones, read = count_readings(data)
            counts = zip(priors, ones, read - ones, strict=True)
            return Proportions([prior[0].update(s, f) for prior, s, f in counts])
        readings = summarise(data)
        if not (self.sd or readings.vary):
            return None
        return Means(NormalMeans([prior[0] for prior in priors], readings, self.sd))

    def _hazards(self, data: SurvivalData, priors: list[tuple[Any, ...]]) -> Hazards | None:
        """None before the first event."""
        times, arm, arms = self.times(data), data.patients.arm, len(priors)
        events = np.bincount(arm, data.event, arms).tolist()
        if not any(events):
            return None
        if not self.changes_at:
            totals = zip(priors, events, np.bincount(arm, times, arms).tolist(), strict=True)
            return Hazards([(p.update(count, months),) for (p,), count, months in totals], (1.0,))
        pieces = []
        for i, (start, end) in enumerate(itertools.pairwise((0.0, *self.changes_at, math.inf))):
            inside = data.event & (times <= end) & (times > start if i else True)
            events = np.bincount(arm, inside, arms).tolist()
            exposure = np.bincount(arm, np.maximum(np.minimum(times, end) - start, 0), arms)
            pieces.append([priors[a][i].update(events[a], exposure[a]) for a in range(arms)])
        lengths = np.diff((0, *self.changes_at, self.horizon or 1))
        return Hazards(list(zip(*pieces, strict=True)), lengths.tolist())

    def has_data(self, cut: Cut) -> Any:
        """For each arm, whether it has any reading or exposure."""
        data = cut[self.endpoint]
        amounts = data.time if self.kind == "survival" else data.read
        return np.bincount(cut.patients.arm, amounts, len(cut.patients.arms)) > 0

    def posteriors(self, pair: Cut) -> Belief | None:
        """Of the control and the treatment, or None if the data say nothing of the difference.

        A vague prior is not neutral: alone, it can give a probability of benefit of 0.97. So the
        treatment needs data, and a control without any needs a prior that is worth something.
        """
        control, treatment = self.has_data(pair)
        if treatment and (control or self._borrows(pair)):
            return self.belief(pair)
        return None

    def _borrows(self, pair: Cut) -> bool:
        """The control's prior is worth at least one event, or two readings."""
        variance = 0.0
        if self.kind == "continuous":
            readings = summarise(pair[self.endpoint])
            variance = self.sd**2 if self.sd else readings.squares / max(readings.freedom, 1)

        def worth(prior: Any) -> Any:
            if self.kind == "survival":
                return prior.shapes
            binary = self.kind == "binary"
            return (np.add(prior.a, prior.b) if binary else variance / np.square(prior.sds)) / 2

        return all(np.dot(p.weights, worth(p)) > 1 - 1e-9 for p in self.priors[pair.arms[0]])

    def benefit(self, posteriors: Belief, margin: float | None) -> float:
        higher = posteriors.prob_higher(margin)
        return higher if self.higher_is_better else 1 - higher

    def probability_of_benefit(self, pair: Cut, margin: float | None) -> float | None:
        posteriors = self.posteriors(pair)
        return None if posteriors is None else self.benefit(posteriors, margin)

    def check_margin(self, plan: Plan, margin: float | None, *, key: str = "margin") -> None:
        if margin is None:
            return
        fits, wanted = {
            "survival": (0 < margin < math.inf, "a hazard ratio above 0"),
            "binary": (abs(margin) < 1, "a difference between -1 and 1"),
            "continuous": (math.isfinite(margin), "a finite difference"),
        }[self.kind]
        if not fits:
            raise ScenarioError(f"got {margin:g}; give {wanted}.", at=(key,))

    def describe(self, plan: Plan, margin: float | None, *, harm: bool = False) -> str:
        survival = self.kind == "survival"
        effect = "hazard ratio" if survival else "difference"
        if self.changes_at:
            effect = f"cumulative hazard ratio at {self.horizon:g} months"
        sign = "<" if (survival == self.higher_is_better) != harm else ">"
        return (
            f"P({self.endpoint} {effect} {sign} {float(survival) if margin is None else margin:g})"
        )


def _horizon(
    changes_at: tuple[float, ...], horizon: float | None, follow_up: float | None
) -> float | None:
    if any(later <= earlier for earlier, later in itertools.pairwise(changes_at)):
        raise ScenarioError("these times must rise. Put them in order.", at=("changes_at",))
    if not changes_at:
        if horizon is not None:
            raise ScenarioError(
                "only a hazard with several pieces needs a horizon. Add changes_at, or remove it.",
                at=("horizon",),
            )
        return None
    horizon = horizon or follow_up
    if horizon is None or horizon <= changes_at[-1]:
        raise ScenarioError(
            "with several pieces, arms are compared by their cumulative hazards. Give the time "
            f"since entry for that, as a horizon beyond {changes_at[-1]:g} months.",
            at=("changes_at",),
        )
    return horizon


@attrs.frozen(kw_only=True, slots=False)
class Modelled(PreparingRule[Any], ReadsEndpoints):
    """The keys of a rule that compares arms by their posteriors. Its preparation is its model."""

    prior: Priors
    endpoint: EndpointName | None = None
    dating: Dating = "midpoint"
    changes_at: tuple[PositiveMonths, ...] = ()
    horizon: PositiveMonths | None = None
    sd: Positive | None = None

    def _model_for(self, plan: Plan) -> Model:
        model: Model = self._preparation_for(plan)
        return model

    def _make_preparation(self, plan: Plan) -> Any:
        return self._new_model(plan)

    def _new_model(self, plan: Plan) -> Model:
        return Model.of(
            plan,
            self.endpoint,
            self.prior,
            self.dating,
            changes_at=self.changes_at,
            horizon=self.horizon,
            sd=self.sd,
        )


def draws_at(look: Look, draws: int) -> int:
    """Few serve a simulation, where their errors average out. A real trial takes more."""
    return max(draws, _LIVE_DRAWS) if look.plan.live else draws


def count_readings(data: ReadingData) -> tuple[Ints, Ints]:
    """For each arm: readings of 1, and readings."""
    arms = len(data.patients.arms)
    ones, read = data.arm[data.value == 1], data.arm[data.read]
    return np.bincount(ones, minlength=arms), np.bincount(read, minlength=arms)


def summarise(data: ReadingData) -> Readings:
    read = data.read
    return Readings.of(data.value[read], data.arm[read], len(data.patients.arms))
