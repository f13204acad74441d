"""Earlier dates, earlier looks and the plan, as a `Look` gives them."""

import math

import numpy as np
import pytest

from tests.engine.helpers import DOSES, EVEN, PFS_OS, months, run, stage
from tests.support import Spy, assert_mean
from trialsim import Decision, ScenarioError

GO = Decision.proceed()


@pytest.mark.parametrize(
    "operations",
    [
        {},
        {"scans": {"every": 1.5, "window": 0.3, "missed": 0.2, "censor_after_missed": 2}},
        {"scans": {"every": {"control": 1, "low": 2, "high": 0}}},
    ],
)
def test_without_lag_data_as_of_an_earlier_look_are_that_look(operations):
    made = run(
        10,
        arms=DOSES,
        truth={**PFS_OS, "response": 0.3, "response_at": 2},
        operations={"dropout": {"rate": 0.05}, **operations},
        looks=[{"events": 20, "endpoint": "pfs"}, *months(30)],
    )
    for first, last in zip(made.seen[::2], made.seen[1::2], strict=True):
        then, back = first.data, last.data.as_of(first.cutoff)
        np.testing.assert_equal(back.arm, then.arm)
        np.testing.assert_equal(back["response"].value, then["response"].value)
        np.testing.assert_equal(back["response"].pending, then["response"].pending)
        for name in ("os", "pfs"):
            for column in ("time", "event", "last_free", "at_risk"):
                np.testing.assert_allclose(
                    getattr(back[name], column), getattr(then[name], column), atol=1e-8
                )


def test_as_of_keeps_late_reports_and_refuses_the_future():
    first, last = run(operations={"reporting_lag": 2}, looks=months(8, 30)).seen
    prompt = run(looks=months(8)).last.data["os"]
    assert first.data["os"].event.sum() < prompt.event.sum()
    np.testing.assert_equal(last.data.as_of(8)["os"].event, prompt.event)
    with pytest.raises(ScenarioError, match="after this cut-off"):
        first.data.as_of(9)


def test_data_are_the_rows_of_everyone_in_the_open_arms_and_analysed_stages():
    stages = [stage("a", 30, *months(5)), stage("b", 60, *months(20), analyse="stage")]
    scans = {"scans": {"every": 1.5, "window": 0.3}}
    drop = {1: GO.drop("low")}
    look = run(1, drop, arms=DOSES, truth=PFS_OS, operations=scans, stages=stages).last
    everyone = look.everyone
    assert (everyone.arms, len(everyone.entry)) == (DOSES, 90)
    np.testing.assert_equal(look.data.arm, everyone.arm[30:] // 2)
    np.testing.assert_equal(look.data["pfs"].last_free, everyone["pfs"].last_free[30:])
    np.testing.assert_equal(look.data.as_of(12)["pfs"].time, everyone.as_of(12)["pfs"].time[30:])
    np.testing.assert_equal(look.concurrent("high").entry, look.data.entry)


def test_earlier_has_every_look_and_history_only_those_of_the_rule():
    mine = Spy(lambda look: Decision.proceed(n=look.number))
    other = {"name": "other", "use": Spy(lambda look: Decision.proceed(n=0))}
    both = [{"name": "mine", "use": mine}, other]
    looks = [{"month": 1, "rule": both}, {"month": 2, "rule": [other]}, {"month": 3, "rule": both}]
    run(2, operations=EVEN, looks=looks)
    look = mine.looks[-1]
    assert [(r.number, r.cutoff, r.patients) for r in look.earlier] == [(1, 1, 8), (2, 2, 16)]
    assert (look.earlier[0].values["mine.n"], look.earlier[1].values["other.n"]) == (1, 0)
    assert [(r.number, dict(r.values)) for r in look.history] == [(1, {"n": 1})]
    assert look.plan.asked == (1, 3)


def test_a_look_keeps_the_plan_as_it_was_then():
    first, last = run(
        1, {1: GO.resize(patients=150).drop("low")}, arms=DOSES, looks=months(2, 9)
    ).seen
    assert (first.plan.limit, first.plan.open_arms) == (100, DOSES)
    assert (last.plan.limit, last.plan.open_arms) == (150, ("control", "high"))


def test_expected_entries_follow_the_means_and_not_this_replicate():
    sites = [
        {"count": 10, "rate": {"draw": "gamma", "mean": 0.5, "cv": 1}},
        {"count": 10, "rate": 1.5, "opens": 4},
    ]
    operations = {"sites": sites, "screening": {"failure": 0.2}}
    for look in run(3, operations=operations, looks=months(3)).seen:
        expected = look.plan.expected_entries(6, after=3)
        assert expected == pytest.approx([3.25, 3.5, 3.75, 4, 4.0625, 4.125], abs=1e-3)


@pytest.mark.parametrize(
    ("decision", "first"),
    [(GO, 3.125), (GO.pause(months=4), 6.125), (GO.restrict("a"), 3.5)],
)
def test_expected_entries_follow_amendments(decision, first):
    top = {"strata": {"a": 0.25, "b": 0.75}}
    plan = run(1, {1: decision}, operations=EVEN, top=top, looks=months(2, 3)).last.plan
    assert plan.expected_entries(1, after=3) == pytest.approx([first])


def test_no_entries_are_expected_once_the_rate_is_zero():
    plan = run(
        operations={"accrual": {"rate": [2, 0], "changes_at": [2]}}, looks=months(1)
    ).last.plan
    assert plan.expected_entries(3, after=1).tolist() == [1.5, 2, math.inf]


def test_expected_entries_match_the_average_trial_in_a_later_stage():
    opens = {"draw": "uniform", "low": 0, "high": 6}
    sites = [{"count": 5, "rate": 1}, {"count": 20, "rate": 0.5, "opens": opens, "stage": "b"}]
    stages = [stage("a", 10, *months(5)), stage("b", 400, *months(6, 16), white_space=2)]
    made = run(300, operations={"sites": sites}, stages=stages)
    expected = made.seen[1].plan.expected_entries(400, after=6)
    counts = np.array([look.data.stage.sum() for look in made.seen[2::3]])
    assert_mean(counts, np.interp(16, expected, np.arange(1, 401)))


def test_expected_entries_allow_for_starting_up_again():
    operations = {**EVEN, "ramp_up": 4, "screening": {"takes": 1}}
    made = run(1, {1: GO.pause(months=4)}, operations=operations, looks=months(6, 7, 60))
    entry = made.last.data.entry
    assert made.seen[1].plan.expected_entries(40, after=7)[-1] == pytest.approx(
        entry[entry > 7][39]
    )
