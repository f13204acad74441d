"""The lognormal regression's posterior, and the trials that are completed from it."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from statsmodels.base.model import GenericLikelihoodModel

from tests.outcomes.helpers import LEVEL, assert_share
from trialsim.stats.survival.lognormal import NormalBelief, laplace_posterior
from trialsim.stats.survival.tumour_imputation import completed_times

PRIOR = NormalBelief(
    np.array([2, 0.5, 0.0]), np.linalg.inv([[0.2, 0.1, 0], [0.1, 0.3, 0], [0, 0, 0.05]])
)


def censored(size, shift=0.0, sigma=0.8):
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(size), rng.normal(size=size)])
    dies, ends = rng.normal(design @ [2 + shift, 0.6], sigma), rng.normal(2 + shift, 1, size)
    return design, np.minimum(dies, ends), dies <= ends


def test_a_vague_prior_gives_the_maximum_likelihood_fit_of_statsmodels():
    design, log_time, event = censored(200)

    class Censored(GenericLikelihoodModel):
        def loglikeobs(self, at):
            each = stats.norm(design @ at[:2], math.exp(at[2]))
            return np.where(event, each.logpdf(log_time), each.logsf(log_time))

    model = Censored(log_time, design, extra_params_names=["log_sigma"])
    fit = model.fit([2, 0, 0], method="bfgs", disp=False)
    found = laplace_posterior(NormalBelief(np.zeros(3), 1e-8 * np.eye(3)), design, log_time, event)
    assert found.mean == approx(fit.params, abs=2e-4)
    assert np.linalg.inv(found.precision) == approx(fit.cov_params(), abs=1e-5)


@pytest.mark.parametrize(
    ("size", "shift", "sigma", "deaths"),
    [(30, 0, 0.8, True), (30, 0, 0.8, False), (1, 0, 0.8, True), (300, 12, 0.01, True)],
)
def test_the_mode_and_curvature_are_the_posteriors(size, shift, sigma, deaths):
    design, log_time, event = censored(size, shift, sigma)
    event &= deaths
    found = laplace_posterior(PRIOR, design, log_time, event)

    def height(step):
        at = found.mean + step
        each = stats.norm(design @ at[:2], math.exp(at[2]))
        likelihood = np.where(event, each.logpdf(log_time), each.logsf(log_time)).sum()
        return likelihood - (at - PRIOR.mean) @ PRIOR.precision @ (at - PRIOR.mean) / 2

    # Each step is a hundredth of a standard deviation, in a direction of its own.
    directions = np.random.default_rng(0).normal(size=(6, 3))
    for step in (0.01 * each / math.sqrt(each @ found.precision @ each) for each in directions):
        assert (height(step) - height(-step)) / 0.02 == approx(0, abs=2e-3)
        assert (2 * height(0) - height(step) - height(-step)) / 0.01**2 == approx(1, rel=1e-3)


def test_no_data_leave_the_prior_whose_draws_have_its_covariance():
    found = laplace_posterior(PRIOR, *censored(0))
    draws = found.sample(np.random.default_rng(0), 20_000) - PRIOR.mean
    squares = np.einsum("di,ij,dj->d", draws, PRIOR.precision, draws)
    assert stats.kstest(squares, stats.chi2(3).cdf).pvalue > LEVEL


def complete(so_far, reduction=0.5, *, dropout=0.0, follow_up=math.inf, draws=20_000):
    """A dead patient, one who has left, one at risk, and one to come, with fixed parameters."""
    time = np.array([1.0, 2.0, so_far])
    status = time, np.log(time), np.array([True, False, False]), np.array([False, False, True])
    patients = np.array([0, 0, 1, 0]), np.array([0, 0, 2]), np.array([-1.0, 0.0, 2.0])
    parameters = [2, -0.3, -3, -0.4, 1.0], 0.6, [0.2, 0.7], 0.8, [0.2, 0.3, 0.5]
    return completed_times(
        *status,
        *patients,
        np.array([0, 0, reduction], float),
        *(np.array([each] * draws, float) for each in parameters),
        dropout,
        follow_up,
        np.random.default_rng(0),
    )


@pytest.mark.parametrize("bound", [-3, 0, 0.49, 0.51, 4, 40])
@pytest.mark.parametrize(("reduction", "centre", "sd"), [(0.5, -1.3, 0.6), (math.nan, -1.1, 1.0)])
def test_the_living_die_by_the_truncated_regression(bound, reduction, centre, sd):
    time, event = complete(math.exp(centre + sd * bound), reduction)
    assert (time[:, :2] == [1, 2]).all() and (event == [True, False, True, True]).all()
    z = (np.log(time[:, 2]) - centre) / sd
    assert stats.kstest(z, stats.truncnorm(bound, np.inf).cdf).pvalue > LEVEL


def test_new_patients_mix_the_strata_and_the_sizes_seen():
    centres = np.add.outer([2, 1.7, -1], -0.4 * np.array([-1, 0, 2])) + 0.2

    def mixture(x):
        return stats.norm.cdf(x[:, None, None] - centres).mean(axis=2) @ [0.2, 0.3, 0.5]

    assert stats.kstest(np.log(complete(1.0)[0][:, 3]), mixture).pvalue > LEVEL


def test_patients_leave_from_their_last_news_and_follow_up_ends():
    time, event = complete(3.0, reduction=50, dropout=0.2, follow_up=8.0)  # who would never die
    assert not event[:, 2].any() and time[:, 2].min() > 3 and time.max() == 8
    assert_share(time[:, 2] == 8, math.exp(-0.2 * 5))
