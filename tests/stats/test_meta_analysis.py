import math

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, special, stats

from tests.validation.sections import _go_nogo_priors as published
from trialsim.stats import (
    BetaMixture,
    GammaMixture,
    NormalMixture,
    effect_quantile,
    map_prior,
    map_prior_binary,
    map_prior_normal,
    predictive_value,
    prevalence_needed,
    prob_difference_above,
    prob_hazard_ratio_below,
    time_to_events,
)

LEVELS = [0.001, 0.025, 0.5, 0.975, 0.999]
NORMAL = NormalMixture([0.7, 0.3], [-1, 4], [0.5, 3])
MIXTURES = [published.PUBLISHED, BetaMixture([0.6, 0.4], [30, 2], [90, 3]), NORMAL]


@pytest.mark.parametrize(
    ("means", "ses", "scale"),
    [
        ([-51, -49, -36, -90], [10, 7, 5, 18], 44),
        ([0, 5, 10], [0.01] * 3, 0.1),
        ([1, 1], [9, 1], 1e-3),
    ],
)
def test_the_normal_prior_is_its_closed_form(means, ses, scale):
    """In the second case the data put τ at seven times its prior's scale."""
    tau = np.linspace(0, 15 * scale, 30_001)
    precisions = 1 / (np.square(ses) + tau[:, None] ** 2)
    total = precisions.sum(axis=1)
    mu = precisions @ means / total
    logs = np.log(precisions).sum(axis=1) - np.log(total) - (tau / scale) ** 2
    logs -= (precisions * (means - mu[:, None]) ** 2).sum(axis=1)
    mass = np.exp((logs - logs.max()) / 2)
    mass[0] /= 2
    mass /= mass.sum()
    prior = map_prior_normal(means, ses, scale)
    below = (
        special.ndtr((prior.quantile(LEVELS)[:, None] - mu) / np.sqrt(tau**2 + 1 / total)) @ mass
    )
    assert below == approx(LEVELS, abs=1e-5)
    expected = np.interp(LEVELS[1:], mass.cumsum(), tau + tau[1] / 2)
    assert prior.tau.quantile(LEVELS[1:]) == approx(expected, rel=2e-4)


@pytest.mark.parametrize("binary", [False, True])
def test_sparse_counts_against_a_plain_grid(binary):
    counts, sizes = np.array([0, 1, 6]), np.array([12, 9, 20])
    x, tau = np.linspace(-14, 9, 461), (np.arange(100) + 0.5) * 0.03
    each = (
        stats.binom.pmf(counts, sizes, special.expit(x)[:, None])
        if binary
        else stats.poisson.pmf(counts, sizes * np.exp(x)[:, None])
    )
    density = 0
    for one in tau:
        kernel = np.exp(-(((x[:, None] - x) / one) ** 2) / 2)
        kernel /= kernel[230].sum()
        joint = (kernel @ each).prod(axis=1) * np.exp(-(((x + 1) / 2) ** 2) / 2 - 2 * one**2)
        density = density + kernel @ joint
    mass = density / density.sum()
    link = (map_prior_binary if binary else map_prior)(counts, sizes, 0.5, mu_mean=-1, mu_sd=2).link
    assert link.mean() == approx(mass @ x, abs=1e-3)
    assert link.sd() == approx(math.sqrt(mass @ (x - mass @ x) ** 2), abs=1e-3)


def test_without_heterogeneity_it_is_the_pooled_posterior():
    fit = map_prior([30, 50], [10, 15], 1e-6, mu_sd=1000).fit(1)
    assert [*fit.shapes, *fit.rates] == approx([80, 25], rel=1e-4)


@pytest.mark.parametrize(
    "prior",
    [
        lambda: map_prior([20, 35, 9], [10, 12, 6], 0.3),
        lambda: map_prior_binary([3, 12, 9], [20, 40, 45], 0.5),
        lambda: map_prior_normal([1e6, 1e6 + 3], [1, 2], 2),
    ],
)
def test_fits_improve_and_their_distance_is_the_integral(prior):
    prior = prior()
    fits = [prior.fit(count) for count in (1, 2, 3)]
    one, two, three = map(prior.kl, fits)
    assert one > two > three > 0
    x = prior.quantile(special.ndtr(np.linspace(-4.75, 4.75, 801)))
    density = prior.pdf(x)
    assert integrate.simpson(density, x=x) == approx(1, abs=1e-4)
    assert integrate.simpson(density * np.log(density / fits[1].pdf(x)), x=x) == approx(
        two, abs=1e-4
    )


def test_thin_histories_are_warned_of():
    with pytest.warns(UserWarning, match="one trial says nothing"):
        assert map_prior([500], [100], 0.5).tau.mean() == approx(0.5 * math.sqrt(2 / math.pi), 1e-3)
    with pytest.warns(UserWarning, match="no trial has an event"):
        assert map_prior([0, 0], [10, 20], 0.5).link.mean() < -25
    assert map_prior([0, 0], [10, 20], 0.5, mu_mean=-2, mu_sd=1).link.mean() > -4


@pytest.mark.parametrize("mixture", MIXTURES)
def test_one_interface_serves_every_family(mixture):
    x = mixture.quantile(LEVELS)
    assert mixture.cdf(x) == approx(LEVELS, rel=1e-9)
    assert integrate.quad(mixture.pdf, x[1], x[3], points=x[2:3])[0] == approx(0.95)
    draws = mixture.sample(np.random.default_rng(1), 40_000)
    assert stats.kstest(draws, mixture.cdf).pvalue > 1e-4
    assert draws.mean() == approx(mixture.mean(), abs=4 * mixture.sd() / 200)
    assert mixture.pdf(-1e3) == 0


@pytest.mark.parametrize("method", ["elir", "moment", "morita", "morita_mean"])
def test_one_component_is_worth_its_own_size(method):
    for a, b in ((0.5, 0.5), (1, 1), (3, 9)):
        assert GammaMixture([1], [a], [b]).ess(method) == approx(a)
        assert BetaMixture([1], [a], [b]).ess(method) == approx(a + b)
    assert NormalMixture([1], [3], [2]).ess(method, sd=10) == approx(25)


@pytest.mark.parametrize("mixture", MIXTURES)
def test_effect_quantiles_against_draws(mixture):
    other, rng = mixture.update(3, 2), np.random.default_rng(1)
    one, two = other.sample(rng, 40_000), mixture.sample(rng, 40_000)
    effects = one / two if isinstance(mixture, GammaMixture) else one - two
    for u in LEVELS:
        share = np.mean(effects < effect_quantile(u, other, mixture))
        assert share == approx(u, abs=4 * math.sqrt(u * (1 - u) / 40_000))


@pytest.mark.parametrize("u", [0.02, 0.5, 0.9])
def test_the_quantile_of_an_arm_without_events(u):
    empty, full = published.VAGUE.update(0, 3), published.VAGUE.update(9, 3)
    for arms in ((empty, full), (full, empty)):
        assert prob_hazard_ratio_below(effect_quantile(u, *arms), *arms) == approx(u, abs=1e-6)


def test_the_difference_of_normal_mixtures_is_the_integral():
    other = NORMAL.update(1, 2)
    expected = integrate.quad(lambda x: other.pdf(x) * NORMAL.cdf(x - 0.4), -20, 20, points=[-1])
    assert prob_difference_above(0.4, other, NORMAL) == approx(expected[0])


def test_events_can_come_before_accrual_ends():
    time = time_to_events(10, [100], [2], accrual=3)
    assert time < 3
    assert integrate.quad(lambda entry: -math.expm1(2 * (entry - time)), 0, time)[0] == approx(0.3)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: map_prior([1, 2], [3], 0.5), "one number for each trial"),
        (lambda: map_prior([], [], 0.5), "one number for each trial"),
        (lambda: map_prior([1, -2], [3, 3], 0.5), r"events\[1\] is -2"),
        (lambda: map_prior([1, 2], [3, 0], 0.5), r"exposure\[1\] is 0"),
        (lambda: map_prior([1, math.nan], [3, 1], 0.5), "finite"),
        (lambda: map_prior([1, 2], [3, 3], 0), "tau_scale is 0"),
        (lambda: map_prior([1, 2], [3, 3], 44), "logarithmic scale"),
        (lambda: map_prior_binary([5, 2], [3, 3], 1), "from 0 to the trial's patients"),
        (lambda: map_prior_normal([5, 2], [1, 0], 1), "standard error above 0"),
        (lambda: map_prior_normal([0, 1e9], [1, 1], 1e-3), "scale of their differences"),
        (lambda: map_prior_normal([5, 2], [1, 1], 1).fit(0), "components is 0"),
        (lambda: map_prior_normal([5, 2], [1, 1], 1).kl(MIXTURES[0]), "give a NormalMixture"),
        (lambda: NormalMixture([1], [math.inf], [1]), "finite"),
        (lambda: NORMAL.update(1, 0), "above 0"),
        (lambda: NORMAL.robustify(20, sd=1), "from 0 to 1"),
        (lambda: NORMAL.ess("elire", sd=1), "give elir"),
        (lambda: effect_quantile(0.5, NORMAL, MIXTURES[0]), "give a NormalMixture"),
        (lambda: time_to_events(90, [30, 60], [3, 2]), "fewer than the 90"),
        (lambda: predictive_value(50, true_positive=0.8, false_positive=0.2), "from 0 to 1"),
        (lambda: prevalence_needed(0.5, true_positive=0, false_positive=0), "0 out of 0"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(ValueError, match=words):
        call()
