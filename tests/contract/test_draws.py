import math
from statistics import NormalDist

import numpy as np
import pytest
from scipy import stats

from trialsim.contract import draws
from trialsim.stats.gamma_quantile import gamma_quantile

U = np.array([0.001, 0.2, 0.5, 0.9, 0.999])


@pytest.mark.parametrize(
    ("draw", "oracle"),
    [
        (draws.Uniform(low=1, high=4), stats.uniform(1, 3)),
        (draws.Normal(mean=2, sd=3), stats.norm(2, 3)),
        (draws.LogNormal(median=6, sigma=0.5), stats.lognorm(0.5, scale=6)),
        (draws.Gamma(mean=3, shape=2), stats.gamma(2, scale=1.5)),
        (draws.Gamma(mean=3, cv=0.5), stats.gamma(4, scale=0.75)),
        (draws.Exponential(mean=5), stats.expon(scale=5)),
        (draws.Weibull(median=5, shape=2), stats.weibull_min(2, scale=5 / math.sqrt(math.log(2)))),
        (draws.Beta(successes=3, failures=7), stats.beta(3, 7)),
        (draws.Hazard(events=6, exposure="2 years"), stats.gamma(6, scale=1 / 24)),
        (
            draws.Choice(values=(9, 1, 4), weights=(2, 1, 1)),
            stats.rv_discrete(values=([1, 4, 9], [0.25, 0.25, 0.5])),
        ),
    ],
)
def test_quantiles_and_means_match_scipy(draw, oracle):
    assert draws.values(draw, U) == pytest.approx(oracle.ppf(U), rel=1e-10)
    assert draw.quantile(0.2) == pytest.approx(oracle.ppf(0.2), rel=1e-10)
    assert draws.mean(draw) == pytest.approx(oracle.mean(), rel=1e-3)


def test_a_quantile_that_takes_one_number_is_a_draw_too():
    class Scalar:
        def quantile(self, u):
            return NormalDist(5, 1).inv_cdf(u)

    assert draws.values(Scalar(), U) == pytest.approx(stats.norm(5, 1).ppf(U))


@pytest.mark.parametrize("shape", [0.01, 0.1, 0.37, 1, 2.04, 30, 1e4, 1e6])
def test_a_column_of_gamma_quantiles_is_exact_but_for_rounding(shape):
    edges = [0, 1e-300, 2.0**-53, 1e-9, 0.5, 1 - 1e-9, 1 - 2.0**-53, 1]
    u = np.concatenate([edges, np.random.default_rng(1).random(20_000)])
    np.testing.assert_allclose(gamma_quantile(shape, u), stats.gamma.ppf(u, shape), rtol=1e-10)
