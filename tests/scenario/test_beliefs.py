"""Draws that have names, go together, follow from each other, or cannot hold."""

import math

import numpy as np
import pytest
from scipy import stats

import trialsim
from tests.engine.helpers import DOSES, PFS_OS
from tests.support import assert_mean, scenario
from trialsim import ScenarioError
from trialsim.contract.draws import Uniform
from trialsim.engine.randomness import Randomness
from trialsim.report.views import Views
from trialsim.scenario.compiled import compiled

PFS = {"name": "pfs", "draw": "lognormal", "median": 0.65, "sigma": 0.25}
OS = {"name": "os", "draw": "lognormal", "median": 0.8, "sigma": 0.2}
SOON = [{"month": 1}]
TEST = {"use": "group_sequential", "endpoint": "os"}


def believing(pfs=PFS, os=OS, *, os_median=100, **more):
    model = PFS_OS | {"os_median": os_median, "pfs_hazard_ratio": pfs, "os_hazard_ratio": os}
    return scenario(truth={"models": [model], **more}, looks=SOON, rule=TEST)


def drawn(made, count=3000):
    truth, randomness = compiled(made).truths["truth"], Randomness(1, "truth")
    rows = [truth.drawn(randomness.of_truth(i))[1] for i in range(count)]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def test_a_correlation_joins_draws_and_keeps_each_ones_distribution():
    skewed = {"name": "os", "draw": "gamma", "mean": 0.8, "shape": 9}
    found = drawn(believing(os=skewed, correlations={"os": {"pfs": -0.7}}))
    first = stats.lognorm(0.25, scale=0.65).cdf(found["pfs_hazard_ratio"])
    second = stats.gamma(9, scale=0.8 / 9).cdf(found["os_hazard_ratio"])
    assert min(stats.kstest(each, "uniform").pvalue for each in (first, second)) > 1e-4
    assert_mean(stats.norm.ppf(first) * stats.norm.ppf(second), -0.7)


def test_a_name_alone_changes_no_value_and_a_correlation_of_one_is_allowed():
    nameless = [{k: v for k, v in each.items() if k != "name"} for each in (PFS, OS)]
    np.testing.assert_equal(drawn(believing(), 20), drawn(believing(*nameless), 20))
    found = drawn(believing(correlations={"pfs": {"os": 1}}), 20)
    scores = np.log(found["pfs_hazard_ratio"] / 0.65) / 0.25
    np.testing.assert_allclose(np.log(found["os_hazard_ratio"] / 0.8) / 0.2, scores, atol=1e-4)


def test_one_value_serves_in_several_places():
    ratios = {"low": PFS, "high": PFS}
    made = scenario(arms=DOSES, truth={"use": "exponential", "median": 9, "hazard_ratio": ratios})
    found = drawn(made, 20)
    np.testing.assert_equal(found["hazard_ratio.low"], found["hazard_ratio.high"])
    assert len(set(found["hazard_ratio.low"])) == 20


def test_a_relation_holds_on_the_log_scale_with_its_noise():
    related = {"draw": "related", "to": "pfs", "power": 0.5, "sigma": 0.1}
    found = drawn(believing(os=related))
    noise = np.log(found["os_hazard_ratio"]) - 0.5 * np.log(found["pfs_hazard_ratio"])
    assert stats.kstest(noise, stats.norm(0, 0.1).cdf).pvalue > 1e-4
    assert_mean(noise * np.log(found["pfs_hazard_ratio"] / 0.65), 0)


def test_a_relation_takes_the_unit_and_the_range_of_its_place():
    median = {"name": "control", "draw": "uniform", "low": "1 year", "high": "2 years"}
    later = {"draw": "related", "to": "control", "plus": "-13 months"}
    truth = {"use": "exponential", "median": {"treatment": later, "control": median}}
    found = drawn(scenario(truth=truth))
    np.testing.assert_allclose(found["median.treatment"], found["median.control"] - 13)
    assert found["median.treatment"].min() > 0
    assert_mean(found["redrawn"] > 0, 1 / 12)


def test_values_that_cannot_hold_are_drawn_again_and_the_share_is_told():
    made = believing(os_median=12)
    found = drawn(made, 6000)
    assert np.all(5 / found["pfs_hazard_ratio"] < 12 / found["os_hazard_ratio"])
    exact = stats.norm.sf(math.log(12 / 5 * 0.65 / 0.8) / math.hypot(0.25, 0.2))
    assert_mean(found["redrawn"] > 0, exact)
    results = trialsim.simulate(made, replicates=300)
    share = np.mean(found["redrawn"][:300] > 0)
    assert results.summary().redrawn[0] == share > 0
    assert list(Views(results).remarks())[-1][1] == [f"under truth: {100 * share:.3g}%"]
    assert "drawn again in about" in trialsim.check(made)


def test_a_fault_in_a_models_code_is_not_drawn_again():
    class Slips:
        def __init__(self, median):
            self.median = median

        def endpoints(self):
            return {"os": trialsim.Endpoint("survival")}

        def outcomes(self, patients, u):
            return {"os": u("os") * [self.median][self.median > 1.9]}

    with pytest.raises(ScenarioError, match="IndexError"):
        trialsim.simulate(scenario(truth=Slips(Uniform(low=1, high=2))), replicates=200)


def test_a_belief_is_saved_edited_and_said_back(tmp_path):
    related = {"draw": "related", "to": "pfs", "power": 0.5}
    for made in (believing(correlations={"pfs": {"os": 0.7}}), believing(os=related)):
        made.save(tmp_path / "saved.yaml")
        assert trialsim.load(tmp_path / "saved.yaml") == made
        path = "truths.truth.models.0.pfs_hazard_ratio.median"
        assert made.set(path, 0.7).get(path) == 0.7
    assert "pfs to the power 0.5" in trialsim.check(made)


def test_the_audit_moves_correlated_draws_together():
    truth = compiled(believing(correlations={"pfs": {"os": 0.5}})).truths["truth"]
    high = truth.with_one_draw_at(0, stats.norm.cdf(2))
    assert high.effect("os", "treatment", None) == pytest.approx(0.8 * math.exp(0.2))


THREE = {"pfs": {"os": 0.9, "median": 0.9}}
MEDIAN = {"name": "median", "draw": "uniform", "low": 50, "high": 60}


@pytest.mark.parametrize(
    ("settings", "told"),
    [
        ({"correlations": {"pfs": {"oss": 0.5}}}, "correlations: unknown draw 'oss'"),
        ({"correlations": {"pfs": {"os": 1.5}}}, "out of range"),
        ({"correlations": {"pfs": {"os": 0.5}, "os": {"pfs": 0.4}}}, "each pair"),
        ({"correlations": THREE, "os_median": MEDIAN}, "cannot have all these correlations"),
        ({"os": OS | {"name": "pfs"}}, "another draw is called 'pfs'"),
        ({"os": {"draw": "related", "to": "psf"}}, "os_hazard_ratio.to: unknown draw 'psf'"),
        ({"os": {"draw": "related", "to": "os", "name": "os"}}, "related to itself"),
        ({"os": {"draw": "related", "to": "pfs", "plus": -5}}, "comes to -4.35"),
        ({"os_median": 6}, "not below the OS median"),
        ({"os_median": {"draw": "choice", "values": [1, 2, 7, 8, 9]}}, "draws cannot hold"),
    ],
)
def test_a_belief_that_cannot_be_is_refused_at_load(settings, told):
    with pytest.raises(ScenarioError, match=told):
        believing(**settings)


def test_only_a_truths_draws_have_names():
    with pytest.raises(ScenarioError, match="only a truth's draws"):
        scenario(operations={"reporting_lag": PFS})
