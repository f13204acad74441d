"""The reference cases are from two other quadratures, which agree to 1e-5."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from trialsim.stats.borrowing.estimates import exchangeable
from trialsim.stats.borrowing.joint_normal import JointNormals
from trialsim.stats.borrowing.likelihoods import AmongLikelihoods
from trialsim.stats.borrowing.prior import Borrowing
from trialsim.stats.on_grid import OnGrid

CASES = json.loads(Path(__file__).with_name("hierarchical.json").read_text("utf-8"))
LEVELS = np.array([0.025, 0.5, 0.975])


def given(case):
    prior = Borrowing(case["mean"], case["sd"], case["tau_scale"])
    return np.array(case["estimates"]), np.array(case["covariance"]), prior


def among_estimates(estimates, covariance, prior):
    return JointNormals(estimates, covariance, exchangeable(estimates, covariance, prior))


def on_a_grid(estimates, variances, prior):
    def log_likelihood(values):
        return stats.norm.logpdf(estimates[:, None], values, np.sqrt(variances)[:, None])

    return AmongLikelihoods(log_likelihood, estimates, variances, prior)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_the_reference_posteriors(case):
    found, expected = among_estimates(*given(case)), case["theta"]
    groups = [found.marginal(group) for group in range(len(case["estimates"]))]
    for name, of in {
        "mean": lambda own: own.mean(),
        "sd": lambda own: own.sd(),
        "quantiles": lambda own: own.quantile(LEVELS),
        "p_above_zero": lambda own: 1 - own.cdf(0),
        "p_above_delta": lambda own: 1 - own.cdf(case["delta"]),
    }.items():
        np.testing.assert_allclose([of(own) for own in groups], expected[name], atol=2e-5)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_joint_draws_give_the_reference_chances_of_being_the_largest(case):
    estimates, covariance, prior = given(case)
    posteriors = [among_estimates(estimates, covariance, prior)]
    if np.count_nonzero(covariance) == len(estimates):
        posteriors.append(on_a_grid(estimates, np.diag(covariance), prior))
    for posterior in posteriors:
        draws = posterior.sample(np.random.default_rng(1), 100_000)
        leads = draws == draws.max(axis=1, keepdims=True)
        shares = (leads / leads.sum(axis=1, keepdims=True)).mean(axis=0)
        np.testing.assert_allclose(shares, case["p_largest"], atol=4 * 0.5 / 100_000**0.5)


@pytest.mark.parametrize("chance", [1, 0.5])
@pytest.mark.parametrize("tau_scale", [0, 0.05, 0.5, 3])
@pytest.mark.parametrize("case", CASES[:2], ids=lambda case: case["id"])
def test_the_grid_agrees_with_the_normal_mixture(case, tau_scale, chance):
    estimates, covariance, _ = given(case)
    prior = Borrowing(0.2, 2, tau_scale, chance, -0.3, 1.5)
    exact = among_estimates(estimates, covariance, prior)
    grid = on_a_grid(estimates, np.diag(covariance), prior)
    for group in range(len(estimates)):
        points = exact.marginal(group).quantile(LEVELS)
        np.testing.assert_allclose([grid.marginal(group).cdf(x) for x in points], LEVELS, atol=1e-3)


def test_a_skewed_distribution_on_a_coarse_grid():
    known, nodes = stats.loggamma(3), np.arange(-8, 4, 0.3)
    found = OnGrid(nodes, known.pdf(nodes))
    np.testing.assert_allclose([found.cdf(x) for x in known.ppf(LEVELS)], LEVELS, atol=2e-3)
