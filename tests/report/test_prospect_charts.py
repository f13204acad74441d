import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import trialsim
from tests.support import SCENARIOS, scenario
from tests.validation.sections import _success_example as example
from trialsim import ScenarioError
from trialsim.stats import probability_of_success


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    shipped = trialsim.load(SCENARIOS / "probability_of_success.yaml")
    made = shipped.set({"start": "2027-01-01", "operations.dsmb.action": 1})
    folder = tmp_path_factory.mktemp("run") / "out"
    trialsim.simulate(made, replicates=4, truths=["flat_belief"], out=folder, progress=False)
    return trialsim.load_results(folder)


def tables(chart):
    spec = chart.to_dict()
    found = spec["datasets"].values() if "datasets" in spec else [spec["data"]["values"]]
    return [pd.DataFrame(rows) for rows in found]


def test_the_path_steps_at_each_piece_of_news(stored):
    (rows,) = tables(trialsim.chart(stored, "probability_of_success"))
    path = rows[rows["example"] & (rows["rule"] == "normal")]
    assert path["probability"][:4].tolist() == approx([0.7019, 0.7395, 0.7832, 0.7054], abs=2e-4)
    assert path["month"][:2].tolist() == ["2027-01-01", "2027-11-01"]
    ends = rows[rows["ends"] & (rows["rule"] == "dsmb")]["probability"]
    trials = stored.trials.query("design == 'with_futility'")
    assert ends.tolist() == (trials["outcome"] == "success").tolist()
    seen = rows[rows["news"] == "After the estimate at look 1"]["probability"]
    passed = stored.looks.query("design == 'with_futility' and look == 1 and action == 'proceed'")
    assert seen.tolist() == approx(passed["dsmb.probability"].tolist())


def test_each_updated_prior_is_a_density(stored):
    design = example.EVENTS, example.EFFICACY, example.FUTILITY
    found = probability_of_success(
        example.PRIORS["flat"], *design, passed=1, evidence=example.EVIDENCE
    )
    (alone,), (_, flat, _) = (
        tables(trialsim.chart(found)),
        tables(trialsim.chart(stored, "updated_priors")),
    )
    assert list(alone["name"].unique()) == list(flat["name"].unique())
    assert alone["name"].iloc[-1] == "After passing look 1: 0.638"
    for _, curve in flat.groupby("name"):
        x, y = np.log(curve["hazard_ratio"]), curve["density"]
        assert (x.diff() * y.rolling(2).mean()).sum() == approx(1, abs=0.003)


@pytest.mark.slow
def test_the_report_holds_both_charts(stored, tmp_path):
    trialsim.write_report(stored, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert 'id="chart-probability_of_success"' in page
    assert 'id="chart-updated_priors"' in page


def test_without_the_rule_the_chart_says_what_it_needs():
    with pytest.raises(ScenarioError, match="observer probability_of_success"):
        trialsim.chart(trialsim.simulate(scenario(), replicates=2), "updated_priors")


def blinded(**more):
    design = example.EVENTS, example.EFFICACY, example.FUTILITY
    given = {"passed": 1, "evidence": example.EVIDENCE} | more
    return probability_of_success(example.PRIORS["normal"], *design, **given)


def test_conditional_power_is_that_of_the_bivariate_normal():
    (rows,) = tables(trialsim.chart(blinded(), "conditional_power"))
    assert list(rows["name"].unique()) == ["At the start", "After passing look 1"]
    (early, final), [futile] = example.EFFICACY, example.FUTILITY
    for row in rows[::15].itertuples():
        effect = np.log(row.hazard_ratio)
        joint = stats.multivariate_normal([effect] * 2, [[1 / 200, 1 / 400], [1 / 400, 1 / 400]])
        stops, passes = np.diff(stats.norm.cdf([-9, early, futile], effect, 200**-0.5))
        late = joint.cdf([futile, final], lower_limit=[early, -9])
        expected = stops + late if row.name == "At the start" else late / passes
        assert row.power == approx(expected, abs=1e-3)


def test_after_a_disclosed_estimate_it_is_the_usual_conditional_power():
    (rows,) = tables(trialsim.chart(blinded(estimate=-0.1), "conditional_power"))
    rows = rows[rows["name"] == "After the estimate at look 1"]
    z = (400 * example.EFFICACY[1] + 200 * 0.1 - 200 * np.log(rows["hazard_ratio"])) / 200**0.5
    assert rows["power"].tolist() == approx(stats.norm.cdf(z), abs=1e-5)


def test_the_posteriors_at_the_bounds_are_the_conjugate_ones():
    (rows,) = tables(trialsim.chart(blinded(), "at_bounds"))
    precision = 0.11**-2 + 0.658**-2 + 200
    before = np.log(0.85) * 0.11**-2 + np.log(0.287) * 0.658**-2
    for name, bound in (
        ("efficacy bound: 0.997", -0.2326754),
        ("futility bound: 0.024", 0.0246926),
    ):
        curve = rows[rows["name"] == f"With an estimate at the {name}"]
        belief = stats.norm((before + 200 * bound) / precision, precision**-0.5)
        assert len(curve) > 100
        assert curve["density"].tolist() == approx(
            belief.pdf(np.log(curve["hazard_ratio"])), abs=2e-3
        )
    with pytest.raises(trialsim.ScenarioError, match="needs a passed look"):
        trialsim.chart(blinded(passed=0), "at_bounds")
