"""A figure says no more than its trials show, and a seed gives one answer."""

import math
import re

import pandas as pd
import pytest
from scipy import stats

import trialsim
from tests.engine.helpers import DOSES
from tests.support import FAULTS, SCENARIOS, scenario
from trialsim.report.views import Views
from trialsim.study.summary import _kept

STRICT = scenario(rule={"use": "logrank", "success": 9})


def cell(view, header, row=0):
    return view.rows[row][view.headers.index(header)]


def test_no_false_claim_in_150_trials_gives_an_upper_limit():
    results = trialsim.simulate(STRICT, replicates=150)
    limit = stats.binomtest(0, 150).proportion_ci().high
    row = results.summary().iloc[0]
    assert (row.false_claim_lower, row.false_claim_upper) == pytest.approx((0, limit))
    assert cell(Views(results).errors(), "false claim") == "0.0000 (<0.0243)"
    assert cell(Views(results).endings(), "look 1") == "1.000 (>0.975)"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["seamless", "tumour_size", "platform"])
def test_no_table_shows_a_chance_with_an_error_of_zero(name):
    results = trialsim.simulate(trialsim.load(SCENARIOS / f"{name}.yaml"), replicates=3)
    views = Views(results)
    shown = [views.main(), views.errors(), views.endings(), views.by_look(), views.readout()]
    shown += [*views.selection(), *views.observers(), *views.estimation()]
    shown += [*views.differences(table := trialsim.compare(results)), *views.disagreement(table)]
    cells = [each for view in shown for row in view.rows for each in row]
    assert any("(<" in each for each in cells)
    assert not [each for each in cells if re.fullmatch(r"\+?[01]\.000+ \(0\.0+\)", each)]


def test_a_search_gives_limits_too():
    found = trialsim.optimize(
        STRICT,
        grid={"designs.design.patients": [100, 110]},
        minimize="patients",
        require=["false_claim <= 0.05"],
        replicates=150,
        progress=False,
    )
    assert "0.0000 (<0.0243)" in repr(found) and " 0 (0)" not in repr(found)


def test_a_chance_of_nine_tenths_needs_no_more_replicates_than_one_tenth():
    for target in (0.1, 0.9):
        with pytest.raises(trialsim.ScenarioError, match=r"Use at least 100\."):
            trialsim.calibrate(STRICT, "designs.design.size", power=target, replicates=99)


@pytest.mark.parametrize(("ratio", "blank"), [(0.7, True), ({"low": 0.9, "high": 0.7}, False)])
def test_where_arms_tie_no_choice_is_the_best(ratio, blank):
    made = scenario(
        arms=DOSES,
        truth={"use": "exponential", "median": 12, "hazard_ratio": ratio},
        looks=[{"events": 30, "rule": {"use": "select_arms"}}, {"events": 40}],
    )
    results = trialsim.simulate(made, replicates=20)
    row = results.summary().iloc[0]
    assert (
        math.isnan(row.correct_selection) if blank else row.correct_selection == row.selected_high
    )
    assert (cell(next(Views(results).selection()), "a right choice, if any") == "-") == blank


def test_a_comma_in_an_arms_name_selects_no_other_arm():
    made = trialsim.load(FAULTS / "comma-in-arm.yaml")
    columns = ["selected_a", "selected_a, b", "selected_b"]
    assert list(trialsim.simulate(made, replicates=10).summary()[columns].iloc[0]) == [0, 1, 0]
    both = made.set("truths.one_works.difference", {"a": 9, "a, b": 0, "b": 9})
    both = both.set("designs.d.stages.one.rule.keep", 2)
    assert list(trialsim.simulate(both, replicates=10).summary()[columns].iloc[0]) == [1, 0, 1]


def test_older_results_with_such_names_are_read_where_they_can_be():
    trials = pd.DataFrame({"selected": ["a, b", "c"]})
    assert _kept(trials, "a", ["a", "a, b", "b", "c"]).isna().all()
    assert list(_kept(trials, "a, b", ["a, b", "c"])) == [True, False]


def test_hypotheses_whose_columns_would_collide_are_refused():
    with pytest.raises(trialsim.ScenarioError, match="a in pos and os for a_pos would share"):
        scenario(
            arms=["control", "a", "a_pos"],
            top={"strata": {"pos": 0.5, "neg": 0.5}},
            rule={"use": "closed_test", "subgroups": ["pos"]},
        )


@pytest.mark.slow
@pytest.mark.parametrize("stored", [100, 260, 900])
def test_a_run_until_an_error_has_one_size_whatever_the_folder_held(stored, tmp_path):
    made = scenario(patients=20, looks=[{"events": 10}], rule={"use": "logrank", "success": 0})
    fresh = trialsim.simulate(made, until_error=0.027)
    trialsim.simulate(made, replicates=stored, out=tmp_path)
    resumed = trialsim.simulate(made, until_error=0.027, out=tmp_path)
    assert len(fresh.trials) == 500  # the error is 0.032 after 250 trials, and 0.022 after 500
    pd.testing.assert_frame_equal(resumed.trials, fresh.trials)
    assert len(trialsim.load_results(tmp_path).trials) == max(stored, 500)


def test_part_of_a_stored_run_has_the_decision_table_of_that_part(tmp_path):
    trialsim.simulate(STRICT, replicates=40, out=tmp_path)
    part = trialsim.simulate(STRICT, replicates=10, out=tmp_path).decision_table()
    pd.testing.assert_frame_equal(part, trialsim.simulate(STRICT, replicates=10).decision_table())
