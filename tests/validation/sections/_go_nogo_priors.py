"""The figures of the Go/NoGo method that need no simulated trials."""

import math

import numpy as np
from scipy import special

from tests.validation.figures import FITTED, Figure
from tests.validation.sections import _plain_go_nogo as plain
from trialsim import stats
from trialsim.stats import GammaMixture

HISTORY = [544, 620, 429], [177, 205, 155]  # events, and years
PUBLISHED = GammaMixture([0.78, 0.22], [153.75, 3.12], [51.86, 0.89])
PUBLISHED_SINGLE = GammaMixture([1], [16.59], [5.46])
VAGUE = GammaMixture([1], [0.01], [0.01])
TAU_SCALE = 0.5**0.5
_FIT = ("one gamma: shape", "one gamma: rate", "weight 1", "shape 1", "rate 1", "shape 2", "rate 2")


def parameters(one, two):
    components = [each for pair in zip(two.shapes, two.rates, strict=True) for each in pair]
    return [*one.shapes, *one.rates, two.weights[0], *components]


def fits(samples):
    """The paper fitted 10,000 draws, so its error is the spread of such fits."""
    prior, rng, refitted = stats.map_prior(*HISTORY, TAU_SCALE), np.random.default_rng(1), []
    ours = prior.fit(1), prior.fit(2)
    for _ in range(samples):
        draws = prior.quantile(rng.uniform(1e-6, 1 - 1e-6, 10_000))
        again = (plain.gammas_fitted_to(draws, e.weights, e.shapes, e.rates) for e in ours)
        refitted.append(parameters(*(GammaMixture(*each) for each in again)))
    rows = (
        _FIT,
        parameters(PUBLISHED_SINGLE, PUBLISHED),
        parameters(*ours),
        np.std(refitted, 0, ddof=1),
    )
    return [
        Figure("The prior", name + FITTED, *row, 0.005) for name, *row in zip(*rows, strict=True)
    ]


def worked_examples():
    rates = {"true_positive": 0.8, "false_positive": 0.2}
    years = stats.time_to_events(67.5, [30, 60], [3, 2.25])
    treatment = VAGUE.update(45, 45 / 2.37)
    borrowing, alone = (
        stats.prob_hazard_ratio_below(0.86, treatment, prior.update(23, 23 / 2.58))
        for prior in (PUBLISHED, VAGUE)
    )
    needed = stats.prevalence_needed(0.6, **rates)
    return [
        Figure("Planning", "years to 67.5 events", 0.5620, years, 0, 5e-5),
        Figure("Planning", "prevalence for a predictive value of 0.6", 0.273, needed, 0, 5e-4),
        Figure(
            "Planning",
            "predictive value at 0.5",
            0.8,
            stats.predictive_value(0.5, **rates),
            0,
            0.005,
        ),
        Figure("LUME-Lung 1", "Go with borrowing: P(HR < 0.86)", 0.5, borrowing, at_least=True),
        Figure("LUME-Lung 1", "no Go without it", 0.5, alone, at_most=True),
    ]


def _hazards():
    trials = [lambda x, d=d, t=t: d * x - t * np.exp(x) for d, t in zip(*HISTORY, strict=True)]
    on_a_grid = plain.prior_on_a_grid(trials, 1.08, 0.04, math.sqrt(1000), TAU_SCALE)
    return stats.map_prior(*HISTORY, TAU_SCALE), on_a_grid, np.exp


def _rates():
    data = [23, 12, 19, 9, 39, 6, 9, 10], [107, 44, 51, 39, 139, 20, 78, 35]
    trials = [
        lambda x, r=r, n=n: r * x - n * np.logaddexp(0, x) for r, n in zip(*data, strict=True)
    ]
    return (
        stats.map_prior_binary(*data, 1),
        plain.prior_on_a_grid(trials, -1.1, 0.1, 2, 1),
        special.expit,
    )


def _means():
    data = [-51, -49, -36, -47, -90, -54], [10.2, 6.8, 4.9, 19.7, 17.6, 11.6]
    trials = [lambda x, m=m, s=s: -(((x - m) / s) ** 2) / 2 for m, s in zip(*data, strict=True)]
    return (
        stats.map_prior_normal(*data, 44, mu_sd=88),
        plain.prior_on_a_grid(trials, -50, 4, 88, 44),
        float,
    )


HISTORIES = {"The paper's hazards": _hazards, "Eight rates": _rates, "Six means": _means}


def against_a_grid(case):
    prior, (tau, quantile), unlink = HISTORIES[case]()
    rows = [("mean τ", tau, prior.tau.mean())]
    for level in (0.025, 0.25, 0.5, 0.75, 0.975):
        rows.append((f"{level:.1%} quantile", unlink(quantile(level)), prior.quantile(level)))
    return [Figure(case, name, x, float(ours), 0, 1e-3 * abs(x)) for name, x, ours in rows]
