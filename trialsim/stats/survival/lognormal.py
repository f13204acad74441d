"""Bayesian lognormal regression of censored times, by Laplace's approximation."""

import math
from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.special on first use, which spares other runs a slow import

from trialsim.stats.inputs import Flags, Floats

_LOG_ROOT_2PI = math.log(2 * math.pi) / 2


class NormalBelief(NamedTuple):
    """A multivariate normal distribution of the coefficients and, last, of log sigma."""

    mean: Floats
    precision: Floats

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        """A row for each draw."""
        root = np.linalg.inv(np.linalg.cholesky(self.precision))
        draws: Floats = self.mean + rng.standard_normal((size, len(self.mean))) @ root
        return draws


def laplace_posterior(
    prior: NormalBelief, design: Floats, log_time: Floats, event: Flags
) -> NormalBelief:
    """The normal at the posterior's mode, where log T ~ Normal(design · coefficients, sigma²).

    The mode is found by damped Newton steps from the prior's centre.
    """
    mode = prior.mean
    height, slope, curvature = _log_posterior(mode, prior, design, log_time, event)
    for _ in range(200):
        step = np.linalg.solve(curvature, slope)
        if step @ slope < 1e-6:  # within a thousandth of a standard deviation
            break
        step /= max(abs(step[-1]), 1.0)  # keeps sigma from overflowing
        for _ in range(40):
            tried = _log_posterior(mode + step, prior, design, log_time, event)
            if tried[0] >= height:
                break
            step /= 2
        else:
            break  # only rounding error is left
        mode, (height, slope, curvature) = mode + step, tried
    return NormalBelief(mode, curvature)


def _log_posterior(
    at: Floats, prior: NormalBelief, design: Floats, log_time: Floats, event: Flags
) -> tuple[float, Floats, Floats]:
    """Its value up to a constant, its gradient, and minus its Hessian, made positive definite."""
    sigma, deaths = math.exp(at[-1]), np.count_nonzero(event)
    z = (log_time - design @ at[:-1]) / sigma
    log_density, log_alive = -z * z / 2, scipy.special.log_ndtr(-z)
    hazard = np.exp(log_density - _LOG_ROOT_2PI - log_alive)
    # Minus the first and second derivatives in z of each patient's log likelihood.
    first, second = np.where(event, z, hazard), np.where(event, 1.0, hazard * (hazard - z))
    moves = np.column_stack([design / sigma, z])  # minus the derivatives of z
    pull, gain = prior.precision @ (at - prior.mean), first @ moves

    height = np.where(event, log_density, log_alive).sum() - deaths * at[-1]
    slope = gain - pull
    slope[-1] -= deaths
    safe = prior.precision + (moves.T * second) @ moves
    exact = safe.copy()
    exact[-1] += gain
    exact[:-1, -1] += gain[:-1]
    curvature = exact if np.linalg.eigvalsh(exact)[0] > 0 else safe  # exact near the mode
    return float(height - pull @ (at - prior.mean) / 2), slope, curvature
