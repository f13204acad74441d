import math
import pickle

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import trialsim
from tests.study.test_simulate import TOSSING
from tests.support import SCENARIOS, Spy, assert_near, scenario
from trialsim import Decision, ScenarioError
from trialsim.rules import ThresholdRule

SURVIVAL = trialsim.load(SCENARIOS / "survival.yaml")
THREE = ("control", "low", "high")


def test_the_error_without_non_binding_stops_is_that_of_a_second_run():
    rule = {"use": "logrank", "success": [None, 1.0], "futility": [0.5]}
    stopping = scenario(rule=rule, looks=[{"events": 20}, {"events": 50}])
    both = trialsim.simulate(stopping, replicates=400, also_ignore_non_binding=True)
    obeyed = trialsim.simulate(stopping, replicates=400).trials
    ignored = trialsim.simulate(stopping, replicates=400, ignore_non_binding=True).trials
    pd.testing.assert_frame_equal(both.trials[list(obeyed)], obeyed)
    assert both.trials.binding_false_claim.tolist() == ignored.false_claim.tolist()
    row = both.summary().iloc[0]
    assert_near(row, "binding_false_claim", stats.norm.sf(1.0))
    assert row.binding_success > row.success


def test_success_is_named_for_its_truth():
    model, draw = {"use": "exponential", "median": 12}, {"draw": "lognormal", "sigma": 0.1}
    truths = {
        "type I error": {**model, "median": {**draw, "median": 12}, "hazard_ratio": 1.1},
        "power": {**model, "hazard_ratio": 0.7},
        "assurance": {**model, "hazard_ratio": {**draw, "median": 0.7}},
        "success": {**model, "hazard_ratio": {"low": 1, "high": 0.7}},
    }
    summary = trialsim.simulate(scenario(arms=THREE).set("truths", truths), replicates=1).summary()
    assert summary.success_is.tolist() == list(truths)


RATES = {"use": "posterior", "endpoint": "response", "prior": {"successes": 1, "failures": 1}}
SAFETY = {"use": "safety", "prior": {"events": 1, "exposure": "1 year"}, "threshold": 0.9}


@pytest.mark.parametrize(
    ("rule", "ratio", "label"),
    [
        ([SAFETY | {"tolerance": 1.3}, {"use": "group_sequential"}], 1, "type I error"),
        ([RATES | {"margin": -0.1}, {"use": "group_sequential"}], 0.7, "power"),
        ([SAFETY, RATES | {"success": 0.9}], 0.7, "type I error"),
        (RATES | {"success": 0.9, "margin": -0.1}, 1, "power"),
    ],
)
def test_success_is_named_by_the_endpoint_and_margin_of_the_rule_that_claims(rule, ratio, label):
    survival = {"use": "exponential", "median": 12, "hazard_ratio": ratio}
    made = scenario(rule=rule, truth=[survival, {"use": "binary", "probability": 0.3}])
    assert trialsim.simulate(made, replicates=1).summary().success_is.item() == label


def test_correct_selection_is_judged_by_the_truth_among_trials_that_select():
    def pick(look):
        u = look.rng.random()
        if look.number == 1:
            return Decision.futility() if u < 0.5 else Decision.proceed().drop(THREE[1 + (u < 0.6)])
        return None

    truth = {"use": "exponential", "median": 12, "hazard_ratio": {"low": 0.9, "high": 0.7}}
    picking = scenario(
        arms=THREE, truth=truth, looks=[{"events": 10}, {"events": 20}], rule=Spy(pick)
    )
    assert_near(
        trialsim.simulate(picking, replicates=1000).summary().iloc[0], "correct_selection", 0.8
    )


def test_each_look_and_the_spend_before_its_decision():
    operations = {
        "accrual": {"rate": 10},
        "dsmb": {"meeting": 1},
        "costs": {"patient": 2, "month": 5},
    }
    timed = TOSSING.set(
        {"operations": operations, "designs.design.looks": [{"month": 2}, {"month": 6}]}
    )
    results = trialsim.simulate(timed, replicates=2000)
    first, second = (row for _, row in results.by_look().iterrows())
    for row, reached, success, month in ((first, 1, 0.2, 3), (second, 0.8, 0.16, 7)):
        assert_near(row, "reached", reached)
        assert_near(row, "success", success)
        assert_near(row, "cost", 2 * 10 * month + 5 * month)
    assert_near(results.summary().iloc[0], "duration_if_success", (0.2 * 3 + 0.16 * 7) / 0.36)


def test_the_chance_of_a_readout_by_a_date():
    dated = TOSSING.set({"designs.design.looks": [{"patients": 100}], "start": "2027-01-01"})
    table = trialsim.simulate(dated, replicates=2000).readout(9, "1 year", "2027-11-01")
    assert table.month.tolist() == pytest.approx([9, 12, 304 / 30.4375])
    for _, row in table.iterrows():
        ended = stats.gamma(100, scale=0.1).cdf(row.month)
        assert_near(row, "ended", ended)
        assert_near(row, "success", 0.2 * ended)
    with pytest.raises(ScenarioError, match="no start"):
        trialsim.simulate(TOSSING, replicates=1).readout("2027-11-01")


def test_estimates_before_and_after_the_overrun():
    """At even gaps, 40 readings are in at the look, and 30 more patients are waiting for theirs."""
    trial = scenario(
        truth={"use": "continuous", "mean": 0, "sd": 2, "difference": 1},
        operations={"accrual": {"rate": 8, "spacing": "even"}, "dsmb": {"meeting": 0.75}},
        top={"endpoints": {"score": {"at": 3}}},
        looks=[{"readings": 40}],
        observers=[{"use": "effect"}],
    )
    table = trialsim.simulate(trial, replicates=2000).estimation()
    assert table.after_overrun.tolist() == [False, True]
    for (_, row), each in zip(table.iterrows(), (20, 35), strict=True):
        assert_near(row, "bias", 0)
        assert_near(row, "mse", 2 * 4 / each)
        assert_near(row, "coverage", 1 - 2 * stats.t.sf(1.959964, 2 * each - 2))


def test_the_trials_that_end_at_an_estimates_look_are_not_shown_as_if_they_were_all():
    choose = {"use": "select_dose", "by": "utility", "model": {"use": "independent", "sd": 9}}
    stages = [
        {"name": "a", "patients": 60, "looks": [{"readings": 60}]},
        {"name": "b", "patients": 20, "looks": [{"patients": 80}], "rule": {"use": "effect"}},
    ]
    stages[0]["rule"] = choose | {"threshold": 0.7}
    truth = {"use": "continuous", "mean": 0, "sd": 1}
    made = scenario(arms=["control", "low", "high"], truth=truth, stages=stages)
    results = trialsim.simulate(made, replicates=30)
    assert results.trials.last_look.nunique() == 2
    table = results.estimation().query("method == 'posterior_mean'")
    assert table.trials.tolist() == [30, 30]


@pytest.mark.slow
def test_stopping_early_biases_the_estimate_as_theory_says():
    """Stopping at half the patients when Z > 0 gives a bias of φ(0)/2 interim standard errors."""

    def stop_if_ahead(look):
        data = look.data["score"]
        ahead = data.value[data.arm == 1].mean() > data.value[data.arm == 0].mean()
        return Decision.inconclusive() if ahead else None

    trial = scenario(
        truth={"use": "continuous", "mean": 0, "sd": 1},
        looks=[{"readings": 50}, {"readings": 100}],
        rule=Spy(stop_if_ahead),
        observers=[{"use": "effect"}],
    )
    row = trialsim.simulate(trial, replicates=2000).estimation().iloc[0]
    assert_near(row, "bias", stats.norm.pdf(0) / 2 * math.sqrt(2 / 25))


@attrs.frozen(kw_only=True)
class ScoreZ(ThresholdRule):
    def measure(self, look):
        data = look.data["score"]
        means = [data.value[data.arm == arm].mean() for arm in (0, 1)]
        return (means[1] - means[0]) / math.sqrt(4 / len(data.arm))


@pytest.fixture(scope="module")
def watched():
    trial = scenario(
        truth={"use": "continuous", "mean": 0, "sd": 1},
        looks=[{"readings": 50}, {"readings": 100}],
        rule=ScoreZ(success=[None, 0]),
        observers=[{"name": "early", "use": ScoreZ(success=0.5, futility=-0.5)}],
    )
    target = {"use": "continuous", "mean": 0, "sd": 1, "difference": 0.3}
    return trialsim.simulate(trial.set("truths.target", target), replicates=1500)


@pytest.mark.slow
def test_an_observers_rates_match_the_bivariate_normal(watched):
    row = watched.observers().iloc[0]
    joint = stats.multivariate_normal(cov=[[1, 0.5**0.5], [0.5**0.5, 1]]).cdf([-0.5, 0])
    for name in ("true_positive", "true_stop"):
        assert_near(row, name, joint / 0.5)
    for name in ("false_positive", "false_stop"):
        assert_near(row, name, (stats.norm.sf(0.5) - joint) / 0.5)
    first = watched.looks.query("truth == 'truth' and look == 1")["early.statistic"].to_numpy()
    won = (watched.trials.query("truth == 'truth'").outcome == "success").to_numpy()
    u = stats.mannwhitneyu(first[won], first[~won]).statistic
    assert row.area == pytest.approx(u / won.sum() / (~won).sum())


def test_a_roc_curve_between_truths_is_binormal(watched):
    curve = watched.roc("early.statistic", truths=("truth", "target")).query("look == 1")
    shift = 0.3 / math.sqrt(4 / 50)
    assert_near(curve.iloc[0], "area", stats.norm.cdf(shift / math.sqrt(2)))
    middle = curve.iloc[len(curve) // 2]
    assert_near(middle, "false_positive", stats.norm.sf(middle.threshold))
    assert_near(middle, "true_positive", stats.norm.sf(middle.threshold - shift))
    assert integrate.trapezoid(curve.true_positive, curve.false_positive) == pytest.approx(
        curve.area.iloc[0], abs=0.01
    )
    # Hanley and McNeil's approximation, which is within a few percent for normal scores.
    a = curve.area.iloc[0]
    rough = math.sqrt((a / (2 - a) + 2 * a * a / (1 + a) - 2 * a * a) / 1500)
    assert curve.area_se.iloc[0] == pytest.approx(rough, rel=0.1)


@pytest.mark.slow
def test_the_decision_table_of_a_group_sequential_design(tmp_path):
    """Bounds and dates from rpact 4.4.0; a bound's hazard ratio is exp(−2 Z / √events)."""
    results = trialsim.simulate(SURVIVAL, replicates=500, out=tmp_path)
    table = results.decision_table().query("truth == 'no_effect'")
    bounds, events = np.array([3.478597, 2.343073, 2.012253]), np.array([150, 300, 400])
    assert table.z.tolist() == pytest.approx(bounds, abs=1e-5)
    assert table.p.tolist() == pytest.approx(stats.norm.sf(bounds), rel=1e-4)
    assert table.effect.tolist() == pytest.approx(np.exp(-2 * bounds / np.sqrt(events)), rel=1e-4)
    assert table.events.tolist() == events.tolist()
    for (_, row), month in zip(table.iterrows(), (16.921, 25.875, 33.753), strict=True):
        assert_near(row, "month", month)
    for other in (trialsim.load_results(tmp_path), pickle.loads(pickle.dumps(results))):
        pd.testing.assert_frame_equal(other.decision_table(), results.decision_table())


def test_a_plugins_bounds_are_estimated_from_the_simulated_trials():
    trial = scenario(
        truth={"use": "continuous", "mean": 0, "sd": 1, "difference": 0.2},
        looks=[{"readings": 50}, {"readings": 100}],
        rule=ScoreZ(success=[2, 1.5], futility=[0]),
    )
    table = trialsim.simulate(trial, replicates=500).decision_table()
    assert list(zip(table.look, table.bound, strict=True)) == [
        (1, "success"),
        (1, "futility"),
        (2, "success"),
    ]
    for (_, row), effect in zip(table.iterrows(), (2 * math.sqrt(4 / 50), 0, 0.3), strict=True):
        assert_near(row, "effect", effect)
    assert (table.agreement == 1).all()


def test_results_show_in_a_notebook_with_names_as_text():
    named = TOSSING.set("truths", {"<b>A</b>": TOSSING.truths["truth"]})
    shown = trialsim.simulate(named, replicates=3)._repr_html_()
    assert "&lt;b&gt;A&lt;/b&gt;" in shown
    assert "<b>" not in shown
