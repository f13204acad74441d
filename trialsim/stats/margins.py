"""Two-arm tests against a margin, within strata. Each gives Z and the effect's information."""

import math

import numpy as np
import scipy  # loads scipy.special on first use

from trialsim.stats.inputs import Floats

_NO_INFORMATION = 0.0, 0.0


def hazard_ratio_test(risk_sets: Floats, margin: float) -> tuple[float, float]:
    """The Cox score test of that hazard ratio; Z is positive when arm 1's is lower."""
    n0, n1, d0, d1 = risk_sets.T[:4]
    n, d, share = n0 + n1, d0 + d1, margin * n1 / (n0 + margin * n1)
    variance = float((d * share * (1 - share) * (n - d) / np.maximum(n - 1, 1)).sum())
    if not variance:
        return _NO_INFORMATION
    return float((d * share - d1).sum()) / math.sqrt(variance), variance


def rates_test(successes: Floats, patients: Floats, margin: float) -> tuple[float, float]:
    """The score test that arm 1's rate exceeds arm 0's by `margin`. Rows are strata.

    One stratum gives the test of Farrington and Manning, which at 0 is the pooled test. Several
    give that of Miettinen and Nurminen, which at 0 is the Cochran-Mantel-Haenszel test.
    """
    score = variance = weights = 0.0
    for (s0, s1), (n0, n1) in zip(successes.tolist(), patients.tolist(), strict=True):
        if n0 and n1:
            n = n0 + n1
            p0 = _control_rate(s0, s1, n0, n1, margin)
            p1, weight = p0 + margin, n0 * n1 / n
            spread = p0 * (1 - p0) / n0 + p1 * (1 - p1) / n1
            weights += weight
            score += weight * (s1 / n1 - s0 / n0 - margin)
            variance += weight**2 * spread * (n / (n - 1) if len(patients) > 1 else 1)
    if not variance > 0:
        return _NO_INFORMATION
    return score / math.sqrt(variance), weights**2 / variance


def _control_rate(s0: float, s1: float, n0: float, n1: float, margin: float) -> float:
    """The control's likeliest rate if the difference is `margin`. It is the root of a cubic."""
    n, s = n0 + n1, s0 + s1
    if margin == 0:
        return s / n
    b = ((n1 + 2 * n0) * margin - n - s) / n
    c = ((n0 * margin - n - 2 * s0) * margin + s) / n
    q = b**3 / 27 - b * c / 6 + s0 * margin * (1 - margin) / (2 * n)
    p = math.sqrt(max(b * b / 9 - c / 3, 1e-100))
    root = 2 * p * math.cos((math.pi + math.acos(min(max(q / p**3, -1), 1))) / 3) - b / 3
    return min(max(root, 0, -margin), 1, 1 - margin)


def means_test(
    means: Floats, patients: Floats, squares: float, margin: float, sd: float | None
) -> tuple[float, float]:
    """The test that arm 1's mean exceeds arm 0's by `margin`. Rows are strata.

    `squares` is the sum of squares about those means. Without a known `sd` this is the t test of
    a linear model in arm and stratum, and Z is the normal deviate with the same p-value.
    """
    sizes = patients.sum(axis=1)
    weights = patients[:, 0] * patients[:, 1] / np.maximum(sizes, 1)
    weight, freedom = float(weights.sum()), int(sizes.sum() - np.count_nonzero(sizes)) - 1
    if not weight or (sd is None and not squares):
        return _NO_INFORMATION
    differences = means[:, 1] - means[:, 0]
    difference = float(weights @ differences) / weight
    squares += float(weights @ (differences - difference) ** 2)
    information = weight / (squares / freedom if sd is None else sd * sd)
    z = (difference - margin) * math.sqrt(information)
    return z_of_t(z, freedom) if sd is None else z, float(information)


def z_of_t(t: float, df: float) -> float:
    """The normal deviate with the same tail."""
    if math.isinf(df):
        return t
    return math.copysign(scipy.special.ndtri(max(scipy.special.stdtr(df, -abs(t)), 1e-300)), t)
