"""The Z statistic of one arm against its control, for any kind of endpoint."""

import functools
from collections.abc import Callable

import attrs
import numpy as np

from trialsim.analysis.comparisons import schoenfeld
from trialsim.contract.data import Cut, ReadingData, SurvivalData
from trialsim.contract.draws import Ints
from trialsim.contract.errors import ScenarioError
from trialsim.contract.hypotheses import RecordedTest
from trialsim.contract.plan import Plan
from trialsim.stats import logrank
from trialsim.stats.margins import hazard_ratio_test, means_test, rates_test
from trialsim.stats.survival.log_rank import risk_sets

_Against = Callable[[float], tuple[float, float]]  # from a margin to Z and the information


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
    """The log-rank test, the pooled test of two rates, or the test of two means.

    `margin` is the hazard ratio or difference under the null hypothesis. `rho` and `gamma` weight
    a log-rank test without a margin, and `sd` is a continuous endpoint's known one.
    """
    data, about = pair[endpoint], plan.endpoints[endpoint]
    sign, patients = -1 if about.better == "lower" else 1, len(pair.patients.entry)
    strata, groups = None, 1
    if stratified or stratify_by_stage:
        strata, groups = _strata(data, plan, stratified, stratify_by_stage)
    if about.kind != "survival":
        against, read = _readings(data, about.kind == "binary", strata, groups, sd)
        z, information = map(float, against(margin or 0))
        return Score(
            sign * z, read, information > 0, information, information, patients, None, read
        )
    arm = pair.patients.arm
    if margin is None:
        test = logrank(data.time, data.event, arm, strata=strata, rho=rho, gamma=gamma)
        z, variance, events = test.z, test.variance, test.events
    else:
        table = risk_sets(data.time, data.event, arm, strata)
        z, variance = map(float, hazard_ratio_test(table, margin))
        events = int(np.count_nonzero(data.event))
    of_effect = None if rho or gamma else schoenfeld(events, arm, patients)
    return Score(sign * z, events, variance > 0, variance, of_effect, patients, events, None)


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
    against: _Against
    if about.kind == "survival":
        table = risk_sets(data.time, data.event, data.arm, strata)
        against = functools.partial(hazard_ratio_test, table)
    else:
        against, _ = _readings(data, about.kind == "binary", strata, groups, sd)
    sign = -1 if about.better == "lower" else 1
    return lambda margin: sign * against(margin)[0]


def _strata(
    data: SurvivalData | ReadingData, plan: Plan, stratified: bool, by_stage: bool
) -> tuple[Ints | None, int]:
    """Each patient's code, and how many codes there are."""
    strata, groups = (data.stratum, max(len(plan.strata), 1)) if stratified else (None, 1)
    if by_stage:
        # By the allocation in force at entry, which a new stage and a rule can each change.
        changes = np.array([each.since for each in plan.allocations[1:]])
        period = changes.searchsorted(data.entry) * groups
        strata, groups = period if strata is None else period + strata, groups * (len(changes) + 1)
    return strata, groups


def _readings(
    data: ReadingData,
    binary: bool,
    strata: Ints | None,
    groups: int,
    sd: float | None,
) -> tuple[_Against, int]:
    read = data.read
    cell, value, cells = data.arm[read], data.value[read], 2 * groups
    if strata is not None:
        cell = cell + 2 * strata[read]
    counts = np.bincount(cell, minlength=cells).reshape(-1, 2).astype(np.float64)
    sums = np.bincount(cell, value, minlength=cells).reshape(-1, 2).astype(np.float64)
    if binary:
        return functools.partial(rates_test, sums, counts), len(cell)
    means = sums / np.maximum(counts, 1)
    residuals = value - means.ravel()[cell]
    squares = float(residuals @ residuals)
    if squares < 1e-24 * float(value @ value):  # equal readings, but for the mean's rounding
        squares = 0.0
    return functools.partial(means_test, means, counts, squares, sd=sd), len(cell)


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
    if stratified and not plan.strata:
        raise ScenarioError("there are no strata. Add them.", at=("stratified",))
    if sd is not None and kind != "continuous":
        raise ScenarioError(f"'{endpoint}' is {kind}, so it has no sd. Remove it.", at=("sd",))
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
    if margin is not None:
        require_effect(plan, endpoint, margin, "margin")


def require_effect(plan: Plan, endpoint: str, effect: float, key: str) -> None:
    kind = plan.endpoints[endpoint].kind
    if kind == "survival" and effect <= 0:
        raise ScenarioError(f"got {effect:g}; write a hazard ratio above 0.", at=(key,))
    if kind == "binary" and not -1 < effect < 1:
        raise ScenarioError(
            f"got {effect:g}; write a difference of proportions, between -1 and 1.", at=(key,)
        )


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
    survival = about.kind == "survival"
    if survival:
        name = "log-rank test"
        if rho or gamma:
            name = f"Fleming-Harrington({rho:g}, {gamma:g}) {name}"
    elif about.kind == "binary":
        name = "score test of the rates"
    else:
        name = "t test" if sd is None else f"Z test, with SD {sd:g},"
    told = f"stratified {name} of {endpoint}" if stratified else f"{name} of {endpoint}"
    if margin is None:
        return told
    above = about.higher_is_better != survival
    told += f", for a {'hazard ratio' if survival else 'difference'} "
    told += f"{'above' if above else 'below'} {margin:g}"
    if margin == survival:
        return told
    return f"{told} ({'non-inferiority' if (margin < survival) == above else 'super-superiority'})"
