import math

import numpy as np
import pytest
from scipy import special

import trialsim
from tests.outcomes.helpers import assert_share, drawn, world
from tests.outcomes.test_subgroups import STRATA, ratios
from tests.support import assert_mean
from trialsim import ScenarioError

EXPONENTIAL = {"use": "exponential", "median": 12, "hazard_ratio": 0.7}
BINARY = {"use": "binary", "probability": 0.2, "difference": 0.15}
JOINT = {"use": "pfs_os", "pfs_median": 5, "os_median": 12, "kendall": 0.5}


def drift(model, **keys):
    return {"use": "drift", "model": model, "months": [6, 18], **keys}


@pytest.mark.parametrize(
    ("entry", "between", "ratio"),
    [
        (0, "linear", 1),
        (12, "linear", 0.5),
        (40, "linear", 0.25),
        (17, "step", 1),
        (18, "step", 0.25),
    ],
)
def test_the_hazard_follows_the_month_of_entry(entry, between, ratio):
    truth = drift(EXPONENTIAL, hazard_ratio=[1, 0.25], between=between)
    before, after = (drawn(each, arm=1, entry=entry)["os"] for each in (EXPONENTIAL, truth))
    early = before < 60
    np.testing.assert_allclose(after[early], before[early] / ratio, 1e-6)
    assert world(truth).effect("os", "treatment", None) == 0.7


def test_any_survival_curve_is_raised_to_the_ratio():
    truth = drift({"use": "cure", "cured": 0.3, "median": 9}, hazard_ratio=[1, 2])
    times = drawn(truth, entry=20)["os"]
    assert_share(times > 9, 0.65**2)
    assert_share(np.isinf(times), 0.3**2)


def test_pfs_stays_before_death():
    made = drawn(drift(JOINT, hazard_ratio=[1, 2]), entry=20)
    assert (made["pfs"] <= made["os"] * (1 + 1e-9)).all()
    assert_share(made["pfs"] > 2.5, 0.5)
    assert_share(made["os"] > 6, 0.5)


def test_readings_drift_by_odds_or_by_a_difference():
    truth = drift(BINARY, odds_ratio=[1, 3])
    rates = special.expit(special.logit([0.2, 0.35]) + math.log(3))
    for arm in (0, 1):
        assert_share(drawn(truth, arm=arm, entry=18)["response"], rates[arm])
    low, high = world(truth).effect("response", "treatment", None)
    assert 0 < low < 0.15 < rates[1] - rates[0] < high
    null = drift(BINARY | {"difference": 0}, odds_ratio=[1, 3])
    assert world(null).effect("response", "treatment", None) == 0

    score = drift({"use": "continuous", "mean": 5, "sd": 2}, difference=[0, -4])
    assert_mean(drawn(score, entry=9)["score"], 4)


def test_it_composes_with_subgroups_and_with_itself():
    truth = drift(drift(ratios(0.5, 1), hazard_ratio=[1, 2]), hazard_ratio=[1, 3])
    assert_share(drawn(truth, arm=1, entry=20, strata=STRATA)["os"] > 4, 0.5)
    assert world(truth, strata=STRATA).effect("os", "treatment", None) == pytest.approx(0.5**0.3)


def test_it_conforms_with_draws_inside():
    model = EXPONENTIAL | {"median": {"draw": "uniform", "low": 9, "high": 12}}
    truth = drift(model, hazard_ratio=[1, {"draw": "uniform", "low": 0.5, "high": 2}])
    assert len(world(truth).draws) == 2
    assert trialsim.check_plugin(world(truth).models[0])


@pytest.mark.parametrize(
    ("truth", "words"),
    [
        (drift(EXPONENTIAL), "nothing drifts"),
        (drift(EXPONENTIAL, hazard_ratio=0.8), "a value for each"),
        (drift(EXPONENTIAL, hazard_ratio=0.8, months=12), "two months"),
        (drift(EXPONENTIAL, hazard_ratio=[1, 2], months=[9, 3]), "increasing order"),
        (drift(BINARY, hazard_ratio=[1, 2]), "Use odds_ratio"),
    ],
)
def test_refusals(truth, words):
    with pytest.raises(ScenarioError, match=words):
        world(truth)


@pytest.mark.parametrize(("entry", "added"), [(0, 0), (12, -0.05), (30, -0.1)])
def test_a_risk_difference_moves_both_arms_rates_alike(entry, added):
    truth = drift(BINARY, risk_difference=[0, -0.1])
    for arm, rate in enumerate((0.2, 0.35)):
        assert_share(drawn(truth, arm=arm, entry=entry)["response"], rate + added)
    assert world(truth).effect("response", "treatment", None) == 0.15


@pytest.mark.parametrize(
    ("model", "keys", "words"),
    [
        (BINARY, {"risk_difference": [0, -0.21]}, "outside 0 to 1"),
        (BINARY, {"risk_difference": [0, 0.66]}, "outside 0 to 1"),
        (BINARY, {"risk_difference": [0, 0.1], "odds_ratio": [1, 2]}, "both move"),
        (EXPONENTIAL, {"risk_difference": [0, 0.1]}, "for a binary endpoint"),
    ],
)
def test_a_risk_difference_that_cannot_be_is_refused(model, keys, words):
    with pytest.raises(ScenarioError, match=words):
        world(drift(model, **keys))
