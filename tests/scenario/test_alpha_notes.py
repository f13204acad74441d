"""Notes on alpha and on a test's assumptions, and that following their advice mends the design."""

import math
import re

import attrs
import pandas as pd
import pytest
from scipy import stats
from statsmodels.formula.api import ols
from statsmodels.stats.contingency_tables import StratifiedTable

import trialsim
from tests.engine.helpers import PFS_OS
from tests.support import FAULTS, SCENARIOS, Spy, scenario
from trialsim import Decision
from trialsim.scenario import yaml_text
from trialsim.scenario.alpha import total_alpha
from trialsim.scenario.compiled import compiled
from trialsim.scenario.notes import notes

pytestmark = pytest.mark.filterwarnings("ignore::trialsim.ScenarioWarning")


def fault(name):
    return trialsim.load(FAULTS / f"{name}.yaml")


def spending(endpoint, **keys):
    name = f"{endpoint} {keys}"
    return {"use": "group_sequential", "name": name, "endpoint": endpoint, **keys}


def two_endpoints(*rules, **design):
    return scenario(
        truth=PFS_OS, looks=[{"events": 50, "endpoint": "os"}], rule=list(rules), **design
    )


@pytest.mark.parametrize(
    ("rules", "design", "total", "noted"),
    [
        ([spending("pfs"), spending("os")], {}, 0.05, True),
        ([spending("pfs", alpha=0.005), spending("os")], {}, 0.03, True),
        ([spending("pfs", alpha=0.015), spending("os", alpha=0.01)], {}, 0.025, False),
        ([spending("pfs", alpha=0.03), spending("os", alpha=0.02)], {}, 0.05, False),
        ([spending("pfs"), spending("os")], {"requires": ["pfs", "os"]}, 0.025, False),
        ([spending("pfs"), spending("os")], {"requires": ["os"]}, 0.05, True),
        ([spending("os", margin=1.3), spending("os")], {}, 0.025, False),
        ([spending("os", margin=1), spending("os")], {}, 0.05, True),
        ([spending("os", rho=1, alpha=0.02), spending("os", alpha=0.02)], {}, 0.04, True),
        ([spending("os", rho=1, alpha=0.01), spending("os", alpha=0.015)], {}, 0.025, False),
        (
            [spending("pfs", alpha=0.05, two_sided=True), spending("os", alpha=0.01)],
            {},
            0.035,
            True,
        ),
        ([{"use": "closed_test", "endpoints": {"pfs": {}, "os": {}}}], {}, 0.025, False),
    ],
)
def test_the_total_allows_for_nested_and_co_primary_hypotheses(rules, design, total, noted):
    made = two_endpoints(*rules, **design)
    assert total_alpha(compiled(made).designs["design"]) == pytest.approx(total)
    assert bool(notes(made)) == noted
    assert all(f"{total:g}" in note for note in notes(made))


def test_check_says_the_total_of_a_deliberate_split():
    said = " ".join(
        trialsim.check(
            two_endpoints(spending("pfs", alpha=0.015), spending("os", alpha=0.01))
        ).split()
    )
    assert "one-sided alpha is 0.025 in all: 0.015 on pfs and 0.01 on os" in said


@pytest.mark.parametrize("name", ["non-inferior-then-superior", "response-gate", "fixed-order"])
def test_a_sound_design_gets_no_note(name):
    assert notes(fault(name)) == []


def test_only_the_naive_design_among_those_shipped_gets_a_note():
    found = [note for file in SCENARIOS.glob("*.yaml") for note in notes(trialsim.load(file))]
    assert len(found) == 1 and "naive_pooling" in found[0]


def advised_alpha(note):
    return float(re.search(r"alpha: ([\d.]*\d)", note)[1])


def unshared(made):
    return made.set(
        {"designs.default_stops": None, "truths.all_work": None, "designs.plan.size": 250}
    )


# A faulty design, the words of its note, and the edit that the note advises.
ADVICE = {
    "stages": (
        lambda: fault("alpha-restarts"),
        "os gets alpha more than once.*analyse: stage starts a new test",
        lambda note: {"designs.d.rule.alpha": advised_alpha(note)},
    ),
    "one look": (
        lambda: fault("two-tests-at-one-look"),
        "0.025 by early at look 1 and 0.025 by late at look 1.*maxcombo",
        lambda note: {"designs.d.rule.*.alpha": advised_alpha(note)},
    ),
    "endpoints": (
        lambda: two_endpoints(spending("pfs"), spending("os")).set("truths.truth.kendall", 0.1),
        "each have an alpha of their own",
        lambda note: {"designs.design.rule.*.alpha": advised_alpha(note)},
    ),
    "arms": (
        lambda: unshared(fault("shared-control")),
        "a, b and c each get the whole alpha.*multiplicity: bonferroni",
        lambda note: {"designs.plan.rule.multiplicity": "bonferroni"},
    ),
    "ratio": (
        lambda: fault("new-ratio-under-drift"),
        "stage two changes the ratio.*Add stratify_by_stage: true",
        lambda note: {"designs.d.stages.two.rule.stratify_by_stage": True},
    ),
    "few events": (
        lambda: fault("few-events-unequal").set("designs.c4_t1", None),
        "approximation is rough: its error is above alpha.*Allocate equally",
        lambda note: {"designs.c1_t4.allocation": None},
    ),
}


@pytest.mark.parametrize("kind", ADVICE)
def test_following_a_note_leaves_no_note(kind):
    make, words, mend = ADVICE[kind]
    (note,) = notes(made := make())
    assert re.search(words, note)
    assert notes(made.set(mend(note))) == []


@pytest.mark.slow
@pytest.mark.parametrize("kind", ADVICE)
def test_following_a_note_mends_the_error(kind):
    make, _, mend = ADVICE[kind]
    replicates = 15_000 if kind == "few events" else 3000  # its excess is under 0.01
    limit = 0.025 + 4 * math.sqrt(0.025 * 0.975 / replicates)
    made = make()
    before, after = (
        trialsim.simulate(each, replicates=replicates).summary().false_claim[0]
        for each in (made, made.set(mend(notes(made)[0])))
    )
    assert after < limit < before


def test_a_small_treatment_arm_makes_the_test_conservative():
    assert "error is below alpha" in notes(fault("few-events-unequal"))[0]


def test_one_rule_for_the_stage_mends_two_rules_at_two_looks():
    looks = [
        {"events": 30, "rule": spending("os", spending="pocock")},
        {"events": 60, "rule": spending("os")},
    ]
    (note,) = notes(scenario(looks=looks))
    assert "give one rule to their stage or design" in note
    assert notes(scenario(looks=[{"events": 30}, {"events": 60}], rule=spending("os"))) == []


def test_a_gate_that_gates_nothing_is_noted_and_the_advised_one_does_gate():
    gate = "designs.plan.looks.gate.rule"
    idle = {"use": "group_sequential", "endpoint": "response", "alpha": 0.1, "stops": False}
    made = fault("response-gate").set(gate, idle)
    (note,) = notes(made)
    assert "this gates nothing" in note
    advised = made.set(gate, yaml_text.read(re.search(r"\{.*\}", note)[0], "note")[0])
    assert notes(advised) == []
    passed = trialsim.simulate(made, replicates=60).claims.query("endpoint == 'response'").replicate
    going_on = trialsim.simulate(advised, replicates=60).trials.query("last_look > 1").replicate
    assert list(going_on) == list(passed) and 0 < len(passed) < 60


@attrs.frozen
class AddsTwo:
    def decide(self, look):
        return Decision.proceed().add("b").add("c") if look.number == 1 else Decision.proceed()


@pytest.mark.parametrize(("multiplicity", "flagged"), [("none", True), ("bonferroni", False)])
def test_arms_that_a_plugin_adds_are_flagged_unless_they_share_the_alpha(multiplicity, flagged):
    made = scenario(
        arms=["control", "a", "b", "c"],
        allocation={"control": 1, "a": 1},
        looks=[{"patients": 20, "rule": AddsTwo()}, {"events": 60}],
        rule={"use": "group_sequential", "multiplicity": multiplicity},
    )
    flags = trialsim.simulate(made, replicates=5).trials.flag
    assert list(flags.isin(["unadjusted_arms"])) == [flagged] * 5


def test_adaptive_randomisation_before_a_pooled_test_is_noted():
    adapt = {
        "use": "adaptive_randomisation",
        "prior": {"events": 1, "exposure": "1 year"},
        "burn_in": 5,
        "control_share": 0.3,
    }
    looks = [{"events": 20, "rule": adapt}, {"events": 60}]
    made = scenario(
        arms=["control", "a", "b"],
        looks=looks,
        rule={"use": "group_sequential", "multiplicity": "bonferroni"},
    )
    assert any("look 1 may change the allocation ratio" in note for note in notes(made))


@pytest.mark.parametrize("kind", ["binary", "continuous"])
def test_stratifying_by_stage_is_the_test_stratified_by_period(kind):
    spy, test = Spy(), {"use": "group_sequential", "stratify_by_stage": True}
    truth = {"use": kind, "endpoint": "y"} | (
        {"probability": 0.4} if kind == "binary" else {"mean": 0, "sd": 1}
    )
    stages = [
        {"name": "one", "patients": 40, "looks": [{"patients": 40}]},
        {
            "name": "two",
            "patients": 60,
            "allocation": {"control": 1, "treatment": 2},
            "looks": [{"readings": 100}],
            "rule": test,
        },
    ]
    z = trialsim.simulate(
        scenario(truth=truth, stages=stages, observers=[spy]), replicates=1
    ).tests.value[0]
    data = spy.looks[-1].data["y"]
    table = pd.DataFrame({"y": data.value, "arm": data.arm, "stage": data.stage})
    if kind == "binary":
        p = StratifiedTable.from_data("y", "arm", "stage", table).test_null_odds().pvalue
    else:
        p = ols("y ~ arm + C(stage)", table).fit().pvalues["arm"]
    assert 2 * stats.norm.sf(abs(z)) == pytest.approx(p)
