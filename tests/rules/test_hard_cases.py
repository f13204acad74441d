"""Cases in which trial software is known to go wrong, run through the engine."""

import attrs
import numpy as np
import pytest

from tests.rules.helpers import (
    DOSES,
    HISTORY,
    PRIOR,
    VAGUE,
    assert_share,
    at,
    exponential,
    run,
    share_error,
)
from tests.support import Spy, assert_mean
from trialsim import Decision, Endpoint

TEST = {"use": "group_sequential"}
GO = {
    "use": "posterior",
    "prior": {"control": HISTORY, "treatment": VAGUE},
    "margin": 0.86,
    "success": 0.5,
}
RULES = [
    TEST,
    {"use": "posterior", "prior": PRIOR, "success": 0.975},
    {"use": "predictive", "prior": PRIOR, "draws": 50, "success": 0.99},
    {"use": "predictive", "method": "normal", "success": 0.99},
]
SELECT = {"use": "select_dose", "prior": PRIOR, "threshold": 0.9}


@pytest.mark.parametrize("rule", [*RULES, GO])
def test_no_events_win_nothing_and_are_flagged(rule):
    looks = [{"month": 6}, {"any": [{"events": 50}, {"month": 24}]}]
    results = run(3, rule=rule, truth={"use": "exponential", "hazard": 0}, looks=looks)
    assert set(results.trials.outcome) == {"inconclusive"}
    assert set(results.trials.flag) == {"no_information"}
    assert (results.looks.z == 0).all() if rule is TEST else results.looks.probability.isna().all()


@attrs.frozen
class ControlsDie:
    """At months 1, 2 and 3. The fourth control and all on treatment live on."""

    def endpoints(self):
        return {"os": Endpoint("survival")}

    def outcomes(self, patients, u):
        rank = np.cumsum(patients.arm == 0)
        return {"os": np.where((patients.arm == 0) & (rank < 4), rank, 99.0)}


def test_one_arm_without_events():
    rules = [TEST, {"use": "posterior", "prior": {"events": 1, "exposure": "10 months"}}]
    given = {"operations": {"accrual": {"over": 0}}, "patients": 8, "block_size": 8}
    row = run(1, rule=rules, truth=ControlsDie(), looks=at("month", 4), **given).looks.iloc[0]
    assert row["group_sequential.z"] == pytest.approx(2.0525, abs=5e-5)
    # Gamma(1, 26) against Gamma(4, 20): an exponential, so the Laplace transform gives it.
    assert row["posterior.probability"] == pytest.approx(1 - (20 / 46) ** 4)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(("better", "good"), [("higher", 0.5), ("lower", 2)])
def test_direction(rule, better, good):
    # With 300 events Z is about ±6, so a wrong outcome has a chance under 1 in 10,000.
    given = {"patients": 400, "looks": at("events", 200, 300), "rule": rule}
    given["top"] = {"endpoints": {"os": {"better": better}}}
    helps, harms = (run(10, truth=exponential(ratio), **given) for ratio in (good, 1 / good))
    assert set(helps.trials.outcome) == {"success"}
    assert not helps.trials.false_claim.any()
    assert set(harms.trials.outcome) == {"futility"}


FREQUENTIST = [
    TEST | {"gamma": 1},
    TEST | {"margin": 1},
    {"use": "closed_test"},
    {"use": "promising_zone", "max_events": 350},
    {"use": "pampallona_tsiatis"},
    {"use": "maxcombo"},
    {"use": "restricted_mean", "tau": 12},
    {"use": "milestone", "at": 12},
]


@pytest.mark.parametrize("rule", FREQUENTIST)
@pytest.mark.parametrize(("better", "good"), [("higher", 0.4), ("lower", 2.5)])
def test_direction_of_every_frequentist_test(rule, better, good):
    given = {"patients": 400, "looks": at("events", 200, 300), "rule": rule}
    given["top"] = {"endpoints": {"os": {"better": better}}}
    helps, harms = (run(3, truth=exponential(ratio), **given) for ratio in (good, 1 / good))
    assert set(helps.trials.outcome) == {"success"}
    assert not helps.trials.false_claim.any()
    assert set(harms.trials.outcome) == {"futility"}


@pytest.mark.parametrize("rule", FREQUENTIST)
def test_no_frequentist_test_wins_without_events(rule):
    looks = [{"any": [{"events": n}, {"month": month}]} for n, month in ((200, 20), (300, 60))]
    truth = {"use": "exponential", "hazard": 0}
    trials = run(2, rule=rule, truth=truth, patients=400, looks=looks).trials
    assert set(trials.outcome) == {"inconclusive"}
    assert set(trials.flag) == {"no_information"}


def test_swapping_the_arms_flips_the_sign():
    medians = {"use": "exponential", "median": {"old": 6, "new": 12}}
    given = {"rule": TEST, "truth": medians, "patients": 400, "looks": at("events", 300)}
    assert (run(10, arms=("old", "new"), **given).looks.z > 0).all()
    assert (run(10, arms=("new", "old"), **given).looks.z < 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("margin", [0.9, 1.3])
@pytest.mark.parametrize("re_estimated", [False, True])
def test_at_the_margin_rejection_is_alpha(margin, re_estimated):
    def resize(look):
        slow = look.data["os"].event.sum() < 25
        return Decision.proceed().resize(patients=300, events=200) if slow else None

    blinded = [{"patients": 100, "by": "sponsor", "rule": Spy(resize)}] * re_estimated
    results = run(
        4000,
        rule={"use": "posterior", "prior": VAGUE, "margin": margin, "success": 0.975},
        truth=exponential(margin),
        patients=200,
        looks=[*blinded, {"events": 120}],
    )
    assert set(results.trials.events) == ({120, 200} if re_estimated else {120})
    assert_share(results.trials.outcome == "success", 0.025)
    assert results.claims.false.all()
    assert set(results.claims.margin) == {margin}


@pytest.mark.parametrize(
    ("events", "bounds"),
    [
        ((150, 300), (2.9626, 1.9686)),
        ((150, 330), (2.9626, 1.9702)),
        ((150, 270), (2.9626, 1.9667)),
        ((297, 300), (1.9725, 2.0454)),
    ],
    ids=["as planned", "over-running", "under-running", "close looks"],
)
def test_the_final_look_spends_exactly_what_is_left(events, bounds):
    rule = TEST | {"planned_events": 300, "stops": False}
    looks = run(1, rule=rule, patients=400, looks=at("events", *events)).looks
    assert list(looks.bound) == pytest.approx(bounds, abs=5e-5)
    assert looks.alpha_spent.iloc[-1] == 0.025


def test_an_interim_that_holds_the_final_events_is_the_final_look():
    late = {"accrual": {"rate": 25}, "reporting_lag": 3, "dsmb": {"lock": 3}}
    looks = run(10, rule=TEST, patients=600, operations=late, looks=at("events", 297, 300)).looks
    assert list(looks.look) == [2] * 10
    assert list(looks.bound) == pytest.approx([1.96] * 10, abs=5e-5)


def enrolled_before_selection(replicates, analyse):
    stages = [
        {"name": "one", "patients": 90, "when_full": "continue", "rule": SELECT},
        {"name": "two", "patients": 90, "analyse": analyse, "looks": at("events", 80)},
    ]
    stages[0]["looks"] = at("events", 70)
    given = {"arms": DOSES, "operations": {"accrual": {"over": 1}}, "stages": stages}
    results = run(replicates, ignore=True, rule=TEST | {"multiplicity": "bonferroni"}, **given)
    assert set(results.looks.query("look == 1").patients) == {180}
    assert results.looks.query("look == 2").z.notna().sum() == replicates
    return results.trials


@pytest.mark.slow
def test_an_empty_stage_keeps_the_family_wise_error():
    error = enrolled_before_selection(5000, "all").false_claim.mean()
    assert 0 < error <= 0.025 + 4 * share_error(0.025, 5000)


def test_an_empty_stage_analysed_alone_is_inconclusive():
    trials = enrolled_before_selection(10, "stage")
    assert set(trials.outcome) == {"inconclusive"}
    assert set(trials.flag) == {"no_information, out_of_reach"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dating", "false_go", "rounding"), [("midpoint", 0.166, 0.0003), ("detection", 0.41, 0.003)]
)
def test_go_no_go_with_six_week_scans(dating, false_go, rounding):
    """The design of Bertsche et al. (2019). The figures are from a throw-away implementation."""
    results = run(
        4000,
        rule=GO | {"dating": dating},
        truth={"use": "exponential", "hazard": "3 per year", "endpoint": "pfs"},
        operations={"accrual": {"over": 12}, "scans": {"every": "6 weeks"}},
        patients=90,
        allocation={"control": 1, "treatment": 2},
        looks=at("events", 68),
    )
    assert_share(results.trials.outcome == "success", false_go, rounding)


def test_of_two_open_doses_only_the_one_that_crossed_is_claimed():
    truth = exponential({"low": 1, "high": 0.55})
    results = run(2000, arms=DOSES, rule=TEST, truth=truth, patients=240, looks=at("events", 160))
    for arm in DOSES[1:]:
        crossed = results.looks.query(f"z_{arm} > bound_{arm}")
        assert list(results.claims.query("arm == @arm").replicate) == list(crossed.replicate)
    assert (results.trials.outcome == "success").mean() > 0.75
    assert_share(results.trials.false_claim, 0.025)


@pytest.mark.slow
def test_selection_on_pfs_leaves_the_second_stage_os_z_centred():
    first = {"patients": 60, "when_full": "continue", "looks": at("events", 30, endpoint="pfs")}
    second = {"patients": 160, "analyse": "stage", "looks": at("events", 40, endpoint="os")}
    results = run(
        6000,
        ignore=True,
        arms=DOSES,
        truth={"use": "pfs_os", "pfs_median": 5, "os_median": 12, "kendall": 0.5},
        operations={"dsmb": {"meeting": 1}},
        stages=[{"name": "one", "rule": SELECT, **first}, {"name": "two", "rule": TEST, **second}],
    )
    assert_mean(results.looks.query("look == 2").z, 0)
