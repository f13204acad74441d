import numpy as np
import pandas as pd
import pytest
from pytest import approx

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
