"""Rules say what they test, and their claims are just what their recorded tests allow."""

import attrs
import pandas as pd
import pytest

import trialsim
from tests.engine.helpers import DOSES, PFS_OS
from tests.rules.helpers import Declares
from tests.support import SCENARIOS, Spy, scenario
from trialsim import Decision, Hypothesis, PluginError, RecordedTest
from trialsim.contract import registry
from trialsim.rules import GroupSequential, ThresholdRule
from trialsim.scenario.compiled import compiled
from trialsim.study.batch import Batch, Job

ABOUT = ["endpoint", "arm", "subgroup", "margin"]


@pytest.mark.parametrize("name", registry.BUILT_IN["rule"])
def test_every_built_in_rule_declares_its_hypotheses(name):
    assert callable(registry.find("rule", name).hypotheses)


def faults_in(made, replicates):
    """Where an answer's claims and its tests disagree; and how many claims there were."""
    batch, faults, claims = Batch(made, Job(seed=1)), [], 0

    def listen(seat, look, said):
        nonlocal claims
        new = {claim for claim in said.claims if claim not in look.claims}
        claims += len(new)
        for hypothesis in (each for each in seat.hypotheses if look.number in each.looks):
            own = [t for t in said.tests if t.claim == hypothesis.claim and t.bound is not None]
            met = bool(own) and all(test.passes for test in own)
            if hypothesis.claim not in look.claims and met != (hypothesis.claim in new):
                faults.append((look.number, hypothesis.claim, own))
            new.discard(hypothesis.claim)
        faults.extend(new)

    for cell in batch.cells:
        for replicate in range(replicates):
            batch.trial(cell, replicate, listener=listen)
    return faults, claims


@pytest.mark.parametrize(
    "replicates", [2, pytest.param(25, marks=pytest.mark.slow)], ids=["few", "many"]
)
@pytest.mark.parametrize("file", sorted(SCENARIOS.glob("*.yaml")), ids=lambda file: file.stem)
def test_a_hypothesis_is_claimed_just_when_it_meets_all_its_bounds(file, replicates):
    faults, claims = faults_in(trialsim.load(file), replicates)
    assert faults == []
    assert claims or replicates < 25


@pytest.mark.filterwarnings("ignore::trialsim.ScenarioWarning")
@pytest.mark.parametrize("name", ["confirmatory", "platform", "two_populations", "advent"])
def test_the_stored_claims_are_those_of_the_stored_tests(name):
    results = trialsim.simulate(trialsim.load(SCENARIOS / f"{name}.yaml"), replicates=6)
    keys = ["design", "truth", "replicate", "look", *ABOUT]
    tests = results.tests.query("not observer and bound.notna() and statistic != 'probability_now'")
    met = (tests.value > tests.bound).groupby([tests[key] for key in keys], dropna=False).all()
    passed = met[met].reset_index()[keys].sort_values(keys, ignore_index=True)
    claimed = results.claims[keys].sort_values(keys, ignore_index=True)
    assert len(claimed) > 0
    assert passed.to_csv() == claimed.to_csv()  # as text, in which None and NaN are both blank


OS = Hypothesis("os", "treatment")


def test_that_check_sees_a_claim_below_its_bound():
    said = Decision.success().record(RecordedTest("z", 1.0, 1.96))
    assert faults_in(scenario(rule=Declares([OS], said)), 1)[0]


@pytest.mark.parametrize(
    ("declared", "flag"),
    [
        ([OS], None),
        (None, None),
        ([], "undeclared_claim"),
        ([Hypothesis("os", "treatment", margin=1.3)], "undeclared_claim"),
        ([Hypothesis("os", "treatment", looks=[2])], "undeclared_claim"),
    ],
)
def test_a_claim_that_its_rule_never_declared_is_flagged(declared, flag):
    made = scenario(
        looks=[{"events": 9}, {"events": 20}], rule=Declares(declared, Decision.success())
    )
    trial = trialsim.simulate(made, replicates=1).trials.iloc[0]
    assert trial.outcome == "success"
    assert trial.flag == flag if flag else pd.isna(trial.flag)


@pytest.mark.parametrize(
    ("declared", "words"),
    [
        ([Hypothesis("pfs", "treatment")], "unknown endpoint 'pfs'"),
        ([Hypothesis("os", "control")], "unknown treatment arm 'control'"),
        ([Hypothesis("os", "treatment", subgroup="old")], "unknown stratum 'old'"),
        ([Hypothesis("os", "treatment", looks=[2])], "unknown look of this rule '2'"),
        ([Hypothesis("os", "treatment", alpha=2.5)], "2.5 is out of range"),
        ([OS, "pfs"], "Give only trialsim.Hypothesis"),
    ],
)
def test_a_faulty_declaration_is_refused_at_load(declared, words):
    with pytest.raises(PluginError, match=f"designs.design.rule: .*{words}"):
        scenario(rule=Declares(declared))


@pytest.mark.parametrize(
    ("test", "words"),
    [
        ("z", "Record a trialsim.RecordedTest"),
        (RecordedTest("z", float("nan")), "value is nan"),
        (RecordedTest("z", 1, "high"), "bound is 'high'"),
        (RecordedTest("z", 1, arm="placebo"), "unknown treatment arm 'placebo'"),
        (RecordedTest("z", 1, events=2.5), "not a whole number"),
    ],
)
def test_a_faulty_test_names_the_rule_and_the_look(test, words):
    with pytest.raises(PluginError, match=f"at look 1: .*{words}"):
        trialsim.simulate(
            scenario(rule=Declares([], Decision.proceed().record(test))), replicates=1
        )


def test_a_plugins_test_is_stored_with_what_it_can_only_mean():
    def script(look):
        return Decision.proceed().record(RecordedTest("count", look.data["os"].event.sum(), 99))

    made = scenario(truth=PFS_OS, looks=[{"events": 30, "endpoint": "pfs"}], rule=Spy(script))
    (row,) = trialsim.simulate(made, replicates=1).tests.itertuples()
    assert (row.rule, row.endpoint, row.arm, row.bound) == ("Spy", "os", "treatment", 99)
    assert 0 < row.value < 30


@attrs.frozen(kw_only=True)
class Deaths(ThresholdRule):
    margin: float | None = None

    def measure(self, look):
        os = look.data["os"]
        return os.event[os.arm == 0].sum() - os.event[os.arm == 1].sum()


def test_a_threshold_rule_gets_its_hypotheses_and_tests_free():
    rule = Deaths(success=[None, 4], futility=[-9], margin=1.2)
    made = scenario(arms=DOSES, looks=[{"events": 30}, {"events": 60}], rule=rule)
    wanted = [Hypothesis("os", arm, margin=1.2, looks=(2,)) for arm in DOSES[1:]]
    assert list(compiled(made).designs["design"].hypotheses) == wanted
    results = trialsim.simulate(made, replicates=1)
    first = results.tests.query("look == 1")
    assert list(first.value) == list(results.looks.iloc[0][["statistic_low", "statistic_high"]])
    assert list(first.futility) == [-9, -9] and first.bound.isna().all()
    assert (first.events < 30).all() and first.events.sum() > 30  # they share the controls


class OwnMethod:
    def hypotheses(self):
        return 2

    def decide(self, look):
        return Decision.success()


@attrs.frozen(kw_only=True)
class OwnWay(GroupSequential):
    def decide(self, look):
        return Decision.success().claim(margin=1.3)


@pytest.mark.parametrize(
    "rule", [OwnMethod(), Declares(["H1", "H2"], Decision.success()), OwnWay()]
)
def test_a_rule_from_before_there_were_declarations_runs_as_it_did(rule):
    trial = trialsim.simulate(scenario(rule=rule), replicates=1).trials.iloc[0]
    assert (trial.outcome, trial.flagged) == ("success", False)


def test_a_reason_leaves_out_a_bound_that_the_look_does_not_have():
    keys = {"designs.three_looks.rule.efficacy_looks": [2, 3]}
    told = str(trialsim.trace(trialsim.load(SCENARIOS / "survival.yaml").set(keys)))
    assert "stands at z" in told and "above inf" not in told
