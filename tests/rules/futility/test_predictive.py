import math

import numpy as np
import pytest
from scipy import stats

from tests.rules.helpers import DOSES, PRIOR, at, exponential, run, share_error, watched
from tests.validation.sections import _plain_bayes as plain
from trialsim.stats import logrank

BOUND = stats.norm.isf(0.025)
EVEN = {"accrual": {"rate": 5, "spacing": "even"}}


def predicting(first, last, **rule):
    """The design's keys: a prediction at the first look, and the test at the last."""
    return {"looks": [{**first, "rule": {"use": "predictive", **rule}}, last]}


@pytest.mark.parametrize(
    ("last", "ending", "endpoint", "dropout"),
    [
        ({"events": 40}, {"events": 40}, {}, 0),
        ({"events": 35}, {"events": 35}, {}, 0.04),
        ({"events": 40}, {"events": 40}, {"better": "lower"}, 0),
        ({"any": [{"events": 40}, {"month": 20}]}, {"events": 40, "month": 20}, {}, 0),
        ({"wait": 6, "after": "accrual_closes"}, {"month": 18}, {}, 0),
        ({"month": 40}, {"month": 40}, {"follow_up": 6}, 0),
    ],
)
def test_survival_matches_a_plain_implementation(last, ending, endpoint, dropout):
    sign, draws = -1 if "better" in endpoint else 1, 1500
    for look, row in watched(
        2,
        patients=60,
        truth={"use": "exponential", "median": 6, "hazard_ratio": 0.6**sign},
        operations={**EVEN, "dropout": {"rate": dropout}},
        top={"endpoints": {"os": endpoint}},
        **predicting({"patients": 44}, last, prior=PRIOR, draws=draws),
    ):
        if look.number == 1:
            expected = plain.survival(
                look, 60, ending, draws, endpoint.get("follow_up", math.inf), sign
            )
            error = share_error((expected + row["probability"]) / 2, draws / 2)
            assert abs(row["probability"] - expected) <= 4 * error


@pytest.mark.parametrize("better", ["higher", "lower"])
@pytest.mark.parametrize(("last", "readings"), [({"readings": 50}, 50), ({"month": 30}, 60)])
def test_binary_matches_enumeration(better, last, readings):
    sign, priors = 1 if better == "higher" else -1, [(3, 7), (1, 2)]
    prior = {
        arm: {"successes": a, "failures": b}
        for arm, (a, b) in zip(("control", "treatment"), priors, strict=True)
    }
    for look, row in watched(
        5,
        patients=60,
        block_size=2,
        truth={"use": "binary", "probability": 0.4, "difference": 0.2 * sign},
        operations=EVEN,
        top={"endpoints": {"response": {"better": better, "at": 2.1}}},
        **predicting({"readings": 24}, last, prior=prior),
    ):
        if look.number == 1:
            expected = plain.binary(plain.tally(look), readings // 2, priors, sign)
            assert row["probability"] == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("arms", [("control", "high"), DOSES])
def test_the_normal_method_follows_its_formula(arms):
    design = predicting({"events": 20}, {"events": 60}, method="normal", alpha=0.0125)
    for look, row in watched(5, arms=arms, truth=exponential(0.6), **design):
        if look.number == 1:
            data = look.concurrent("high")["os"]
            z = logrank(data.time, data.event, data.arm).z
            # Each comparison is a third of the way, however many arms share the count.
            expected = stats.norm.cdf((z - stats.norm.isf(0.0125) / 3**0.5) / (2 / 3) ** 0.5)
            assert row.get("probability_high", row["probability"]) == pytest.approx(expected)


def assert_calibrated(results):
    looks = results.looks.pivot(index="replicate", columns="look", values="probability").dropna()
    predicted, won = looks[1], looks[2]
    assert len(looks) > 0.95 * len(results.trials)
    bands = np.digitize(predicted, [0.1, 0.35, 0.65, 0.9])
    for rows in [bands >= 0, *(bands == band for band in range(5))]:
        p = predicted[rows]
        assert len(p) > 30
        assert abs((won[rows] - p).sum()) <= 4 * math.sqrt((p * (1 - p)).sum())


LAG = {"reporting_lag": {"draw": "exponential", "mean": 3}}
DROPOUT = {"dropout": {"rate": 0.03}}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("operations", "looks"),
    [
        ({"accrual": {"over": 1}}, at("events", 25, 70)),
        ({"accrual": {"rate": 4}} | DROPOUT | LAG, at("events", 20, 55)),
        ({"accrual": {"rate": 4}} | LAG, at("month", 15, 22)),
        ({"accrual": {"rate": 20}} | LAG, at("events", 36, 40)),
    ],
    ids=["all enrolled", "dropout, lag and accrual", "calendar end with lag", "late look with lag"],
)
def test_survival_predictions_come_true_under_their_own_prior(operations, looks):
    prior = {
        "control": {"events": 8, "exposure": "100 months"},
        "treatment": {"events": 5, "exposure": "100 months"},
    }
    hazard = {arm: {"draw": "hazard", **belief} for arm, belief in prior.items()}
    rule = {"use": "predictive", "prior": prior, "draws": 200}
    truth = {"use": "exponential", "hazard": hazard}
    assert_calibrated(run(1000, rule=rule, truth=truth, operations=operations, looks=looks))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("missed", "last"), [(0, {"readings": 100}), (0.4, {"wait": 3, "after": "accrual_closes"})]
)
def test_binary_predictions_come_true_under_their_own_prior(missed, last):
    prior = {
        "control": {"successes": 3, "failures": 7},
        "treatment": {"successes": 4, "failures": 4},
    }
    chance = {arm: {"draw": "beta", **belief} for arm, belief in prior.items()}
    results = run(
        1000,
        rule={"use": "predictive", "prior": prior},
        truth={"use": "binary", "probability": chance},
        top={"endpoints": {"response": {"at": 2, "missed": missed}}},
        looks=[{"readings": 25}, last],
    )
    assert_calibrated(results)


def test_at_the_last_look_it_is_the_final_test():
    rule = {"use": "predictive", "prior": PRIOR, "success": 0.99, "futility": 0.1}
    ours, test = (
        run(100, rule=each, truth=exponential(0.6)).trials.outcome
        for each in (rule, {"use": "group_sequential"})
    )
    assert list(ours) == list(test)
    assert set(ours) == {"success", "futility"}


def test_listed_first_it_does_not_overrule_the_final_test():
    rules = [
        {"use": "predictive", "method": "normal", "alpha": 1e-9, "futility": 0.1},
        {"use": "group_sequential"},
    ]
    results = run(20, rule=rules, truth=exponential(0.4))
    assert set(results.looks["predictive.probability"]) == {0}
    assert list(results.trials.outcome == "success") == list(
        results.looks["group_sequential.z"] > BOUND
    )
    assert "success" in set(results.trials.outcome)


def test_binary_normal_method_follows_its_formula():
    design = predicting({"readings": 40}, {"readings": 80}, method="normal")
    truth = {"use": "binary", "probability": 0.3, "difference": 0.2}
    for look, row in watched(5, truth=truth, **design):
        if look.number == 1:
            data = look.data["response"]
            z = np.corrcoef(data.arm, data.value)[0, 1] * math.sqrt(40)
            assert row["probability"] == pytest.approx(stats.norm.cdf(z * 2**0.5 - BOUND))
