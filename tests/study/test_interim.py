"""Conditional and predictive power from a summary. The closed forms are in the validation."""

import math

import pytest

import trialsim
from tests.support import SCENARIOS, Proceed, assert_mean, scenario
from trialsim import ScenarioError

TEST = {"use": "group_sequential"}
TRUTH = {"use": "exponential", "median": 12, "hazard_ratio": 0.72}


def trial(*events, **settings):
    looks = [{"events": each} for each in events]
    return scenario(**{"patients": 500, "looks": looks, "rule": TEST, "truth": TRUTH} | settings)


def test_the_design_gives_the_bound_at_the_events_that_were_seen():
    found = trialsim.interim(trial(150, 320), events=148, effect=0.81)
    assert "Z = 1.282" in str(found)
    last = trialsim.stats.efficacy_bounds([148 / 320, 1], 0.025, "obrien_fleming")[-1]
    assert f"Z > {last:.3f} at 320 events" in str(found)
    assert "Conditional power under truth (0.72): 0.746" in str(found)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings", [{}, {"allocation": {"control": 1, "treatment": 2}, "rule": TEST | {"margin": 0.9}}]
)
def test_its_chances_average_to_the_share_that_succeed_at_any_later_look(settings):
    made = trial(100, 200, 320, observers=[{"use": "effect"}], **settings)
    results = trialsim.simulate(made, replicates=600)
    going = results.looks.query("look == 1 and action == 'proceed'").replicate
    first = results.estimates.query("look == 1 and not after_overrun").set_index("replicate")
    chances = [
        trialsim.interim(made, events=100, effect=math.exp(first.estimate[i])).table.chance[2]
        for i in going
    ]
    assert_mean((results.trials.outcome[going] == "success") - chances, 0)


def test_a_reading_takes_its_error_and_lower_may_be_better():
    truth = {"use": "continuous", "endpoint": "pain", "mean": 0, "sd": 1, "difference": -0.3}
    top = {"endpoints": {"pain": {"better": "lower"}}}
    made = scenario(truth=truth, top=top, patients=400, looks=[{"readings": 400}], rule=TEST)
    chance = trialsim.interim(made, readings=100, effect=-0.2, se=0.2).table.chance[2]
    needed = (1.959964 * 10 - 0.2 * 25 - 0.3 * 75) / 75**0.5
    assert chance == pytest.approx(math.erfc(needed / 2**0.5) / 2, abs=1e-6)


def test_the_margin_is_that_of_the_rule_which_gives_the_bounds():
    prior = {"events": 1, "exposure": "12 months"}
    other = {"use": "posterior", "name": "ni", "prior": prior, "margin": 1.3, "success": 0.975}
    found = trialsim.interim(trial(320, rule=[other, TEST]), events=148, effect=0.81)
    assert "Z = 1.282" in str(found)


def test_the_last_stage_keeps_an_allocation_that_an_earlier_one_set():
    early, unequal = {"patients": 20, "rule": Proceed()}, {"control": 1, "treatment": 3}
    stages = [
        {"name": "one", "looks": [{"patients": 20}], **early},
        {"name": "two", "looks": [{"patients": 40}], "allocation": unequal, **early},
        {"name": "three", "patients": 500, "looks": [{"events": 320}], "analyse": "stage"},
    ]
    found = trialsim.interim(scenario(stages=stages, rule=TEST), events=148, effect=0.81)
    assert f"Z = {-math.log(0.81) * math.sqrt(148 * 3 / 16):.3f}" in str(found)


def test_a_truth_that_gives_no_chance_says_why():
    late = {
        "use": "piecewise_exponential",
        "changes_at": [3],
        "hazard": 0.1,
        "hazard_ratio": [1, 0.5],
    }
    far = TRUTH | {"hazard_ratio": {"draw": "lognormal", "median": 0.1, "sigma": 0.3}}
    made = trial(320).set("truths", {"late": late, "far": far})
    told = str(trialsim.interim(made, events=148, effect=1.5))
    assert "late: not given: its effect is not one number" in told
    assert "far: not given: the data lie too far out" in told


@pytest.mark.parametrize(
    ("made", "given", "told"),
    [
        (trial(320), {"events": 320}, "has 320, so there is no later test"),
        (trial(320), {"readings": 100}, "Give events"),
        (trial(320), {"events": 100, "effect": -0.2}, "hazard ratio above 0"),
        (trial(320, rule={"use": "maxcombo"}), {"events": 100}, "with bound"),
        (trial(320, arms=["a", "b", "c"]), {"events": 100}, "a design with two"),
    ],
)
def test_a_summary_that_cannot_be_judged_is_refused(made, given, told):
    with pytest.raises(ScenarioError, match=told):
        trialsim.interim(made, **{"effect": 0.8} | given)


def test_it_says_what_it_takes_for_granted():
    def told(made, effect=0.8):
        return str(trialsim.interim(made, events=150, effect=effect))

    assert "already above this look's bound" in told(trial(150, 320), 0.5)
    assert told(trial(150, 320)).index("\n\n") == told(trial(150, 320)).index("left out.") + 9
    assert "blinded_size may change that" in told(trialsim.load(SCENARIOS / "blinded_size.yaml"))
    stages = [
        {"name": "one", "patients": 200, "looks": [{"events": 150}], "rule": Proceed()},
        {"name": "two", "patients": 500, "looks": [{"events": 320}], "analyse": "stage"},
    ]
    assert "of two's own patients" in told(scenario(stages=stages, rule=TEST))
