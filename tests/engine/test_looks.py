"""Triggers, skipped looks, and the DSMB's calendar.

Most tests use one trial whose every date is plain: patient k of 80 enters in month k / 8 and dies
three months later.
"""

import math

import numpy as np
import pytest

from tests.engine.helpers import AT_ONCE, DAY, DOSES, EVEN, Given, assert_share, months, run, stage
from tests.support import assert_mean, scenario
from trialsim import Decision, ScenarioError

INF = math.inf
STRATA = {"strata": {"a": 0.4, "b": 0.6}}


def clockwork(*looks, deaths=3, decisions=None, top=None, **operations):
    return run(
        1,
        decisions,
        truth=[Given("os", deaths), Given("response", 1, "binary")],
        top=top or {"endpoints": {"response": {"at": 2, "if_lost": "keep"}}},
        operations={**EVEN, **operations},
        patients=80,
        looks=list(looks),
    )


@pytest.mark.parametrize(
    ("trigger", "month"),
    [
        ({"events": 16}, 5.5),
        ({"patients": 16}, 2),
        ({"readings": 16}, 4.5),
        ({"month": 0}, 0),
        ({"month": "2 years"}, 24),
        ({"any": [{"events": 16}, {"month": 9}]}, 5.5),
        ({"any": [{"events": 16}, {"month": 3}]}, 3),
        ({"all": [{"events": 16}, {"month": 9}]}, 9),
        ({"all": [{"events": 16}, {"any": [{"patients": 56}, {"month": 8}]}]}, 7),
        ({"wait": 6, "after": "accrual_closes"}, 16),
        ({"wait": 6, "after": "stage_starts"}, 6),
        ({"wait": 6, "after": "previous_look"}, 6),
        ({"wait": 6, "after": {"events": 16}}, 11.5),
        ({"wait": 1, "after": {"wait": 2, "after": {"patients": 8}}}, 4),
    ],
    ids=str,
)
def test_when_a_trigger_falls(trigger, month):
    made = clockwork(trigger, reporting_lag=0.5)
    assert made.held == [(1, month)]
    assert not made.trial.flagged


def test_a_wait_counts_from_the_previous_cut_off():
    made = clockwork(*months(2), {"wait": 3, "after": "previous_look"}, dsmb={"lock": 1})
    assert made.held == [(1, 2), (2, 5)]


def test_a_wait_counts_from_a_decision_that_closes_accrual():
    close = {1: Decision.proceed().close_accrual()}
    made = clockwork(*months(2.1), {"wait": 3, "after": "accrual_closes"}, decisions=close)
    assert made.held == [(1, 2.1), (2, 5.1)]


def test_a_look_holds_its_count_whatever_rounding_does_to_the_clock():
    looks = [{"events": n} for n in (10, 11, 37)]
    table = run(500, operations={"accrual": {"rate": 7.3}}, looks=looks).looks
    assert table.events.tolist() == [10, 11, 37] * 500


def test_tied_events_all_count():
    made = run(
        truth=Given("os", [1, 2, 2, 2, 3]), operations=AT_ONCE, patients=5, looks=[{"events": 3}]
    )
    assert (made.last.cutoff, made.trial.events) == (2, 4)


@pytest.mark.parametrize("operations", [{}, {"contacts": {"every": 4}}, {"dsmb": {"lock": 1}}])
def test_an_event_at_the_instant_of_the_cut_off_counts(operations):
    made = run(truth=Given("os", 12), operations={**AT_ONCE, **operations}, looks=months(12))
    assert made.trial.events == 100


@pytest.mark.parametrize("arms", [["high"], ["control", "high"], ["high", "control"]])
@pytest.mark.parametrize("strata", [None, ["b"], ["b", "a"]])
def test_a_count_within_named_arms_and_strata(arms, strata):
    trigger = {"events": 50, "arms": arms, "strata": strata}
    for look in run(5, arms=DOSES, top=STRATA, patients=450, looks=[trigger]).seen:
        data = look.data
        inside = np.isin(np.array(DOSES)[data.arm], arms)
        inside &= np.isin(np.array(["a", "b"])[data.stratum], strata or ["a", "b"])
        assert data["os"].event[inside].sum() == 50 < data["os"].event.sum()


@pytest.mark.parametrize("key", ["arms", "strata", "stages"])
def test_an_unknown_name_in_a_trigger_is_refused(key):
    with pytest.raises(ScenarioError, match="nobody"):
        scenario(top=STRATA, looks=[{"events": 5, key: ["nobody"]}])


def test_counts_cover_the_open_arms_unless_they_name_others():
    looks = [*months(1), {"events": 30}]
    drop = {1: Decision.proceed().drop("low")}
    made = run(1, drop, arms=DOSES, truth=Given("os", 3), operations=EVEN, looks=looks)
    assert made.last.data["os"].event.sum() == 30 < made.last.everyone["os"].event.sum()
    looks = [*months(3), {"events": 8, "arms": ["low"]}]
    made = run(1, drop, arms=DOSES, truth=Given("os", 3), operations=EVEN, looks=looks)
    assert made.last.everyone["os"].event[made.last.everyone.arm == 1].sum() == 8
    assert not made.trial.flagged


def test_a_long_trial_meets_no_horizon():
    operations = {"accrual": {"rate": 1}, "scans": {"every": 1.5}}
    truth = {"use": "exponential", "median": 600, "endpoint": "pfs"}
    made = run(truth=truth, operations=operations, looks=[*months(150), {"events": 100}])
    assert made.seen[0].cutoff == 150
    assert (made.trial.events, made.trial.flagged) == (100, False)
    assert made.trial.duration > 1500


def test_a_look_that_falls_due_during_deliberation_waits_for_the_action():
    made = clockwork({"events": 8}, {"events": 12}, *months(20), dsmb={"meeting": 2})
    assert made.held == [(1, 4), (2, 6), (3, 20)]
    assert made.looks.events.tolist() == [8, 24, 80]


def test_an_overtaken_interim_is_skipped_and_shifts_no_numbers():
    made = clockwork({"events": 40}, *months(5, 20))
    assert made.held == [(2, 5), (3, 20)]
    assert (made.trial.looks, made.trial.skipped, made.trial.last_look) == (2, 1, 3)
    assert made.results.summary().skipped.item() == 1


def test_an_interim_overtaken_during_deliberation_is_skipped():
    made = clockwork(*({"events": n} for n in (8, 12, 16)), dsmb={"meeting": 2})
    assert made.held == [(1, 4), (3, 6)]


@pytest.mark.parametrize(
    "operations",
    [
        {},
        {"reporting_lag": {"draw": "uniform", "low": 0, "high": 1}, "dsmb": {"lock": 1}},
        {"contacts": {"every": 2, "window": 0.9, "sweep": 0.25}, "dsmb": {"lock": 0.25}},
        {"contacts": {"every": 2, "window": 0.9, "sweep": 0}},
    ],
    ids=["ties", "late reports", "sweep", "instant sweep"],
)
def test_an_interim_that_holds_the_final_number_of_events_is_the_final_look(operations):
    made = run(
        truth=Given("os", 1),
        operations={**AT_ONCE, **operations},
        looks=[{"events": 10}, {"events": 90}],
    )
    assert [look.is_final for look in made.seen] == [True]
    assert (made.trial.events, made.trial.skipped) == (100, 1)


def test_an_interim_is_skipped_once_reports_show_it_out_of_reach():
    # Every other patient leaves after 4 months, so the 21st to leave rules out 60 deaths.
    looks = {"events": 60}, {"wait": 1, "after": "previous_look"}
    made = clockwork(*looks, deaths=[3, 9], dropout={"time": 4}, reporting_lag=0.5)
    assert made.held == [(2, 42 / 8 + 4 + 0.5 + 1)]
    assert not made.trial.flagged


def test_an_interim_is_skipped_when_accrual_is_closed_short_of_it():
    looks = *months(2), {"patients": 40}, {"wait": 1, "after": "previous_look"}
    made = clockwork(*looks, decisions={1: Decision.proceed().close_accrual()})
    assert made.held == [(1, 2), (3, 3)]


def test_an_interim_already_due_when_its_stage_starts_is_skipped():
    stages = [
        stage("a", 40, *months(6)),
        stage("b", 40, {"events": 20}, {"events": 30}, *months(20)),
    ]
    made = run(truth=Given("os", 3), operations=EVEN, stages=stages)
    assert made.held == [(1, 6), (3, 6.75), (4, 20)]


def test_a_last_look_already_due_when_its_stage_starts_is_held():
    stages = [stage("a", 40, *months(6)), stage("b", 40, {"events": 20})]
    assert run(truth=Given("os", 3), operations=EVEN, stages=stages).held == [(1, 6), (2, 6)]


def test_more_events_than_patients_is_refused():
    with pytest.raises(ScenarioError, match="120 events cannot come from 100 patients"):
        scenario(looks=[{"events": 120}])


def test_a_last_look_out_of_reach_waits_until_nobody_can_add_to_it():
    made = clockwork({"events": 60}, deaths=[3, 9], dropout={"time": 4}, reporting_lag=0.5)
    assert made.held == [(1, 10 + 4 + 0.5)]
    assert (made.trial.events, made.trial.flag) == (40, "out_of_reach")


def test_a_backstop_holds_a_look_that_is_out_of_reach():
    made = clockwork({"any": [{"events": 60}, {"month": 30}]}, deaths=[3, INF])
    assert made.held == [(1, 30)]
    assert not made.trial.flagged


@pytest.mark.parametrize("endpoint", ["os", "pfs"])
def test_with_half_cured_the_trial_ends_at_its_last_event_flagged_and_counted(endpoint):
    truth = {"use": "cure", "cured": 0.5, "median": 6, "endpoint": endpoint}
    operations = {"scans": {"every": 1.5}} if endpoint == "pfs" else {}
    with pytest.warns(UserWarning, match="backstop"):
        made = run(200, truth=truth, operations=operations, looks=[{"events": 90}])
    summary = made.results.summary()
    assert (summary.replicates.item(), summary.flagged.item()) == (200, 1)
    assert_mean(made.trials.events, 50)
    for look in made.seen:
        data = look.data[endpoint]
        last = max((data.entry + data.time)[data.event].max(), data.entry.max())
        assert look.cutoff == pytest.approx(last)


def test_hazards_that_cease_leave_a_share_event_free():
    truth = {"use": "piecewise_exponential", "changes_at": [6, 30], "hazard": [0.001, 0.05, 0]}
    made = run(truth=truth, operations=AT_ONCE, patients=50000, looks=months(99))
    assert_share(~made.last.data["os"].event, 0.2994)


def test_missing_readings_are_resolved_and_do_not_wait_for_the_last_death():
    truth = [{"use": "continuous", "mean": 0, "sd": 1}, {"use": "exponential", "median": 12}]
    made = run(
        400,
        truth=truth,
        top={"endpoints": {"score": {"at": 3}}},
        operations={"dropout": {"probability": 0.1, "by": 3}},
        patients=60,
        looks=[{"readings": 60}],
    )
    assert_mean(made.trials.duration, 9)
    assert_mean(made.looks.readings, 60 * 0.9 * 0.5**0.25)
    assert made.trials.flagged.all()


def test_the_dsmb_takes_each_step_from_the_one_before():
    looks = clockwork({"events": 8}, dsmb={"lock": 1, "meeting": 0.5, "action": 0.25}).looks
    assert looks[["cutoff", "acted", "patients", "randomised"]].values.tolist() == [
        [4, 5.75, 32, 46]
    ]


@pytest.mark.parametrize(
    ("dsmb", "acted"),
    [
        ({"every": 6}, [6, 18]),
        ({"every": 6, "first": 1}, [7, 13]),
        ({"every": 6, "first": 20}, [20, 20]),
        ({"every": 6, "lock": 1, "meeting": 1, "action": 0.5}, [6.5, 18.5]),
        ({"every": 6, "lock": 1, "meeting": 1.5}, [12, 18]),
    ],
)
def test_standing_meetings(dsmb, acted):
    assert clockwork(*months(4, 13), dsmb=dsmb).looks.acted.tolist() == acted


def test_delays_are_drawn_anew_for_each_step_and_look():
    delay = {"draw": "uniform", "low": 0, "high": 1}
    dsmb = dict.fromkeys(["lock", "meeting", "action"], delay)
    looks = run(600, operations={"dsmb": dsmb}, looks=months(4, 9)).looks
    taken = (looks.acted - looks.cutoff).to_numpy() - 1.5
    assert_mean(taken, 0)
    assert_mean(taken**2, 3 / 12)
    assert_mean(taken[::2] * taken[1::2], 0)


@pytest.mark.parametrize(
    ("rate", "dsmb", "expected"),
    [
        (10, {"meeting": 3}, 30),
        (30, {"lock": "28 days", "meeting": "14 days", "action": "3 days"}, 30 * 45 * DAY),
    ],
)
def test_overrun_is_the_rate_times_the_delay(rate, dsmb, expected):
    operations = {"accrual": {"rate": rate}, "dsmb": dsmb}
    looks = [{"patients": 100}, {"events": 300}]
    trials = run(
        600, {1: Decision.futility()}, operations=operations, patients=400, looks=looks
    ).trials
    assert_mean(trials.overrun, expected)
    assert (trials.analysed == 100).all()
    assert (trials.patients == 100 + trials.overrun).all()


def test_overrun_includes_those_whose_reading_is_in_the_pipeline():
    made = run(
        600,
        {1: Decision.futility()},
        truth={"use": "binary", "probability": 0.3},
        top={"endpoints": {"response": {"at": 2}}},
        operations={"dsmb": {"meeting": 1}},
        patients=400,
        looks=[{"readings": 100}, {"readings": 400}],
    )
    assert_mean(made.trials.overrun, 10 * (2 + 1))
    assert (made.trials.analysed == 100).all()
    assert_mean(made.trials.events, 30)


def test_a_stop_reports_the_analysed_and_the_randomised_each_with_its_events():
    stop = {1: Decision.futility()}
    trial = clockwork(*months(4, 20), decisions=stop, dsmb={"action": 2}).trial
    assert (trial.analysed, trial.events) == (32, 8)
    assert (trial.patients, trial.total_events) == (48, 24)
    assert (trial.looks, trial.duration, trial.last_entry) == (1, 6, 6)
