"""Tuning hands back a design that still holds together, or says that it does not."""

import warnings

import attrs
import numpy as np
import pytest
from scipy import stats

import trialsim
from tests.engine.helpers import DOSES
from tests.support import FAULTS, SCENARIOS, assert_near, scenario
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
    (pfs,) = (rule for rule in compiled(doubled).designs["plan"].rules if rule.asked == (2, 3))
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


def simons_alpha(made):
    """A binomial sum, at the rate of 0.2."""
    n1, n = (made.get(f"designs.design.looks.{i}.readings") for i in (0, 1))
    r1, r = (made.get(f"designs.design.rule.{key}") for key in ("r1", "r"))
    first = np.arange(r1 + 1, n1 + 1)
    return stats.binom.pmf(first, n1, 0.2) @ stats.binom.sf(r - first, n - n1, 0.2)


SIMON = scenario(
    arms=["drug"],
    truth={"use": "binary", "probability": 0.4},
    patients=43,
    looks=[{"readings": 13}, {"readings": 43}],
    rule={"use": "simon", "p0": 0.2, "r1": 3, "r": 12},
)


def test_tuning_that_raises_the_declared_alpha_is_warned_of():
    options, null = {"replicates": 60, "progress": False}, SIMON.set("truths.*.probability", 0.2)
    with pytest.warns(ScenarioWarning, match="up from 0.0496"):
        tuned = trialsim.calibrate(null, "designs.design.rule.r", error=0.2, **options)
    with pytest.warns(ScenarioWarning, match="up from 0.0496"):
        grid = {"designs.design.size": [25, 43]}  # with 25, more than 7 have to respond
        best = trialsim.optimize(SIMON, grid=grid, minimize="patients", **options)
    for found in (tuned, best):
        assert f"declares a one-sided alpha of {simons_alpha(found.scenario):.3g}," in repr(found)
    with warnings.catch_warnings():
        warnings.simplefilter("error", ScenarioWarning)
        trialsim.optimize(
            SIMON, grid={"designs.design.rule.r": [13]}, maximize="success", **options
        )


@attrs.frozen
class Baskets:
    """It declares nothing, and claims each basket with more than so many responses."""

    above: int

    def decide(self, look):
        data, decision = look.data["response"], Decision.proceed()
        for i, name in enumerate(look.plan.strata):
            if data.value[data.stratum == i].sum() > self.above:
                decision = decision.claim(subgroup=name, margin=0.15)
        return decision


def test_baskets_that_declare_nothing_are_tuned_under_the_truth_that_there_is():
    rates = {"active": 0.5, "idle": 0.15}
    models = {name: {"use": "binary", "probability": rate} for name, rate in rates.items()}
    made = scenario(
        arms=["drug"],
        truth={"use": "subgroups", "models": models},
        top={"strata": dict.fromkeys(rates, 0.5)},
        patients=20,
        looks=[{"readings": 20}],
        rule=Baskets(1),
    )
    found = trialsim.calibrate(made, "designs.design.rule.above", error=0.11, replicates=400)
    # A patient is an idle responder with chance 0.075: over 2 of 20 in 0.186, and over 3 in 0.058.
    assert found.table.value[0] == 3
    assert_near(found.table.iloc[0], "confirmed", stats.binom.sf(3, 20, 0.075))
