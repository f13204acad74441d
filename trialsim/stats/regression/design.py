"""The columns of a model of arms and covariates, and what a family's fit hands back."""

import math
from typing import NamedTuple

import numpy as np

from trialsim.stats.inputs import Floats, Integers

DEPENDENT = 1e-10  # the share of a column's variance that the others leave unexplained


class DesignMatrix(NamedTuple):
    """Its columns are 1, then each arm but the first, then the standardised covariates."""

    x: Floats
    arms: int
    kept: Integers  # the places of the covariates that add anything
    scales: Floats  # their SDs


class Fitted(NamedTuple):
    """In the design's order. A family without an intercept has 0 for it, with no error."""

    coefficients: Floats
    covariance: Floats
    df: Floats | float = math.inf  # for each arm but the first
    dispersion: float = math.nan  # the variance of a reading, or a count's k


def design_of(arm: Integers, arms: int, covariates: Floats) -> DesignMatrix:
    """A covariate that is constant, or follows from the others, is left out.

    One that follows from the arms would hide their effects, so that raises `LinAlgError`.
    """
    x = np.empty((len(arm), arms + covariates.shape[1]))
    x[:, :arms] = arm[:, None] == np.arange(arms)
    x[:, 0] = 1
    if not covariates.shape[1]:
        return DesignMatrix(x, arms, np.zeros(0, np.int64), np.zeros(0))
    means = x[:, 0] @ covariates / len(arm)
    centred = covariates - means
    scales = np.sqrt(np.einsum("ij,ij->j", centred, centred) / len(arm))
    varies = scales > 1e-12 * np.abs(means)
    x[:, arms:] = centred / np.where(varies, scales, math.inf)
    gram, kept = x.T @ x, list(range(len(scales)))
    if not independent(gram):
        kept = []
        for column in np.flatnonzero(varies).tolist():
            tried = arms + np.array([*kept, column])
            if independent(gram[np.ix_(tried, tried)]):
                kept.append(column)
        x = np.ascontiguousarray(x[:, [*range(arms), *(arms + column for column in kept)]])
        if not independent(x.T @ x):
            raise np.linalg.LinAlgError("a covariate follows from the arms")
    return DesignMatrix(x, arms, np.array(kept, np.int64), scales[kept])


def independent(gram: Floats) -> bool:
    """Whether no column follows from those before it."""
    try:
        left = np.linalg.cholesky(gram).diagonal() ** 2
    except np.linalg.LinAlgError:
        return False
    return bool((left > DEPENDENT * gram.diagonal()).all())
