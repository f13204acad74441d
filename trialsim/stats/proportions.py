"""Tests, predictions and intervals for response rates. Pairs are (control, treatment)."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, overload

import numpy as np
import scipy  # loads scipy.special on first use, which spares other runs a slow import
from numpy.typing import ArrayLike, NDArray

from trialsim.stats import inputs
from trialsim.stats.inputs import Floats
from trialsim.stats.jit import inline, kernel
from trialsim.stats.mixtures import mixture
from trialsim.stats.mixtures.beta_mixture import BetaMixture

Counts = Sequence[float] | NDArray[Any]

_SCALARS = (int, float, np.integer)


class Interval(NamedTuple):
    """Two-sided confidence limits."""

    lower: float
    upper: float


@overload
def proportions_z(successes: Sequence[float], patients: Sequence[float]) -> float: ...
@overload
def proportions_z(
    successes: Sequence[ArrayLike] | NDArray[Any], patients: Sequence[ArrayLike] | NDArray[Any]
) -> Any: ...
def proportions_z(successes: Any, patients: Any) -> Any:
    """The pooled-variance Z, positive when treatment has the higher rate.

    `successes` and `patients` are pairs: control, then treatment. Z is 0 if an arm is empty, or if
    all or none respond. The four counts may be arrays that broadcast together, and the result is
    then an array.
    """
    (s0, s1), (n0, n1) = _pair("successes", successes), _pair("patients", patients)
    scalar = all(isinstance(value, _SCALARS) for value in (s0, s1, n0, n1))
    if scalar and 0 <= s0 <= n0 < math.inf and 0 <= s1 <= n1 < math.inf:
        return float(_pooled_z(float(s0), float(s1), float(n0), float(n1)))

    arrays = [inputs.floats("successes", s0), inputs.floats("successes", s1)]
    arrays += [inputs.floats("patients", n0), inputs.floats("patients", n1)]
    try:
        counts = np.array(np.broadcast_arrays(*arrays))
    except ValueError:
        raise ValueError(
            f"successes and patients have shapes {[array.shape for array in arrays]}; "
            "give shapes that broadcast together"
        ) from None
    s, n = counts[:2], counts[2:]
    inputs.require("patients", n, (n >= 0) & (n < math.inf), "give counts of 0 or more")
    inputs.require("successes", s, (s >= 0) & (s <= n), "give from 0 to that arm's patients")
    return _pooled_z(*arrays)


def predictive_proportions(
    control: BetaMixture,
    treatment: BetaMixture,
    successes: Counts,
    patients: Counts,
    remaining: Counts,
    bound: float,
) -> float:
    """The exact probability that `proportions_z` exceeds `bound` once the `remaining` are read.

    `successes`, `patients` and `remaining` are pairs: control, then treatment. `control` and
    `treatment` are each a `BetaMixture`. They are posteriors, which already include `successes` of
    `patients`.
    """
    mixture.require_kind(BetaMixture, control=control, treatment=treatment)
    (s0, s1), (n0, n1) = _whole_pair("successes", successes), _whole_pair("patients", patients)
    m0, m1 = _whole_pair("remaining", remaining)
    if s0 > n0 or s1 > n1:
        raise ValueError(
            f"successes are {s0, s1} of {n0, n1} patients; give from 0 to that arm's patients"
        )
    futures = _beta_binomial(control, m0), _beta_binomial(treatment, m1)
    probability = _mass_beyond(*futures, s0, s1, n0 + m0, n1 + m1, inputs.number("bound", bound))
    return min(probability, 1.0)


def binomial_interval(successes: int, trials: int, *, level: float = 0.95) -> Interval:
    """The exact two-sided Clopper-Pearson `Interval` for a rate, from `successes` of `trials`.

    It runs from 0 to 1 when there are no trials.
    """
    successes, trials = inputs.count("successes", successes), inputs.count("trials", trials)
    if successes > trials:
        raise ValueError(f"successes is {successes}; give no more than the {trials} trials")
    if not 0 < inputs.number("level", level) < 1:
        raise ValueError(f"level is {level}; give a probability between 0 and 1, such as 0.95")
    tail, failures = (1 - level) / 2, trials - successes
    lower = scipy.special.betaincinv(successes, failures + 1, tail) if successes else 0
    upper = scipy.special.betainccinv(successes + 1, failures, tail) if failures else 1
    return Interval(float(lower), float(upper))


def _pair(name: str, values: Any) -> tuple[Any, Any]:
    try:
        control, treatment = values
    except (TypeError, ValueError):
        raise ValueError(f"{name} is {values!r}; give a pair: control, treatment") from None
    return control, treatment


def _whole_pair(name: str, values: Counts) -> tuple[int, int]:
    control, treatment = _pair(name, values)
    return inputs.count(name, control), inputs.count(name, treatment)


def _beta_binomial(posterior: BetaMixture, patients: int) -> Floats:
    """The probability of 0, 1, … successes among further patients."""
    return _mixed_pmf(np.array((posterior.weights, posterior.a, posterior.b)), patients)


@kernel("f8[:,:], i8")
def _mixed_pmf(components: Floats, patients: int) -> Floats:
    pmf = np.zeros(patients + 1, np.float64)
    for k in range(components.shape[1]):
        weight, a, b = components[0, k], components[1, k], components[2, k]
        log_p = math.lgamma(b + patients) - math.lgamma(b)
        log_p -= math.lgamma(a + b + patients) - math.lgamma(a + b)
        for x in range(patients + 1):
            pmf[x] += weight * math.exp(log_p)
            if x < patients:
                log_p += math.log((patients - x) * (a + x) / ((x + 1) * (b + (patients - x - 1))))
    return pmf


@inline
def _pooled_z(s0: Any, s1: Any, n0: Any, n1: Any) -> Any:
    """For floats or arrays. Where the spread is 0, so is the numerator."""
    spread = n0 * n1 * (s0 + s1) * ((n0 - s0) + (n1 - s1))
    return (s1 * n0 - s0 * n1) * np.sqrt((n0 + n1) / (spread + (spread == 0)))


@kernel("f8[:], f8[:], f8, f8, f8, f8, f8")
def _mass_beyond(
    control: Floats, treatment: Floats, s0: float, s1: float, n0: float, n1: float, bound: float
) -> float:
    # Z rises with treatment successes and falls with control ones, so the winning outcomes lie
    # above a staircase, and one walk along it replaces the whole grid.
    total = winning = 0.0
    x1 = len(treatment) - 1
    for x0 in range(len(control) - 1, -1, -1):
        while x1 >= 0 and _pooled_z(s0 + x0, s1 + x1, n0, n1) > bound:
            winning += treatment[x1]
            x1 -= 1
        total += control[x0] * winning
    return total
