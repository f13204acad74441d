"""The chance that the largest of up to four correlated standard normals passes a value.

With F_i(t) the chance that Z_i is the largest given Z_i = t, that is Σ_i ∫ φ(t) F_i(t) dt from z
upwards. F_i(0) is an orthant probability in closed form, and F_i′ is a sum of bivariate normal
probabilities, so one smooth integral is left. It holds for singular correlations too.
"""

import itertools
import math

import numpy as np
import scipy

from trialsim.stats import normal
from trialsim.stats.inputs import Floats

MOST = 4
_SAME = 1 - 1e-10  # variables that correlate above this are one
_SURE = 1 - 1e-14  # stands for a correlation of 1, at which Owen's form would divide by 0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2

Matrix = list[list[float]]


def maximum_tail(z: float, correlation: Floats) -> float:
    """P(max Z > z), for correlations that are not negative."""
    r: Matrix = correlation.tolist()
    kept = [i for i in range(len(r)) if all(r[i][j] < _SAME for j in range(i))]
    r = [[r[i][j] for j in kept] for i in kept]
    single = normal.tail(z)
    if len(r) == 1:
        return single
    # The slope counts with Q(max(s, z)) above 0, and with Q(s) − Q(z) between z and 0.
    start = max(z, 0.0)
    reach = math.sqrt(start**2 + 40) - start
    s = np.concatenate((z * _NODES, start + reach * _NODES))
    tails = scipy.special.ndtr(-s)
    near = single if z > 0 else single - tails[: len(_NODES)]
    weights = np.concatenate((z * _WEIGHTS * near, reach * _WEIGHTS * tails[len(_NODES) :]))
    total = single * sum(_largest_at_zero(r, i) for i in range(len(r))) + _slope(r, s) @ weights
    return min(max(float(total), single), 1.0)


def _largest_at_zero(r: Matrix, i: int) -> float:
    others, angles = [j for j in range(len(r)) if j != i], 0.0
    for j, k in itertools.combinations(others, 2):
        partial = (r[j][k] - r[i][j] * r[i][k]) / math.sqrt((1 - r[i][j] ** 2) * (1 - r[i][k] ** 2))
        angles += math.asin(max(-1.0, min(partial, 1.0)))
    return (1 + 2 * angles / math.pi) / math.pow(2, len(others))


def _slope(r: Matrix, s: Floats) -> Floats:
    """Σ_i F_i′(s): for each pair, the density of their tie at s, with the others below it."""
    pairs = list(itertools.combinations(range(len(r)), 2))
    h = np.array([math.sqrt((1 - r[i][j]) / (1 + r[i][j])) for i, j in pairs])[:, None]
    density = math.sqrt(2 / math.pi) * h * np.exp(-0.5 * (h * s) ** 2)
    if len(r) > 2:
        # Owen's form of the bivariate normal distribution function.
        parts = np.array([_others_given_tie(r, i, j) for i, j in pairs]).T[:, :, None]
        limits = parts[:2] * s
        halves = scipy.special.ndtr(limits) / 2 - scipy.special.owens_t(limits, parts[2:4])
        density *= halves[0] + halves[1] - parts[4]
    return np.asarray(density.sum(axis=0))


def _others_given_tie(r: Matrix, i: int, j: int) -> tuple[float, ...]:
    """The two other variables' standardised limits for s = 1, and their terms in Owen's form."""
    others = [k for k in range(len(r)) if k not in (i, j)]
    k, m = others[0], others[-1]
    plus, minus = 2 * (1 + r[i][j]), 2 * (1 - r[i][j])
    sum_k, gap_k = r[i][k] + r[j][k], r[i][k] - r[j][k]
    sum_m, gap_m = r[i][m] + r[j][m], r[i][m] - r[j][m]
    sd_k = math.sqrt(max(1 - sum_k**2 / plus - gap_k**2 / minus, 1e-24))
    sd_m = math.sqrt(max(1 - sum_m**2 / plus - gap_m**2 / minus, 1e-24))
    covariance = r[k][m] - sum_k * sum_m / plus - gap_k * gap_m / minus
    rho = _SURE if k == m else max(-_SURE, min(covariance / (sd_k * sd_m), _SURE))
    a, b = (1 - 2 * sum_k / plus) / sd_k or 1e-30, (1 - 2 * sum_m / plus) / sd_m or 1e-30
    root = math.sqrt(1 - rho**2)
    return a, b, (b / a - rho) / root, (a / b - rho) / root, 0.5 if a * b < 0 else 0.0
