"""Futility spending, two sides, margins and weights; conditional power; resizing; Simon."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm, ttest_ind

import trialsim
from tests.rules.helpers import DOSES, LATE, at, exponential, run, watched
from tests.support import SCENARIOS, scenario
from trialsim.stats import (
    alpha_spent,
    bounds_from_alpha,
    conditional_power,
    efficacy_bounds,
    logrank,
    predictive_power,
    sequential_design,
)

TEST = {"use": "group_sequential"}
POWER = {"use": "conditional_power", "futility": 0.1}
ZONE = {"use": "promising_zone", "max_events": 90}
SIMON = {"use": "simon", "p0": 0.1, "r1": 1, "r": 5}
EVENTS = {"looks": at("events", 20, 40, 60)}
RATES = {"truth": {"use": "binary", "probability": 0.3}, "looks": at("readings", 40, 70, 100)}
MEANS = RATES | {"truth": {"use": "continuous", "mean": 0, "sd": 1, "difference": 0.4}}
ALONE = {"arms": ["treatment"], "truth": RATES["truth"], "looks": at("readings", 10, 29)}
STRATA = {"top": {"strata": {"fit": 0.6, "frail": 0.4}}}


@pytest.mark.parametrize("binding", [False, True])
def test_beta_spending_gives_the_designs_bounds_and_binds_only_if_told(binding):
    design = sequential_design(
        [1, 2, 3], 0.025, "obrien_fleming", beta_spending="pocock", binding=binding
    )
    rule = TEST | {"beta": 0.2, "beta_spending": "pocock", "binding": binding}
    looks = run(60, rule=rule, ignore=True, truth=exponential(0.7), **EVENTS).looks
    assert list(looks.bound) == approx(design.efficacy[looks.look - 1])
    interim = looks[looks.look < 3]
    assert list(interim.futility_bound) == approx(design.futility[interim.look - 1])
    below = interim.z < interim.futility_bound
    assert below.any()
    assert list(interim.action == "futility") == list(below & binding)


def test_beta_is_spent_at_the_observed_events():
    first = run(20, rule=TEST | {"beta": 0.1}, operations=LATE, **EVENTS).looks.query("look == 1")
    both = {"spending": "obrien_fleming", "beta_spending": "obrien_fleming"}
    drift = sequential_design([1, 2, 3], 0.025, beta=0.1, **both).drift
    spent = [alpha_spent(events / 60, 0.1, "obrien_fleming") for events in first.events]
    assert first.events.nunique() > 3
    assert list(first.futility_bound) == approx(norm.ppf(spent, drift * np.sqrt(first.events / 60)))


def test_a_two_sided_test_stops_for_harm_whatever_is_ignored():
    rule = TEST | {"alpha": 0.05, "two_sided": True, "futility_z": [0, 0]}
    results = run(40, rule=rule, ignore=True, truth=exponential(2), **EVENTS)
    looks, bounds = results.looks, efficacy_bounds([1, 2, 3], 0.025, "obrien_fleming")
    assert list(looks.bound) == approx(bounds[looks.look - 1])
    assert list(looks.harm) == list(looks.z < -looks.bound)
    assert list(looks.action == "futility") == list(looks.harm | (looks.look == 3))
    assert set(results.trials.looks) >= {2, 3}


def test_a_claim_carries_its_margin():
    results = run(20, rule=TEST | {"margin": 3}, truth=exponential(1.2), **EVENTS)
    assert set(results.claims.margin) == {3}
    assert not results.trials.false_claim.any()


def test_weighted_bounds_follow_the_variance_and_spend_by_events():
    pairs = watched(1, rule=TEST | {"gamma": 1, "spending": "pocock", "stops": False}, **EVENTS)
    each = [look.data["os"] for look, _ in pairs]
    tests = [logrank(os.time, os.event, os.arm, gamma=1) for os in each]
    spent = [alpha_spent(k / 3, 0.025, "pocock") for k in (1, 2, 3)]
    assert [row["z"] for _, row in pairs] == [test.z for test in tests]
    bounds = bounds_from_alpha([test.variance for test in tests], spent)
    assert [row["bound"] for _, row in pairs] == approx(bounds)
    assert bounds[-1] > bounds_from_alpha([1, 2, 3], spent)[-1] + 0.02


def test_without_a_count_of_readings_the_patients_set_the_pace():
    looks = [{"patients": 50}, {"wait": 2, "after": "accrual_closes"}]
    given = MEANS | {"looks": looks, "top": {"endpoints": {"score": {"at": 1}}}}
    first = run(5, rule=TEST, **given).looks.query("look == 1")
    assert (first.information < 50).all()
    spent = [alpha_spent(read / 100, 0.025, "obrien_fleming") for read in first.information]
    assert list(first.alpha_spent) == approx(spent)


@pytest.mark.parametrize("rule", [TEST, {"use": "maxcombo"}])
def test_unadjusted_arms_are_warned_of_or_flagged(rule):
    with pytest.warns(trialsim.ScenarioWarning, match="low and high each get the whole alpha"):
        run(1, arms=DOSES, rule=rule)
    adjusted = scenario(arms=DOSES, rule=rule | {"multiplicity": "bonferroni"})
    assert "whole alpha" not in str(trialsim.check(adjusted))
    one_open = {"designs.design.allocation": {"control": 1, "high": 1}}
    alone = adjusted.set({**one_open, "designs.design.rule.multiplicity": "none"})
    assert "whole alpha" not in str(trialsim.check(alone))
    stages = [
        {"name": "one", "patients": 30, "looks": at("events", 10)},
        {
            "name": "two",
            "patients": 60,
            "looks": at("events", 30),
            "analyse": "stage",
            "rule": rule,
        },
    ]
    assert set(run(2, arms=DOSES, stages=stages).trials.flag) == {"unadjusted_arms"}


@pytest.mark.parametrize("last", [TEST, {"use": "maxcombo"}])
def test_two_rules_that_each_spend_a_whole_alpha_get_a_note(last):
    looks = [{"events": 30, "rule": TEST | {"spending": "pocock"}}, {"events": 60, "rule": last}]
    with pytest.warns(trialsim.ScenarioWarning, match="os gets alpha more than once"):
        run(1, looks=looks)


@pytest.mark.parametrize("assume", ["observed", "posterior", 0.6])
def test_conditional_power_is_that_of_the_later_bounds(assume):
    rule = POWER | {"assume": assume, "spending": "pocock"}
    bounds = efficacy_bounds([1, 2, 3], 0.025, "pocock")
    for look, row in watched(12, rule=rule, truth=exponential(0.8), **EVENTS):
        os, k = look.data["os"], look.number
        test = logrank(os.time, os.event, os.arm)
        later = test.z, np.array([20, 40, 60][k - 1 :]) * test.variance / test.events, bounds[k:]
        if k == 3:
            expected = test.z > bounds[-1]
        elif assume == "posterior":
            expected = predictive_power(*later)
        else:
            expected = conditional_power(*later, effect=-math.log(0.6) if assume == 0.6 else None)
        assert row["probability"] == approx(float(expected))
        assert (row["action"] == "futility") == (k < 3 and expected < 0.1)


def test_conditional_power_of_a_lower_mean_against_a_margin():
    rule = POWER | {"assume": -0.3, "margin": 0.2, "sd": 1}
    look, row = watched(1, rule=rule, top={"endpoints": {"score": {"better": "lower"}}}, **MEANS)[0]
    data = look.data["score"]
    seen = np.diff([data.value[data.read & (data.arm == arm)].mean() for arm in (0, 1)])[0]
    final = norm(0.4 * seen + 0.6 * -0.3, 0.6 * math.sqrt(4 / 60))
    assert row["probability"] == approx(final.cdf(0.2 - norm.isf(0.025) * math.sqrt(4 / 100)))


def test_conditional_power_does_not_count_on_a_dropped_arms_patients():
    later = [{"readings": 70, "rule": POWER}, {"wait": 1, "after": "accrual_closes", "rule": TEST}]
    stages = [
        {"patients": 90, "looks": at("readings", 90), "rule": {"use": "select_arms"}},
        {"patients": 40, "looks": later},
    ]
    stages = [stage | {"name": name} for stage, name in zip(stages, ("one", "two"), strict=True)]
    with pytest.warns(trialsim.ScenarioWarning, match="whole alpha"):
        pairs = watched(3, arms=DOSES, truth=MEANS["truth"], stages=stages, ignore=True)
    for (look, row), (_, last) in zip(pairs[1::3], pairs[2::3], strict=True):
        data = look.data["score"]
        t = ttest_ind(*(data.value[data.arm == arm] for arm in (1, 0)), alternative="greater")
        z, share = norm.isf(t.pvalue), row["readings"] / last["readings"]
        assert last["readings"] == 100
        assert row["probability"] == approx(
            norm.cdf(z / share**0.5, norm.isf(0.025), (1 - share) ** 0.5)
        )


@pytest.mark.parametrize(
    ("keys", "told"),
    [({"margin": 1.3}, "Write margin: 1.3"), ({"alpha": 0.01}, "Give it that alpha")],
)
def test_conditional_power_of_another_test_gets_a_note(keys, told):
    with pytest.warns(trialsim.ScenarioWarning, match=told):
        run(1, rule=[TEST | keys, POWER], **EVENTS)
    assert told not in str(trialsim.check(scenario(rule=[TEST | keys, POWER | keys], **EVENTS)))


@pytest.mark.parametrize(
    ("given", "limit", "column"),
    [
        (EVENTS | {"truth": exponential(0.65)}, {"max_events": 150}, "events"),
        (MEANS, {}, "readings"),
        (
            MEANS | {"looks": [*at("readings", 40, 70), {"wait": 0, "after": "accrual_closes"}]},
            {},
            "readings",
        ),
    ],
)
def test_a_promising_trial_grows_until_it_has_the_power(given, limit, column):
    rule = {"use": "promising_zone", "max_patients": 250, "zone": [0.2, 0.8], **limit}
    results = run(80, rule=rule, **given)
    first, planned = (20, 60) if limit else (40, 100)
    final = results.looks.query("look == 3").set_index("replicate")
    interim = results.looks.query("look == 2").set_index("replicate").loc[final.index]
    now, z, size = interim[column].iloc[0], interim.z, final[column].astype(float)
    bound = efficacy_bounds([first, now, planned], 0.025, "obrien_fleming")[-1]
    weights = np.sqrt([now / planned, 1 - now / planned])

    def power(size):
        return norm.sf((bound - weights[0] * z) / weights[1] - z * np.sqrt((size - now) / now))

    grown = size > planned
    assert list(interim.conditional_power) == approx(power(planned))
    assert list(grown) == list(interim.conditional_power.between(0.2, 0.8))
    assert set(interim.zone) == {"unfavourable", "promising", "favourable"}
    assert (power(size - 1)[grown] < 0.9).all()
    assert ((power(size) >= 0.9) | (size == 2.5 * planned))[grown].all()
    assert (results.trials.patients[final.index] <= np.ceil(100 * size / planned)).all()
    since = (final.unweighted_z * np.sqrt(size) - z * math.sqrt(now)) / np.sqrt(size - now)
    assert list(final.z) == approx(list(weights[0] * z + weights[1] * since))
    assert list(final.bound) == approx([bound] * len(final))


def test_simon_counts_exactly_its_sizes_whatever_the_cut_holds():
    pairs = watched(30, rule=SIMON, operations=LATE, **ALONE)
    assert any(row["readings"] > 10 for _, row in pairs if row["look"] == 1)
    for look, row in pairs:
        data = look.data["response"]
        size, bound = ((10, 1), (29, 5))[look.number - 1]
        assert row["responses"] == data.value[data.read][:size].sum()
        assert (row["action"] == "futility") == (row["responses"] <= bound)


def test_simons_first_stop_holds_when_that_look_is_skipped():
    pairs = watched(60, rule=SIMON | {"r1": 3}, operations={"accrual": {"over": 0}}, **ALONE)
    for look, row in pairs:
        value = look.data["response"].value
        assert look.number == 2
        assert (row["action"] == "success") == (value[:10].sum() > 3 and value[:29].sum() > 5)


def test_simon_refuses_a_count_of_the_second_stage_alone():
    stages = [
        {"name": "one", "patients": 10, "looks": at("readings", 10, stages=["one"])},
        {"name": "two", "patients": 19, "looks": at("readings", 19, stages=["two"])},
    ]
    with pytest.raises(trialsim.ScenarioError, match="look 2 counts readings in two alone"):
        scenario(arms=["treatment"], truth=RATES["truth"], rule=SIMON, stages=stages)


def test_simon_opens_a_later_trial_without_a_claim():
    single = {"allocation": {"control": 0, "treatment": 1}, "rule": SIMON}
    last = {"allocation": {"control": 1, "treatment": 1}, "analyse": "stage", "rule": TEST}
    stages = [
        {"name": "one", "patients": 10, "looks": at("readings", 10), **single},
        {"name": "two", "patients": 19, "looks": at("readings", 29), **single},
        {"name": "three", "patients": 50, "looks": at("readings", 50), **last},
    ]
    results = run(40, truth={"use": "binary", "probability": 0.2}, stages=stages)
    second = results.looks.query("look == 2")
    assert list(second.action) == list(np.where(second.responses > 5, "advance", "futility"))
    assert set(results.trials.last_look) == {1, 2, 3}
    assert set(results.claims.look) <= {3}


@pytest.mark.parametrize(
    ("rule", "given"),
    [
        (TEST | {"beta": 0.2, "binding": True, "margin": 1.3}, EVENTS),
        (TEST | {"beta": 0.2, "two_sided": True}, EVENTS | {"arms": DOSES}),
        (TEST | {"rho": 1, "gamma": 1, "stratified": True}, EVENTS | STRATA),
        (TEST | {"margin": -0.3, "stratified": True}, RATES | STRATA),
        (TEST | {"margin": -1, "stratified": True}, MEANS | STRATA),
        (POWER, EVENTS | {"arms": DOSES}),
        (POWER | {"assume": "posterior", "spending": "pocock"}, RATES),
        (POWER | {"assume": 0.3}, MEANS),
        (ZONE | {"zone": [0, 1], "beta": 0.2}, EVENTS),
        ({"use": "promising_zone", "max_patients": 150}, RATES),
        (SIMON, ALONE),
    ],
)
def test_each_conforms(rule, given):
    made = scenario(rule=rule, **given)
    assert "an empty arm" in trialsim.check_plugin(made.designs["design"].rule, scenario=made)


@pytest.mark.parametrize(
    ("rule", "given", "told"),
    [
        (TEST | {"rho": 1}, RATES, "weights a log-rank test"),
        (TEST | {"gamma": 1, "margin": 1.2}, EVENTS, "Remove the margin or the weights"),
        (TEST | {"sd": 1}, RATES, "has no sd"),
        (TEST | {"margin": 0}, EVENTS, "a hazard ratio above 0"),
        (TEST | {"margin": 10}, RATES, "between -1 and 1"),
        (TEST | {"margin": 1.2, "two_sided": True}, EVENTS, "halve alpha"),
        (TEST | {"planned_events": 9}, MEANS, "readings, not events"),
        (TEST | {"beta": 0.8}, EVENTS, "at most 0.5"),
        (TEST | {"beta": 0.2}, {}, "no interim look"),
        (TEST | {"beta": 0.2}, {"looks": at("month", 9, 20)}, "Give planned_events"),
        (TEST | {"beta": 0.2, "futility_z": [0, 0]}, EVENTS, "Remove one"),
        (TEST | {"beta": 0.2, "gamma": 1}, EVENTS, "Use futility_z"),
        (TEST | {"beta": 0.2, "beta_spending": "kim_demets"}, EVENTS, "a positive power"),
        (TEST | {"beta_spending": "pocock"}, EVENTS, "no beta to spend"),
        (TEST | {"binding": True}, EVENTS, "no futility bound to bind"),
        (TEST | {"futility_z": [0, 2.6]}, EVENTS, "every trial would stop"),
        (POWER | {"futility": 10}, EVENTS, "write a probability"),
        (POWER | {"assume": -0.3}, EVENTS, "a hazard ratio above 0"),
        (POWER | {"assume": "trend"}, EVENTS, "observed"),
        (POWER, {"looks": at("month", 9, 20)}, "Make it count them"),
        (POWER | {"spending": "pocock"}, {"looks": [{"month": 9}, {"events": 50}]}, "rising order"),
        (POWER, {}, "would never stop"),
        (ZONE, {}, "Ask it at both"),
        (ZONE, EVENTS | {"arms": DOSES}, "Keep one treatment arm"),
        (ZONE, RATES, "max_patients alone"),
        (ZONE, {"looks": at("month", 9, 20)}, "no count of os events"),
        (ZONE | {"max_events": 150}, EVENTS, "no more than the 100 patients"),
        (ZONE | {"max_events": 50}, EVENTS, "above the 60 planned"),
        (ZONE | {"max_patients": 80}, EVENTS, "planned already"),
        (ZONE | {"zone": [0.9, 0.3]}, EVENTS, "lower end first"),
        (ZONE | {"gamma": 1}, EVENTS, "Remove this"),
        (SIMON, EVENTS | {"arms": ["treatment"]}, "needs a binary endpoint"),
        (SIMON, ALONE | {"arms": ["control", "treatment"]}, "an allocation of 0"),
        (SIMON, ALONE | {"looks": at("readings", 29)}, "needs two looks"),
        (SIMON, ALONE | {"looks": [{"month": 3}, {"readings": 29}]}, "Give it readings"),
        (SIMON | {"r": 29}, ALONE, "can never respond"),
        (SIMON | {"r1": 6}, ALONE, "cannot be below r1"),
    ],
)
def test_a_misfit_is_refused_at_load(rule, given, told):
    with pytest.raises(trialsim.ScenarioError, match=told) as refusal:
        scenario(rule=rule, **given)
    assert "rule" in refusal.value.at


@pytest.mark.parametrize(
    ("rule", "given", "told"),
    [
        (TEST | {"margin": 1.3}, EVENTS, "hazard ratio below 1.3 (non-inferiority)"),
        (TEST | {"margin": 0.1}, RATES, "difference above 0.1 (super-superiority)"),
        (TEST | {"beta": 0.2}, EVENTS, "below Z = -0.236, 1.170"),
        (POWER, EVENTS, "Z > 1.960: futility below 0.1 at look 1, 0.1 at look 2"),
        (SIMON | {"p1": 0.3}, ALONE, "alpha is 0.0471 and 74% stop early; at 0.3, power is 0.805"),
    ],
)
def test_check_says_what_each_does(rule, given, told):
    assert told in " ".join(str(trialsim.check(scenario(rule=rule, **given))).split())


def test_a_single_arms_claim_is_false_at_the_null_rate():
    trials = trialsim.simulate(trialsim.load(SCENARIOS / "simon.yaml"), replicates=100).trials
    won = trials[trials.outcome == "success"]
    assert set(won.truth) == {"inactive", "active"}
    assert list(won.false_claim) == list(won.truth == "inactive")
