"""Dropout, scans, contacts, readings, and what a cut makes of them."""

import math

import numpy as np
import pytest

import trialsim
from tests.engine.helpers import (
    AT_ONCE,
    DAY,
    EVEN,
    WEEK,
    Given,
    assert_share,
    months,
    rows,
    run,
    stage,
    traced,
)
from tests.support import assert_mean, scenario
from trialsim import Decision

INF = math.inf


def cut(truth, month, patients=20000, endpoints=None, **operations):
    """Everyone enters in month 0."""
    return run(
        truth=truth,
        operations={**AT_ONCE, **operations},
        top={"endpoints": endpoints or {}},
        patients=patients,
        looks=months(month),
    ).last.data


def ill(progression, death=INF):
    return [
        Given("pfs", np.minimum(progression, death).tolist(), includes="os"),
        Given("os", death),
    ]


def pairs(data):
    return [(pytest.approx(t), e) for t, e in zip(data.time, data.event.tolist(), strict=True)]


@pytest.mark.parametrize(
    ("dropout", "control", "treatment"),
    [
        ({"probability": 0.3, "by": 12}, 1 - 0.7**0.5, 1 - 0.7**0.5),
        ({"probability": {"treatment": 0.4, "control": 0}, "by": 6}, 0, 0.4),
        ({"rate": "0.6 per year"}, 1 - math.exp(-0.3), 1 - math.exp(-0.3)),
        ({"rate": {"control": 0.1, "treatment": 0}}, 1 - math.exp(-0.6), 0),
        ({"time": {"draw": "weibull", "median": 12, "shape": 2}}, 1 - 0.5**0.25, 1 - 0.5**0.25),
        ({"time": {"control": 5, "treatment": {"draw": "uniform", "low": 0, "high": 24}}}, 1, 0.25),
    ],
)
def test_dropout_by_month_six(dropout, control, treatment):
    os = cut(Given("os", INF), 6, dropout=dropout)["os"]
    assert (os.at_risk == (os.time == 6)).all()
    assert_share(~os.at_risk[os.arm == 0], control)
    assert_share(~os.at_risk[os.arm == 1], treatment)


def test_dropout_competes_with_the_event():
    os = cut({"use": "exponential", "hazard": 0.3}, 999, dropout={"rate": 0.1})["os"]
    assert_share(os.event, 0.75)
    assert_mean(os.time, 2.5)


def test_dropout_by_endpoint():
    data = cut(ill(5, 7), 9, 1, dropout={"time": 8, "endpoints": {"pfs": {"time": 3}}})
    assert pairs(data["pfs"]) + pairs(data["os"]) == [(3, False), (7, True)]


def test_a_drawn_dropout_probability_is_shared_by_the_trial():
    dropout = {"probability": {"draw": "choice", "values": [0.1, 0.6]}, "by": 6}
    operations = {**AT_ONCE, "dropout": dropout}
    made = run(40, truth=Given("os", INF), operations=operations, looks=months(6))
    left = np.array([~look.data["os"].at_risk for look in made.seen])
    for chance in (0.1, 0.6):
        assert_share(left[made.trials["dropout.probability"] == chance], chance)


def test_follow_up_ends_at_its_limit():
    os = cut(Given("os", [3, 6, 7]), 20, 3, {"os": {"follow_up": 6}})["os"]
    assert pairs(os) == [(3, True), (6, True), (6, False)]
    assert not os.at_risk.any()


def test_the_scan_at_the_end_of_follow_up_counts():
    endpoints = {"pfs": {"follow_up": "48 weeks"}}
    pfs = cut(ill([47 * WEEK, INF]), 20, 2, endpoints, scans={"every": "6 weeks"})["pfs"]
    assert pairs(pfs) == [(48 * WEEK, True), (48 * WEEK, False)]


def test_a_death_just_before_the_end_of_follow_up_is_not_censored_late():
    truth, hazard = {"use": "exponential", "hazard": 0.1}, 0.1
    os = cut(truth, 30, endpoints={"os": {"follow_up": 7}}, contacts={"every": 2})["os"]
    assert_mean(os.event - hazard * os.time, 0)


@pytest.mark.parametrize(("weeks", "median"), [(6, 30), (8, 32), (12, 36)])
def test_scans_date_progression_late(weeks, median):
    truth = {"use": "exponential", "median": "26 weeks", "endpoint": "pfs"}
    pfs = cut(truth, 200, scans={"every": f"{weeks} weeks"})["pfs"]
    assert_mean(pfs.time / WEEK, weeks / (1 - 0.5 ** (weeks / 26)))
    assert np.median(pfs.time) == pytest.approx(median * WEEK)
    assert pfs.time - pfs.last_free == pytest.approx(weeks * WEEK)
    assert pfs.time - pfs.midpoint == pytest.approx(weeks * WEEK / 2)


def test_a_schedule_that_changes_over_time():
    scans = {"every": ["6 weeks", "12 weeks"], "changes_at": ["48 weeks"]}
    pfs = cut(ill(np.array([1, 43, 49, 61, 500]) * WEEK), 150, 5, scans=scans)["pfs"]
    assert pfs.time / WEEK == pytest.approx([6, 48, 60, 72, 504])
    assert pfs.last_free / WEEK == pytest.approx([0, 42, 48, 60, 492])


@pytest.mark.parametrize(("every", "found"), [(3, 6), (0, 3.5)])
def test_a_schedule_by_arm(every, found):
    pfs = cut(ill(3.5), 9, 10, scans={"every": {"treatment": every, "control": 2}})["pfs"]
    assert pfs.time == pytest.approx(np.where(pfs.arm, found, 4))


def test_a_stage_gives_its_own_patients_another_schedule_lag_and_dropout():
    later = {"scans": {"every": 3}, "reporting_lag": 2, "dropout": {"time": 7}}
    stages = [stage("a", 4, *months(1)), stage("b", 4, *months(8, 20), operations=later)]
    made = run(truth=ill(3.5, 9), operations={**EVEN, "scans": {"every": 2}}, stages=stages)
    assert pairs(made.seen[1].data["pfs"]) == [(4, True)] * 4 + [(3, False)] * 4
    assert pairs(made.last.data["pfs"]) == [(4, True)] * 4 + [(6, True)] * 4
    assert pairs(made.last.data["os"]) == [(9, True)] * 4 + [(7, False)] * 4


def test_windows_are_uniform_and_do_not_drift():
    pfs = cut(ill(19), 30, scans={"every": 2, "window": 0.5})["pfs"]
    off, before = pfs.time - 20, pfs.last_free - 18
    assert np.abs(off).max() <= 0.5
    assert_mean(off, 0)
    assert_mean(off**2, 1 / 12)
    assert_mean(off * before, 0)


def test_missed_scans_delay_detection_geometrically():
    pfs = cut(ill(0.5), 99, scans={"every": 1, "missed": 0.2})["pfs"]
    assert_share(pfs.time == 1, 0.8)
    assert_mean(pfs.time, 1 / 0.8)


def test_death_before_the_first_scan_is_a_pfs_event_on_its_day():
    pfs = cut(ill(INF, 20 * DAY), 9, 1, scans={"every": "42 days"})["pfs"]
    assert pairs(pfs) == [(20 * DAY, True)]


def test_pfs_ends_at_the_scan_or_the_death_whichever_is_first():
    pfs = cut(ill([2.5, 2.5, INF, 6.5], [3, 5, INF, INF]), 7, 4, scans={"every": 2})["pfs"]
    assert pairs(pfs) == [(3, True), (4, True), (6, False), (6, False)]


def test_dropout_censors_pfs_at_the_last_scan():
    pfs = cut(ill([4.5, INF]), 9, 2, scans={"every": 2}, dropout={"time": 5})["pfs"]
    assert pairs(pfs) == [(4, False)] * 2
    assert not pfs.at_risk.any()


@pytest.mark.parametrize(
    ("truth", "counts"),
    [(ill(10.5), 0.7**2 + 2 * 0.7**2 * 0.3), (ill(INF, 10.5), 1 - 0.3**2)],
    ids=["progression", "death"],
)
def test_an_event_after_two_missed_scans_is_censored_at_the_scan_before(truth, counts):
    scans = {"every": 1, "missed": 0.3}
    plain = cut(truth, 99, scans=scans)["pfs"]
    strict = cut(truth, 99, scans={**scans, "censor_after_missed": 2})["pfs"]
    assert_share(strict.event, counts)
    assert (strict.event == (plain.time - plain.last_free <= 2)).all()
    assert (strict.time == np.where(strict.event, plain.time, plain.last_free)).all()
    assert not strict.at_risk.any()


def test_no_baseline_scan_censors_at_randomisation():
    data = cut(ill(3, 5), 9, scans={"every": 2, "no_baseline": 0.1})
    assert_share(~data["pfs"].event, 0.1)
    assert (data["pfs"].time == np.where(data["pfs"].event, 4, 0)).all()
    assert data["os"].event.all()


def test_nothing_after_the_cut_off_is_in_the_cut():
    os = cut(Given("os", 5 * DAY), 2 * DAY, 1, dsmb={"lock": 1})["os"]
    assert pairs(os) == [(2 * DAY, False)]


@pytest.mark.parametrize(
    ("lock", "expected"),
    [
        (0, [(3, True), (4, False), (4, False), (4, False)]),
        (1, [(3, True), (4.5, True), (5, False), (5, False)]),
        (3, [(3, True), (4.5, True), (5.5, True), (6, False)]),
    ],
)
def test_a_cut_holds_what_is_reported_by_the_lock(lock, expected):
    os = cut(Given("os", [3, 4.5, 5.5, 6.5]), 6, 4, reporting_lag=2, dsmb={"lock": lock})["os"]
    assert pairs(os) == expected


def test_a_lag_by_arm():
    os = cut(Given("os", INF), 4, 10, reporting_lag={"treatment": 5, "control": 1})["os"]
    assert (os.time == np.where(os.arm, 0, 3)).all()


def test_an_unreported_dropout_still_seems_at_risk():
    os = cut(Given("os", INF), 6, 1, reporting_lag=2, dropout={"time": 5})["os"]
    assert (os.time.item(), os.at_risk.item()) == (4, True)


def test_a_scan_after_the_cut_off_adds_nothing_though_reported_by_the_lock():
    pfs = cut(ill([4.5, INF]), 5, 2, scans={"every": 2}, dsmb={"lock": 3})["pfs"]
    assert pairs(pfs) == [(4, False)] * 2


@pytest.mark.parametrize(
    ("operations", "expected"),
    [
        ({}, [(3, True), (4, False), (4, False)]),
        ({"dsmb": {"lock": 1}}, [(3, True), (4.5, True), (5, False)]),
        ({"dsmb": {"lock": 1}, "reporting_lag": 0.5}, [(3, True), (4, False), (4, False)]),
        ({"dropout": {"time": 3.5}}, [(2, False)] * 3),
        (
            {"dsmb": {"lock": 0.25}, "contacts": {"every": 2, "sweep": 0.25}},
            [(3, True), (4.5, True), (5, False)],
        ),
        ({"contacts": {"every": 2, "sweep": 0}}, [(3, True), (4.5, True), (5, False)]),
    ],
    ids=["plain", "contact by the lock", "reported too late", "lost", "sweep", "instant sweep"],
)
def test_deaths_are_found_at_contacts_and_dated_when_they_occurred(operations, expected):
    os = cut(Given("os", [3, 4.5, 5.5]), 5, 3, **{"contacts": {"every": 2}, **operations})["os"]
    assert pairs(os) == expected


def test_a_death_found_by_a_sweep_counts_towards_the_next_look():
    operations = {**AT_ONCE, "contacts": {"every": 12, "sweep": 0.25}, "dsmb": {"lock": 0.25}}
    made = run(
        truth=Given("os", [1, INF]),
        operations=operations,
        looks=[*months(2), {"events": 50}, *months(30)],
    )
    assert made.held == [(1, 2), (2, 2.25), (3, 30)]


def test_pfs_learns_of_a_death_only_when_a_contact_finds_it():
    operations = {"scans": {"every": 1}, "contacts": {"every": 6}}
    assert pairs(cut(ill(INF, 2.5), 5, 1, **operations)["pfs"]) == [(2, False)]
    assert pairs(cut(ill(INF, 2.5), 6, 1, **operations)["pfs"]) == [(2.5, True)]


def test_the_trace_tells_occurrence_detection_and_report_apart():
    operations = {**AT_ONCE, "scans": {"every": 2}, "reporting_lag": 0.5}
    table = traced(truth=ill(5), operations=operations, patients=1, looks=months(30))
    own = table[table.endpoint == "pfs"]
    assert own.what.tolist() == ["scan", "scan", "event", "event detected", "event reported"]
    assert own.month.tolist() == [2, 4, 5, 6, 6.5]
    assert len(rows(table, "randomised")) == 1


def test_a_reading_is_pending_until_its_visit_is_reported():
    made = run(
        truth=Given("score", 7, "continuous"),
        operations={**EVEN, "reporting_lag": 1},
        top={"endpoints": {"score": {"at": 3}}},
        looks=[{"readings": 8}],
    )
    score = made.last.data["score"]
    assert made.last.cutoff == 5
    assert score.read.tolist() == (~score.pending).tolist() == [True] * 8 + [False] * 32
    assert (score.value[:8] == 7).all()


@pytest.mark.parametrize(
    ("endpoint", "lost"),
    [
        ({}, 0),
        ({"better": "lower"}, 1),
        ({"if_lost": "missing"}, math.nan),
        ({"if_lost": "keep"}, 1),
    ],
)
@pytest.mark.parametrize("how", ["death", "dropout"])
def test_a_patient_lost_before_a_binary_reading(endpoint, lost, how):
    value = 0 if "better" in endpoint else 1
    truth = [Given("response", value, "binary"), Given("os", 2 if how == "death" else INF)]
    operations = {"dropout": {"time": 2}} if how == "dropout" else {}
    endpoints = {"response": {"at": 3, **endpoint}}
    assert cut(truth, 2.5, 1, endpoints, **operations)["response"].pending.all()
    response = cut(truth, 3, 1, endpoints, **operations)["response"]
    np.testing.assert_equal(response.value, [lost])
    assert not response.pending.any()


def test_readings_have_windows_and_may_be_missed():
    endpoints = {"score": {"at": 3, "window": 1, "missed": 0.2}}
    score = cut(Given("score", 7, "continuous"), 2.5, endpoints=endpoints)["score"]
    assert_share(score.pending, 0.75)
    assert_share(score.read, 0.25 * 0.8)


def test_a_decision_changes_nothing_about_those_already_in_the_trial():
    settings = {
        "truth": {"use": "pfs_os", "pfs_median": 5, "os_median": 12, "kendall": 0.4},
        "operations": {
            "scans": {"every": 1.5, "window": 0.3, "missed": 0.1},
            "contacts": {"every": 2, "window": 0.3},
            "dropout": {"rate": 0.03},
            "reporting_lag": {"draw": "exponential", "mean": 1},
        },
        "looks": months(5, 20),
    }
    free, closed = (
        run(**settings).last.data,
        run(1, {1: Decision.proceed().close_accrual()}, **settings).last.data,
    )
    assert 0 < len(closed.entry) < len(free.entry)
    for name in ("os", "pfs"):
        assert (
            pairs(closed[name])
            == [*zip(free[name].time, free[name].event, strict=True)][: len(closed.entry)]
        )


def test_a_trace_holds_nothing_from_after_follow_up():
    made = scenario(
        operations={"dropout": {"rate": 0.05}},
        looks=[{"month": 60}],
        top={"endpoints": {"os": {"follow_up": 6}}},
    )
    log = trialsim.trace(made).table
    entry = log[log.what == "randomised"].set_index("patient").month
    seen = log[log.what.isin(["event", "dropout"])]
    assert (seen.month.to_numpy() - entry[seen.patient].to_numpy()).max() <= 6
    assert (seen.what == "event").sum() == trialsim.simulate(made, replicates=1).trials.events[0]


@pytest.mark.parametrize(("death_at", "holds"), [("next_scan", True), ("its_date", False)])
def test_fewer_deaths_look_like_longer_pfs_unless_both_are_dated_at_scans(death_at, holds):
    truth = {"use": "pfs_os", "pfs_median": 5, "os_median": 8, "kendall": 0.5}
    made = scenario(
        truth=truth | {"os_hazard_ratio": 0.25},
        operations={"accrual": {"rate": 50}, "scans": {"every": 3, "missed": 0.05}},
        top={"endpoints": {"pfs": {"death_at": death_at}}},
        patients=400,
        looks=[{"events": 300, "endpoint": "pfs"}],
        rule={"use": "logrank"},
    )
    z = trialsim.simulate(made, replicates=300).looks.z
    assert (abs(z.mean()) < 4 * z.sem()) == holds


def test_only_a_scanned_endpoint_that_includes_death_can_date_it():
    with pytest.raises(trialsim.ScenarioError, match="death_at: this is for a scanned endpoint"):
        scenario(top={"endpoints": {"os": {"death_at": "next_scan"}}})
