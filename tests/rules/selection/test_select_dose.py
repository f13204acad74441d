import attrs
import numpy as np
import pytest

import trialsim
from tests.rules.helpers import DOSES, FLAT, PRIOR, assert_share, at, exponential, run
from tests.support import scenario
from trialsim.analysis import JointPosterior


def selecting(replicates, *, looks=({"events": 40},), ignore=False, truth=None, **rule):
    rule = {"use": "select_dose", "prior": PRIOR, "threshold": 0.8, **rule}
    stages = [
        {"name": "choose", "patients": 60, "looks": list(looks), "rule": rule},
        {"name": "confirm", "patients": 20, "looks": [{"patients": 20, "stages": ["confirm"]}]},
    ]
    truth = truth or exponential({"low": 0.9, "high": 0.8})
    return run(replicates, ignore=ignore, arms=DOSES, truth=truth, stages=stages)


def best(looks):
    return np.where(looks.probability_low > looks.probability_high, "low", "high")


def test_it_keeps_the_best_dose_above_the_threshold_or_stops():
    results = selecting(200)
    first, trials = results.looks.query("look == 1").reset_index(), results.trials
    passed = first.probability > 0.8
    assert list(first.action) == list(np.where(passed, "advance", "futility"))
    assert list(trials.selected[passed]) == list(best(first[passed]))
    assert set(trials.selected[passed]) == {"low", "high"}
    assert set(trials.patients[~passed]) == {60}
    assert set(results.looks.query("look == 2").open_arms) == {"control, low", "control, high"}


def test_its_probabilities_are_the_posterior_rules():
    keys = {"prior": PRIOR, "margin": 0.9}
    ours, posterior = (
        run(10, arms=DOSES, rule=rule | keys).looks[["probability_low", "probability_high"]]
        for rule in ({"use": "select_dose", "threshold": 0.5}, {"use": "posterior"})
    )
    assert ours.equals(posterior)


def test_an_ignored_stop_takes_the_best_dose():
    results = selecting(50, ignore=True, threshold=1)
    assert list(results.trials.selected) == list(best(results.looks.query("look == 1")))
    assert set(results.trials.looks) == {2}


def test_a_binding_stop_is_never_ignored():
    assert set(selecting(10, ignore=True, threshold=1, binding=True).trials.outcome) == {"futility"}


def test_ties_are_broken_at_random():
    everyone = {"use": "binary", "probability": {"control": 0, "low": 1, "high": 1}}
    results = selecting(400, looks=at("readings", 60), truth=everyone, prior=FLAT)
    first = results.looks.query("look == 1")
    assert (first.probability_low == first.probability_high).all()
    assert_share(results.trials.selected == "low", 0.5)


@attrs.frozen
class Sampled:
    def fit(self, data, endpoint, rng):
        read = data[endpoint].read
        arm, value = data.arm[read], data[endpoint].value[read]
        ones, zeros = (np.bincount(arm, each, len(data.arms)) for each in (value, 1 - value))
        return JointPosterior.from_draws(rng.beta(1 + ones, 1 + zeros, (500, len(data.arms))))


@pytest.mark.parametrize("better", ["low", "high"])
def test_where_draws_tie_at_1_the_arm_that_is_further_ahead_is_kept(better):
    rates = {"control": 0, "low": 0.7, "high": 0.7} | {better: 1}
    truth, looks = {"use": "binary", "probability": rates}, at("readings", 60)
    results = selecting(50, looks=looks, truth=truth, prior=None, model=Sampled())
    first = results.looks.query("look == 1")
    assert (first.probability_low == first.probability_high).mean() > 0.8
    assert (results.trials.selected == better).mean() > 0.9


def test_an_early_selection_stands_and_an_early_miss_goes_on():
    results = selecting(200, looks=at("events", 10, 40))
    chance = results.looks.pivot(index="replicate", columns="look", values="probability")
    early, late = chance[1] > 0.8, chance[2] > 0.8
    assert list(results.trials.last_look) == list(np.where(early | late, 3, 2))
    assert (early & ~late).any()
    assert (~early & late).any()


@pytest.mark.parametrize("ignore", [False, True])
def test_without_events_nothing_passes(ignore):
    never = {"use": "exponential", "hazard": 0}
    trials = selecting(20, looks=at("month", 12), truth=never, threshold=0, ignore=ignore).trials
    assert set(trials.flag) == {"no_information"}
    assert set(trials.selected.dropna()) == ({"low", "high"} if ignore else set())


def test_the_best_arm_is_judged_on_the_endpoint_that_the_final_rule_tests():
    """A look that waits for a month is about no endpoint, and survival favours the other arm."""
    truth = [
        {"use": "exponential", "median": 12, "hazard_ratio": {"low": 0.5, "high": 1}},
        {
            "use": "continuous",
            "endpoint": "score",
            "mean": 0,
            "sd": 1,
            "difference": {"low": 0, "high": 5},
        },
    ]
    choose = {"use": "select_arms", "endpoint": "score"}
    test = {"use": "group_sequential", "endpoint": "score"}
    stages = [
        {"name": "first", "patients": 30, "looks": [{"month": 6}], "rule": choose},
        {
            "name": "second",
            "patients": 30,
            "analyse": "stage",
            "looks": [{"month": 12}],
            "rule": test,
        },
    ]
    made = scenario(arms=("control", "low", "high"), truth=truth, stages=stages)
    trials = trialsim.simulate(made, replicates=5).trials
    assert (trials.selected == "high").all()
    assert trials.best_selected.all()
