import math

import numpy as np
import pytest
from scipy import special, stats

import trialsim
from tests.rules.helpers import DOSES, at, exponential, run, watched
from tests.support import scenario
from trialsim import ScenarioError
from trialsim.analysis.boundaries.any_statistic import bound
from trialsim.stats import alpha_spent, maxcombo, milestone_difference, rmst_difference

MAXCOMBO = {"use": "maxcombo"}
MEAN = {"use": "restricted_mean", "tau": 6, "min_followed": 5}
MILESTONE = {"use": "milestone", "at": 6, "min_followed": 5}
RULES = pytest.mark.parametrize("rule", [MAXCOMBO, MEAN, MILESTONE], ids=lambda rule: rule["use"])
LOOKS = at("events", 35, 70)


@RULES
@pytest.mark.parametrize("arms", [DOSES[:2], DOSES])
def test_it_conforms(rule, arms):
    made = scenario(rule=rule | {"multiplicity": "bonferroni"}, arms=arms, looks=LOOKS)
    assert "an empty arm" in trialsim.check_plugin(made.designs["design"].rule, scenario=made)


def test_maxcombo_wins_when_p_is_below_the_alpha_that_the_look_adds():
    first, strata = alpha_spent(0.5, 0.025, "pocock"), {"strata": {"a": 0.5, "b": 0.5}}
    rule = MAXCOMBO | {"spending": "pocock", "stratified": True}
    seen = watched(30, rule=rule, looks=LOOKS, truth=exponential(0.55), top=strata)
    for look, row in seen:
        os = look.data["os"]
        assert row["p"] == maxcombo(os.time, os.event, os.arm, strata=os.stratum).p
        assert (row["action"] == "success") == (row["p"] < (first, 0.025 - first)[look.number - 1])
    assert {row["action"] for _, row in seen} == {"proceed", "success", "futility"}


@pytest.mark.parametrize(
    ("rule", "test"), [(MEAN, rmst_difference), (MILESTONE, milestone_difference)]
)
def test_two_bounds_spend_alpha_at_the_observed_information(rule, test):
    seen = watched(1, rule=rule | {"spending": "pocock"}, looks=LOOKS)
    for look, row in seen:
        os = look.data["os"]
        assert (row["difference"], row["se"], row["z"]) == test(os.time, os.event, os.arm, 6)[:3]
    (_, first), (_, last) = seen
    rho = last["se"] / first["se"]
    assert rho < 1
    neither = stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf(
        [first["bound"], last["bound"]]
    )
    assert 1 - neither == pytest.approx(0.025, abs=3e-5)


def test_information_that_falls_is_tested_alone():
    assert bound([(9, 0.01), (8, 0.025)]) == pytest.approx(-special.ndtri(0.015))
    assert bound([(9, 0.01), (8, 0.015), (9, 0.025)]) == pytest.approx(-special.ndtri(0.02))
    assert bound([(None, 0.025), (None, 0.025)]) == math.inf


def test_a_look_before_the_milestone_passes_its_alpha_on():
    looks = run(3, rule=MILESTONE | {"spending": "pocock"}, looks=at("month", 5, 20)).looks
    assert looks[looks.look == 1]["z"].isna().all()
    np.testing.assert_allclose(looks[looks.look == 2]["bound"], -special.ndtri(0.025))


def test_a_curve_that_its_last_patient_ends_wins_nothing():
    rule = {"use": "milestone", "at": 11}
    results = run(40, rule=rule, looks=at("month", 12), truth=exponential(median=4))
    assert results.looks["z"].isna().all()
    assert set(results.trials["outcome"]) == {"inconclusive"}


@RULES
def test_an_earlier_event_may_be_the_better(rule):
    given = {"rule": rule, "looks": LOOKS, "truth": exponential(6)}
    assert set(run(5, **given).trials["outcome"]) == {"futility"}
    results = run(5, **given, top={"endpoints": {"os": {"better": "lower"}}})
    assert set(results.trials["outcome"]) == {"success"}


@RULES
def test_arms_share_alpha(rule):
    given = {"rule": rule | {"multiplicity": "bonferroni"}, "arms": DOSES, "looks": LOOKS[1:]}
    row = run(1, **given).looks.iloc[0]
    assert row["bound_low"] == row["bound_high"] == pytest.approx(-special.ndtri(0.0125))


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"rule": MEAN, "truth": {"use": "binary", "probability": 0.2}}, "needs a survival"),
        ({"rule": MAXCOMBO, "arms": ["only"]}, "Add a second arm"),
        ({"rule": MAXCOMBO | {"stratified": True}}, "no strata"),
        ({"rule": MAXCOMBO | {"weights": [[0, g] for g in range(5)]}}, "1 to 4 pairs"),
        ({"rule": MAXCOMBO | {"weights": [0, 1]}}, "give 2"),
        ({"rule": MAXCOMBO | {"spending": "kim_demets"}}, "a positive power"),
        ({"rule": {"use": "restricted_mean"}}, "tau must be given"),
        ({"rule": MEAN | {"tau": 365}}, "before anyone is followed this long"),
        ({"rule": MILESTONE, "top": {"endpoints": {"os": {"follow_up": 3}}}}, "only 3 months"),
    ],
)
def test_a_rule_that_does_not_fit_is_refused(given, words):
    with pytest.raises(ScenarioError, match=words):
        scenario(**given, looks=at("month", 20))
