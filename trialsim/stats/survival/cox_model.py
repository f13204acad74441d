"""Cox regression on the arm alone, with Efron's treatment of ties."""

import math
from typing import NamedTuple

from numpy.typing import ArrayLike

from trialsim.stats.survival.kernels import fit_cox
from trialsim.stats.survival.log_rank import risk_sets


class Cox(NamedTuple):
    """The log hazard ratio of arm 1 to arm 0, with its standard error and Wald test."""

    log_hr: float
    se: float
    z: float  # −log_hr / se, so it is positive when arm 1 does better
    estimable: bool


def cox(
    time: ArrayLike, event: ArrayLike, arm: ArrayLike, *, strata: ArrayLike | None = None
) -> Cox:
    """The log hazard ratio of arm 1 to arm 0, as a `Cox`. The columns are those of `logrank`.

    The arm is the only covariate, and each stratum has its own baseline hazard. Only events that
    occur while both arms are at risk carry information. Unless both arms have such events,
    `estimable` is false, `se` is infinite and `z` is 0. `log_hr` is then -inf if only the control
    has them, inf if only the treatment does, and 0 if neither does.
    """
    log_hr, se = fit_cox(risk_sets(time, event, arm, strata))
    estimable = se < math.inf
    return Cox(log_hr, se, -log_hr / se if estimable else 0.0, estimable)
