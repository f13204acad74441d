"""Cox regression on the arm alone, with Efron's treatment of ties."""

import math
from typing import NamedTuple

from numpy.typing import ArrayLike

from trialsim.stats.inputs import Floats
from trialsim.stats.jit import inline, kernel
from trialsim.stats.log_rank import risk_sets


class Cox(NamedTuple):
    """The log hazard ratio of arm 1 to arm 0. The Wald `z` is positive when it is negative."""

    log_hr: float
    se: float
    z: float
    estimable: bool


def cox(
    time: ArrayLike, event: ArrayLike, arm: ArrayLike, *, strata: ArrayLike | None = None
) -> Cox:
    """Estimate the log hazard ratio.

    When the likelihood has no maximum, `estimable` is false, `se` is infinite and `z` is 0;
    `log_hr` is then ±inf if the likelihood is monotone and 0 if it is flat.
    """
    log_hr, se = _fit(risk_sets(time, event, arm, strata))
    estimable = se < math.inf
    return Cox(log_hr, se, -log_hr / se if estimable else 0.0, estimable)


@inline
def _score_and_information(table: Floats, log_hr: float) -> tuple[float, float]:
    ratio = math.exp(log_hr)
    score = information = 0.0
    for row in range(len(table)):
        n0, n1, d0, d1 = table[row, 0], table[row, 1], table[row, 2], table[row, 3]
        score += d1
        for tied in range(int(d0 + d1)):
            gone = tied / (d0 + d1)
            treated = ratio * (n1 - gone * d1)
            share = treated / (treated + n0 - gone * d0)
            score -= share
            information += share * (1 - share)
    return score, information


@kernel("f8[:,:]")
def _fit(table: Floats) -> tuple[float, float]:
    # Only events that occur while both arms are at risk say anything about the ratio.
    control_events = treated_events = 0.0
    for row in range(len(table)):
        if table[row, 0] > 0 and table[row, 1] > 0:
            control_events += table[row, 2]
            treated_events += table[row, 3]
    if treated_events == 0:
        return -math.inf if control_events > 0 else 0.0, math.inf
    if control_events == 0:
        return math.inf, math.inf

    # Newton's method overshoots when the arms are very unequal, so it is kept in a bracket.
    low, high = -50.0, 50.0
    log_hr = information = 0.0
    for _ in range(200):
        score, information = _score_and_information(table, log_hr)
        step = score / information
        if abs(step) < 1e-10:
            break
        if score > 0:
            low = log_hr
        else:
            high = log_hr
        log_hr += step if abs(step) < 2 else math.copysign(2.0, score)
        if not low < log_hr < high:
            log_hr = (low + high) / 2
    return log_hr, 1 / math.sqrt(information)
