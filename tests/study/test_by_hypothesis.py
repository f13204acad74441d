"""Power for each hypothesis, and for any, all or the required ones."""

import math
import shutil

import attrs
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import trialsim
from tests.engine.helpers import DOSES
from tests.rules.helpers import share_error
from tests.support import FAULTS, FIRST_RESULTS, SCENARIOS, assert_near, scenario
from trialsim import Decision, Hypothesis, ScenarioError, ScenarioWarning
from trialsim.cli.display import show_answer
from trialsim.contract.hypotheses import Claim
from trialsim.stats import efficacy_bounds, logrank
from trialsim.study import tallies
from trialsim.study.claims import named

pytestmark = pytest.mark.filterwarnings("ignore:.*each get the whole alpha")
# Known variances and 50 patients an arm: each Z has the mean 5 × difference.
TWO_DOSES = scenario(
    arms=DOSES,
    patients=150,
    truth={"use": "continuous", "mean": 0, "sd": 1, "difference": {"low": 0, "high": 0.5}},
    looks=[{"readings": 150}],
    rule={"use": "group_sequential", "sd": 1, "alpha": 0.2},
)
BOUND = stats.norm.isf(0.2)


def test_each_chance_is_that_of_the_normal_theory():
    results = trialsim.simulate(TWO_DOSES, replicates=1000)
    low, high = (row for _, row in results.by_hypothesis().iterrows())
    assert_near(low, "claimed", 0.2)
    assert_near(high, "claimed", stats.norm.sf(BOUND - 2.5))
    assert (low.arm, low.true, high.true) == ("low", False, True)
    assert (low.false_claim, high.false_claim) == (low.claimed, 0)
    assert high.month == approx(results.claims.query("arm == 'high'").acted.mean())
    joint = stats.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]])
    summary = results.summary().iloc[0]
    assert_near(summary, "all_claims", joint.cdf([-BOUND, 2.5 - BOUND]))
    assert_near(summary, "any_claim", 1 - joint.cdf([BOUND, BOUND - 2.5]))


def test_a_folder_gives_the_same_a_block_at_a_time(tmp_path, monkeypatch):
    swept = TWO_DOSES.set("sweep", {"truths.truth.difference.low": [0, 0.3]})
    whole = trialsim.simulate(swept, replicates=30, out=tmp_path)
    wanted, tests = whole.by_hypothesis(), whole.tests
    assert list(wanted.true) == [False, True, True, True] and len(tests) == 2 * 2 * 30
    monkeypatch.setattr(
        tallies, "blocks", lambda count, _: (range(k, k + 3) for k in range(0, count, 3))
    )
    pd.testing.assert_frame_equal(trialsim.load_results(tmp_path).by_hypothesis(), wanted)
    pd.testing.assert_frame_equal(trialsim.load_results(tmp_path).tests, tests)


def test_results_of_the_first_release_give_the_claims_that_they_hold(tmp_path):
    results = trialsim.load_results(shutil.copytree(FIRST_RESULTS, tmp_path / "r"))
    table = results.by_hypothesis()
    assert len(results.tests) == 0 and not table.declared.any()
    assert (table.claimed * results.manifest["replicates"]).sum() == approx(len(results.claims))
    assert results.summary().all_claims.isna().all()


def test_under_a_drawn_effect_a_claim_is_sometimes_false():
    drawn = TWO_DOSES.set("truths.truth.difference.low", {"draw": "normal", "mean": 0, "sd": 0.2})
    results = trialsim.simulate(drawn, replicates=200)
    low = results.by_hypothesis().iloc[0]
    assert low.true is pd.NA and 0 < low.false_claim < low.claimed
    assert low.false_claim == results.claims.false.sum() / 200


TRIALS, PLAIN_TRIALS = 1500, 4000


def planned(file, truth, **options):
    made = trialsim.load(FAULTS / f"{file}.yaml")
    return trialsim.simulate(made, replicates=TRIALS, designs=["plan"], truths=[truth], **options)


def plain_z(rng, arm, rate, hazards, events):
    """Without the engine: a row for each count of events, of each arm's Z against the control."""
    entry = rng.exponential(1 / rate, len(arm)).cumsum()
    ends = entry + rng.exponential(1 / np.array(hazards)[arm])

    def z(cutoff, treated):
        rows = (entry < cutoff) & ((arm == 0) | (arm == treated))
        time = np.minimum(ends, cutoff) - entry
        return logrank(time[rows], ends[rows] <= cutoff, arm[rows] == treated).z

    cutoffs = np.sort(ends)[np.array(events) - 1]
    return [[z(cutoff, treated) for treated in range(1, len(hazards))] for cutoff in cutoffs]


def assert_as_often(row, name, happened):
    assert_near(row, name, happened.mean(), share_error(happened.mean(), len(happened)))


@pytest.mark.slow
@pytest.mark.parametrize(("truth", "ratio"), [("all_work", 0.72), ("none", 1)])
def test_three_arms_that_share_a_control_win_as_in_a_plain_simulation(truth, ratio):
    rng, hazards = np.random.default_rng(0), math.log(2) / 14 * np.array([1, ratio, ratio, ratio])
    z = [plain_z(rng, np.arange(1000) % 4, 40, hazards, [400, 800]) for _ in range(PLAIN_TRIALS)]
    won = (z > efficacy_bounds([1, 2], 0.025, "obrien_fleming")[:, None]).any(axis=1)
    results = planned("shared-control", truth)
    for (_, row), arm_won in zip(results.by_hypothesis().iterrows(), won.T, strict=True):
        assert_as_often(row, "claimed", arm_won)
    summary = results.summary().iloc[0]
    if ratio == 1:
        assert_as_often(summary, "false_claim", won.any(axis=1))
    else:
        assert_as_often(summary, "all_claims", won.all(axis=1))


@pytest.mark.slow
def test_in_a_fixed_order_the_second_endpoint_wins_only_after_the_first():
    rng, arm = np.random.default_rng(0), np.resize([0, 1, 1, 1], 830)

    def wins(hazard, ratio, events):
        z = [
            plain_z(rng, arm, 100, [hazard, hazard * ratio], [events]) for _ in range(PLAIN_TRIALS)
        ]
        return np.ravel(z) > stats.norm.isf(0.025)

    first, second = wins(0.00851376, 0.7, 250), wins(0.00371906, 0.75, 430)
    table = planned("fixed-order", "target").by_hypothesis()
    assert_as_often(table.iloc[0], "claimed", first)
    assert_as_often(table.iloc[1], "claimed", first & second)


@pytest.mark.slow
def test_equal_arms_are_non_inferior_with_schoenfelds_power_and_superior_by_chance():
    table = planned("non-inferior-then-superior", "equal", ignore_non_binding=True).by_hypothesis()
    mean_z = math.log(1.291) * math.sqrt(645 / 4)
    assert_near(table.iloc[0], "claimed", stats.norm.sf(stats.norm.isf(0.025) - mean_z))
    assert_near(table.iloc[1], "claimed", 0.025)


def test_the_terminal_shows_each_hypothesis(capsys):
    results = trialsim.simulate(TWO_DOSES, replicates=40)
    show_answer(results, [], everything=True)
    out = " ".join(capsys.readouterr().out.split())
    assert f"score for low false {results.by_hypothesis().claimed[0]:.3f} (" in out
    assert "design any all" in out and "those required" not in out


CLAIMS = [Claim(e, a, s) for e in ("pfs", "os") for a in ("low", "high") for s in (None, "old")]
CLAIMS.append(Claim("stroke", "low", None, 1.3))


@pytest.mark.parametrize(
    ("text", "places"),
    [
        ("os", [4, 6]),
        ("os for high", [6]),
        ("os  for high in old", [7]),
        ("pfs in old", [1, 3]),
        ("high", [2, 6]),
        ("stroke", [8]),
        ("stroke against 1.3", [8]),
        ("death", []),
    ],
)
def test_a_name_means_its_hypotheses(text, places):
    assert named(text, CLAIMS) == [CLAIMS[place] for place in places]


def test_designs_are_compared_on_one_hypothesis():
    results = trialsim.simulate(
        TWO_DOSES.with_rules({"strict": {"use": "group_sequential"}}), replicates=100
    )
    low = results.by_hypothesis().query("arm == 'low'").claimed
    (row,) = trialsim.compare(results, measure="claimed[low]").itertuples()
    assert row.success == approx(low.iloc[0] - low.iloc[1]) and row.success > 0
    with pytest.raises(ScenarioError, match=r"unknown hypothesis 'lwo'.*score for low"):
        trialsim.compare(results, measure="claimed[lwo]")
    with pytest.raises(ScenarioError, match="unknown measure 'power'"):
        trialsim.compare(results, measure="power")


def test_a_size_is_calibrated_to_the_power_of_one_hypothesis():
    made = TWO_DOSES.set("truths.truth.difference.low", 0.3)
    found = trialsim.calibrate(
        made, "designs.design.size", power=0.8, measure="claimed[low]", replicates=400
    )
    row = found.table.iloc[0]
    assert abs(row.value - 3 * 2 * (2 * BOUND / 0.3) ** 2) < 4 * row.value_se
    assert "for claimed[low] 0.8" in repr(found)


def test_a_search_takes_any_of_these_measures():
    made = TWO_DOSES.set("truths.truth.difference.low", 0.3)
    found = trialsim.optimize(
        made,
        grid={"designs.design.size": [30, 300]},
        minimize="patients",
        require=["all_claims >= 0.75", "claimed[score for high]@truth >= 0.5"],
        replicates=100,
        progress=False,
    )
    summary = trialsim.simulate(found.scenario, replicates=100).summary()
    assert found.best == {"designs.design.size": 300}
    assert found.table["all_claims >= 0.75"][0] == summary.all_claims[0]


def test_a_truth_can_name_its_right_arms():
    made = trialsim.load(FAULTS / "resized-closed-test.yaml")
    told = made.set(
        "truths.high_toxic", {"models": made.truths["high_toxic"], "right_arms": ["low"]}
    )
    only = {"replicates": 40, "designs": ["separate"], "truths": ["high_toxic"]}
    before, after = (trialsim.simulate(each, **only).summary().iloc[0] for each in (made, told))
    assert after.correct_selection == approx(after.selected_low / (after.selections / 40))
    assert (
        after.correct_selection == approx(1 - before.correct_selection)
        and after.correct_selection > 0.8
    )
    with pytest.raises(ScenarioError, match="right_arms: 'control' is the control"):
        told.set("truths.high_toxic.right_arms", ["control"])


@attrs.frozen
class Baskets:
    threshold: float = 0.9

    def decide(self, look):
        data, decision = look.data["response"], Decision.proceed()
        for code, name in enumerate(look.plan.strata):
            values = data.value[data.stratum == code]
            if (
                stats.beta.sf(0.2, 1 + values.sum(), 1 + len(values) - values.sum())
                > self.threshold
            ):
                decision = decision.claim(subgroup=name, margin=0.2)
        return decision


@attrs.frozen
class DeclaredBaskets(Baskets):
    def hypotheses(self, plan):
        return [Hypothesis("response", "drug", subgroup=name, margin=0.2) for name in plan.strata]


def basket_trial(rule):
    rates = {"lung": 0.5, "skin": 0.2}
    return scenario(
        arms=["drug"],
        patients=40,
        top={"strata": {"lung": 0.5, "skin": 0.5}},
        truth={
            "use": "subgroups",
            "models": {k: {"use": "binary", "probability": p} for k, p in rates.items()},
        },
        looks=[{"readings": 40}],
        rule=rule,
    )


def chance_that_skin_is_claimed(threshold):
    """Summed over its patients and their responses."""
    n, k = np.meshgrid(np.arange(41), np.arange(41))
    passes = (k <= n) & (stats.beta.sf(0.2, 1 + k, 1 + np.maximum(n - k, 0)) > threshold)
    return (stats.binom.pmf(n, 40, 0.5) * stats.binom.pmf(k, n, 0.2))[passes].sum()


@pytest.mark.parametrize("rule", [Baskets(), DeclaredBaskets()])
def test_each_basket_is_judged_by_its_own_rate(rule):
    results = trialsim.simulate(basket_trial(rule), replicates=400)
    table = results.by_hypothesis().set_index("subgroup")
    assert dict(table.true) == {"lung": True, "skin": False}
    assert_near(results.summary().iloc[0], "false_claim", chance_that_skin_is_claimed(0.9))


def test_a_baskets_threshold_is_calibrated_on_its_false_claims_alone():
    loose = basket_trial(DeclaredBaskets(threshold=0.5))
    found = trialsim.calibrate(loose, "designs.design.rule.threshold", error=0.1, replicates=200)
    error = chance_that_skin_is_claimed(found.table.value[0])
    assert abs(error - 0.1) <= 4 * share_error(0.1, 200)


def test_claims_that_the_truth_cannot_judge_are_not_tuned_away_in_silence():
    crossing = {"use": "weibull", "median": 12, "shape": {"control": 1, "treatment": 2}}
    made = scenario(truth=crossing, rule={"use": "logrank", "success": 1})
    with pytest.warns(ScenarioWarning, match="cannot say whether some claims are true"):
        trialsim.calibrate(
            made, "designs.design.rule.success", error=0.2, truths=["truth"], replicates=60
        )


def test_selection_makes_all_claims_impossible_and_no_arm_that_never_opens_counts():
    results = trialsim.simulate(
        trialsim.load(SCENARIOS / "seamless.yaml"), replicates=3, truths=["low_dose_as_good"]
    )
    assert (results.summary().all_claims == 0).all()
    closed = TWO_DOSES.set("designs.design.allocation", {"control": 1, "high": 1})
    results = trialsim.simulate(closed, replicates=20)
    assert list(results.by_hypothesis().arm) == ["high"]
    assert math.isclose(results.summary().all_claims[0], results.summary().success[0])
