"""Notes on alpha and on a test's assumptions, and that following their advice mends the design."""

import json
import math
import re

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.formula.api import ols
from statsmodels.stats.contingency_tables import StratifiedTable

import trialsim
from tests.engine.helpers import DOSES, PFS_OS
from tests.support import FAULTS, SCENARIOS, Proceed, Spy, assert_near, scenario
from trialsim import Decision
from trialsim.scenario import yaml_text
from trialsim.scenario.budgets import total_alpha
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
        (
            [spending("os", margin=1.3), spending("os", alpha=0.05, two_sided=True)],
            {},
            0.025,
            False,
        ),
        ([spending("os", margin=1.3), spending("os", gamma=1)], {}, 0.05, True),
        ([spending("os", margin=1.3), {"use": "closed_test", "endpoint": "os"}], {}, 0.05, True),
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


def reading(name="y", **keys):
    return {"use": "continuous", "endpoint": name, "mean": 0, "sd": 1, **keys}


def of_readings(*rules, truth=None, looks=(40,), **design):
    """With a known SD each Z is exactly normal, so these have errors in closed form."""
    looks = [{"readings": count, "endpoint": "y"} for count in looks]
    truth = truth or [reading(), reading("x")]
    return scenario(truth=truth, patients=60, looks=looks, rule=list(rules), **design)


def known_sd(endpoint="y", **keys):
    return spending(endpoint, sd=1, **keys) | {"name": f"{endpoint}{len(keys)}"}


def in_two_stages(first, second, size=40, **more):
    looks = [{"readings": size}]
    stages = [
        {"name": "a", "patients": size, "looks": looks, "rule": first},
        {"name": "b", "patients": size, "looks": looks, "rule": second, "analyse": "stage"},
    ]
    return scenario(truth=reading(), stages=stages, **more)


def test_margins_that_are_tested_on_other_patients_are_not_nested():
    made = in_two_stages(known_sd(), known_sd(margin=-1e-6))
    exact = 1 - 0.975**2  # of two independent tests
    assert exact <= total_alpha(compiled(made).designs["design"]) == pytest.approx(0.05)
    assert "Margins share one alpha only under the same test" in notes(made)[0]


def test_closed_tests_of_co_primary_endpoints_each_give_an_arm_the_whole_alpha():
    """If each arm is null on another endpoint, each test spends all its alpha on a false claim."""
    rules = [{"use": "closed_test", "name": name, "endpoint": name} for name in "xy"]
    shared = [known_sd(name, multiplicity="bonferroni") for name in "xy"]
    for given, total in ((rules, 0.05), (shared, 0.025)):
        made = of_readings(*given, arms=DOSES, requires=["x", "y"])
        assert total_alpha(compiled(made).designs["design"]) == pytest.approx(total)


TWO_SIDED = {"alpha": 0.05, "two_sided": True}
# A design, the alpha that each rule is to be given, and how many errors of that size add up.
SHARES = {
    "a gate": (lambda: of_readings(known_sd("x", alpha=0.1), known_sd()), [0.0125] * 2, [1, 1]),
    "a small share": (
        lambda: of_readings(known_sd("x", alpha=0.005), known_sd()),
        [0.005, 0.02],
        [1, 1],
    ),
    "arms twice": (
        lambda: of_readings(known_sd(), spending("y"), arms=DOSES),
        [0.00625] * 2,
        [2, 2],
    ),
    "two-sided": (
        lambda: of_readings(known_sd(**TWO_SIDED), known_sd("x", **TWO_SIDED)),
        [0.025] * 2,
        [0.5, 0.5],
    ),
    "two-sided twice": (
        lambda: of_readings(known_sd(**TWO_SIDED), spending("y", **TWO_SIDED)),
        [0.025] * 2,
        [0.5, 0.5],
    ),
    "one of each": (
        lambda: of_readings(known_sd(**TWO_SIDED), known_sd("x")),
        [0.025, 0.0125],
        [0.5, 1],
    ),
    "co-primary arms": (
        lambda: of_readings(known_sd(), known_sd("x"), arms=DOSES, requires=["x", "y"]),
        [0.0125] * 2,
        [2, 0],
    ),
    "nested arms": (
        lambda: of_readings(known_sd(margin=-0.5), known_sd(), arms=DOSES),
        [0.0125] * 2,
        [2, 0],
    ),
    "a schedule": (
        lambda: of_readings(known_sd(spending=[0.005, 0.025]), known_sd("x"), looks=(20, 40)),
        [0.0125] * 2,
        [1, 1],
    ),
}


def followed(made):
    """With the keys that its note advises, read from the note's own words."""
    (note,) = notes(made)
    advice, changes = note.split("give ", 1)[1], {}
    for i, rule in enumerate(made.designs["design"].rule):
        keys = r" alpha: ([\d.]*\d)(?: with spending: (\[.*?\]))?"
        if found := re.search(rf"(?:each rule|{re.escape(rule.name)} at [\w ]+?){keys}", advice):
            changes[f"designs.design.rule.{i}.alpha"] = float(found[1])
            if found[2]:
                changes[f"designs.design.rule.{i}.spending"] = json.loads(found[2])
    return made.set(changes)


@pytest.mark.parametrize("kind", SHARES)
def test_the_advised_shares_spend_all_of_one_alpha_and_no_more(kind):
    make, wanted, times = SHARES[kind]
    mended = followed(make())
    given = [mended.get(f"designs.design.rule.{i}.alpha") for i in range(2)]
    assert given == wanted and np.dot(given, times) == pytest.approx(0.025)
    assert notes(mended) == []


@pytest.mark.slow
def test_the_advised_shares_hold_where_they_are_tightest():
    """Each arm is null on one co-primary endpoint, and sure to win the other."""
    truth = [
        reading(difference={"low": 0, "high": 9}),
        reading("x", difference={"low": 9, "high": 0}),
    ]
    rules = known_sd(stops=False), known_sd("x", stops=False)
    made = followed(of_readings(*rules, truth=truth, arms=DOSES, requires=["x", "y"]))
    row = trialsim.simulate(made, replicates=4000).summary().iloc[0]
    assert_near(row, "success", 1 - (1 - 0.0125) ** 2)  # x and y are independent


@pytest.mark.parametrize(
    ("first", "arms_left"),
    [
        (None, 3),
        ({"use": "select_arms", "keep": "all", "futility": -1}, 3),
        ({"use": "select_arms", "keep": 2}, 2),
        ({"use": "select_arms"}, 1),
        (Proceed(), 1),  # a user's rule may choose, and a trial in which it does not is flagged
    ],
)
def test_a_fresh_stage_has_an_alpha_for_each_arm_that_can_reach_it(first, arms_left):
    made = in_two_stages(first, known_sd(), arms=["control", "a", "b", "c"])
    assert total_alpha(compiled(made).designs["design"]) == pytest.approx(0.025 * arms_left)
    assert any("each get the whole alpha" in note for note in notes(made)) == (arms_left > 1)
    assert notes(made.set("designs.design.stages.b.rule.multiplicity", "bonferroni")) == []
    assert notes(made.set("designs.design.stages.b.allocation", {"control": 1, "c": 1})) == []


@pytest.mark.parametrize(
    "rule", [{"use": "milestone", "at": 6}, {"use": "restricted_mean", "tau": 6}]
)
def test_only_a_log_rank_test_is_noted_for_its_skew(rule):
    assert notes(scenario(allocation={"control": 1, "treatment": 4}, rule=rule)) == []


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
