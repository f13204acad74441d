"""Posteriors by subgroup, and designs without a control."""

import math

import numpy as np
import pytest
from scipy import stats

import trialsim
from tests.analysis.models import Hazards, Rates
from tests.rules.helpers import DOSES, FLAT, PRIOR, assert_share, at, exponential, run, watched
from tests.support import assert_near, scenario
from trialsim import PluginError, ScenarioError
from trialsim.scenario.notes import notes

STRATA = {"a": 0.5, "b": 0.3, "c": 0.2}
RULE = {"use": "posterior", "prior": FLAT, "subgroups": "all", "against": 0.2}


def rates(*chances, **more):
    each = ({"use": "binary", "probability": chance, **more} for chance in chances)
    return {"use": "subgroups", "models": dict(zip(STRATA, each, strict=True))}


def basket(truth, strata=STRATA, sizes=(45, 90), arms=("drug",)):
    top = {"strata": strata}
    return {"arms": arms, "top": top, "truth": truth, "patients": sizes[-1]} | {
        "looks": at("readings", *sizes)
    }


def test_each_subgroup_has_its_own_posterior_estimate_and_rate_to_beat():
    against = {"a": 0.1, "b": 0.2, "c": 0.4}
    rule = RULE | {"against": against, "estimates": True}
    given = basket(rates(0.2, 0.3, 0.4), sizes=[60])
    ((look, row),) = watched(1, rule=rule, **given)
    estimates = run(1, rule=rule, **given).estimates.query("not after_overrun")
    for code, (name, found) in enumerate(estimates.set_index("subgroup").iterrows()):
        seen = look.data["response"].value[look.data.stratum == code]
        posterior = stats.beta(1 + seen.sum(), 1 + (1 - seen).sum())
        assert row[f"probability_{name}"] == pytest.approx(posterior.sf(against[name]))
        expected = [*posterior.ppf([0.025, 0.5, 0.975]), (0.2, 0.3, 0.4)[code]]
        assert list(found[["lower", "estimate", "upper", "true"]]) == pytest.approx(expected)
    assert (list(estimates.subgroup), set(estimates.scale)) == (list(STRATA), {"level"})


def test_claims_by_subgroup_have_their_exact_chances():
    """A basket's size is binomial, and so are its responses."""
    truth = {"a": 0.2, "b": 0.45, "c": 0.2}
    results = run(1500, rule=RULE | {"success": 0.9}, **basket(rates(*truth.values()), sizes=[40]))
    n, x = np.indices((41, 41))
    wins = (stats.beta.sf(0.2, 1 + x, 1 + np.maximum(n - x, 0)) > 0.9) & (n > 0)
    for _, row in results.by_hypothesis().iterrows():
        mass = stats.binom.pmf(n, 40, STRATA[row.subgroup]) * stats.binom.pmf(
            x, n, truth[row.subgroup]
        )
        assert_near(row, "claimed", mass[wins].sum())
        assert (row.margin, row["true"]) == (0.2, row.subgroup == "b")


@pytest.mark.parametrize("arms", [("drug",), ("control", "drug")])
def test_intervals_cover_by_subgroup_when_the_truth_is_drawn_from_the_prior(arms):
    drawn = {arm: {"draw": "beta", **FLAT} for arm in arms}
    rule = RULE | {"estimates": True, "against": 0.2 if len(arms) == 1 else None}
    table = run(300, rule=rule, **basket(rates(*[drawn] * 3), sizes=[60], arms=arms)).estimation()
    assert set(table.subgroup) == set(STRATA)
    for _, row in table.iterrows():
        assert abs(row.coverage - 0.95) < 4 * math.sqrt(0.95 * 0.05 / row.trials)
        assert_near(row, "bias", 0)


def test_a_subgroup_that_wins_or_fails_closes_and_the_others_go_on():
    rule = RULE | {"success": [0.999, 0.5], "futility": [0.1], "against": 0.5}
    given = basket(rates(1, 0, 0.6), sizes=(60, 90))
    results = run(20, rule=rule, **given)
    tests = results.tests.pivot(index=["replicate", "subgroup"], columns="look", values="patients")
    grown = (tests[2] > tests[1]).groupby("subgroup").any()
    assert grown.to_dict() == {"a": False, "b": False, "c": True}
    assert results.tests.query("look == 2 and subgroup != 'c'").bound.isna().all()
    assert set(results.claims.query("subgroup == 'a'").look) == {1}
    assert set(results.trials.outcome) == {"success"}
    ignoring = run(5, ignore=True, rule=rule, **given).tests.query("look == 2")
    assert set(ignoring.subgroup[ignoring.bound.notna()]) == {"b", "c"}


@pytest.mark.parametrize(
    ("chances", "keys", "ignore", "ending"),
    [
        ((0, 0, 0), {}, False, ("futility", 1)),
        ((0, 0, 0), {}, True, ("futility", 2)),
        ((0, 0, 0), {"binding": True}, True, ("futility", 1)),
        ((1, 1, 1), {}, True, ("success", 1)),
        ((1, 1, 1), {"stops": False}, False, ("success", 2)),
        ((1, 0, 0), {}, False, ("success", 1)),
        ((1, 0, 0), {}, True, ("success", 2)),
        ((0, 0.5, 0.5), {"subgroups": ["a"]}, False, ("futility", 1)),
    ],
)
def test_the_trial_ends_when_no_subgroup_is_left(chances, keys, ignore, ending):
    rule = RULE | {"success": 0.9, "futility": [0.1], "against": 0.5} | keys
    trials = run(3, ignore=ignore, rule=rule, **basket(rates(*chances), sizes=(80, 100))).trials
    assert set(zip(trials.outcome, trials.last_look, strict=True)) == {ending}


def test_an_arm_leaves_when_it_is_futile_in_every_subgroup():
    chances = {"control": 0.5, "low": 0, "high": 0.8}
    rule = RULE | {"against": None, "futility": [0.05]}
    results = run(3, rule=rule, **basket(rates(*[chances] * 3), sizes=(300, 320), arms=DOSES))
    assert set(results.trials.selected) == {"high"}
    assert "probability_high_c" in results.looks


@pytest.mark.parametrize("keys", [{}, {"prior": None, "model": Rates()}])
def test_an_empty_subgroup_gets_its_prior_is_flagged_and_is_not_claimed(keys):
    strata = {"a": 0.5, "b": 0.5 - 1e-9, "c": 1e-9}
    results = run(2, rule=RULE | {"success": 0.7} | keys, **basket(rates(0, 0, 1), strata))
    assert results.looks.probability_c.to_numpy() == pytest.approx(0.8, abs=4 * 0.4 / 4000**0.5)
    assert (set(results.trials.flag), len(results.claims)) == ({"empty_subgroup"}, 0)


@pytest.mark.parametrize(
    ("chances", "kind"),
    [((0.1, 0.2, 0.4), "type I error"), ((0.2, 0.2, 0.2), "success"), ((0.5,) * 3, "power")],
)
def test_a_truth_is_null_by_each_subgroups_own_rate(chances, kind):
    rule = RULE | {"against": {"a": 0.1, "b": 0.2, "c": 0.4}, "success": 0.9}
    assert run(2, rule=rule, **basket(rates(*chances))).summary().success_is[0] == kind


def test_a_median_to_beat():
    rule = {"use": "posterior", "prior": PRIOR, "against": 10, "success": 0.9}
    ((look, row),) = watched(1, arms=["drug"], rule=rule)
    os = look.data["os"]
    hazard = stats.gamma(1 + os.event.sum(), scale=1 / (17 + os.time.sum()))
    assert row["probability"] == pytest.approx(hazard.cdf(math.log(2) / 10))


NO_CONTROL = {"arms": DOSES, "allocation": {"control": 0, "low": 1, "high": 1}}
NO_CONTROL["truth"] = {"use": "binary", "probability": {"control": 0.2, "low": 0.2, "high": 0.35}}
NO_CONTROL["looks"] = at("readings", 60)


@pytest.mark.parametrize("keys", [{"prior": FLAT}, {"model": Rates()}])
def test_doses_are_compared_with_each_other(keys):
    rule = {"use": "select_dose", "against": "arms", "threshold": 0.5, **keys}
    for look, row in watched(3, rule=rule, **NO_CONTROL):
        seen = look.data["response"]
        low, high = (
            stats.beta(*(1 + np.sum(seen.value[seen.arm == arm] == x) for x in (1, 0)))
            for arm in (1, 2)
        )
        expected = high.expect(low.cdf)
        assert row["probability_high"] == pytest.approx(expected, abs=4 * 0.5 / 4000**0.5)
        assert row["probability_low"] + row["probability_high"] == pytest.approx(1)


def test_doses_are_judged_against_a_fixed_rate():
    rule = {"use": "posterior", "prior": FLAT, "against": 0.2, "success": 0.9}
    results = run(600, rule=rule, block_size=2, **NO_CONTROL)
    wins = stats.beta.sf(0.2, 1 + np.arange(31), 31 - np.arange(31)) > 0.9
    assert_share(results.trials.false_claim, stats.binom.pmf(range(31), 30, 0.2)[wins].sum())


def test_shares_adapt_among_doses_that_borrow_and_have_no_control():
    model = {"use": "hierarchical", "across": "arms", "mean": -1, "sd": 2, "tau_scale": 1}
    rule = {"use": "adaptive_randomisation", "model": model, "control_share": 0, "burn_in": 5}
    given = NO_CONTROL | {"looks": at("readings", 80, 300), "patients": 300}
    trials = run(20, rule=rule, **given).trials
    assert trials.patients_control.sum() == 0
    assert trials.patients_high.mean() > 1.2 * trials.patients_low.mean()


def test_what_would_mislead_about_against_is_noted():
    rule = {"use": "posterior", "prior": FLAT, "against": 0.2, "success": 0.9}
    assert notes(scenario(rule=rule, **NO_CONTROL)) == []
    (note,) = notes(scenario(rule=rule | {"against": 0.3}, **NO_CONTROL))
    assert "the control has 0.2" in note
    (note,) = notes(scenario(rule=rule, **NO_CONTROL | {"allocation": None}))
    assert "'control' takes patients and is never judged" in note


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        ({"against": None}, "Add a second arm, or give the rate"),
        ({"against": 20}, "got 20; give a probability"),
        ({"against": {"a": 0.1}}, "no value for b"),
        ({"against": {"a": 0.1}, "subgroups": None}, "no value for all patients together"),
        ({"subgroups": ["d"]}, "unknown stratum 'd'"),
        ({"margin": 0.1}, "a margin is against a control"),
    ],
)
def test_keys_that_do_not_fit_are_refused(keys, told):
    with pytest.raises(ScenarioError, match=told):
        scenario(rule=RULE | keys, **basket(rates(0.2, 0.2, 0.2)))


def test_subgroups_need_strata_and_a_model_that_knows_them():
    with pytest.raises(ScenarioError, match="Add strata"):
        scenario(rule={"use": "posterior", "prior": PRIOR, "subgroups": "all"})
    rule = {"use": "posterior", "model": Hazards(), "subgroups": "all"}
    with pytest.raises(PluginError, match="third axis, for a, b and c"):
        run(1, rule=rule, truth=exponential(), top={"strata": STRATA})


def test_a_baskets_threshold_is_calibrated():
    made = scenario(rule=RULE | {"success": 0.9}, **basket(rates(0.2, 0.2, 0.2), sizes=[60]))
    given = {"error": 0.1, "replicates": 300}
    tuned = trialsim.calibrate(
        made, "designs.design.rule.success", progress=False, **given
    ).scenario
    trials = trialsim.simulate(tuned, replicates=600, seed=2).trials
    assert_share(trials.false_claim, 0.1, math.sqrt(0.09 / 300))


def test_a_subgroup_without_events_is_not_judged_on_its_prior():
    medians = {"a": 1, "b": 1, "c": 1e9}
    truth = {"use": "subgroups", "models": {s: exponential(median=m) for s, m in medians.items()}}
    rule = {"use": "posterior", "prior": PRIOR, "subgroups": "all", "success": 0.01}
    results = run(3, rule=rule, truth=truth, top={"strata": STRATA})
    assert "c" not in set(results.claims.subgroup)
    assert results.trials.flag.str.contains("empty_subgroup").all()


def test_an_arm_that_was_futile_in_a_subgroup_is_never_claimed_there():
    rule = {"use": "posterior", "prior": FLAT, "subgroups": "all", "binding": True}
    rule |= {"futility": [0.5], "success": [None, 0.5]}
    results = run(40, rule=rule, **basket(rates(0.3, 0.3, 0.3), arms=DOSES, sizes=(60, 200)))
    futile = results.tests.query("look == 1 and value < futility")
    assert len(futile) and len(results.claims)
    assert futile.merge(results.claims, on=["replicate", "arm", "subgroup"]).empty


def test_a_single_arm_is_predicted_by_its_own_test():
    test = {"use": "posterior", "prior": FLAT, "against": 0.2, "success": [None, 0.95]}
    rule = {"use": "predictive", "prior": FLAT, "final_test": "design", "draws": 500}
    given = basket({"use": "binary", "probability": 0.3}, sizes=(20, 40)) | {"top": {}}
    look, row = watched(1, rule=[test, rule], **given)[0]
    ones, more = look.data["response"].value.sum(), np.arange(21)
    wins = stats.beta.sf(0.2, 1 + ones + more, 41 - ones - more) > 0.95
    exact = stats.betabinom.pmf(more, 20, 1 + ones, 21 - ones) @ wins
    assert abs(row["predictive.probability"] - exact) < 4 * math.sqrt(exact * (1 - exact) / 500)


def test_baskets_of_survival_borrow_from_their_null_medians():
    medians = {"a": 3, "b": 12, "c": 24}
    model = {"use": "hierarchical", "across": "subgroups", "sd": 1e-3, "tau_scale": 0}
    rule = {"use": "posterior", "subgroups": "all", "against": 6, "estimates": True}
    rule["model"] = model | {"relative_to": medians}
    rows = run(1, rule=rule, arms=["drug"], top={"strata": STRATA}).estimates[:3]
    assert list(rows.estimate) == pytest.approx([math.log(2) / m for m in medians.values()], 0.01)
