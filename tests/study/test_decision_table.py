"""The decision table gives the bound that the rule used, for each hypothesis."""

import math

import attrs
import numpy as np
import pytest
from pytest import approx
from scipy import stats

import trialsim
from tests.support import FAULTS, SCENARIOS, scenario
from trialsim import Decision
from trialsim.cli.display import show_run
from trialsim.rules.scores import score
from trialsim.stats import efficacy_bounds


def bounds_of(made, replicates=30, **only):
    table = trialsim.simulate(made, replicates=replicates, **only).decision_table()
    return table[(table.truth == table.truth[0]) & table.bound.notna()].reset_index(drop=True)


def printed(capsys, made, replicates=30):
    show_run(trialsim.simulate(made, replicates=replicates), [], True)
    return [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]


def test_a_bound_that_depends_on_an_earlier_win_has_a_row_for_each_case(capsys):
    lines = printed(capsys, trialsim.load(FAULTS / "pfs-then-os.yaml"))
    assert "d 2 closed_test os success pfs won 1.960 0.025 HR 0.811 from the bound" in lines
    assert "d 2 closed_test os success nothing else won 2.054 0.02 HR 0.803 from the bound" in lines


def test_a_case_that_no_trial_met_is_there_too():
    sure = trialsim.load(FAULTS / "pfs-then-os.yaml").set("truths.*.pfs_hazard_ratio", 0.45)
    assert list(bounds_of(sure, 5).given[1:]) == ["nothing else won", "pfs won"]


def test_both_bounds_of_a_fixed_order_are_1_96():
    table = bounds_of(trialsim.load(FAULTS / "fixed-order.yaml"))
    assert list(table.z) == approx([1.959964] * 2)
    assert list(table.effect) == approx(
        np.exp(-1.959964 / np.sqrt(np.array([250, 430]) * 3 / 16)), 2e-3
    )


def test_non_inferiority_is_against_its_margin():
    made = trialsim.load(SCENARIOS / "non_inferiority.yaml")
    table = bounds_of(made, 100).query("bound == 'success'")
    assert list(table.z) == approx([1.960, 3.710, 2.511, 1.993], abs=5e-4)
    assert table.p.iloc[0] == approx(0.025) and (table.margin == -0.1).all()
    # Near the bound the rates are about 0.80 and 0.76, in 340 patients each.
    assert table.effect.iloc[0] == approx(-0.1 + 1.96 * math.sqrt((0.16 + 0.18) / 340), abs=2e-3)


def test_its_chart_draws_those_bounds_and_paths_on_the_same_scale():
    results = trialsim.simulate(trialsim.load(SCENARIOS / "non_inferiority.yaml"), replicates=25)
    chart = trialsim.chart(results, "boundaries").to_dict()
    rows = [r for r in next(iter(chart["datasets"].values())) if r["panel"] == "one_look, equal"]
    assert [row["z"] for row in rows if row["part"] == "bound"] == approx([1.959964])
    zs = results.looks.query("design == 'one_look' and truth == 'equal'").z
    assert [row["z"] for row in rows if row["part"] == "trial"] == approx(list(zs))


@pytest.mark.parametrize("better", ["higher", "lower"])
@pytest.mark.parametrize(
    "rule",
    [
        {"use": "group_sequential", "alpha": 0.3},
        {"use": "group_sequential", "alpha": 0.3, "margin": 1.1},
        {"use": "logrank", "success": 0.5},
        {"use": "cox_wald", "success": 0.5},
        {"use": "f_test", "success": 0.7},
        {"use": "closed_test", "alpha": 0.3},
        {"use": "predictive", "method": "normal", "alpha": 0.3, "success": 0.5},
    ],
    ids=lambda rule: rule["use"],
)
def test_the_effect_at_the_bound_parts_the_trials_that_win_from_those_that_do_not(rule, better):
    top = {"endpoints": {"os": {"better": better}}}
    made = scenario(
        rule=rule, observers=[{"use": "effect"}], allocation={"control": 1, "treatment": 2}, top=top
    )
    results = trialsim.simulate(made, replicates=60)
    (row,) = results.decision_table().itertuples()
    observed = np.exp(results.estimates.query("not after_overrun").estimate.to_numpy())
    beyond = observed < row.effect if better == "higher" else observed > row.effect
    won = (results.trials.outcome == "success").to_numpy()
    assert row.how == "from the bound" and 5 < won.sum() < 55
    assert (beyond != won).sum() <= 3  # Schoenfeld's variance is that of the average trial


def test_a_small_t_test_needs_more_than_z_errors():
    made = scenario(
        patients=10,
        truth={"use": "continuous", "mean": 0, "sd": 1, "difference": 1.5},
        looks=[{"readings": 10}],
        rule={"use": "group_sequential"},
    )
    results = trialsim.simulate(made, replicates=500)
    near = results.tests.assign(gap=lambda t: (t.value - t.bound).abs()).nsmallest(100, "gap")
    wanted = stats.t.isf(0.025, 8) * (near.information**-0.5).mean()
    assert results.decision_table().effect[0] == approx(wanted)


def test_a_threshold_on_a_probability_is_given_as_it_is_and_its_effect_as_an_estimate(capsys):
    rule = {"use": "posterior", "prior": {"events": 0.01, "exposure": "0.1 months"}, "success": 0.7}
    (row,) = bounds_of(made := scenario(rule=rule), 300).itertuples()
    assert (row.statistic, row.threshold, row.how) == ("probability", 0.7, "from simulated trials")
    # Under a vague prior, the posterior probability is about 1 − p.
    assert abs(row.z - stats.norm.ppf(0.7)) < 4 * row.z_se + 0.02
    assert row.effect_se > 0
    assert any("probability > 0.7 estimated," in line for line in printed(capsys, made, 100))


@attrs.frozen
class NonInferior:
    """It declares and records nothing."""

    def decide(self, look):
        z = score(look.data, look.plan, "os", margin=1.5).z
        return Decision.success().claim(margin=1.5) if z > 1.96 else Decision.futility()


def test_what_is_inferred_of_a_plugin_is_against_the_margin_of_its_claims():
    (row,) = bounds_of(scenario(rule=NonInferior()), 400).itertuples()
    assert (row.bound, row.margin, row.how) == ("success", 1.5, "from simulated trials")
    assert abs(row.z - 1.96) < 4 * row.z_se + 0.05  # Wald's Z is a little below the score's


@pytest.mark.slow
def test_a_selected_dose_needs_a_benefit_on_os():
    table = bounds_of(trialsim.load(FAULTS / "optimus.yaml"), 60).query("look == 4")
    seamless, separate = (table[table.design == name] for name in ("seamless", "separate"))
    alphas = [0.015, 0.02, 0.025] * 2  # with no, one or two earlier wins, for each dose
    for rows, deaths in ((seamless, [260, 400]), (separate, [210, 390])):
        wanted = [efficacy_bounds(deaths, alpha, "obrien_fleming")[1] for alpha in alphas]
        assert list(rows.z) == approx(wanted)
    assert list(separate.effect) == approx(np.exp(-2 * separate.z / math.sqrt(390)), rel=2e-3)
    # Allowing for the selection can only ask for more than Schoenfeld's ratio.
    unadjusted = np.exp(-2 * seamless.z / math.sqrt(400))
    assert (seamless.effect < unadjusted + 4 * seamless.effect_se).all()
    statistics = table.groupby("design").statistic.first()
    assert dict(statistics) == {"seamless": "adjusted z", "separate": "z"}
