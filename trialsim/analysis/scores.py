"""The Z statistic of one arm against its control, for any kind of endpoint."""

import math
from collections.abc import Callable

import attrs
import numpy as np

from trialsim.analysis.comparisons import schoenfeld
from trialsim.analysis.regression import is_modelled, regression
from trialsim.contract.data import Cut, ReadingData, SurvivalData
from trialsim.contract.decision import Estimate
from trialsim.contract.draws import Ints
from trialsim.contract.endpoints import Endpoint, benefit_sign, kind_of
from trialsim.contract.errors import ScenarioError, listed
from trialsim.contract.hypotheses import RecordedTest
from trialsim.contract.kinds.kind import EndpointKind
from trialsim.contract.plan import Plan
from trialsim.contract.subgroups import cells_of, require_stratifiers
from trialsim.stats import logrank
from trialsim.stats.margins import z_of_t
from trialsim.stats.regression.effects import ArmEffects


@attrs.define  # not frozen, which would make it several times slower to build
class Score:
    """Z is positive when treatment does better. Without information it is 0."""

    z: float
    size: int  # the events, or the patients with a reading
    informative: bool
    information: float  # the variance of the score, or 1 / that of the difference
    # 1 / the variance of the observed effect; None if no one effect stands for the Z.
    effect_information: float | None
    patients: int
    events: int | None  # one of these two is the size
    readings: int | None

    def recorded(
        self,
        endpoint: str,
        arm: str,
        statistic: str,
        value: float | None,
        bound: float | None = None,
        futility: float | None = None,
    ) -> RecordedTest:
        """A test that rests on this score, with its counts."""
        counts = self.patients, self.events, self.readings, self.effect_information
        return RecordedTest(statistic, value, bound, futility, endpoint, arm, None, None, *counts)


def score(
    pair: Cut,
    plan: Plan,
    endpoint: str,
    *,
    stratified: bool = False,
    margin: float | None = None,
    rho: float = 0.0,
    gamma: float = 0.0,
    sd: float | None = None,
    stratify_by_stage: bool = False,
) -> Score:
    """The endpoint's default test, adjusted as the design's `analysis` says.

    `margin` is the ratio or difference under the null hypothesis. `rho` and `gamma` weight
    a log-rank test without a margin, and `sd` is a continuous endpoint's known one.
    """
    data, about = pair[endpoint], plan.endpoints[endpoint]
    sign, patients = -1 if about.better == "lower" else 1, len(pair.patients.entry)
    strata, groups = None, 1
    if stratified or stratify_by_stage:
        strata, groups = _strata(data, plan, stratified, stratify_by_stage)
    kind = kind_of(about)
    if kind.is_modelled or (plan.analysis and plan.covariates(endpoint)):
        fit = regression(pair, plan, endpoint, strata)
        return _of_fit(fit, pair, plan, endpoint, 1, margin)
    if kind.counted == "readings":
        null = kind.no_effect if margin is None else margin
        z, information = map(float, kind.against(data, strata, groups, sd)(null))
        read = int(np.count_nonzero(data.read))
        return Score(
            sign * z, read, information > 0, information, information, patients, None, read
        )
    arm = pair.patients.arm
    if margin is None:
        test = logrank(data.time, data.event, arm, strata=strata, rho=rho, gamma=gamma)
        z, variance, events = test.z, test.variance, test.events
    else:
        z, variance = map(float, kind.against(data, strata, groups, sd)(margin))
        events = int(np.count_nonzero(data.event))
    of_effect = None if rho or gamma else schoenfeld(events, arm, patients)
    return Score(sign * z, events, variance > 0, variance, of_effect, patients, events, None)


def scores_of_all(cut: Cut, plan: Plan, endpoint: str, *, stratified: bool) -> dict[str, Score]:
    """Each arm's score against the control, from one regression of all the cut's arms."""
    arms = cut.arms[1:]
    fit = regression(cut, plan, endpoint, _strata(cut[endpoint], plan, stratified, False)[0])
    return {arm: _of_fit(fit, cut, plan, endpoint, k, None) for k, arm in enumerate(arms, 1)}


def _of_fit(
    fit: ArmEffects, cut: Cut, plan: Plan, endpoint: str, arm: int, margin: float | None
) -> Score:
    data, about = cut[endpoint], plan.endpoints[endpoint]
    kind, rows = kind_of(about), (cut.arm == 0) | (cut.arm == arm)
    timed, information = kind.counted == "events", 1 / float(fit.covariance[arm - 1, arm - 1])
    counted = int(np.count_nonzero(rows & (data.event if timed else data.read)))
    z, size = 0.0, counted
    if information:
        z = benefit_sign(about) * _wald(fit, arm, kind, margin)
        size = max(round(kind.worth(data, fit, arm, about.at)), 1)
    counts = int(np.count_nonzero(rows)), counted if timed else None, None if timed else counted
    return Score(z, size, information > 0, information, information, *counts)


def _wald(fit: ArmEffects, arm: int, kind: EndpointKind, margin: float | None) -> float:
    """The Z that has the p-value of the effect's t against the margin."""
    null = 0.0 if margin is None else kind.on_effect_scale(margin)
    t = float(fit.effects[arm - 1] - null) / math.sqrt(fit.covariance[arm - 1, arm - 1])
    return z_of_t(t, float(fit.df[arm - 1]))


def z_against(
    pair: Cut,
    plan: Plan,
    endpoint: str,
    *,
    stratified: bool = False,
    sd: float | None = None,
    stratify_by_stage: bool = False,
) -> Callable[[float], float]:
    """The Z of `score` as a function of the margin, for trying many on the same data."""
    data, about = pair[endpoint], plan.endpoints[endpoint]
    strata, groups = _strata(data, plan, stratified, stratify_by_stage)
    if is_modelled(plan, endpoint):
        fit = regression(pair, plan, endpoint, strata)
        return lambda margin: benefit_sign(about) * _wald(fit, 1, kind_of(about), margin)
    against = kind_of(about).against(data, strata, groups, sd)
    sign = -1 if about.better == "lower" else 1
    return lambda margin: sign * against(margin)[0]


def _strata(
    data: SurvivalData | ReadingData, plan: Plan, stratified: bool, by_stage: bool
) -> tuple[Ints | None, int]:
    """Each patient's code, and how many codes there are."""
    strata, groups = cells_of(plan, data.stratum, data.region) if stratified else (None, 1)
    if by_stage:
        # By the allocation in force at entry, which a new stage and a rule can each change.
        changes = np.array([each.since for each in plan.allocations[1:]])
        period = changes.searchsorted(data.entry) * groups
        strata, groups = period if strata is None else period + strata, groups * (len(changes) + 1)
    return strata, groups


def observed(pair: Cut, plan: Plan, endpoint: str) -> Estimate | None:
    """The log ratio or the difference, adjusted as the design says; None if there is none."""
    kind, found = kind_of(plan.endpoints[endpoint]), None
    if not is_modelled(plan, endpoint):
        found = kind.estimate(pair[endpoint])
    elif (fit := regression(pair, plan, endpoint)).se[0] < math.inf:
        found = float(fit.effects[0]), float(fit.se[0])
    return Estimate(*found, kind.scale, endpoint, pair.patients.arms[-1]) if found else None


def benefit_over_margin(about: Endpoint, effect: float, margin: float | None) -> float:
    """How far an effect beats the margin, or else no effect, as a log ratio or a difference."""
    kind = kind_of(about)
    null = kind.no_effect if margin is None else margin
    return benefit_sign(about) * kind.on_effect_scale(kind.effect_of(effect, null))


def require_fit(
    plan: Plan,
    endpoint: str,
    *,
    stratified: bool = False,
    margin: float | None = None,
    rho: float = 0.0,
    gamma: float = 0.0,
    sd: float | None = None,
) -> None:
    """Refuse options of `score` that do not fit this endpoint, at the key of the same name."""
    kind = plan.endpoints[endpoint].kind
    if stratified:
        require_stratifiers(plan, "stratified")
    if sd is not None and not kind_of(plan.endpoints[endpoint]).has_sd:
        raise ScenarioError(f"'{endpoint}' is {kind}, so it has no sd. Remove it.", at=("sd",))
    for key, given in (("sd", sd), ("rho", rho), ("gamma", gamma)):
        if given and is_modelled(plan, endpoint):
            raise ScenarioError(f"'{endpoint}' is tested by a regression. Remove this.", at=(key,))
    if rho or gamma:
        at = ("rho" if rho else "gamma",)
        if kind != "survival":
            raise ScenarioError(
                f"this weights a log-rank test, and '{endpoint}' is {kind}. Remove it.", at=at
            )
        if margin is not None:
            raise ScenarioError(
                "a margin is one hazard ratio for all times, and weights are for one that "
                "changes. Remove the margin or the weights.",
                at=at,
            )
    require_effect(plan, endpoint, margin, "margin")


def require_effect(plan: Plan, endpoint: str, effect: float | None, key: str) -> None:
    kind = kind_of(plan.endpoints[endpoint])
    low, high = kind.effect_range
    if effect is not None and not low < effect < high:
        raise ScenarioError(f"got {effect:g}; write {kind.effect_wanted}.", at=(key,))


def named_test(
    plan: Plan,
    endpoint: str,
    *,
    stratified: bool = False,
    margin: float | None = None,
    rho: float = 0.0,
    gamma: float = 0.0,
    sd: float | None = None,
) -> str:
    """What `score` computes with these options, in words."""
    about = plan.endpoints[endpoint]
    kind = kind_of(about)
    name = kind.model_name if is_modelled(plan, endpoint) else kind.test_name(sd)
    if endpoint in plan.analysis and plan.analysis[endpoint].visits == "last":
        name = "t test at the last visit, in completers,"
    if rho or gamma:
        name = f"Fleming-Harrington({rho:g}, {gamma:g}) {name}"
    told = f"stratified {name} of {endpoint}" if stratified else f"{name} of {endpoint}"
    if covariates := plan.covariates(endpoint):
        told += f", adjusted for {listed(covariates)}"
    if margin is None:
        return told
    sign = benefit_sign(about)
    told += f", for a {kind.effect} {'above' if sign > 0 else 'below'} {margin:g}"
    if margin == kind.no_effect:
        return told
    is_easier = sign * (margin - kind.no_effect) < 0
    return f"{told} ({'non-inferiority' if is_easier else 'super-superiority'})"
