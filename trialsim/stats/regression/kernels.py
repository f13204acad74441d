"""Log likelihoods, each with its score and information. `x` has a row for each patient."""

import math

import numpy as np

from trialsim.stats.inputs import Flags, Floats, Integers
from trialsim.stats.jit import inline, kernel

Curve = tuple[float, Floats, Floats]  # a log likelihood, its score, and the information


@inline
def _predicted(x: Floats, i: int, beta: Floats) -> float:
    total = 0.0
    for j in range(x.shape[1]):
        total += x[i, j] * beta[j]
    return total


@inline
def _add(x: Floats, i: int, pull: float, weight: float, score: Floats, info: Floats) -> None:
    """One patient's share, in the lower triangle."""
    for j in range(x.shape[1]):
        score[j] += pull * x[i, j]
        for k in range(j + 1):
            info[j, k] += weight * x[i, j] * x[i, k]


@inline
def _mirrored(info: Floats) -> Floats:
    for j in range(len(info)):
        for k in range(j):
            info[k, j] = info[j, k]
    return info


@inline
def _both_chances(logit: float) -> tuple[float, float]:
    """A probability and its complement, each exact when it is small."""
    small = math.exp(-abs(logit))
    likely = 1 / (1 + small)
    return (likely, small * likely) if logit > 0 else (small * likely, likely)


@kernel("f8[:,:], f8[:], f8[:]")
def logistic(x: Floats, y: Floats, beta: Floats) -> Curve:
    total, score, info = 0.0, np.zeros(len(beta)), np.zeros((len(beta), len(beta)))
    for i in range(len(y)):
        one, zero = _both_chances(_predicted(x, i, beta))
        total += math.log(one if y[i] else zero)
        _add(x, i, zero if y[i] else -one, one * zero, score, info)
    return total, score, _mirrored(info)


@kernel("f8[:,:], i8[:], f8[:]")
def ordinal(x: Floats, category: Integers, parameters: Floats) -> Curve:
    """Proportional odds. The thresholds follow the slopes, and categories are counted from 0."""
    size, first = len(parameters), x.shape[1]
    total, score, info = 0.0, np.zeros(size), np.zeros((size, size))
    for i in range(len(category)):
        shift, above = _predicted(x, i, parameters), first + category[i]
        has_top, has_floor = above < size, above > first
        top, over = _both_chances(parameters[above] - shift) if has_top else (1.0, 0.0)
        floor, rest = _both_chances(parameters[above - 1] - shift) if has_floor else (0.0, 1.0)
        chance = top - floor if floor < 0.5 else rest - over
        if not chance > 0:  # the thresholds are out of order
            return -math.inf, score, info
        total += math.log(chance)
        up, down = top * over / chance, -floor * rest / chance  # the score for each threshold
        both = up * down
        at_top, at_floor = up * (up - over + top), down * (down - rest + floor)
        _add(x, i, -up - down, at_top + at_floor + 2 * both, score, info)
        if has_top:
            score[above] += up
            info[above, above] += at_top
            for j in range(first):
                info[above, j] -= (at_top + both) * x[i, j]
        if has_floor:
            score[above - 1] += down
            info[above - 1, above - 1] += at_floor
            for j in range(first):
                info[above - 1, j] -= (at_floor + both) * x[i, j]
        if has_top and has_floor:
            info[above, above - 1] += both
    return total, score, _mirrored(info)


@kernel("f8[:,:], f8[:], f8[:], f8[:], f8[:]")
def negative_binomial(
    x: Floats, y: Floats, exposure: Floats, more_than: Floats, parameters: Floats
) -> Curve:
    """The log of the dispersion k follows the slopes; without it, this is Poisson's.

    `more_than[j]` patients have more than j events. The slopes get their expected information,
    under which they are independent of k. Terms without a parameter are left out.
    """
    size, last = len(parameters), x.shape[1]
    total, score, info = 0.0, np.zeros(size), np.zeros((size, size))
    k = math.exp(parameters[last]) if size > last else 0.0
    for i in range(len(y)):
        log_rate = _predicted(x, i, parameters)
        mean = exposure[i] * math.exp(log_rate)
        shrink = 1 / (1 + k * mean)
        _add(x, i, (y[i] - mean) * shrink, mean * shrink, score, info)
        if not k:
            total += y[i] * log_rate - mean
            continue
        spread = math.log1p(k * mean)
        total += y[i] * log_rate - (y[i] + 1 / k) * spread
        score[last] += spread / k - (1 + k * y[i]) * mean * shrink
        info[last, last] += spread / k - mean * shrink + k * mean * (y[i] - mean) * shrink**2
    if k:
        for j in range(1, len(more_than)):
            total += more_than[j] * math.log1p(k * j)
            score[last] += more_than[j] * k * j / (1 + k * j)
            info[last, last] -= more_than[j] * k * j / (1 + k * j) ** 2
        # Far from its maximum the curve bends the other way, and a step must still climb.
        info[last, last] = max(float(info[last, last]), abs(float(score[last])), 1e-12)
    return total, score, _mirrored(info)


@kernel("f8[:,:], f8[:], b1[:], i8[:], f8[:]")
def cox(x: Floats, time: Floats, event: Flags, stratum: Integers, beta: Floats) -> Curve:
    """Efron's partial likelihood. Patients are in order of stratum, and then latest first."""
    size, n = len(beta), len(time)
    total, score, info = 0.0, np.zeros(size), np.zeros((size, size))
    # Sums of the risks, times x, and times its products: of those at risk, and of tied events.
    risk, first, second = 0.0, np.zeros(size), np.zeros((size, size))
    tied, tied_first, tied_second = 0.0, np.zeros(size), np.zeros((size, size))
    mean, events = np.zeros(size), 0
    for i in range(n):
        log_risk = _predicted(x, i, beta)
        own = math.exp(log_risk)
        risk += own
        _add(x, i, own, own, first, second)
        if event[i]:
            total, tied, events = total + log_risk, tied + own, events + 1
            _add(x, i, own, own, tied_first, tied_second)
            for j in range(size):
                score[j] += x[i, j]
        ends_stratum = i + 1 == n or stratum[i + 1] != stratum[i]
        if not ends_stratum and time[i + 1] == time[i]:
            continue
        for gone in range(events):
            share = gone / events
            left = risk - share * tied
            total -= math.log(left)
            for j in range(size):
                mean[j] = (first[j] - share * tied_first[j]) / left
                score[j] -= mean[j]
                for k in range(j + 1):
                    square = (second[j, k] - share * tied_second[j, k]) / left
                    info[j, k] += square - mean[j] * mean[k]
        if events:
            tied, events = 0.0, 0
            tied_first.fill(0.0)
            tied_second.fill(0.0)
        if ends_stratum:
            risk = 0.0
            first.fill(0.0)
            second.fill(0.0)
    return total, score, _mirrored(info)
