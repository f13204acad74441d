"""The numbers by which arms and subgroups are chosen. Each is None without information."""

import math
from typing import Literal

import numpy as np

from trialsim.analysis.comparisons import recorded
from trialsim.analysis.regression import is_modelled
from trialsim.analysis.scores import Score, observed, score
from trialsim.contract.data import Cut
from trialsim.contract.endpoints import benefit_sign, kind_of
from trialsim.contract.hypotheses import BENEFIT, RecordedTest, Z
from trialsim.contract.plan import Plan

Scale = Literal["z", "effect"]
_LIKE_A_RATIO = 0.6  # a threshold this high was probably meant as a ratio, and not as its log


def benefit(pair: Cut, plan: Plan, endpoint: str, scale: Scale) -> float | None:
    """Larger when the arm does better, whichever way the endpoint runs."""
    about = plan.endpoints[endpoint]
    if scale == "effect" and is_modelled(plan, endpoint):
        found = observed(pair, plan, endpoint)
        return None if found is None else benefit_sign(about) * found.value
    if scale == "effect" and not kind_of(about).is_ratio:
        control, own = mean(pair, endpoint, 0), mean(pair, endpoint, 1)
        if control is None or own is None:
            return None
        return own - control if about.higher_is_better else control - own
    return _on_scale(score(pair, plan, endpoint), scale)


def _on_scale(test: Score, scale: Scale) -> float | None:
    if not test.informative:
        return None
    return test.z if scale == "z" else test.z / math.sqrt(test.information)


def benefit_test(
    pair: Cut, plan: Plan, endpoint: str, scale: Scale, futility: float | None
) -> RecordedTest:
    """The arm's benefit, as a test against a threshold for futility."""
    statistic = Z if scale == "z" else BENEFIT
    if not kind_of(plan.endpoints[endpoint]).is_ratio or is_modelled(plan, endpoint):
        gain = benefit(pair, plan, endpoint, scale)
        return recorded(pair, endpoint, statistic, gain, None, futility)
    test, arm = score(pair, plan, endpoint), pair.patients.arms[-1]
    return test.recorded(endpoint, arm, statistic, _on_scale(test, scale), None, futility)


def increase(pair: Cut, plan: Plan, endpoint: str) -> float | None:
    """The arm's mean or rate minus the control's; for survival, minus Peto's log hazard ratio."""
    gain = benefit(pair, plan, endpoint, "effect")
    return gain if gain is None or plan.endpoints[endpoint].higher_is_better else -gain


def mean(pair: Cut, endpoint: str, arm: int) -> float | None:
    data = pair[endpoint]
    values = data.value[data.read & (data.arm == arm)]
    return float(np.sum(values)) / len(values) if len(values) else None


def in_words(plan: Plan, endpoint: str, scale: Scale) -> str:
    if scale == "z":
        return f"Z of {endpoint}"
    kind = kind_of(plan.endpoints[endpoint])
    return f"benefit in {endpoint} ({'log ' if kind.is_ratio else ''}{kind.effect})"


def ratio_for_log(plan: Plan, endpoint: str, scale: Scale | None, key: str, bound: float) -> str:
    """A warning if a threshold looks like a hazard ratio, and is read as its log; else nothing."""
    if scale != "effect" or bound < _LIKE_A_RATIO or not kind_of(plan.endpoints[endpoint]).is_ratio:
        return ""
    kind, factor = kind_of(plan.endpoints[endpoint]), math.exp(min(bound, 99))
    return (
        f"{key} is a benefit in log {kind.effect}, so {bound:g} asks the "
        f"{kind.parameter.removesuffix('s')}s to differ by a factor of {factor:.3g}."
    )
