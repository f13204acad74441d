import numpy as np
import pytest
from scipy import stats

from tests.rules.helpers import DOSES, LATE, assert_share, at, exponential, run, watched
from tests.support import Spy
from trialsim import Decision
from trialsim.stats import alpha_spent, bounds_from_alpha, efficacy_bounds, logrank

RULE = {"use": "group_sequential"}


def assert_bounds(looks, planned, last, alpha=0.025, spending="obrien_fleming", **parameter):
    for _, trial in looks.groupby("replicate"):
        final = trial.look.iloc[-1] == last
        expected = efficacy_bounds(
            trial.events, alpha, spending, planned=planned, final=final, **parameter
        )
        assert list(trial.bound) == pytest.approx(expected)


@pytest.mark.parametrize(
    "spending",
    [
        {},
        {"spending": "pocock", "alpha": 0.1},
        {"spending": "hwang_shih_decani", "parameter": -4},
        {"spending": "kim_demets", "parameter": 2},
    ],
)
def test_bounds_follow_the_observed_events_under_lag(spending):
    given = {"truth": exponential(0.6), "operations": LATE, "looks": at("events", 20, 40, 60)}
    looks = run(30, rule=RULE | spending, **given).looks
    assert looks.query("look == 1").events.nunique() > 3
    assert_bounds(looks, 60, 3, **spending)
    assert list(looks.action == "success") == list(looks.z > looks.bound)


def test_resized_events_set_the_pace_from_then_on():
    grow = Spy(lambda look: look.number == 1 and Decision.proceed().resize(events=90))
    looks = run(1, rule=[RULE | {"stops": False}, grow], looks=at("events", 20, 45, 60)).looks
    spent = [alpha_spent(t, 0.025, "obrien_fleming") for t in (20 / 60, 45 / 90, 1)]
    assert list(looks.events) == [20, 45, 90]
    assert list(looks["group_sequential.bound"]) == pytest.approx(
        bounds_from_alpha([20, 45, 90], spent)
    )


def test_alpha_once_spent_is_not_taken_back():
    grow = Spy(lambda look: look.number == 1 and Decision.proceed().resize(events=90))
    looks = run(1, rule=[RULE | {"stops": False}, grow], looks=at("events", 30, 35, 50)).looks
    first, last = bounds_from_alpha([30, 90], [alpha_spent(0.6, 0.025, "obrien_fleming"), 0.025])
    assert list(looks["group_sequential.bound"]) == pytest.approx([first, np.inf, last])


def test_a_skipped_look_spends_nothing_and_shifts_no_futility_bound():
    given = [{"month": 500}, *at("events", 30, 60)]
    looks = run(40, rule=RULE | {"futility_z": [1.5, 0]}, looks=given).looks
    assert set(looks.look) == {2, 3}
    assert_bounds(looks, 60, 3)
    interim = looks.query("look == 2")
    assert list(interim.action == "futility") == list(interim.z < 0)


def test_calendar_looks_spend_by_planned_events():
    looks = run(20, rule=RULE | {"planned_events": 60}, looks=at("month", 10, 15, 22)).looks
    assert_bounds(looks, 60, 3)


def test_calendar_looks_without_planned_events_spend_in_equal_steps():
    spent = [alpha_spent(k / 3, 0.025, "obrien_fleming") for k in (1, 2, 3)]
    for _, trial in run(20, rule=RULE, looks=at("month", 10, 15, 22)).looks.groupby("replicate"):
        expected = bounds_from_alpha(trial.events, spent[: len(trial)])
        assert list(trial.bound) == pytest.approx(expected)


@pytest.mark.slow
def test_the_error_is_alpha_with_lag_and_calendar_looks():
    rule = RULE | {"spending": "pocock", "planned_events": 120, "futility_z": [0, 0.5]}
    given = {"patients": 200, "operations": LATE, "looks": at("month", 15, 22, 30)}
    assert_share(run(6000, ignore=True, rule=rule, **given).trials.false_claim, 0.025)


@pytest.mark.parametrize(("multiplicity", "alpha"), [("none", 0.025), ("bonferroni", 0.0125)])
def test_each_arm_is_tested_at_its_own_events(multiplicity, alpha):
    rule = RULE | {"multiplicity": multiplicity, "stops": False}
    pairs = watched(5, arms=DOSES, rule=rule, looks=at("events", 30, 60))
    spent = [alpha_spent(0.5, alpha, "obrien_fleming"), alpha]
    for trial in zip(pairs[::2], pairs[1::2], strict=True):
        for code, arm in ((1, "low"), (2, "high")):
            tests = []
            for look, _ in trial:
                data = look.data["os"]
                rows = np.isin(data.arm, [0, code])
                tests.append(logrank(data.time[rows], data.event[rows], data.arm[rows] > 0))
            bounds = bounds_from_alpha([test.events for test in tests], spent)
            assert [row[f"z_{arm}"] for _, row in trial] == [test.z for test in tests]
            assert [row[f"bound_{arm}"] for _, row in trial] == pytest.approx(bounds)


def test_a_futile_arm_is_dropped_and_the_last_one_stops_the_trial():
    rule = RULE | {"futility_z": [0]}
    results = run(100, arms=DOSES, rule=rule, looks=at("events", 20, 45))
    first = results.looks.query("look == 1").set_index("replicate")
    assert list(first.action == "futility") == list((first.z_low < 0) & (first.z_high < 0))
    second = results.looks.query("look == 2")
    for row in second.itertuples():
        kept = [arm for arm in DOSES[1:] if first.loc[row.replicate, f"z_{arm}"] >= 0]
        assert row.open_arms == ", ".join(["control", *kept])
    assert second.open_arms.nunique() == 3


@pytest.mark.parametrize(("analyse", "alpha"), [("all", 0.0125), ("stage", 0.025)])
def test_bonferroni_pays_for_a_dropped_dose_only_if_its_stage_is_analysed(analyse, alpha):
    drop = Spy(lambda look: Decision.advance().drop("low"))
    stages = [
        {"name": "one", "patients": 60, "looks": at("events", 20), "rule": drop},
        {"name": "two", "patients": 60, "looks": at("events", 50), "analyse": analyse},
    ]
    looks = run(2, arms=DOSES, stages=stages, rule=RULE | {"multiplicity": "bonferroni"}).looks
    assert list(looks.bound_high.dropna()) == pytest.approx([stats.norm.isf(alpha)] * 2)


def test_an_arm_that_joins_after_its_share_was_spent_is_flagged():
    add = Spy(lambda look: look.number == 1 and Decision.proceed().add("high"))
    rule = RULE | {"multiplicity": "bonferroni", "stops": False}
    given = {"arms": DOSES, "allocation": {"control": 1, "low": 1}, "patients": 400}
    for spending, flagged in (("pocock", True), ("obrien_fleming", False)):
        rules = [rule | {"spending": spending}, add]
        trials = run(2, rule=rules, looks=at("events", 40, 80), **given).trials
        assert list(trials.flag == "alpha_overspent") == [flagged] * 2


def test_a_stage_analysed_alone_is_a_new_test():
    stages = [
        {"name": "one", "patients": 60, "looks": at("events", 20, 40)},
        {"name": "two", "patients": 80, "looks": at("events", 20, 60), "analyse": "stage"},
    ]
    looks = run(5, stages=stages, rule=RULE | {"stops": False}).looks
    assert_bounds(looks.query("stage == 'one'"), 40, 2)
    assert_bounds(looks.query("stage == 'two'"), 60, 4)
    assert set(looks.look) == {1, 2, 3, 4}


def test_stages_analysed_together_share_one_alpha():
    stages = [
        {"name": "one", "patients": 60, "looks": at("events", 20)},
        {"name": "two", "patients": 80, "looks": at("events", 50, 90)},
    ]
    assert_bounds(run(5, stages=stages, rule=RULE).looks, 90, 3)


def test_without_stopping_it_claims_once_and_goes_on():
    given = {"truth": exponential(0.5), "looks": at("events", 40, 70)}
    stopped, on = (run(60, rule=RULE | {"stops": stops}, **given) for stops in (True, False))
    assert on.claims.equals(stopped.claims)
    assert set(on.claims.look) == {1, 2}
    assert set(on.trials.looks) == {2}
    assert list(on.trials.outcome == "success") == list(stopped.trials.outcome == "success")


def test_an_arm_that_has_won_is_not_then_stopped_as_futile():
    fading = {"use": "piecewise_exponential", "changes_at": [6], "hazard": 0.1}
    fading |= {"hazard_ratio": [0.01, 30]}
    rule = RULE | {"stops": False, "spending": "pocock", "futility_z": [None, 1]}
    given = {"operations": {"accrual": {"over": 0}}, "looks": at("events", 15, 80, 90)}
    results = run(10, rule=rule, truth=fading, **given)
    assert list(results.claims.look) == [1] * 10
    assert (results.looks.query("look == 2").z < 1).any()
    assert set(results.trials.looks) == {3}


def test_the_stratified_test_uses_the_strata():
    top = {"strata": {"fit": 0.6, "frail": 0.4}}
    for look, row in watched(3, rule=RULE | {"stratified": True}, top=top):
        os = look.data["os"]
        assert row["z"] == logrank(os.time, os.event, os.arm, strata=os.stratum).z
        assert row["z"] != logrank(os.time, os.event, os.arm).z


@pytest.mark.parametrize("listed_at", [0, 1])
def test_it_spends_one_alpha_whether_it_stands_alone_or_is_listed(listed_at):
    test = {"use": "group_sequential", "stops": False}
    looks = [{"events": 30, "rule": test}, {"events": 60, "rule": test}]
    looks[listed_at]["rule"] = [test, {"use": "logrank", "futility": -9}]
    bounds = run(1, looks=looks).looks.filter(regex="bound$").iloc[:, 0]
    assert list(bounds) == pytest.approx([2.9626, 1.9686], abs=5e-5)
