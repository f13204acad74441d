"""Simon's two-stage designs for a single arm, by exact binomial sums."""

import math
from typing import NamedTuple

import numpy as np

from trialsim.stats import inputs
from trialsim.stats.inputs import Floats
from trialsim.stats.sequential.planning import require_errors

_MOST = 500  # the search takes time in the fourth power of this


class SimonDesign(NamedTuple):
    """Stop with `r1` or fewer responses of `n1`; succeed with more than `r` of `n`."""

    r1: int
    n1: int
    r: int
    n: int
    alpha: float  # as attained
    power: float
    early_stop: float  # under p0
    expected_patients: float  # under p0


class SimonDesigns(NamedTuple):
    """The two best designs that have the wanted errors."""

    optimal: SimonDesign  # the fewest patients expected under p0
    minimax: SimonDesign  # the fewest at most, and then the fewest expected


def simon_designs(
    p0: float, p1: float, *, alpha: float = 0.05, beta: float = 0.2, max_patients: int = 150
) -> SimonDesigns:
    """Simon's optimal and minimax two-stage designs for a single arm, as `SimonDesigns`.

    A design succeeds with a chance of at most `alpha` at the response rate `p0`, and of at least 1
    − `beta` at the higher rate `p1`. All designs of up to `max_patients` are searched, which may be
    at most 500.
    """
    if not 0 < inputs.number("p0", p0) < inputs.number("p1", p1) < 1:
        raise ValueError(f"p0 is {p0} and p1 is {p1}; give rates with 0 < p0 < p1 < 1")
    require_errors(alpha, beta)
    most = inputs.count("max_patients", max_patients, least=2)
    if most > _MOST:
        raise ValueError(f"max_patients is {most}; give at most {_MOST}")
    null, hoped = _binomials(p0, most), _binomials(p1, most)
    better: list[SimonDesign] = []  # each expects fewer patients than the one before
    for n in range(2, most + 1):
        if not _within_reach(null[n], hoped[n], alpha, beta):
            continue
        for n1 in range(1, n):
            least = better[-1].expected_patients if better else math.inf
            # No more than beta may be lost at the first stage, which limits its bound.
            bounds = int(np.count_nonzero(hoped[n1].cumsum() <= beta))
            if not bounds or n1 + (n - n1) * null[n1][bounds:].sum() >= least:
                continue
            design = _best(null, hoped, n1, n, alpha, beta)
            if design and design.expected_patients < least:
                better.append(design)
    if not better:
        raise ValueError(
            f"no design of up to {most} patients has these errors; raise max_patients, alpha or "
            "beta, or set p1 further from p0"
        )
    return SimonDesigns(better[-1], [each for each in better if each.n == better[0].n][-1])


def simon_chances(r1: int, n1: int, r: int, n: int, rate: float) -> tuple[float, float]:
    """The probabilities of success and of an early stop, at a true response rate."""
    pmf = _binomials(rate, max(n1, n - n1))
    return float(_success(pmf[n1], pmf[n - n1])[r1, r]), float(pmf[n1][: r1 + 1].sum())


def _binomials(rate: float, most: int) -> list[Floats]:
    """The distribution of the responses among 0, 1, … patients."""
    rows = [np.ones(1)]
    for _ in range(most):
        rows.append(np.convolve(rows[-1], (1 - rate, rate)))
    return rows


def _within_reach(null: Floats, hoped: Floats, alpha: float, beta: float) -> bool:
    """Whether any design of this size could have the power.

    None beats the randomised test of all its patients (Neyman and Pearson).
    """
    power = np.interp(alpha, np.cumsum([0, *null[::-1]]), np.cumsum([0, *hoped[::-1]]))
    return bool(power >= 1 - beta - 1e-9)


def _success(first: Floats, second: Floats) -> Floats:
    """The probability of more than r1 responses at first and more than r in all, by r1 and r."""
    n1, n2 = len(first) - 1, len(second) - 1
    beyond = np.concatenate([np.ones(n1), second[:0:-1].cumsum()[::-1], np.zeros(n1)])
    x, r = np.arange(n1, 0, -1)[:, None], np.arange(n1 + n2)
    chances: Floats = (first[x] * beyond[n1 + r - x]).cumsum(axis=0)[::-1]
    return chances


def _best(
    null: list[Floats], hoped: list[Floats], n1: int, n: int, alpha: float, beta: float
) -> SimonDesign | None:
    """Of these sizes, the design that stops most often, with the highest r that has the power."""
    error, power = _success(null[n1], null[n - n1]), _success(hoped[n1], hoped[n - n1])
    fitting = np.argwhere((error <= alpha) & (power >= 1 - beta))
    if not len(fitting):
        return None
    r1, r = fitting[-1].tolist()
    stop = float(null[n1][: r1 + 1].sum())
    expected = n1 + (1 - stop) * (n - n1)
    return SimonDesign(r1, n1, r, n, float(error[r1, r]), float(power[r1, r]), stop, expected)
