"""Screening, measuring, the verdict and resuming."""

import json
import math
from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import trialsim
from tests.study.audit.helpers import SCORE, Declaring, OldModel, Silent, audit, small
from tests.support import Spy, assert_mean
from trialsim import Decision, ScenarioError, ScenarioWarning
from trialsim.study.audit import questions, verdict
from trialsim.study.audit.ledger import Ledger, read
from trialsim.study.audit.screening import rounds

LOOSE = {"use": "group_sequential", "alpha": 0.3}


def never(values):
    return False


def always(values):
    return True


def by_chance(values):
    """One time in five, on digits that any change to the readings scrambles."""
    return (values**3).sum() * 1e4 % 1 < 0.2


def when_all_do_well(values):
    return values.mean() > 0.35


def test_the_one_null_that_hurts_is_found_and_measured():
    row = audit(small(Declaring(when_all_do_well)), replicates=300).table.iloc[0]
    assert row["null"] == "no effect on score (from truth); the control's mean +0.5 SD"
    exact = stats.norm.sf(0.35, 0.5, 40**-0.5)
    assert abs(row.false_claim - exact) <= 4 * math.sqrt(exact * (1 - exact) / 300)
    assert not row.holds


@pytest.mark.slow
def test_picking_the_worst_biases_the_screening_and_not_the_figure(monkeypatch):
    monkeypatch.setattr(questions, "_PILOT_TRIALS", 2)
    found = [audit(small(Declaring(by_chance)), replicates=30, seed=seed) for seed in range(60)]
    assert_mean(np.array([each.table.false_claim[0] for each in found]), 0.2)
    with pytest.raises(AssertionError):
        assert_mean(np.array([each.screened.false_claim[0] for each in found]), 0.2)


def test_the_worst_null_gives_the_measured_trials_with_non_binding_stops_ignored():
    rule = LOOSE | {"futility_z": [1]}
    made = small(rule, looks=[{"readings": 20}, {"readings": 40}], observers=[{"use": "effect"}])
    found = audit(made, seed=7)
    null, row = found.worst_null(), found.table.iloc[0]
    ignoring, obeying = (
        trialsim.simulate(
            null, replicates=100, seed=7, ignore_non_binding=ignore
        ).trials.false_claim
        for ignore in (True, False)
    )
    assert row.false_claim == ignoring.mean() > obeying.mean()
    assert row.first_false == ignoring.idxmax()


@pytest.mark.parametrize(("false", "holds"), [(242, True), (243, None), (281, None), (282, False)])
def test_the_verdict_at_ten_thousand(false, holds):
    lower, upper = stats.binomtest(false, 10_000).proportion_ci()
    assert (upper <= 0.0275, lower > 0.025) == (holds is True, holds is False)
    assert verdict.holds(*verdict.limits(false, 0, 10_000), 0.025) is holds


def test_an_error_between_alpha_and_its_tolerance_holds():
    assert verdict.holds(0.0255, 0.0270, 0.025) is True


@pytest.mark.parametrize("alpha", [0.005, 0.025, 0.05, 0.2, 0.5])
def test_the_replicates_that_would_tell_do_so_whatever_they_show(alpha):
    def undecided(trials):
        counts = range(int(alpha * trials), int(1.1 * alpha * trials) + 1)
        return [k for k in counts if verdict.holds(*verdict.limits(k, 0, trials), alpha) is None]

    enough = verdict.replicates_to_tell(alpha)
    assert not undecided(enough)
    assert undecided(int(0.85 * enough))


@pytest.mark.parametrize(("nulls", "most"), [(1, 0), (7, 2), (30, 3), (120, 6), (250, 9)])
def test_screening_costs_a_small_multiple_of_the_replicates(nulls, most):
    found = rounds(nulls, 10_000, 0.025)
    new = np.diff([0, *(each.replicates for each in found)])
    assert new @ [each.nulls for each in found] <= most * 10_000
    assert all(new >= 200)


def test_the_three_answers_in_words():
    holds = audit(small(Declaring(never)), replicates=150)
    assert holds.table.holds.tolist() == [True]
    assert "design: the error holds under the 7 nulls tried." in str(holds)
    partial = audit(small(Declaring(never), OldModel(0)), replicates=150)
    assert "under the 7 nulls tried, but 1 more could not be built." in str(partial)
    unsure = audit(small(Declaring(never)), replicates=50)
    assert unsure.table.holds.isna().all()
    assert f"{verdict.replicates_to_tell(0.025):,} replicates would tell" in str(unsure)
    assert "design: the error is too high." in str(audit(small(Declaring(always)), replicates=10))


def test_a_failure_comes_with_the_designs_notes():
    rules = [{"use": "group_sequential", "name": name, "alpha": 0.4} for name in "ab"]
    assert "This may be why: designs.design.rule" in str(audit(small(rules), replicates=30))


def test_a_rule_that_declares_nothing_is_audited_and_that_is_said():
    found = audit(small(Silent(above=-0.5, margin=-0.5)))
    assert found.table["null"][0].startswith("score at -0.5")
    assert abs(found.table.false_claim[0] - 0.5) <= 4 * 0.05
    assert "they were inferred" in str(found)


def test_a_rule_that_claims_more_than_it_declares_gets_a_null_for_that():
    """It declares superiority, and claims a margin of 0.5 once the arms' mean is 0.25."""
    found = audit(small(Declaring(lambda values: values.mean() > 0.25, margin=0.5)), replicates=200)
    assert found.table.inferred[0] and found.table.holds.tolist() == [False]
    assert "score at 0.5 (from truth)" in set(found.screened["null"])


def test_harm_alone_does_not_show_that_the_error_holds():
    made = small(LOOSE).set("truths", {"works": OldModel(1), "harms": OldModel(-3)})
    found = audit(made, replicates=150)
    row = found.table.iloc[0]
    assert row.upper < 0.025 and pd.isna(row.holds) and pd.isna(row.replicates_to_tell)
    assert "cannot tell, as no null puts score at its margin" in str(found)
    with pytest.raises(ScenarioError, match="puts score at its margin"):
        trialsim.calibrate(made, "designs.design.rule.alpha", error=0.1, audit=True)


def test_a_true_claim_that_no_null_was_built_for_does_not_pass(monkeypatch):
    monkeypatch.setattr(questions, "_PILOT_TRIALS", 0)  # as for a claim too rare to be seen there
    found = audit(small(Declaring(always, margin=-1)), replicates=200)
    row = found.table.iloc[0]
    assert (row.false_claim, row.unjudged, row.holds) == (0, 1, pd.NA)
    assert "could not be judged" in str(found)
    assert "200 of those trials had the flag" in str(found)


def test_a_claim_that_the_truth_cannot_judge_does_not_pass():
    @attrs.frozen
    class Unknown:
        def endpoints(self):
            return {"other": trialsim.Endpoint("continuous")}

        def outcomes(self, patients, u):
            return {"other": u("other")}

    rule = Spy(lambda look: Decision.proceed().claim(endpoint="other"))
    found = audit(small(rule, [SCORE, Unknown()]), replicates=200)
    assert found.table.holds.isna().all()
    assert found.not_built.why.str.contains("whether a claim on other is false").any()


def test_without_any_null_there_is_no_verdict():
    found = audit(small(truth=OldModel(1)))
    assert found.table[["null", "false_claim", "holds"]].isna().all(axis=None)
    assert "could not be audited" in str(found)
    assert "no with_effects method" in str(found)
    with pytest.raises(ScenarioError, match="no null of design 'design'"):
        found.worst_null()


@pytest.mark.slow
def test_co_primary_endpoints_err_only_together():
    names = ("score", "other")
    truth = [SCORE | {"endpoint": name} for name in names]
    rules = [
        LOOSE | {"name": name, "endpoint": name, "alpha": 0.4, "stops": False} for name in names
    ]
    made = small(rules, truth)
    either = audit(made, alpha=0.4, replicates=250).table.false_claim[0]
    both = audit(made.set("designs.design.requires", names), alpha=0.4, replicates=250)
    error = math.sqrt(0.25 / 250)
    assert abs(either - (1 - 0.6**2)) <= 4 * error
    assert abs(both.table.false_claim[0] - 0.4) <= 4 * error
    assert "co-primary" in str(both)


def same(one, other):
    pd.testing.assert_frame_equal(one.table, other.table)
    pd.testing.assert_frame_equal(one.screened, other.screened)


@pytest.mark.parametrize("writes", [2, 5, 12])
def test_a_resumed_audit_equals_an_unbroken_one(writes, tmp_path, monkeypatch, capsys):
    made, add, left = small(LOOSE), Ledger.add, iter(range(writes))

    def add_or_stop(*arguments):
        if next(left, None) is None:
            raise KeyboardInterrupt
        add(*arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Ledger, "add", add_or_stop)
        audit(made, out=tmp_path)
    same(audit(made, out=tmp_path, progress=None), audit(made))
    done = sum(each["done"] for each in read(tmp_path)["trials"].values())
    assert f"An audit of 7 nulls in {done} trials, of which" in capsys.readouterr().err


def test_a_folder_serves_an_audit_of_another_size_and_repeats_no_trial(tmp_path, monkeypatch):
    made = small(LOOSE)
    audit(made, out=tmp_path, replicates=60)
    larger, smaller = audit(made, replicates=150), audit(made, replicates=60)
    same(audit(made, out=tmp_path, replicates=150), larger)
    monkeypatch.delattr(Ledger, "add")
    same(audit(made, out=tmp_path, replicates=60), smaller)


def test_an_executor_gives_the_same_audit():
    with ThreadPoolExecutor(2) as executor:
        same(audit(small(LOOSE), executor=executor), audit(small(LOOSE)))


def test_a_folder_of_something_else_is_refused(tmp_path):
    audit(small(), out=tmp_path / "audit", replicates=5)
    with pytest.raises(ScenarioError, match="different seed"):
        audit(small(), out=tmp_path / "audit", seed=2)
    with pytest.raises(ScenarioError, match="different scenario"):
        audit(small(LOOSE), out=tmp_path / "audit")
    with pytest.raises(ScenarioError, match="holds something else"):
        audit(small(), out=tmp_path)
    file = tmp_path / "audit" / "audit.json"
    stored = json.loads(file.read_text())
    newer, edited = json.dumps(stored | {"format": 2}), json.dumps(stored | {"trials": {}})
    for text, words in ((newer, "Upgrade"), (edited, "damaged"), ("{", "damaged")):
        file.write_text(text)
        with pytest.raises(ScenarioError, match=words):
            audit(small(), out=tmp_path / "audit")


@pytest.mark.parametrize(
    "options",
    [{"alpha": 0}, {"alpha": 2.5}, {"replicates": 0}, {"replicates": 10**9}, {"designs": "x"}],
)
def test_bad_arguments_are_refused(options):
    with pytest.raises(ScenarioError, match=next(iter(options)).removesuffix("s")):
        audit(small(), **options)


@pytest.mark.slow
def test_calibration_holds_the_error_under_the_worst_null():
    """The prior holds the control's rate near 0.3, which flatters the drug if all do better."""
    truth = {"use": "binary", "probability": 0.3, "difference": 0.2}
    prior = {
        "control": {"successes": 12, "failures": 28},
        "treatment": {"successes": 1, "failures": 1},
    }
    made = small({"use": "posterior", "prior": prior, "success": 0.9}, truth, patients=80)
    path, options = "designs.design.rule.success", {"error": 0.1, "replicates": 1000}
    tuned = trialsim.calibrate(made, path, audit=True, progress=False, **options)
    assert tuned.table.truth[0].endswith("the control's odds times 2")
    assert list(tuned.scenario.truths) == ["truth"]
    plain = trialsim.calibrate(made.set("truths.truth.difference", 0), path, **options)
    error = math.sqrt(2 * 0.1 * 0.9 / 1000)  # of the tuning and of the audit
    after, before = (audit(each.scenario, alpha=0.1, replicates=1000) for each in (tuned, plain))
    assert abs(after.table.false_claim[0] - 0.1) <= 4 * error
    assert before.table.false_claim[0] > 0.1 + 4 * error


def test_calibration_says_when_the_audit_cannot_serve():
    path = "designs.design.rule.alpha"
    for options in ({"power": 0.8}, {"error": 0.1, "truths": ["truth"]}):
        with pytest.raises(ScenarioError, match="Give error, and no truths"):
            trialsim.calibrate(small(LOOSE), path, audit=True, **options)
    with pytest.raises(ScenarioError, match="no null of design"):
        trialsim.calibrate(small(LOOSE, OldModel(1)), path, error=0.1, audit=True)
    with pytest.warns(ScenarioWarning, match="could not be built"):
        options = {"error": 0.2, "replicates": 50, "progress": False}
        trialsim.calibrate(small(LOOSE, OldModel(0)), path, audit=True, **options)
