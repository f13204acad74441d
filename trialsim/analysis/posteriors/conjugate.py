"""The model that a rule's `prior` stands for, and how a cut updates it."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from trialsim.analysis.keys import Dating
from trialsim.analysis.posteriors.beliefs import Belief, EachStratum, Hazards, Means, Proportions
from trialsim.analysis.posteriors.joint import JointPosterior
from trialsim.analysis.posteriors.priors import Priors, mixtures
from trialsim.contract.data import Cut, ReadingData, SurvivalData
from trialsim.contract.draws import Bools, Floats, Ints
from trialsim.contract.errors import ScenarioError, within
from trialsim.contract.kinds import KINDS
from trialsim.contract.plan import Plan
from trialsim.contract.units import for_each_arm
from trialsim.stats.normal_means import NormalMeans, Readings

_KINDS = ("survival", "binary", "continuous")  # those that have a conjugate prior


@attrs.frozen
class Conjugate:
    """An endpoint and each arm's prior: piecewise-constant hazards, proportions or means."""

    endpoint: str
    kind: str
    higher_is_better: bool
    priors: Mapping[str, tuple[Any, ...]]  # a mixture for each piece
    dating: Dating
    changes_at: tuple[float, ...]
    horizon: float | None
    sd: float | None
    # These two are for `fit` alone.
    by_stratum: bool = False
    compares: bool = False  # if so, there is no posterior until something is known of the control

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
    ) -> "Conjugate":
        name = plan.endpoint(endpoint, *KINDS)
        about = plan.endpoints[name]
        if (kind := str(about.kind)) not in _KINDS:
            raise ScenarioError(
                f"'{name}' is a {kind} endpoint, which has no conjugate prior. Give a model, "
                "as in model: {use: independent, sd: 10}.",
                at=("prior",),
            )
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
        return Conjugate(
            name, kind, about.higher_is_better, priors, dating, changes_at, horizon, sd
        )

    def times(self, data: SurvivalData) -> Floats:
        return data.midpoint if self.dating == "midpoint" else data.time

    def belief(self, cut: Cut) -> Belief | None:
        """The posterior of all the cut's arms, or None if the data cannot give one."""
        if self.kind == "survival" and not np.count_nonzero(cut[self.endpoint].event):
            return None
        return self._updated(cut, self.sd)

    def fit(self, data: Cut, endpoint: str, rng: np.random.Generator) -> JointPosterior | None:
        """Lets a prior stand in for a model plugin. A stratum without data keeps its prior."""
        if self.compares and not (self.has_data(data)[0] or self._control_prior_informs(data)):
            return None
        sd, strata = self.sd, len(data.patients.strata) if self.by_stratum else 0
        if self.kind == "continuous" and not sd:
            seen = data[endpoint]
            if not seen.read.any():
                sd = 1.0  # any will do, as there is no likelihood
            elif strata:  # they share one SD, which is taken as known
                sd = pooled_sd(seen.value[seen.read], (data.arm * strata + data.stratum)[seen.read])
        if not strata:
            belief = self._updated(data, sd)
            return JointPosterior(belief) if belief else None
        each = [self._updated(data.where(data.stratum == code), sd) for code in range(strata)]
        found = [belief for belief in each if belief is not None]
        return JointPosterior(EachStratum(found)) if len(found) == strata else None

    def _updated(self, cut: Cut, sd: float | None) -> Belief | None:
        data = cut[self.endpoint]
        priors = [self.priors[arm] for arm in cut.patients.arms]
        if self.kind == "survival":
            return self._hazards(data, priors)
        if self.kind == "binary":
            ones, read = count_readings(data)
            counts = zip(priors, ones, read - ones, strict=True)
            return Proportions([prior[0].update(s, f) for prior, s, f in counts])
        readings = summarise(data)
        if not (sd or readings.vary):
            return None
        return Means(NormalMeans([prior[0] for prior in priors], readings, sd))

    def _hazards(self, data: SurvivalData, priors: list[tuple[Any, ...]]) -> Hazards:
        times, arm, arms = self.times(data), data.patients.arm, len(priors)
        if not self.changes_at:
            counts, months = np.bincount(arm, data.event, arms), np.bincount(arm, times, arms)
            totals = zip(priors, counts.tolist(), months.tolist(), strict=True)
            return Hazards([(p.update(count, time),) for (p,), count, time in totals], (1.0,))
        events, exposure = (each.tolist() for each in by_piece(data, times, self.changes_at))
        updated = [
            [prior.update(count, time) for prior, count, time in zip(*own, strict=True)]
            for own in zip(priors, events, exposure, strict=True)
        ]
        return Hazards(updated, np.diff((0, *self.changes_at, self.horizon or 1)).tolist())

    def has_data(self, cut: Cut) -> Bools:
        """For each arm, whether it has any reading or exposure."""
        return KINDS[self.kind].has_data(cut[self.endpoint])

    def posteriors(self, pair: Cut) -> Belief | None:
        """The `belief` of one comparison, or None if the data say nothing of the difference.

        A vague prior is not neutral: alone, it can give a probability of benefit of 0.97. So the
        treatment needs data, and a control without any needs a prior that is worth something.
        """
        control, treatment = self.has_data(pair)
        if treatment and (control or self._control_prior_informs(pair)):
            return self.belief(pair)
        return None

    def _control_prior_informs(self, pair: Cut) -> bool:
        """Whether the control's prior is worth at least one event, or two readings."""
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

    def describe(self, plan: Plan, margin: float | None, *, harm: bool = False) -> str:
        survival = self.kind == "survival"
        effect = "hazard ratio" if survival else "difference"
        if self.changes_at:
            effect = f"cumulative hazard ratio at {self.horizon:g} months"
        sign = "<" if (survival == self.higher_is_better) != harm else ">"
        null = KINDS[self.kind].no_effect if margin is None else margin
        return f"P({self.endpoint} {effect} {sign} {null:g})"


def require_rising(changes_at: tuple[float, ...]) -> None:
    if any(later <= earlier for earlier, later in itertools.pairwise(changes_at)):
        raise ScenarioError("these times must rise. Put them in order.", at=("changes_at",))


def by_piece(
    data: SurvivalData, times: Floats, changes_at: tuple[float, ...]
) -> tuple[Floats, Floats]:
    """The events and the exposure, each with a row for each arm and a column for each piece."""
    arm, arms = data.patients.arm, len(data.patients.arms)
    events, exposure = np.empty((2, arms, len(changes_at) + 1))
    for i, (start, end) in enumerate(itertools.pairwise((0.0, *changes_at, math.inf))):
        inside = data.event & (times <= end) & (times > start if i else True)
        events[:, i] = np.bincount(arm, inside, arms)
        exposure[:, i] = np.bincount(arm, np.maximum(np.minimum(times, end) - start, 0), arms)
    return events, exposure


def _horizon(
    changes_at: tuple[float, ...], horizon: float | None, follow_up: float | None
) -> float | None:
    require_rising(changes_at)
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


def count_readings(data: ReadingData) -> tuple[Ints, Ints]:
    """For each arm: readings of 1, and readings."""
    arms = len(data.patients.arms)
    ones, read = data.arm[data.value == 1], data.arm[data.read]
    return np.bincount(ones, minlength=arms), np.bincount(read, minlength=arms)


def summarise(data: ReadingData) -> Readings:
    read = data.read
    return Readings.of(data.value[read], data.arm[read], len(data.patients.arms))


def pooled_sd(values: Floats, group: Ints) -> float:
    """The SD within the groups, or 0 while the readings say nothing of it."""
    readings = Readings.of(values, group, int(group.max(initial=0)) + 1)
    return math.sqrt(readings.squares / readings.freedom) if readings.vary else 0.0
