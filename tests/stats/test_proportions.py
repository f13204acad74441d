import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

from trialsim.stats import BetaMixture, binomial_interval, predictive_proportions, proportions_z

PRIOR = BetaMixture([0.7, 0.3, 0], [6, 0.5, 1], [14, 0.5, 1])


def test_z_is_the_signed_root_of_pearsons_chi_square():
    expected = math.sqrt(stats.chi2_contingency([[10, 40], [27, 43]], correction=False).statistic)
    assert proportions_z((10, 27), (50, 70)) == approx(expected)
    assert proportions_z((27, 10), (70, 50)) == approx(-expected)


@pytest.mark.parametrize(
    ("successes", "patients"),
    [((0, 0), (20, 20)), ((20, 9), (20, 9)), ((0, 3), (0, 9)), ((0, 0), (0, 0))],
)
def test_z_is_zero_without_information(successes, patients):
    assert proportions_z(successes, patients) == 0
    assert proportions_z(np.array(successes)[:, None], patients).tolist() == [0]


def test_z_broadcasts_and_does_not_overflow():
    grid = proportions_z((np.arange(4)[:, None], np.arange(6)), (3, 5))
    assert grid.tolist() == [[proportions_z((i, j), (3, 5)) for j in range(6)] for i in range(4)]
    large = proportions_z(np.array([[1], [2]]) * 10**6, np.array([[3], [5]]) * 10**6)
    assert large[0] == approx(1000 * grid[1, 2])


# Successes, failures and patients still to come.
ARM = st.tuples(st.integers(0, 15), st.integers(0, 15), st.integers(0, 40))


@given(ARM, ARM, st.sampled_from([-math.inf, -1.0, 0.0, 0.5, 1.96, math.inf]))
def test_prediction_matches_enumerating_every_future(control, treatment, bound):
    successes, failures, remaining = np.transpose([control, treatment])
    patients = successes + failures
    posteriors = [PRIOR.update(*arm[:2]) for arm in (control, treatment)]
    x0, x1 = (np.arange(m + 1)[:, None] for m in remaining)
    p0, p1 = (
        stats.betabinom.pmf(x, m, posterior.a, posterior.b) @ posterior.weights
        for x, m, posterior in zip((x0, x1), remaining, posteriors, strict=True)
    )
    wins = proportions_z((successes[0] + x0, successes[1] + x1.T), patients + remaining) > bound
    result = predictive_proportions(*posteriors, successes, patients, remaining, bound)
    assert result == approx(p0 @ wins @ p1, abs=1e-11)


def test_interval_when_all_or_none_respond():
    assert binomial_interval(0, 20) == approx((0, 0.1684), abs=5e-5)
    assert binomial_interval(20, 20) == approx((0.8316, 1), abs=5e-5)
    assert binomial_interval(0, 0) == (0, 1)


@pytest.mark.parametrize(("successes", "trials", "level"), [(1, 7, 0.95), (250, 10_000, 0.9)])
def test_interval_ends_leave_equal_binomial_tails(successes, trials, level):
    lower, upper = binomial_interval(successes, trials, level=level)
    assert stats.binom.sf(successes - 1, trials, lower) == approx((1 - level) / 2)
    assert stats.binom.cdf(successes, trials, upper) == approx((1 - level) / 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: proportions_z(3, (5, 5)), "successes is 3; give a pair"),
        (lambda: proportions_z((1, 6), (5, 5)), r"successes\[1\] is 6"),
        (lambda: proportions_z((math.nan, 1), (5, 5)), r"successes\[0\] is nan"),
        (lambda: proportions_z((0, 1), (-5, 5)), r"patients\[0\] is -5"),
        (lambda: proportions_z(([1, 2], [1, 2, 3]), (5, 5)), "broadcast"),
        (lambda: predictive_proportions(PRIOR, PRIOR, (6, 1), (5, 5), (1, 1), 2), "successes are"),
        (lambda: predictive_proportions(PRIOR, PRIOR, (1, 1), (5, 5), (-1, 1), 2), "remaining is"),
        (lambda: predictive_proportions(PRIOR, 0.3, (1, 1), (5, 5), (1, 1), 2), "treatment is"),
        (lambda: binomial_interval(6, 5), "successes is 6"),
        (lambda: binomial_interval(0.3, 5), "successes is 0.3"),
        (lambda: binomial_interval(1, 5, level=95), "level is 95"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
