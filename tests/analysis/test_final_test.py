"""Predicting the design's own test. That predictions come true is in the validation's tests."""

import math

import numpy as np
import pytest

import trialsim
from tests.rules.helpers import FLAT, PRIOR, at, exponential, run
from tests.support import SCENARIOS, scenario
from trialsim import ScenarioError
from trialsim.scenario.notes import notes

RATES = {"use": "binary", "probability": 0.3, "difference": 0.15}
SCORES = {"use": "continuous", "mean": 0, "sd": 2, "difference": 0.7}
DRAWS = 500


def design(predicts, test, counted="events", sizes=(40, 90)):
    looks = [{counted: sizes[0], "rule": predicts}, {counted: sizes[1], "rule": test}]
    return {
        "looks": looks,
        "patients": 120,
        "operations": {"accrual": {"rate": 10, "spacing": "even"}},
    }


@pytest.mark.parametrize(
    ("truth", "keys", "counted"),
    [
        (exponential(0.65), {"prior": PRIOR}, "events"),
        (exponential(0.65), {"prior": PRIOR, "changes_at": [4]}, "events"),
        (RATES, {"prior": FLAT}, "readings"),
        (SCORES, {"prior": {"mean": 0, "sd": 5}}, "readings"),
    ],
)
def test_where_the_designs_test_is_the_pooled_one_the_predictions_agree(truth, keys, counted):
    both = [
        {"use": "predictive", "name": test, "final_test": test, "draws": DRAWS, **keys}
        for test in ("design", "pooled")
    ]
    given = design(both, {"use": "group_sequential"}, counted)
    looks = run(4, truth=truth, **given).looks.query("look == 1")
    gaps = looks["design.probability"] - looks["pooled.probability"]
    assert abs(gaps.mean()) < 4 * 0.5 * math.sqrt(2 / DRAWS / len(looks))


def test_a_win_at_a_later_interim_counts():
    """Only look 2 can win, and it is all but sure to."""
    rule = {"use": "predictive", "final_test": "design", "prior": PRIOR, "draws": 50}
    test = {"use": "logrank", "success": [None, -4, 99]}
    looks = run(2, looks=at("events", 20, 40, 60), rule=[rule, test]).looks
    assert (looks["predictive.probability"] == 1).all()


def test_goldilocks_leaves_the_final_test_to_the_design():
    rule = {"use": "goldilocks", "final_test": "design", "prior": FLAT, "draws": 40}
    test = {"use": "posterior", "prior": FLAT, "success": 0.9, "margin": -0.1}
    looks = [
        {"patients": 60, "rule": rule | {"close_accrual": 0.8}},
        {"wait": 0, "after": "accrual_closes", "rule": test},
    ]
    results = run(20, truth=RATES, patients=150, looks=looks)
    first, trials = results.looks.query("look == 1"), results.trials
    # Nothing is pending, so those enrolled either pass the final test or do not.
    assert set(first.probability_now) == {0, 1}
    assert np.array_equal(trials.patients == 60, first.probability_now == 1)
    assert (trials.outcome[trials.patients == 60] == "success").all()
    assert set(results.claims.margin) == {-0.1}


@pytest.mark.parametrize(
    ("test", "keys", "told"),
    [
        ({"use": "posterior", "prior": PRIOR, "success": 0.9}, {}, "decided by posterior"),
        ({"use": "closed_test"}, {}, "decided by closed_test"),
        ({"use": "group_sequential", "margin": 1.3}, {}, "decided by group_sequential,"),
        ({"use": "group_sequential", "alpha": 0.0125}, {}, "at 2.241, as with alpha: 0.0125"),
        ({"use": "group_sequential", "alpha": 0.0125}, {"alpha": 0.0125}, None),
        ({"use": "group_sequential"}, {}, None),
        ({"use": "closed_test"}, {"final_test": "pooled"}, None),
    ],
)
def test_a_note_says_where_the_pooled_test_is_not_the_designs(test, keys, told):
    rule = {"use": "predictive", "prior": PRIOR, "futility": 0.1, **keys}
    found = [each for each in notes(scenario(**design(rule, test))) if "final_test" in each]
    assert [told in each for each in found] == ([True] if told else [])


@pytest.mark.parametrize(
    ("keys", "test", "told"),
    [
        ({"prior": PRIOR}, {"use": "effect"}, "no other rule can claim a benefit at look 2"),
        ({"method": "normal"}, {"use": "group_sequential"}, "normal method has no model"),
        ({"prior": PRIOR, "alpha": 0.01}, {"use": "group_sequential"}, "has its alpha"),
        ({"prior": PRIOR}, {"use": "logrank", "endpoint": "pfs", "success": 2}, "tests pfs"),
    ],
)
def test_what_cannot_be_predicted_is_refused(keys, test, told):
    given = design({"use": "predictive", "final_test": "design", **keys}, test)
    given["looks"] = [look | {"endpoint": "os"} for look in given["looks"]]
    truth = {"use": "pfs_os", "pfs_median": 6, "os_median": 12, "kendall": 0.5}
    with pytest.raises(ScenarioError, match=told):
        scenario(truth=truth, **given)


def test_the_seamless_program_can_predict_its_closed_test():
    rule = {"use": "predictive", "final_test": "design", "prior": PRIOR, "draws": 10}
    made = trialsim.load(SCENARIOS / "seamless.yaml")
    made = made.set("designs.closed_test.stages.1.looks.0.rule", rule)
    given = {"designs": ["closed_test"], "truths": ["high_dose_works"]}
    looks = trialsim.simulate(made, replicates=3, **given).looks.query("look == 2")
    assert looks.probability.between(0, 1).all()
    assert looks.probability.max() > 0
