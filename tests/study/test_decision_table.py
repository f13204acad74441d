"""The decision table gives the bound that the rule used, for each hypothesis."""

import math

import attrs
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats

import trialsim
from tests.support import FAULTS, SCENARIOS, scenario
from trialsim import Decision
from trialsim.analysis.scores import score
from trialsim.cli.display import show_decisions
from trialsim.stats import efficacy_bounds


def bounds_of(made, replicates=30, **only):
    table = trialsim.simulate(made, replicates=replicates, **only).decision_table()
    return table[(table.truth == table.truth[0]) & table.bound.notna()].reset_index(drop=True)


def printed(capsys, made, replicates=30):
    show_decisions(trialsim.simulate(made, replicates=replicates))
    return [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]


def test_a_bound_that_depends_on_an_earlier_win_has_a_row_for_each_case(capsys):
    lines = printed(capsys, trialsim.load(FAULTS / "pfs-then-os.yaml"))
    for case in ("pfs won 1.960 0.025 HR 0.811", "nothing else won 2.054 0.02 HR 0.803"):
        assert f"d 2 closed_test os success {case} effect by Schoenfeld's formula, ±0.001" in lines
    assert any(line.endswith("330 events of pfs 500") for line in lines)
    assert any(line.endswith("350 events of os 500") for line in lines)


def test_a_case_that_no_trial_met_is_there_too():
    sure = trialsim.load(FAULTS / "pfs-then-os.yaml").set("truths.*.pfs_hazard_ratio", 0.45)
    assert list(bounds_of(sure, 5).given[1:]) == ["nothing else won", "pfs won"]


def test_both_bounds_of_a_fixed_order_are_1_96():
    table = bounds_of(trialsim.load(FAULTS / "fixed-order.yaml"))
    assert list(table.z) == approx([1.959964] * 2)


def test_non_inferiority_is_against_its_margin():
    made = trialsim.load(SCENARIOS / "non_inferiority.yaml")
    table = bounds_of(made).query("bound == 'success'")
    assert list(table.z) == approx([1.960, 3.710, 2.511, 1.993], abs=5e-4)
    assert table.p.iloc[0] == approx(0.025) and (table.margin == -0.1).all()
    effects = trialsim.simulate(made, replicates=100, designs=["one_look"]).decision_table().effect
    assert list(effects) == approx(
        [difference_that_crosses(mean) for mean in (0.75, 0.8)], abs=1e-3
    )


def difference_that_crosses(mean, patients=340, margin=-0.1):
    """Farrington and Manning's test, on observed rates that lie about this mean."""

    def z(difference):
        seen = np.array([mean - difference / 2, mean + difference / 2])

        def deviance(control):
            rates = np.array([control, control + margin])
            return -(seen @ np.log(rates) + (1 - seen) @ np.log1p(-rates))

        control = optimize.minimize_scalar(deviance, bounds=(0.5, 0.99), method="bounded").x
        rates = np.array([control, control + margin])
        return (difference - margin) / np.sqrt(rates @ (1 - rates) / patients)

    return optimize.brentq(lambda difference: z(difference) - 1.96, margin, 0)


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
    assert row.how == "z from the bound, effect approximate" and 5 < won.sum() < 55
    assert (beyond != won).sum() <= 2  # each trial has its own numbers at risk


def rare_events(control, treatment, rule, ratios=(0.6,)):
    """So few die that the numbers at risk stay as allocated, and the deaths split binomially."""
    made = scenario(
        patients=2000,
        operations={"accrual": {"rate": 10_000}},
        allocation={"control": control, "treatment": treatment},
        looks=[{"events": 60}],
        rule=rule,
    )
    truths = {f"at {r}": {"use": "exponential", "median": 500, "hazard_ratio": r} for r in ratios}
    return made.set("truths", truths)


def binomial_edge(control, treatment, z, margin=1.0):
    """The ratio at which the arm's share of 60 deaths lies z errors below that at the margin."""
    null = treatment * margin / (control + treatment * margin)
    share = null - z * math.sqrt(null * (1 - null) / 60)
    return share / (1 - share) * control / treatment


@pytest.mark.filterwarnings("ignore:.*approximation is rough")
@pytest.mark.parametrize(("control", "treatment", "margin"), [(1, 3, 1), (3, 1, 1), (1, 3, 1.3)])
def test_at_unequal_allocation_the_ratio_is_the_one_that_crosses(control, treatment, margin):
    rule = {"use": "group_sequential", "margin": margin}
    table = trialsim.simulate(
        rare_events(control, treatment, rule, (1, 0.6)), replicates=20
    ).decision_table()
    exact = binomial_edge(control, treatment, 1.959964, margin)
    # With 3% dead, the numbers at risk have moved by under 1%.
    assert list(table.effect) == approx([exact] * 2, rel=0.01)
    assert abs(margin * math.exp(-1.959964 / math.sqrt(60 * 3 / 16)) / exact - 1) > 0.04


def test_walds_test_crosses_at_another_ratio_than_the_log_rank_test():
    def wald(ratio):
        share = ratio / (3 + ratio)
        return -math.log(ratio) * math.sqrt(60 * share * (1 - share)) - 1.96

    (row,) = bounds_of(rare_events(3, 1, {"use": "cox_wald", "success": 1.96}), 60).itertuples()
    assert row.effect == approx(optimize.brentq(wald, 0.2, 1), rel=0.01)


def test_at_equal_allocation_the_ratio_is_the_protocols_and_its_error_is_given():
    (row,) = bounds_of(rare_events(1, 1, {"use": "logrank", "success": 3.5})).itertuples()
    assert row.effect == approx(math.exp(-2 * 3.5 / math.sqrt(60))) and "Schoenfeld" in row.how
    assert row.effect_strays == approx(row.effect - binomial_edge(1, 1, 3.5), rel=0.25)


def test_a_bound_that_no_split_of_the_events_would_cross_has_no_ratio():
    (row,) = bounds_of(rare_events(1, 1, {"use": "logrank", "success": 9}), 5).itertuples()
    assert pd.isna(row.effect) and row.how.endswith("out of reach")  # Z is at most √60


def rates(rule, **truths):
    made = scenario(
        truth={"use": "binary", "probability": 0.5},
        patients=300,
        looks=[{"readings": 300}],
        rule=rule,
    )
    binary = {"use": "binary", "difference": 0.1}
    return made.set("truths", {name: binary | {"probability": p} for name, p in truths.items()})


def test_the_difference_that_crosses_is_given_for_each_control_rate(capsys):
    made = rates({"use": "group_sequential"}, rare=0.1, also_rare=0.1, common=0.5)
    table = trialsim.simulate(made, replicates=100).decision_table()
    pooled = np.array([0.15, 0.15, 0.55])
    exact = 1.959964 * np.sqrt(pooled * (1 - pooled) * 2 / 150)
    assert (abs(table.effect - exact) < 4 * table.effect_strays / math.sqrt(20) + 5e-4).all()
    lines = printed(capsys, made, 100)
    for truths, effect in (("rare, also_rare", table.effect[0]), ("common", table.effect[2])):
        assert any(f"success {truths} 1.960 0.025 difference {effect:.3f}" in e for e in lines)
    assert any(line.endswith("300 readings of response 300") for line in lines)


def test_an_estimate_is_not_lent_to_a_truth_with_another_rate():
    rule = {"use": "posterior", "prior": {"successes": 1, "failures": 1}, "success": 0.975}
    made = rates(rule, rare=0.1, common=0.5).set("truths.common.difference", -0.1)
    rare, common = trialsim.simulate(made, replicates=100).decision_table().itertuples()
    assert (
        abs(rare.effect - 1.96 * math.sqrt(0.145 * 0.855 * 2 / 150)) < 4 * rare.effect_se + 1 / 150
    )
    assert pd.isna(common.effect) and common.how == "too few trials on one side"


@attrs.frozen
class SometimesInformed:
    """In some trials, no one observed effect stands for its Z."""

    def decide(self, look):
        found = score(look.data, look.plan, "os")
        information = found.information if found.z < 0 else None
        about = {"endpoint": "os", "arm": "treatment", "information": information}
        test = trialsim.RecordedTest("z", found.z, 0.5, **about)
        return (Decision.success() if test.passes else Decision.futility()).record(test)


def test_without_the_information_of_every_test_the_effect_is_an_estimate():
    (row,) = bounds_of(scenario(rule=SometimesInformed()), 100).itertuples()
    assert (row.z, row.how) == (0.5, "z from the bound, effect from simulated trials")
    assert abs(row.effect - math.exp(-2 * 0.5 / math.sqrt(50))) < 4 * row.effect_se


def test_the_names_that_cases_use_are_in_the_table(capsys):
    lines = printed(capsys, trialsim.load(SCENARIOS / "two_populations.yaml"), 3)
    for name in ("H1: pfs in high", "H2: os in high", "H3: pfs success", "H4: os success"):
        assert any(name in line for line in lines)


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
    # The deaths at the interim vary about their weight, so no one ratio gives the combined Z.
    assert separate.how.str.endswith("effect from simulated trials").all()
    pooled = np.exp(-2 * separate.z / math.sqrt(390))
    assert (abs(separate.effect - pooled) < 4 * separate.effect_se).all()
    # Allowing for the selection can only ask for more than Schoenfeld's ratio.
    unadjusted = np.exp(-2 * seamless.z / math.sqrt(400))
    assert (seamless.effect < unadjusted + 4 * seamless.effect_se).all()
    statistics = table.groupby("design").statistic.first()
    assert dict(statistics) == {"seamless": "adjusted z", "separate": "z"}
