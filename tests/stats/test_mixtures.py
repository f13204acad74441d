import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import special, stats
from scipy.integrate import quad

from trialsim.stats import BetaMixture, GammaMixture, prob_difference_above, prob_hazard_ratio_below

# Bertsche et al., Statistical Methods in Medical Research 2019;28(4):1272-1289. In years.
HISTORY = GammaMixture([0.78, 0.22], [153.75, 3.12], [51.86, 0.89])
VAGUE = GammaMixture([1], [0.01], [0.01])
ROBUST = GammaMixture([0.624, 0.176, 0.2], [153.75, 3.12, 1], [51.86, 0.89, 1 / 3.08371])

# This prior and the figures it is tested against are from RBesT 1.9-0.
PLACEBO = BetaMixture(
    [0.36903312, 0.15342496, 0.15151168, 0.12603024, 0.2],
    [33.9513487, 19.4400089, 12.269231, 2.2521243, 1],
    [103.0146367, 41.5205219, 55.9202833, 5.4812202, 1],
)


def beta(a, b):
    return BetaMixture([1], [a], [b])


def cdf(mixture, x):
    x = np.asarray(x)[..., None]
    if isinstance(mixture, BetaMixture):
        return stats.beta.cdf(x, mixture.a, mixture.b) @ mixture.weights
    return stats.gamma.cdf(x * mixture.rates, mixture.shapes) @ mixture.weights


@pytest.mark.parametrize(
    ("prior", "probability", "median"),
    [(HISTORY, 0.619885, 0.815663), (VAGUE, 0.387314, 0.925529), (ROBUST, 0.605310, 0.819987)],
)
def test_lume_lung_1(prior, probability, median):
    """The figures are from a separate program; the paper gives only Go and not Go."""
    treatment, control = VAGUE.update(45, 45 / 2.37), prior.update(23, 23 / 2.58)
    assert prob_hazard_ratio_below(0.86, treatment, control) == approx(probability, abs=1e-5)
    below, above = (prob_hazard_ratio_below(median + h, treatment, control) for h in (-1e-5, 1e-5))
    assert below < 0.5 < above


def test_a_vague_prior_is_not_neutral_without_data():
    assert prob_hazard_ratio_below(0.86, VAGUE, HISTORY) == approx(0.969, abs=5e-4)


def test_hazard_ratio_of_single_gammas_is_f_distributed():
    treatment, control = GammaMixture([1], [7], [20]), GammaMixture([1], [12], [15])
    expected = stats.f.cdf(0.8 * (12 / 15) / (7 / 20), 14, 24)
    assert prob_hazard_ratio_below(0.8, treatment, control) == approx(expected)
    assert prob_hazard_ratio_below(0, treatment, control) == 0


def test_gamma_update_is_bayes_rule():
    x = np.linspace(1e-9, 40, 40_001)
    prior = stats.gamma.pdf(x[:, None], HISTORY.shapes, scale=1 / np.array(HISTORY.rates))
    posterior = prior @ HISTORY.weights * x**12 * np.exp(-2.5 * x)
    assert HISTORY.update(12, 2.5).mean() == approx(x @ posterior / posterior.sum())


def test_beta_mixture_matches_rbest():
    assert PLACEBO.mean() == approx(0.30436708)
    weights = [0.19353467, 0.18144830, 0.03136478, 0.15865282, 0.43499943]
    assert PLACEBO.update(4, 2).weights == approx(weights, abs=1e-8)
    observed = prob_difference_above(0, beta(0.5, 1).update(14, 10), PLACEBO.update(1, 5))
    assert observed == approx(0.9917197168, abs=1e-6)


@pytest.mark.parametrize("prior", [HISTORY, PLACEBO])
def test_updates_add_up_and_survive_huge_data(prior):
    assert prior.update(0, 0) == prior == pickle.loads(pickle.dumps(prior))
    assert prior.update(3, 2).update(4, 5).weights == approx(prior.update(7, 7).weights)
    assert prior.update(1e6, 1e6).mean() == approx(1 if prior is HISTORY else 0.5, abs=1e-3)


@pytest.mark.parametrize(
    ("kind", "compare"),
    [(GammaMixture, prob_hazard_ratio_below), (BetaMixture, prob_difference_above)],
)
def test_zero_weights_change_nothing(kind, compare):
    padded, plain = kind([0, 1, 0], [50, 3, 1], [1, 7, 90]).update(9, 1), kind([1], [12], [8])
    assert padded.weights == (0, 1, 0)
    assert padded.mean() == plain.mean()
    assert padded.quantile(0.3) == plain.quantile(0.3)
    assert compare(0.3, padded, padded) == approx(compare(0.3, plain, plain))


@pytest.mark.parametrize(
    "mixture",
    [
        HISTORY,
        ROBUST,
        PLACEBO,
        beta(0.5, 2),
        GammaMixture([0.5, 0.5], [0.05, 5000], [0.05, 1]),
        BetaMixture([0.4, 0.3, 0.3], [0.1, 9000, 2], [5, 1000, 0.8]),
    ],
)
def test_quantiles_and_samples_follow_the_distribution(mixture):
    u = np.array([[1e-12, 1e-4, 0.025, 0.3], [0.5, 0.7, 0.975, 1 - 1e-9]])
    assert cdf(mixture, mixture.quantile(u)) == approx(u, rel=1e-8, abs=0)
    assert mixture.quantile(0.3) == approx(mixture.quantile(u)[0, 3], rel=1e-12)
    assert isinstance(mixture.quantile(0.3), float)
    assert mixture.quantile([0, 1]).tolist() == [0, 1 if hasattr(mixture, "a") else math.inf]
    draws = mixture.sample(np.random.default_rng(0), (50, 100))
    assert draws.shape == (50, 100)
    assert stats.kstest(draws.ravel(), lambda x: cdf(mixture, x)).pvalue > 1e-4


def test_quantiles_that_underflow_are_about_zero():
    assert 0 <= GammaMixture([0.5, 0.5], [0.001, 5], [1, 1]).quantile(0.01) < 1e-300


SHAPES = st.floats(-3, 6).map(lambda power: 10**power)
MODERATE = st.floats(-0.7, 5).map(lambda power: 10**power)


@given(st.integers(1, 2000), SHAPES, SHAPES, SHAPES)
def test_difference_matches_the_finite_sum_for_a_whole_shape(a1, b1, a0, b0):
    i = np.arange(a1)
    logs = special.betaln(a0 + i, b0 + b1) - special.betaln(1 + i, b1) - special.betaln(a0, b0)
    expected = np.sum(np.exp(logs) / (b1 + i))
    assert prob_difference_above(0, beta(a1, b1), beta(a0, b0)) == approx(expected, abs=1e-6)


@given(SHAPES, SHAPES)
def test_difference_of_power_laws(a1, a0):
    assert prob_difference_above(0, beta(a1, 1), beta(a0, 1)) == approx(a1 / (a1 + a0), abs=1e-6)


def difference_by_integration(margin, a1, b1, a0, b0):
    """Over the control's quantiles, with breaks wherever the treatment's tail moves."""
    levels = special.ndtr(np.arange(-6, 7.0))
    moves = np.clip(np.r_[0, special.betaincinv(a1, b1, levels), 1] - margin, 0, 1)
    points = np.unique(np.r_[levels, special.betainc(a0, b0, moves)].round(10))

    def integrand(u):
        return special.betaincc(a1, b1, min(max(special.betaincinv(a0, b0, u) + margin, 0), 1))

    return quad(integrand, 0, 1, points=points, epsabs=1e-8, epsrel=0, limit=300)[0]


@given(st.sampled_from([-0.6, -0.1, 1e-4, 0.05, 0.3, 0.95]), MODERATE, MODERATE, MODERATE, MODERATE)
def test_difference_with_a_margin_matches_integration(margin, a1, b1, a0, b0):
    expected = difference_by_integration(margin, a1, b1, a0, b0)
    assert prob_difference_above(margin, beta(a1, b1), beta(a0, b0)) == approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    "case",
    [
        (0.1, 40_000, 60_000, 3.5, 7.5),
        (0.1, 4.5, 6.5, 30_000, 70_000),
        (0.1, 40_000, 60_000, 30_100, 70_000),
        (-0.02, 0.5, 20.5, 0.5, 20.5),  # none respond
        (0.02, 20.5, 0.5, 20.5, 0.5),  # all respond
        (0.9, 20.1, 0.1, 0.1, 20.1),
        (0.5, 0.1, 0.1, 0.1, 0.1),
    ],
)
def test_hard_differences_match_integration(case):
    result = prob_difference_above(case[0], beta(*case[1:3]), beta(*case[3:]))
    assert result == approx(difference_by_integration(*case), abs=1e-6)


def test_difference_at_the_widest_margins():
    assert prob_difference_above(1, PLACEBO, PLACEBO) == 0
    assert prob_difference_above(-1, PLACEBO, PLACEBO) == approx(1)


def test_rounded_weights_are_rescaled():
    assert BetaMixture([0.33] * 3, [1] * 3, [1] * 3).weights == approx([1 / 3] * 3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: GammaMixture([], [], []), "weights are"),
        (lambda: GammaMixture([0.7, 0.2], [1, 1], [1, 1]), "weights are .* sum to 1"),
        (lambda: GammaMixture([1.5, -0.5], [1, 1], [1, 1]), "weights are"),
        (lambda: GammaMixture([1, math.nan], [1, 1], [1, 1]), "weights are"),
        (lambda: GammaMixture([1], [1, 2], [1]), "shapes has 2 values"),
        (lambda: GammaMixture([1], [1], [0]), "rates is"),
        (lambda: BetaMixture([1], 3, [1]), "a is 3; give a list"),
        (lambda: BetaMixture([1, 0], [1, 1], [1, math.nan]), "b is"),
        (lambda: HISTORY.update(-1, 2), "events is -1"),
        (lambda: HISTORY.update(1, math.inf), "exposure is inf"),
        (lambda: PLACEBO.update(1, -2), "failures is -2"),
        (lambda: PLACEBO.quantile(1.5), "u is 1.5"),
        (lambda: HISTORY.quantile([0.5, math.nan]), r"u\[1\] is nan"),
        (lambda: prob_hazard_ratio_below(-0.3, VAGUE, VAGUE), "threshold is -0.3"),
        (lambda: prob_hazard_ratio_below(1, VAGUE, PLACEBO), "control is a BetaMixture"),
        (lambda: prob_difference_above(10, PLACEBO, PLACEBO), "margin is 10"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("a", "b"), [([0.3, 0.8], [9, 2]), ([5, 1], [0.4, 1]), ([0.5, 1.001], [9, 3])]
)
def test_a_divergent_elir_gives_way_to_the_moments(a, b):
    prior = BetaMixture([0.6, 0.4], a, b)
    mean, square = (
        sum(w * stats.beta(*ab).moment(k) for w, *ab in zip([0.6, 0.4], a, b, strict=True))
        for k in (1, 2)
    )
    with pytest.warns(UserWarning, match="moment method"):
        assert prior.ess() == approx(mean * (1 - mean) / (square - mean**2) - 1)
