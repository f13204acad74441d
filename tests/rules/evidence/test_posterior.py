import numpy as np
import pytest

from tests.rules.helpers import DOSES, FLAT, HISTORY, PRIOR, VAGUE, at, exponential, run, watched
from tests.validation.sections._integrals import difference_below, ratio_below

GRID_ERROR = 1e-6


@pytest.mark.parametrize(
    ("prior", "margin", "better", "dating"),
    [
        (PRIOR, None, "higher", "midpoint"),
        (PRIOR, None, "higher", "detection"),
        (HISTORY, 1.3, "higher", "midpoint"),
        ({"control": HISTORY, "treatment": VAGUE}, 0.86, "higher", "midpoint"),
        ({"control": HISTORY, "treatment": PRIOR}, 1.1, "lower", "midpoint"),
    ],
)
def test_survival_matches_integration(prior, margin, better, dating):
    rule = {"use": "posterior", "prior": prior, "dating": dating}
    for look, row in watched(
        3,
        rule=rule | ({"margin": margin} if margin else {}),
        truth={"use": "exponential", "median": 3, "hazard_ratio": 0.9, "endpoint": "pfs"},
        operations={"scans": {"every": "6 weeks"}, "reporting_lag": 0.5, "dropout": {"rate": 0.02}},
        top={"endpoints": {"pfs": {"better": better}}},
        looks=at("events", 25, 60),
    ):
        below = ratio_below(look, "treatment", prior, margin or 1, dating == "midpoint")
        expected = below if better == "higher" else 1 - below
        assert row["probability"] == pytest.approx(expected, abs=GRID_ERROR)


ROBUST = [{"weight": 0.8, "successes": 12, "failures": 28}, {"weight": 0.2, **FLAT}]


@pytest.mark.parametrize(
    ("prior", "margin", "better"),
    [
        (FLAT, 0, "higher"),
        (ROBUST, -0.1, "higher"),
        ({"control": ROBUST, "treatment": FLAT}, 0.15, "higher"),
        ({"control": ROBUST, "treatment": FLAT}, 0.05, "lower"),
    ],
)
def test_binary_matches_integration(prior, margin, better):
    for look, row in watched(
        3,
        rule={"use": "posterior", "prior": prior, "margin": margin},
        truth={"use": "binary", "probability": 0.35, "difference": 0.05},
        top={"endpoints": {"response": {"better": better, "at": 2, "missed": 0.1}}},
        looks=at("readings", 30, 70),
    ):
        below = difference_below(look, "treatment", prior, margin)
        expected = 1 - below if better == "higher" else below
        assert row["probability"] == pytest.approx(expected, abs=GRID_ERROR)


def test_each_dose_has_its_own_prior_and_column():
    prior = {"control": PRIOR, "low": VAGUE, "high": {"events": 20, "exposure": "50 years"}}
    for look, row in watched(3, arms=DOSES, rule={"use": "posterior", "prior": prior}):
        expected = {arm: ratio_below(look, arm, prior, 1) for arm in DOSES[1:]}
        assert {arm: row[f"probability_{arm}"] for arm in expected} == pytest.approx(
            expected, abs=GRID_ERROR
        )
        assert row["probability"] == max(row["probability_low"], row["probability_high"])


def test_a_control_without_patients_keeps_its_prior():
    prior = {"control": HISTORY, "treatment": VAGUE}
    for look, row in watched(
        3,
        rule={"use": "posterior", "prior": prior},
        truth={"use": "exponential", "median": 3},
        allocation={"control": 0, "treatment": 1},
    ):
        assert look.data.arm.all()
        expected = ratio_below(look, "treatment", prior, 1)
        assert row["probability"] == pytest.approx(expected, abs=GRID_ERROR)


@pytest.mark.parametrize(("empty", "prior"), [("control", VAGUE), ("treatment", HISTORY)])
def test_a_vague_control_or_an_untried_treatment_gives_no_probability(empty, prior):
    results = run(
        3,
        rule={"use": "posterior", "prior": prior, "success": 0.5, "futility": 0.5},
        allocation={"control": 1, "treatment": 1, empty: 0},
    )
    assert set(results.trials.outcome) == {"inconclusive"}
    assert set(results.trials.flag) == {"no_information"}


@pytest.mark.parametrize(("futility", "between"), [([0.3], "futility"), (0.3, "inconclusive")])
def test_thresholds_decide_look_by_look(futility, between):
    rule = {"use": "posterior", "prior": PRIOR, "success": [0.99, 0.9], "futility": futility}
    looks = run(200, rule=rule, truth=exponential(0.75), looks=at("events", 25, 60)).looks
    first, p = looks.look == 1, looks.probability
    expected = np.select(
        [p > np.where(first, 0.99, 0.9), p < 0.3, first],
        ["success", "futility", "proceed"],
        between,
    )
    assert list(looks.action) == list(expected)
    assert set(expected) == {"success", "futility", "proceed", between}


@pytest.mark.parametrize(("binding", "looks"), [(True, 1), (False, 2)])
def test_only_a_non_binding_stop_is_ignored(binding, looks):
    rule = {"use": "posterior", "prior": PRIOR, "futility": [1], "binding": binding}
    assert set(run(5, ignore=True, rule=rule, looks=at("events", 10, 50)).trials.looks) == {looks}
