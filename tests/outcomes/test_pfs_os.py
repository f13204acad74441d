import math
import re

import attrs
import numpy as np
import pytest
from scipy import integrate, stats

from tests.outcomes.helpers import LEVEL, THREE, TWO, assert_share, assert_statistic, sample
from trialsim.contract.endpoints import Endpoint
from trialsim.outcomes import PfsOs

LN2 = math.log(2)
PFS_ONLY = PfsOs(
    pfs_median=5, os_median=12, kendall=0.5, pfs_hazard_ratio={"low": 0.8, "high": 0.55}
)


def joint(**fields):
    return PfsOs(pfs_median=5, os_median=12, **fields)


@pytest.mark.parametrize(
    "rank",
    [{"kendall": 0}, {"kendall": 0.5}, {"kendall": 0.999}, {"spearman": 0}, {"spearman": 0.6}],
)
def test_both_margins_are_exponential(rank):
    result = sample(joint(pfs_hazard_ratio=0.55, os_hazard_ratio=0.7, **rank), "treatment")
    for name, median in [("pfs", 5 / 0.55), ("os", 12 / 0.7)]:
        assert stats.kstest(result[name], stats.expon(scale=median / LN2).cdf).pvalue > LEVEL
    assert (result["pfs"] <= result["os"]).all()


def test_joint_survival_is_gumbels():
    result, death = sample(joint(kendall=0.5)), LN2 / 12
    progression = math.sqrt((LN2 / 5) ** 2 - death**2)
    for s, t in [(1, 3), (4, 12), (10, 30)]:
        expected = math.exp(-math.hypot(progression * s, death * t))
        assert_share((result["pfs"] > s) & (result["os"] > t), expected)


@pytest.mark.parametrize(("arm", "pearson", "deaths"), [("control", 0.67, 17), ("high", 0.85, 57)])
def test_described_values_match_the_simulation(arm, pearson, deaths):
    line = f"pfs and os, {arm}: Pearson correlation {pearson}, {deaths}% of PFS events are deaths"
    assert line in PFS_ONLY.describe(THREE)
    pfs, os = sample(PFS_ONLY, arm, THREE).values()
    assert_statistic(lambda x, y: np.corrcoef(x, y)[0, 1], pfs, os, pearson, rounding=0.005)
    assert_statistic(lambda x, y: np.mean(x == y), pfs, os, deaths / 100, rounding=0.005)


def test_independence_leaves_the_ratio_of_medians():
    assert re.search(r"correlation 0\.42, 42% ", joint(kendall=0).describe(TWO)[2])


@pytest.mark.parametrize("value", [0, 0.3, 0.8])
@pytest.mark.parametrize(
    ("kind", "measure"), [("kendall", stats.kendalltau), ("spearman", stats.spearmanr)]
)
def test_rank_correlation_is_of_the_named_kind(kind, measure, value):
    # Death so remote that it never comes first, which makes PFS the latent progression.
    pfs, os = sample(PfsOs(pfs_median=1, os_median=1e9, **{kind: value})).values()
    assert_statistic(lambda x, y: measure(x, y).statistic, pfs, os, value)


def test_spearman_matches_the_copulas_integral():
    def copula(a, b):
        return math.exp(-math.hypot(math.log(a), math.log(b)))

    spearman = 12 * integrate.dblquad(copula, 0, 1, 0, 1)[0] - 3
    by_spearman, by_kendall = (
        sample(joint(**r), n=100) for r in ({"spearman": spearman}, {"kendall": 0.5})
    )
    np.testing.assert_allclose(by_spearman["pfs"], by_kendall["pfs"], rtol=1e-5)


def test_an_effect_on_pfs_alone_moves_no_death():
    control, high = (sample(PFS_ONLY, arm, THREE) for arm in ("control", "high"))
    np.testing.assert_array_equal(high["os"], control["os"])
    assert (high["pfs"] >= control["pfs"]).all()
    assert [PFS_ONLY.effect(name, "high", THREE, None) for name in ("pfs", "os", "response")] == [
        0.55,
        1,
        None,
    ]


@pytest.mark.parametrize("rho", [0, 0.6, 1])
def test_response(rho):
    plain = joint(kendall=0.5, pfs_hazard_ratio=0.5)
    rates = {"control": 0.2, "treatment": 0.3}
    model = attrs.evolve(plain, response=rates, response_at=10, response_correlation=rho)
    assert_share(sample(model)["response"], 0.2)
    pfs, os, response = sample(model, "treatment").values()
    assert_share(response, 0.3)
    assert not response[pfs <= 10].any()
    np.testing.assert_array_equal([pfs, os], list(sample(plain, "treatment").values()))
    assert model.effect("response", "treatment", TWO, None) == 0.1

    # Half are progression-free at month 10, so 60% of those respond and half pass month 20.
    normal = stats.multivariate_normal(cov=[[1, rho], [rho, 1]], allow_singular=True)
    expected = 0.5 if rho == 1 else normal.cdf([0, stats.norm.ppf(0.6)])
    assert_share(((pfs > 20) & (response == 1))[pfs > 10], expected)


def test_everyone_who_is_progression_free_may_respond():
    pfs, _, response = sample(joint(kendall=0.5, response=0.5, response_at=5)).values()
    np.testing.assert_array_equal(response, pfs > 5)


def test_endpoints():
    survival = {"pfs": Endpoint("survival", includes="os"), "os": Endpoint("survival")}
    assert PFS_ONLY.endpoints() == survival
    model = joint(kendall=0.5, response=0.2, response_at=5)
    assert model.endpoints() == survival | {"response": Endpoint("binary", at=5)}
    line = "response, control: probability 20%, with 50% progression-free at month 5"
    assert line in model.describe(TWO)
