"""The Go/NoGo method in plain NumPy and SciPy. It shares no code with trialsim."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats


class Trials(NamedTuple):
    """A row for each. Times are in years, and the last axis is (control, treatment)."""

    events: np.ndarray
    exposure: np.ndarray
    logrank: np.ndarray
    years: np.ndarray


def trials(count, treated, controls, events, times, rng):
    """Entry over a year, in blocks. `times(arm, rng)` gives the patients' years to an event."""
    size, block = treated + controls, 1 + treated // controls
    arm = (rng.random((count, size // block, block)).argsort(axis=2) > 0).reshape(count, size)
    entry = np.sort(rng.random((count, size)), axis=1)
    date = entry + times(arm, rng)
    cutoff = np.sort(date, axis=1)[:, [events - 1]]
    seen, followed = date <= cutoff, np.maximum(np.minimum(date, cutoff) - entry, 0)
    by_arm = [np.stack([(x * ~arm).sum(1), (x * arm).sum(1)], 1) for x in (seen, followed)]
    longest_first = np.argsort(-followed, axis=1)
    arm, seen = (np.take_along_axis(x, longest_first, 1) for x in (arm, seen))
    share = arm.cumsum(axis=1) / np.arange(1, size + 1)  # of those at risk, on treatment
    z = (seen * (share - arm)).sum(1) / np.sqrt((seen * share * (1 - share)).sum(1))
    return Trials(*by_arm, z, cutoff[:, 0])


def chance_below(ratio, found, prior):
    """P(hazard ratio < ratio), with a gamma mixture on the control and a vague treatment."""
    weights, a, b = map(np.array, prior)
    shape, rate = a + found.events[:, [0]], b + found.exposure[:, [0]]
    fit = special.gammaln(shape) - special.gammaln(a) + a * np.log(b) - shape * np.log(rate)
    scaled = ratio * (0.01 + found.exposure[:, [1]])
    each = special.betainc(0.01 + found.events[:, [1]], shape, scaled / (scaled + rate))
    return (special.softmax(np.log(weights) + fit, axis=1) * each).sum(axis=1)


def f_test(found):
    """One less its p-value."""
    return special.betainc(*found.events.T[::-1], found.exposure[:, 1] / found.exposure.sum(1))


def prior_on_a_grid(log_likelihoods, centre, unit, mu_sd, tau_scale):
    """The mean of τ, and the quantile function of a new trial's parameter, on its link scale.

    Each log likelihood is one trial's. `unit` is about the standard error of one of them.
    """
    steps = np.linspace(-5.5, 5.5, 441)
    mu, tau = centre + unit * np.sinh(steps), tau_scale * 5 * ((np.arange(100) + 0.5) / 100) ** 2
    z = np.linspace(-6, 6, 1201)
    weights = np.outer(stats.norm.pdf(tau, 0, tau_scale) * tau**0.5, stats.norm.pdf(mu, 0, mu_sd))
    weights *= np.cosh(steps)
    for i, spread in enumerate(tau):
        for each in log_likelihoods:
            weights[i] *= np.exp(each(mu[:, None] + spread * z) - each(centre)) @ stats.norm.pdf(z)
    weights /= weights.sum()

    def below(x, level):
        return (weights * special.ndtr((x - mu) / tau[:, None])).sum() - level

    def quantile(level):
        return optimize.brentq(below, mu[0], mu[-1], args=(level,))

    return weights.sum(axis=1) @ tau, quantile


def gammas_fitted_to(draws, weights, shapes, rates):
    """By EM, from those starting values."""
    weights, shapes, rates, logs = *map(np.array, (weights, shapes, rates)), np.log(draws)
    for _ in range(200):
        fit = np.log(weights) + shapes * np.log(rates) - special.gammaln(shapes)
        shares = special.softmax(fit + np.outer(logs, shapes) - np.outer(draws, rates), axis=1)
        weights = shares.mean(axis=0)
        means, mean_logs = (x @ shares / shares.sum(axis=0) for x in (draws, logs))
        gaps = np.log(means) - mean_logs
        shapes = optimize.newton(
            lambda a, gaps=gaps: np.log(a) - special.digamma(a) - gaps, 0.5 / gaps
        )
        rates = shapes / means
    return weights, np.atleast_1d(shapes), rates
