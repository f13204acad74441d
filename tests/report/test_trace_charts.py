import pytest

import trialsim
from tests.report.test_prospect_charts import tables
from tests.support import SCENARIOS, scenario
from trialsim.report.charts import charts_of


def test_one_trials_statistics_are_its_rows_of_the_looks():
    made = trialsim.load(SCENARIOS / "seamless_mixture.yaml")
    trace = trialsim.trace(made, design="published", truth="H1")
    looks = trialsim.simulate(made, replicates=1, designs=["published"], truths=["H1"]).looks
    names = ["if_closed", "if_completed"]
    (rows,) = tables(trialsim.chart(trace, "statistics", statistics=names))
    for name in names:
        drawn, held = rows[rows["name"] == name], looks.dropna(subset=name)
        assert drawn["value"].tolist() == pytest.approx(held[name].tolist())
        assert drawn["month"].tolist() == pytest.approx(held["cutoff"].tolist())
    with pytest.raises(trialsim.ScenarioError, match="Did you mean 'if_closed'"):
        trialsim.chart(trace, "statistics", statistics="if_close")


def test_a_traces_main_chart_is_still_its_timeline():
    assert next(iter(charts_of(trialsim.trace(scenario())))) == "timeline"


def test_a_trial_without_statistics_gets_a_sentence():
    with pytest.raises(trialsim.ScenarioError, match="no rule recorded a number"):
        trialsim.chart(trialsim.trace(scenario()), "statistics")
