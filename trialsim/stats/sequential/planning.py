"""The bounds, size and power of a group-sequential design, before the trial."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.optimize on first use
from numpy.typing import ArrayLike

from trialsim.stats import inputs, normal
from trialsim.stats.inputs import Floats
from trialsim.stats.sequential.bounds import (
    bounds_from_alpha,
    looks_left_out,
    per_look,
)
from trialsim.stats.sequential.crossing import Running
from trialsim.stats.sequential.spending import ErrorSpending, cumulative_shares


class SequentialDesign(NamedTuple):
    """The bounds of a group-sequential design, and what its interim looks cost."""

    efficacy: Floats  # Z, at each look
    futility: Floats  # Z, at each interim look; -inf where there is none
    drift: float  # the mean of the last look's Z at which the power is 1 − beta
    inflation: float  # its information, over that of a single test with the same errors
    power_by_look: Floats  # at that drift, with futility obeyed


def sequential_design(
    information: ArrayLike,
    alpha: float,
    spending: str | ArrayLike,
    *,
    parameter: float | None = None,
    beta: float = 0.2,
    beta_spending: str | ArrayLike | None = None,
    beta_parameter: float | None = None,
    binding: bool = False,
    spending_time: ArrayLike | None = None,
    efficacy_looks: ArrayLike | None = None,
    futility_looks: ArrayLike | None = None,
) -> SequentialDesign:
    """The `SequentialDesign` with a one-sided `alpha` and the power 1 − `beta`.

    `information` is cumulative, and only the ratios between its looks matter. `beta_spending` adds
    futility bounds, which meet the efficacy bound at the last look. If they are `binding`, the
    efficacy bounds count on those stops and are lower.

    Either spending names a function, as in `alpha_spent`, with `parameter` or `beta_parameter`. It
    may instead list the cumulative error at each look. `spending_time` gives the fraction at which
    each look reads the functions. Only the `efficacy_looks` spend alpha, and of the interim looks
    only the `futility_looks` spend beta. They count from 1.
    """
    levels = per_look("information", information)
    if levels[-1] == 0:
        raise ValueError("information is 0 at every look; give what each look is to hold")
    require_errors(alpha, beta)
    looks, times = len(levels), [level / levels[-1] for level in levels]
    idle = looks_left_out("efficacy_looks", efficacy_looks, looks)
    if looks - 1 in idle:
        raise ValueError("efficacy_looks leaves out the last look; add it")
    of_alpha, of_beta = ErrorSpending.of(spending, parameter, alpha, looks, idle), None
    if beta_spending is not None:
        idle = looks_left_out("futility_looks", futility_looks, looks) - {looks - 1}
        try:
            of_beta = ErrorSpending.of(beta_spending, beta_parameter, beta, looks, idle)
        except ValueError as error:
            raise ValueError(f"beta_{error}") from None
    elif binding or beta_parameter is not None or futility_looks is not None:
        raise ValueError("beta_spending is missing; give it, or leave out its other arguments")
    if spending_time is not None:
        if of_alpha.is_schedule and (of_beta is None or of_beta.is_schedule):
            raise ValueError("a schedule says what each look spends; leave out spending_time")
        times = list(cumulative_shares("spending_time", spending_time, 1.0, looks))
    betas = of_beta.cumulative(times, beta) if of_beta else [0.0] * looks
    return design_from_errors(levels, of_alpha.cumulative(times, alpha), betas, beta, binding)


def design_from_errors(
    information: Sequence[float],
    alphas: Sequence[float],
    betas: Sequence[float],
    beta: float,
    binding: bool,
) -> SequentialDesign:
    """From the cumulative errors that the looks spend."""
    efficacy = bounds_from_alpha(information, alphas).tolist()
    fractions = [level / information[-1] for level in information]
    single = _single_drift(alphas[-1], beta)
    steps = np.diff([alphas, betas], prepend=0).T.tolist()

    def walk(drift: float) -> Floats:
        """Rows of the efficacy bound, the futility bound and the power."""
        null, true, rows = Running(), Running(drift), []
        for fraction, upper, (more_alpha, more_beta) in zip(
            fractions, efficacy, steps, strict=True
        ):
            true = true.at(fraction)
            if binding:
                null = null.at(fraction)
                upper = null.upper_bound(more_alpha)
            lower = min(true.lower_bound(more_beta), upper)
            rows.append((upper, lower, true.above(upper)))
            null, true = null.between(lower, upper), true.between(lower, upper)
        return np.array(rows).T

    # No test is more powerful than the single one, so the drift is at least that one's.
    drift = scipy.optimize.brentq(
        lambda drift: walk(drift)[2].sum() - (1 - beta), single / 2, 2 * single + 6, xtol=1e-10
    )
    upper, lower, power = walk(drift)
    return SequentialDesign(upper, lower[:-1], drift, (drift / single) ** 2, power)


def schoenfeld_events(
    hazard_ratio: float,
    *,
    alpha: float = 0.025,
    beta: float = 0.2,
    allocation: float = 0.5,
    margin: float = 1.0,
) -> float:
    """The events, not rounded, that give one log-rank test the power 1 − `beta`.

    `hazard_ratio` is the true one, and `margin` the one under the null hypothesis. `alpha` is
    one-sided, and `allocation` is the treatment's share of the patients. With interim looks,
    multiply by the `inflation` of `sequential_design`.
    """
    for name, ratio in (("hazard_ratio", hazard_ratio), ("margin", margin)):
        if not 0 < inputs.number(name, ratio) < math.inf:
            raise ValueError(f"{name} is {ratio}; give a hazard ratio above 0")
    if hazard_ratio == margin:
        raise ValueError(f"hazard_ratio is {margin:g}, as is the margin; give the effect to detect")
    if not 0 < inputs.number("allocation", allocation) < 1:
        raise ValueError(f"allocation is {allocation}; give the treatment's share, as 2/3 for 2:1")
    effect = math.log(hazard_ratio / margin)
    return (_single_drift(alpha, beta) / effect) ** 2 / (allocation * (1 - allocation))


def _single_drift(alpha: float, beta: float) -> float:
    require_errors(alpha, beta)
    return normal.critical_value(alpha) + normal.critical_value(beta)


def require_errors(alpha: float, beta: float) -> None:
    alpha = inputs.significance_level(alpha)
    if not 0 < inputs.number("beta", beta) <= 0.5 or alpha + beta >= 1:
        raise ValueError(f"beta is {beta:g}; give 1 minus the power, such as 0.2, and at most 0.5")
