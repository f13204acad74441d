"""Reference figures for the tumour-size method, and a plain Gibbs sampler for its joint model."""

import math

import numpy as np
from scipy import special

from trialsim.stats import logrank

RULES = {"bayes": "bayes.probability", "cox": "cox.z", "tumour": "tumour.difference"}
LOOKS = (1, 2, 3)

TRIALS = 1000  # the source's
# Its figures at look 2, which is the look that fits them best, as counts of trials.
RATES = {"bayes": ((607, 816), (85, 184)), "tumour": ((613, 816), (123, 184))}
DEATHS = (10, 50, 90)  # roughly, by look
LAPLACE = 0.02  # the stated accuracy of the rule's normal approximation, in its probability

# In days, as the sources have them.
CENTRE, SD = np.array([5.57, -0.25, -0.0197, 0.90]), np.array([0.20, 0.20, 0.02, 0.40])
SIGMA, LOG_SIGMA_SD = 0.95, 0.15
MONTH, RECRUITS_UNTIL, ENDS = 30.4375, 182.625, 456.5625


def gibbs_probability(look, rng, draws, burn_in=100):
    """The predictive probability in the shipped design, by data augmentation.

    Each sweep draws the unseen reductions and times of death, so it also completes the trial.
    """
    life, seen = look.data["os"], look.data["reduction"].value
    arm, dead, unseen = life.arm, life.event, np.isnan(seen)
    n, log_seen = len(arm), np.log(np.maximum(life.time * MONTH, 1e-9))
    x = np.column_stack([np.ones(n), life.stratum, life.baseline["size"] - 9, np.nan_to_num(seen)])
    theta, sigma, significant = CENTRE, SIGMA, 0
    for sweep in range(burn_in + draws):
        within = [x[arm == each, 3] for each in (0, 1)]
        tau = math.sqrt(sum(len(r) * r.var() for r in within) / rng.chisquare(n - 2))
        gamma = np.array([rng.normal(r.mean(), tau / math.sqrt(len(r))) for r in within])

        centre = x @ theta
        beyond = special.ndtr((centre - log_seen) / sigma) * (1 - rng.random(n))
        y = np.where(dead, log_seen, centre - sigma * special.ndtri(beyond))
        precision = 1 / tau**2 + (theta[3] / sigma) ** 2
        pull = gamma[arm] / tau**2 + theta[3] * (y - x[:, :3] @ theta[:3]) / sigma**2
        x[unseen, 3] = rng.normal(pull / precision, precision**-0.5)[unseen]

        covariance = np.linalg.inv(x.T @ x / sigma**2 + np.diag(SD**-2))
        mean = covariance @ (x.T @ y / sigma**2 + CENTRE / SD**2)
        theta = mean + np.linalg.cholesky(covariance) @ rng.standard_normal(4)
        # Proposed from the likelihood alone, so the prior decides whether it is taken.
        proposed = math.sqrt(np.sum((y - x @ theta) ** 2) / rng.chisquare(n))
        old, new = (math.log(s / SIGMA) ** 2 / (2 * LOG_SIGMA_SD**2) for s in (sigma, proposed))
        sigma = proposed if rng.exponential() > new - old else sigma
        if sweep >= burn_in:
            later_entry, later_y, later_arm = _recruits(look, x, theta, sigma, gamma, tau, rng)
            days, left = np.exp(np.append(y, later_y)), ENDS - life.entry * MONTH
            left = np.append(left, ENDS - later_entry)
            test = logrank(np.minimum(days, left), days <= left, np.append(arm, later_arm))
            significant += abs(test.z) > 1.959964
    return significant / draws


def _recruits(look, x, theta, sigma, gamma, tau, rng):
    n, ecog = 400 - len(x), x[:, 1].sum()
    arm, delta = np.arange(n) % 2, rng.beta(1 + ecog, 1 + len(x) - ecog)
    covariates = (
        np.ones(n),
        rng.random(n) < delta,
        rng.choice(x[:, 2], n),
        rng.normal(gamma[arm], tau),
    )
    entry = rng.uniform(min(look.cutoff * MONTH, RECRUITS_UNTIL), RECRUITS_UNTIL, n)
    return entry, rng.normal(theta @ np.array(covariates), sigma), arm
