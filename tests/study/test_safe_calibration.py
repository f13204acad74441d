"""Tuning hands back a design that still holds together, or says that it does not."""

import warnings

import attrs
import pytest

import trialsim
from tests.engine.helpers import DOSES
from tests.support import FAULTS, SCENARIOS, scenario
from trialsim import Decision, ScenarioWarning
from trialsim.scenario.compiled import compiled

SELECTING = trialsim.load(FAULTS / "resized-closed-test.yaml")
TEST = "designs.seamless.stages.phase3.looks.final.rule"


@pytest.mark.parametrize(
    ("path", "size", "events", "weights"),
    [
        ("size", 300, 58, (38.5, 150)),
        ("stages.phase2.size", 300, 230, (154, 300)),
        ("stages.phase3.size", 900, 115, (77, 600)),
    ],
)
def test_a_closed_tests_counts_follow_their_own_stage(path, size, events, weights):
    resized = SELECTING.set(f"designs.seamless.{path}", size)
    assert resized.get(f"{TEST}.follow_up.0.events") == events
    assert resized.get(f"{TEST}.weights") == weights


def test_each_endpoint_and_each_hypothesis_of_a_graph_is_scaled():
    doubled = trialsim.load(SCENARIOS / "confirmatory.yaml").set("designs.graphical.size", 1240)
    os = doubled.get("designs.graphical.stages.phase3.rule.endpoints.os")
    assert (os.follow_up[0].events, os.weights) == (260, (174, 420, 160))
    halved = trialsim.load(SCENARIOS / "two_populations.yaml").set("designs.graph.size", 320)
    assert halved.get("designs.graph.rule.graph.H2.weights") == (148, 25)


@pytest.mark.parametrize(
    ("name", "design", "wanted"),
    [
        ("promising_zone", "promising", {"max_events": 990, "max_patients": 1440}),
        (
            "platform",
            "adaptive",
            {"min_outcomes": 80, "max_outcomes": 440, "randomisation.burn_in": 40},
        ),
    ],
)
def test_a_built_in_rules_counts_follow_the_size(name, design, wanted):
    made = trialsim.load(SCENARIOS / f"{name}.yaml")
    doubled = made.set(f"designs.{design}.size", 2 * made.get(f"designs.{design}.size"))
    assert {key: doubled.get(f"designs.{design}.rule.{key}") for key in wanted} == wanted


def test_a_rule_that_is_written_twice_stays_one_rule():
    doubled = trialsim.load(FAULTS / "response-gate.yaml").set("designs.plan.size", 1200)
    (pfs,) = (seat for seat in compiled(doubled).designs["plan"].rules if seat.asked == (2, 3))
    assert pfs.plugin.planned_events == 850


@attrs.frozen
class Waits:
    events: trialsim.ScaledCount | tuple[trialsim.ScaledCount, ...] = 1
    draws: int = 50

    def decide(self, look):
        return Decision.proceed()


@pytest.mark.parametrize(("given", "wanted"), [(21, 32), ((10, 20), (15, 30)), (1, 1)])
def test_a_plugin_declares_which_of_its_counts_follow(given, wanted):
    resized = scenario(rule=Waits(given, draws=10)).set("designs.design.size", 150)
    assert resized.get("designs.design.rule") == Waits(wanted, draws=10)


@pytest.mark.slow
def test_a_calibrated_size_cuts_no_more_follow_up_short():
    found = trialsim.calibrate(
        SELECTING, "designs.seamless.size", power=0.7, truths=["target"], replicates=150
    )
    only = {"replicates": 100, "designs": ["seamless"], "truths": ["target"]}
    events = f"{TEST}.follow_up.0.events"
    unscaled = found.scenario.set(events, SELECTING.get(events))
    before, after, if_unscaled = (
        trialsim.simulate(each, **only).trials.flagged.sum()
        for each in (SELECTING, found.scenario, unscaled)
    )
    assert after <= before < if_unscaled


def test_tuning_shows_the_flags_of_its_result():
    short = scenario(
        operations={"dropout": {"rate": 0.05}},
        truth={"use": "exponential", "median": 12, "hazard_ratio": 0.6},
        rule={"use": "logrank", "success": 1},
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ScenarioWarning)
        tuned = trialsim.calibrate(short, "designs.design.rule.success", power=0.5, replicates=40)
        grid = {"designs.design.rule.success": [1, 2]}
        best = trialsim.optimize(
            short, grid=grid, maximize="success", replicates=40, progress=False
        )
        flagged = trialsim.simulate(short, replicates=40, seed=2).trials.flagged.sum()
    for found in (tuned, best):
        assert f"Flagged under truth: out_of_reach in {flagged} of 40 trials." in repr(found)


@pytest.mark.slow
def test_loosening_a_valid_test_under_a_partial_null_is_warned_of():
    made = scenario(
        arms=DOSES,
        truth={"use": "continuous", "mean": 0, "sd": 1, "difference": {"low": 0, "high": 0.1}},
        looks=[{"readings": 100}],
        rule={"use": "closed_test", "alpha": 0.1, "intersection": "bonferroni"},
    )
    with pytest.warns(ScenarioWarning, match="by construction.*truth is not the worst null"):
        found = trialsim.calibrate(made, "designs.design.rule.alpha", error=0.1, replicates=400)
    assert found.table.value[0] > 0.1 and "by construction" in repr(found)
