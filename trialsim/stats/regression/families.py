"""The fits of the families with one outcome for each patient. Each may raise `LinAlgError`."""

import functools
import math

import numpy as np
import scipy  # loads scipy.special on first use

from trialsim.stats.inputs import Flags, Floats, Integers
from trialsim.stats.regression import kernels
from trialsim.stats.regression.design import DesignMatrix, Fitted
from trialsim.stats.regression.newton import Maximum, maximised

_LEAST_DISPERSION = 1e-6  # below this a count is Poisson, to rounding


def linear(design: DesignMatrix, y: Floats) -> Fitted:
    x = design.x
    inverse = np.linalg.inv(x.T @ x)
    centre = y.mean()
    beta = inverse @ ((y - centre) @ x)
    residuals, df = y - centre - x @ beta, len(y) - x.shape[1]
    squares = float(residuals @ residuals)
    if df < 1 or squares <= 1e-24 * float(y @ y):
        raise np.linalg.LinAlgError("the readings say nothing of their SD")
    beta[0] += centre
    return Fitted(beta, inverse * (squares / df), df=df, dispersion=squares / df)


def logistic(design: DesignMatrix, y: Floats) -> Fitted:
    start = np.zeros(design.x.shape[1])
    start[0] = scipy.special.logit(y.mean())
    found = maximised(functools.partial(kernels.logistic, design.x, y), start)
    return Fitted(found.parameters, found.covariance)


def standardised(design: DesignMatrix, y: Floats) -> Fitted:
    """Each arm's rate had all these patients been on it, by the logistic model.

    Unlike its odds ratios, differences of these rates mean the same whatever the covariates.
    """
    (beta, covariance, *_), (x, arms, *_) = logistic(design, y), design
    logits = x[:, arms:] @ beta[arms:] + beta[0]
    chances = scipy.special.expit(logits + np.append(0, beta[1:arms])[:, None])
    slopes = chances * (1 - chances) / len(y)
    gradient = slopes @ x
    gradient[:, 1:arms] = np.diag(gradient[:, 0])[:, 1:]
    rates = chances.mean(axis=1)
    # The patients are themselves a sample, and the slopes cost degrees of freedom.
    spread = (chances - rates[:, None]) @ (chances - rates[:, None]).T / len(y) ** 2
    joint = gradient @ covariance @ gradient.T * len(y) / max(len(y) - len(beta), 1) + spread
    if covariance.diagonal()[1:arms].max(initial=0) > 1e5:
        raise np.linalg.LinAlgError("the covariates foretell every outcome")
    against_first = np.eye(arms)
    against_first[1:, 0] = -1
    return Fitted(against_first @ rates, against_first @ joint @ against_first.T)


def ordinal(design: DesignMatrix, y: Floats) -> Fitted:
    """A category that nobody is in is left out, which is the exact maximum."""
    category = np.unique(y).searchsorted(y)
    below = np.bincount(category).cumsum()[:-1] / len(y)
    x = np.ascontiguousarray(design.x[:, 1:])
    start = np.append(np.zeros(x.shape[1]), scipy.special.logit(below))
    found = maximised(functools.partial(kernels.ordinal, x, category), start)
    return _without_intercept(found, x.shape[1])


def negative_binomial(design: DesignMatrix, y: Floats, exposure: Floats) -> Fitted:
    """Counts that vary no more than Poisson's do have their maximum at a dispersion of 0."""
    x, size = design.x, design.x.shape[1]
    more_than = (len(y) - np.bincount(y.astype(np.int64)).cumsum()).astype(np.float64)
    curve = functools.partial(kernels.negative_binomial, x, y, exposure, more_than)
    start = np.zeros(size)
    start[0] = math.log(y.sum() / exposure.sum())
    found, k = maximised(curve, start, 1e-4), 0.0  # Poisson's, roughly
    mean = exposure * np.exp(x @ found.parameters)
    if (moments := float((np.square(y - mean) - y).sum() / (mean @ mean))) > _LEAST_DISPERSION:
        found = maximised(curve, np.append(found.parameters, math.log(moments)), 1e-9)
        k = math.exp(found.parameters[size])
    else:
        found = maximised(curve, found.parameters)
    beta, covariance = found.parameters[:size], found.covariance[:size, :size]
    return Fitted(beta, covariance, dispersion=k)


def cox(design: DesignMatrix, time: Floats, event: Flags, stratum: Integers) -> Fitted:
    order = np.lexsort((-time, stratum)) if stratum.any() else np.argsort(-time)
    x = np.ascontiguousarray(design.x[order, 1:])
    curve = functools.partial(kernels.cox, x, time[order], event[order], stratum[order])
    return _without_intercept(maximised(curve, np.zeros(x.shape[1])), x.shape[1])


def _without_intercept(found: Maximum, size: int) -> Fitted:
    covariance = np.zeros((size + 1, size + 1))
    covariance[1:, 1:] = found.covariance[:size, :size]
    return Fitted(np.append(0, found.parameters[:size]), covariance)
