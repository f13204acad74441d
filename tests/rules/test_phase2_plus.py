import math

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import trialsim
from tests.support import SCENARIOS, Spy
from trialsim import ScenarioError
from trialsim.stats import cox
from trialsim.study.batch import Job
from trialsim.study.tuning.evaluator import Evaluator

SHIPPED = trialsim.load(SCENARIOS / "phase2_plus.yaml")
MEDIANS = np.array([[8, 11, 16], [11, 14, 20]])
INTERIM = "stages.phase3.looks.interim.wait"
SMALL = {
    "stages.phase2.patients": 40,
    "stages.phase3.patients": 90,
    "stages.phase3.operations.accrual.rate": 6,
    "stages.phase3.looks.final.any.0.events": 60,
    "stages.phase3.looks.final.any.1.wait": 30,
}


def program(changes=None, *, design="phase2_plus", top=None, **keys):
    changes = {**(changes or {}), **{f"rule.{key}": value for key, value in keys.items()}}
    one = {"designs": {"it": SHIPPED.designs[design]}, "truths": {"it": SHIPPED.truths["positive"]}}
    made = SHIPPED.set({"optimize": None, **one})
    return made.set({f"designs.it.{path}": new for path, new in changes.items()} | (top or {}))


def looks_of(made, replicate=0):
    """The prepared rule, and what it sees in one program that does not stop."""
    spy = Spy()
    made = made.set({"designs.it.observers": [spy], "designs.it.rule.futility": None})
    trialsim.trace(made, replicate=replicate)
    rule, looks = made.designs["it"].rule, spy.looks
    return rule.prepare(looks[0].plan), looks


def power(log_hr, se, final_se):
    return stats.norm.cdf((-log_hr - stats.norm.isf(0.025) * final_se) / math.hypot(final_se, se))


def plain_completion(look, rng, hazards, unclassified, coming):
    """One completed program, patient by patient, as the method's page tells it."""
    life, response = look.everyone["os"], look.everyone["response"].value
    known = pd.DataFrame({"arm": life.arm, "time": life.time, "event": life.event})
    known = known.assign(entry=life.entry, stage=life.stage, going=life.at_risk, shown=response)
    shape, rate, shares = np.empty((2, 4)), np.empty((2, 4)), np.empty((2, 3))
    for arm, patients in known.groupby("arm"):
        for k in range(3):
            cell = patients[patients.shown == k]
            shape[arm, k] = 5 * math.log(2) / MEDIANS[arm, k] + cell.event.sum()
            rate[arm, k] = 5 + (cell.time - 3).sum()
            shares[arm, k] = (cell.stage == 0).sum()
        shape[arm, 3] = np.mean(5 * math.log(2) / MEDIANS[arm]) + patients.event.sum()
        rate[arm, 3] = 5 + patients.time.sum()
    rows = list(known.itertuples(index=False))
    rows += [(i % 2, 0.0, False, entry, 1, True, math.nan) for i, entry in enumerate(coming)]
    while True:
        done, shared = [], (rng.gamma(shape, 1 / rate), rng.gamma(0.878, 1 / 100))
        for arm, time, event, entry, stage, going, shown in rows:
            if going:
                k = shown
                if math.isnan(k):
                    k = np.searchsorted(shares[arm].cumsum(), rng.random() * shares[arm].sum())
                    k = 3 if unclassified == "arm_alone" else k
                dying, leaving = shared[0][arm, int(k)], shared[1]
                if hazards == "per_patient":
                    dying = rng.gamma(shape[arm, int(k)], 1 / rate[arm, int(k)])
                    leaving = rng.gamma(0.878, 1 / 100)
                dies, leaves = rng.exponential(1 / dying), rng.exponential(1 / leaving)
                time, event = time + min(dies, leaves), dies < leaves
            done.append((entry, time, event, arm, stage))
        yield np.array(done).T


def assert_like(ours, plain, draws):
    assert abs(ours - np.mean(plain)) < 4 * np.std(plain) * math.sqrt(1 / len(plain) + 1 / draws)


@pytest.mark.parametrize(
    ("look", "hazards", "unclassified"),
    [(0, "per_patient", "draw_class"), (1, "shared", "draw_class"), (0, "shared", "arm_alone")],
)
def test_a_future_trials_probability_matches_a_plain_implementation(look, hazards, unclassified):
    """Look 1 comes before some classes show, and look 2 in the white space."""
    timing = {"stages.phase2.looks.go.wait": 2, INTERIM: 4}
    made = program(SMALL | timing, hazards=hazards, unclassified=unclassified, draws=8000)
    rule, looks = looks_of(made)
    trials = plain_completion(looks[look], np.random.default_rng(1), hazards, unclassified, [])
    fits = (cox(*next(trials)[1:4]) for _ in range(1500))
    plain = [power(fit.log_hr, fit.se, math.sqrt(4 / 60)) for fit in fits]
    assert_like(rule.measure(looks[look]), plain, rule.draws)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("wait", "hazards", "fit"),
    [(12, "per_patient", "final_test"), (12, "shared", "pooled"), (4, "shared", "final_test")],
)
def test_a_running_trials_probability_matches_a_plain_implementation(wait, hazards, fit):
    keys = {"hazards": hazards, "fit": fit, "before_entry": "running"}
    made = program(SMALL | {INTERIM: wait}, draws=100, **keys)
    # A trial whose end is a foregone conclusion would show little.
    rule, (first, look, _) = next(
        (rule, looks)
        for rule, looks in (looks_of(made, i) for i in range(20))
        if 0.2 < rule.measure(looks[1]) < 0.8
    )
    rule = attrs.evolve(rule, draws=6000)
    opens, plain = first.cutoff + 5, []
    coming = (opens + np.arange(1, 91) / 6)[len(look.data.entry) :]
    trials = plain_completion(look, np.random.default_rng(1), hazards, "draw_class", coming)
    for _ in range(1000):
        entry, time, event, arm, stage = next(trials)
        if fit == "final_test":
            entry, time, event, arm = (each[stage == 1] for each in (entry, time, event, arm))
            cutoff = min([opens + 25, *np.sort((entry + time)[event == 1])[59:]])
            time, event = np.minimum(time, cutoff - entry), event * (entry + time <= cutoff)
        plain.append(cox(time, event, arm).z > 1.96)
    assert_like(rule.measure(look), plain, rule.draws)


@pytest.mark.parametrize(("weight", "final_se"), [(1, 0.125), (2, math.sqrt(4.5 / 256))])
def test_the_plain_method_and_the_final_test_are_one_cox_fit_each(weight, final_se):
    allocation = {"stages.phase3.allocation": {"control": 1, "experimental": weight}}
    for replicate in range(8):
        rule, looks = looks_of(program(allocation, design="plain_cox"), replicate)
        two, three = (cox(os.time, os.event, os.arm) for os in (each.data["os"] for each in looks))
        assert rule.measure(looks[0]) == pytest.approx(power(two.log_hr, two.se, final_se))
        assert rule.decide(looks[1]).verdict == ("success" if three.z > 1.96 else "futility")


def test_with_nothing_left_to_impute_the_model_gives_the_plain_answer():
    rule, (look, *_) = looks_of(program({"stages.phase2.looks.go.wait": 1000}))
    plain = attrs.evolve(rule, method="plain", prior=None)
    only_here = attrs.evolve(look, plan=attrs.evolve(look.plan, asked=(1,)))
    assert rule.measure(look) == pytest.approx(plain.measure(only_here))


@pytest.mark.parametrize(("wait", "patients"), [(4, 0), (10, 150), (12, 210)])
def test_the_timeline_is_the_posters(wait, patients):
    _, (go, interim, final) = looks_of(program({"stages.phase2.looks.go.wait": 3, INTERIM: wait}))
    assert (go.cutoff, interim.cutoff) == pytest.approx((7, 7 + wait))
    assert not go.data["response"].pending.any()
    assert len(interim.data.entry) == patients
    assert (len(final.data.entry), final.data["os"].event.sum()) == (390, 256)
    before, after = go.everyone["os"], interim.everyone["os"]
    assert (after.time[:80] > before.time)[before.at_risk].all()


def test_a_probability_at_the_boundary_stops():
    rule, (_, look, _) = looks_of(program())
    found = rule.measure(attrs.evolve(look))
    for boundary, verdict in (found, "futility"), (found - 1e-9, "proceed"):
        afresh = attrs.evolve(look)  # with the same random numbers
        assert attrs.evolve(rule, futility=boundary).decide(afresh).verdict == verdict


@pytest.mark.parametrize(
    ("design", "changes"), [("phase2_plus", {INTERIM: 4}), ("phase2_plus_real", {})]
)
def test_replaying_both_boundaries_gives_the_programs_of_simulating_them(design, changes):
    settings = {"scenario": program(changes, design=design, draws=10), "design": "it"}
    settings |= {"job": Job(seed=1), "replicates": 30, "progress": False}
    quick, plain = Evaluator(**settings), Evaluator(**settings, replays=False)
    columns = ["outcome", "error", "duration", "patients", "events", "last_look"]
    for go, futility in (0.2, 0.5), (0.4, 0.8):
        point = {"designs.it.rule.futility.0": go, "designs.it.rule.futility.1": futility}
        replayed, simulated = (each.trials(point)[columns] for each in (quick, plain))
        pd.testing.assert_frame_equal(replayed, simulated, check_dtype=False)
        assert set(simulated.last_look) == {1, 2, 3}
    assert quick.runs == 1


@pytest.mark.parametrize(
    "made",
    [
        program(SMALL, draws=20),
        program(SMALL, draws=20, hazards="shared", fit="pooled", unclassified="arm_alone"),
        program(SMALL | {INTERIM: 4}, draws=20, before_entry="running"),
        program(design="phase2_plus_real", draws=5),
        program(design="plain_cox"),
    ],
)
def test_it_conforms(made):
    trialsim.check_plugin(made.designs["it"].rule, scenario=made)


@pytest.mark.parametrize("hazards", ["shared", "per_patient"])
@pytest.mark.parametrize(
    ("changes", "top"),
    [
        ({"stages.phase2.looks.go.wait": 0}, {"operations.accrual": {"over": 0}}),  # nothing known
        ({}, {"truths.it.shares": [0.5, 0.5, 0]}),
        ({}, {"endpoints": {"response": {"missed": 0.9}}}),
        ({"rule.prior.exposure": "0.0001 days", "rule.prior.dropout": None}, {}),
        ({}, {"operations.contacts": {"every": 4}, "endpoints": {"response": {"window": 1}}}),
    ],
)
def test_thin_data_give_a_probability(changes, top, hazards):
    made = program(SMALL | changes, top=top, hazards=hazards, draws=20, futility=None)
    looks = trialsim.simulate(made, replicates=3).looks
    assert len(looks) == 9
    assert looks.probability.between(0, 1).all()


def test_without_data_the_answer_is_the_priors():
    """Medians of 10 and 20 that are all but known: Cox's estimate is about −log 2 ± √(4/400)."""
    prior = {"median": {"control": [10] * 3, "experimental": [20] * 3}, "exposure": "1e5 years"}
    changes = {"stages.phase2.looks.go.wait": 0, "stages.phase2.patients": 400}
    changes |= {"stages.phase3.looks.final.any.0.events": 40}
    made = program(changes, top={"operations.accrual": {"over": 0}}, prior=prior, draws=1000)
    rule, (look, *_) = looks_of(made)
    assert not look.data["os"].event.any()
    expected = power(-math.log(2), math.sqrt(2 * 4 / 400), math.sqrt(4 / 40))
    assert rule.measure(look) == pytest.approx(expected, abs=4 * 0.12 / math.sqrt(1000))


def test_a_fit_without_an_estimate_is_flagged():
    made = program({"stages.phase2.looks.go.wait": 0}, design="plain_cox")
    trials = trialsim.simulate(made.set("operations.accrual", {"over": 0}), replicates=2).trials
    assert set(trials.flag) == {"no_information"}


def test_a_binary_response_is_two_classes_and_an_early_death_is_neither():
    truth = {"use": "pfs_os", "pfs_median": 3, "os_median": 6, "kendall": 0.5}
    top = {"truths.it": truth | {"response": 0.4, "response_at": 3}}
    keys = {"prior": {"median": [5, 9], "exposure": "5 months"}, "endpoint": "os"}
    found = []
    for lost in ("failure", "missing"):
        top["endpoints"] = {"response": {"if_lost": lost}}
        rule, looks = looks_of(
            program({"stages.phase3.looks.final.endpoint": "os"}, top=top, **keys)
        )
        found.append([rule.measure(look) for look in looks[:2]])
    assert found[0] == found[1]


def test_a_real_trial_gets_more_completions():
    rule, (look, *_) = looks_of(program())
    assert rule.prepare(attrs.evolve(look.plan, live=True)).draws == 20_000


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"rule.prior": None}, "give a prior"),
        ({"rule.method": "plain"}, "takes none"),
        ({"rule.method": "plain", "rule.prior": None}, "look 2 is in phase III"),
        ({"rule.success": 0.9}, "Remove success"),
        ({"rule.futility": [15, 45]}, "For 15%, write 0.15"),
        ({"rule.futility": [0.1]}, "1 thresholds"),
        ({"rule.prior.exposure": 5}, "unit"),
        ({"rule.prior.exposure": "0 months"}, "no time at all"),
        ({"rule.prior.median.control": [8, 11]}, "one median for each class"),
        ({"rule.prior.median.control": None}, "prior.median: .* arm 'control' has no value"),
        ({"rule.prior.dropout": {"mean": 0, "sd": 1}}, "this is a hazard"),
        ({"rule.reading": "os"}, "rule.reading: .* a binary or continuous"),
        ({"allocation": {"control": 0, "experimental": 1}}, "the arms of phase II"),
        ({"stages.phase3.analyse": "all"}, "analyse: stage"),
        ({"stages.phase3.looks.final.any": [{"month": 60}]}, "count of os events"),
    ],
)
def test_what_does_not_fit_is_refused(changes, words):
    with pytest.raises(ScenarioError, match=words):
        program(changes)


def test_a_boundary_for_the_final_look_gets_a_note():
    with pytest.warns(trialsim.ScenarioWarning, match="last futility boundary is not used"):
        trialsim.simulate(program(design="traditional", futility=[0.15, 0.45]), replicates=1)


def test_the_final_look_may_have_a_rule_of_its_own():
    made = program(SMALL, draws=10, futility=[0.02, 0.02])
    own = made.set(
        "designs.it.stages.phase3.looks.final.rule", {"use": "cox_wald", "success": 1.96}
    )
    ours, theirs = (trialsim.simulate(each, replicates=30).trials for each in (made, own))
    assert ours.outcome.tolist() == theirs.outcome.tolist()
    assert set(ours.outcome[ours.last_look == 3]) == {"success", "futility"}


def test_a_class_without_a_prior_is_refused():
    with pytest.raises(ScenarioError, match="response is 2, and the prior has medians for"):
        trialsim.simulate(program({"rule.prior.median": [8, 11]}), replicates=2)
