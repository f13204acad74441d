"""Which nulls are derived, and which are listed as not built."""

import attrs
import pytest

import trialsim
from tests.rules.helpers import Declares
from tests.study.audit.helpers import SCORE, OldModel, Silent, small
from tests.support import SCENARIOS, assert_mean, scenario
from trialsim import Hypothesis, ScenarioError
from trialsim.scenario.compiled import compiled
from trialsim.scenario.scenario import edited
from trialsim.study.audit.nulls import derive

JOINT = {"use": "pfs_os", "pfs_median": 5, "os_median": 12, "kendall": 0.5}
WORKS = JOINT | {"pfs_hazard_ratio": 0.6, "os_hazard_ratio": 0.7}
STRATA = {"positive": 0.25, "negative": 0.75}


def truths_of(made, design="design", *, plain=False):
    """By name. The plain ones have the scenario's own control, pace and drift."""
    nulls = derive(made, design)
    chosen = {null.name: null.truth for null in nulls.built if not (plain and ";" in null.name)}
    assert plain or len(chosen) == len(nulls.built)
    return compiled(edited(nulls.scenario, {("truths",): chosen})).truths


def effects(made, *keys, design="design"):
    found = truths_of(made, design, plain=True).values()
    return {tuple(round(truth.effect(*key), 3) for key in keys) for truth in found}


def on_os(truth):
    looks = [{"events": 50, "endpoint": "os"}]
    return scenario(truth=truth, looks=looks, rule={"use": "group_sequential"})


def test_each_arm_is_null_while_the_other_works_as_given_and_overwhelmingly():
    made = small(arms=("control", "a", "b"), truth=SCORE | {"difference": {"a": 0.3, "b": 0.5}})
    found = effects(made, ("score", "a", None), ("score", "b", None))
    assert found == {(0, 0), (0, 0.5), (0, 2), (0.3, 0), (2, 0)}


def test_an_early_endpoint_works_as_far_as_its_model_allows_while_the_tested_one_is_null():
    made = on_os(WORKS)
    found = effects(made, ("pfs", "treatment", None), ("os", "treatment", None))
    assert found == {(1, 1), (0.6, 1), (0.435, 1)}  # below 5 / 12, PFS would outlast OS
    ((name, shortfall),) = derive(made, "design").not_built.items()
    assert name == "no effect on os, the rest overwhelming (from truth)"
    assert shortfall.milder
    assert "PFS median" in shortfall.why and shortfall.why.endswith("a PFS event too.")


def test_a_name_says_where_each_of_its_effects_is_null():
    claims = [("pfs", None), ("os", "positive"), ("os", "negative")]
    rule = Declares(tuple(Hypothesis(name, "treatment", subgroup=s) for name, s in claims))
    looks = [{"events": 50, "endpoint": "os"}]
    made = scenario(truth=WORKS, looks=looks, rule=rule, top={"strata": STRATA})
    names = {null.name.split(",")[0] for null in derive(made, "design").built}
    assert "no effect on pfs in everyone and no effect on os in negative" in names


def test_a_null_arm_alone_looks_good_on_the_endpoint_that_selects():
    made = trialsim.load(SCENARIOS / "seamless.yaml")
    keys = [(endpoint, arm, None) for endpoint in ("pfs", "os") for arm in ("low", "high")]
    assert (0.435, 1, 1, 0.25) in effects(made, *keys, design="seamless")


def test_each_declared_margin_is_a_null_whatever_the_control_rate_or_drift():
    rule = Declares(
        (Hypothesis("response", "treatment", margin=-0.1), Hypothesis("response", "treatment"))
    )
    made = small(rule, {"use": "binary", "probability": 0.8, "odds_ratio": 1.5})
    found = truths_of(made)
    differences = [truth.effect("response", "treatment", None) for truth in found.values()]
    assert sorted(differences) == [-0.1] * 7 + [0] * 7
    models = [truth.models[0] for truth in found.values()]
    rates = {model.probability["control"] for model in models if hasattr(model, "probability")}
    assert rates == {0.667, 0.8, 0.889}


def test_each_basket_of_a_single_arm_is_null_at_its_own_rate():
    rates = {"positive": 0.1, "negative": 0.2}
    rule = Declares(
        tuple(Hypothesis("response", "drug", subgroup=s, margin=p) for s, p in rates.items())
    )
    made = small(
        rule, {"use": "binary", "probability": 0.5}, arms=("drug",), top={"strata": STRATA}
    )
    found = effects(made, *(("response", "drug", stratum) for stratum in rates))
    assert found == {(0.1, 0.2), (0.1, 0.5), (0.1, 0.909), (0.5, 0.2), (0.909, 0.2)}


def test_everyone_is_also_null_when_harm_in_the_rest_cancels_a_subgroups_benefit():
    rule = Declares(
        (Hypothesis("score", "treatment"), Hypothesis("score", "treatment", subgroup="positive"))
    )
    made = small(rule, SCORE | {"difference": 0.6}, top={"strata": STRATA})
    found = effects(made, *(("score", "treatment", stratum) for stratum in STRATA))
    assert found == {(0, 0), (0, 0.6), (0, 2), (0.6, -0.2)}


def test_five_arms_are_each_null_alone_and_each_alone_in_working():
    arms = tuple("abcde")
    found = effects(small(arms=("control", *arms)), *(("score", arm, None) for arm in arms))
    assert sorted(each.count(0) for each in found) == [1] * 10 + [4] * 10 + [5]


def test_the_users_nulls_come_first_and_are_not_derived_again():
    truths = {
        "works": SCORE,
        "none": SCORE | {"difference": None},
        "harms": SCORE | {"difference": -1},
    }
    assert list(truths_of(small().set("truths", truths), plain=True)) == ["none", "harms"]


def test_draws_are_fixed_at_their_medians_and_in_their_tails():
    draws = {"median": {"draw": "uniform", "low": 10, "high": 20}}
    draws["hazard_ratio"] = {"draw": "uniform", "low": 0.6, "high": 0.8}
    found = truths_of(on_os({"use": "exponential", **draws}), plain=True).values()
    assert {truth.models[0].median["treatment"] for truth in found} == {10.5, 15, 19.5}


def test_a_stated_effect_goes_with_the_effect_and_others_stay():
    stated = {"os": {"a": 0.5, "b": 0.55}}
    truth = {
        "models": [{"use": "exponential", "median": 12, "hazard_ratio": 0.7}],
        "effects": stated,
    }
    made = scenario(truth=truth, arms=("control", "a", "b"), rule={"use": "group_sequential"})
    assert effects(made, ("os", "a", None), ("os", "b", None)) >= {(1, 1), (1, 0.55), (0.5, 1)}


def test_drift_goes_inside_switching():
    truth = {"use": "switching", "model": JOINT, "probability": 0.5, "time_ratio": 1.5}
    nulls = derive(on_os(truth), "design")
    assert any(null.name.startswith("truth; drift") for null in nulls.built)
    assert all(each.milder for each in nulls.not_built.values())


@pytest.mark.parametrize(
    "operations",
    [
        {"accrual": {"over": 8}},
        {"accrual": {"rate": {"draw": "gamma", "mean": 5, "cv": 0.1}}},
        {"sites": [{"count": 5, "rate": {"draw": "uniform", "low": 0.5, "high": 1.5}}]},
    ],
)
def test_the_pace_doubles_and_halves(operations, tmp_path):
    nulls = derive(small(operations=operations), "design")
    months = []
    for i, null in enumerate([nulls.built[0], *nulls.built[-2:]]):
        nulls.scenario_of({"null": null.truth}, null.design).save(tmp_path / f"{i}.yaml")
        trials = trialsim.simulate(trialsim.load(tmp_path / f"{i}.yaml"), replicates=5).trials
        months.append(trials.last_entry.to_numpy())
    assert months[1] == pytest.approx(months[0] / 2)
    assert months[2] == pytest.approx(months[0] * 2)


def test_a_later_stages_own_accrual_changes_pace_too():
    stage = {"patients": 20, "looks": [{"wait": 0, "after": "accrual_closes"}]}
    slow = {"operations": {"accrual": {"rate": 1}}}
    stages = [{"name": "one", **stage}, {"name": "two", **stage, **slow}]
    nulls = derive(
        scenario(truth=SCORE, stages=stages, rule={"use": "group_sequential", "stops": False}),
        "design",
    )
    fast = nulls.scenario_of({"null": nulls.built[-2].truth}, nulls.built[-2].design)
    assert_mean(trialsim.simulate(fast, replicates=100).trials.last_entry, 20 / 20 + 20 / 2)


def test_a_model_without_the_method_is_tried_under_its_own_null_and_the_rest_is_listed():
    nulls = derive(small().set("truths", {"none": OldModel(0), "works": OldModel(1)}), "design")
    assert [null.name.split(";")[0] for null in nulls.built] == ["none"] * 7
    assert set(nulls.not_built) == {
        f"no effect on score (from {name})" for name in ("none", "works")
    }
    assert "no with_effects method" in nulls.not_built["no effect on score (from works)"].why


def test_a_model_that_gives_another_effect_than_was_asked_for_is_caught():
    @attrs.frozen
    class Wrong(OldModel):
        def with_effects(self, effects, arms):
            return Wrong(-0.5)

    nulls = derive(small(truth=Wrong(1)), "design")
    assert nulls.built == []
    assert "its model gives -0.5" in nulls.not_built["no effect on score (from truth)"].why


def test_a_null_in_which_another_claim_cannot_be_judged_is_listed():
    shapes = {"control": 1, "a": 1, "b": 2}
    truth = {"use": "weibull", "median": 12, "shape": shapes}
    made = scenario(truth=truth, arms=tuple(shapes), rule={"use": "group_sequential"})
    assert "claim on os for b" in derive(made, "design").not_built["truth"].why


def test_a_rule_that_declares_nothing_is_audited_at_the_margin_that_it_claims():
    made = small(Silent(above=0, margin=-0.5))
    assert derive(made, "design").inferred
    assert effects(made, ("score", "treatment", None)) == {(-0.5,), (0,)}


def test_a_design_may_share_sites_that_wait_for_another_designs_stage():
    sites = [{"count": 5, "rate": 1}, {"count": 5, "rate": 1, "stage": "late"}]
    stage = {"patients": 20, "looks": [{"patients": 20}]}
    made = small(operations={"sites": sites[:1]}).set(
        {"operations.sites": sites, "designs.other": {"stages": [{"name": "late", **stage}]}}
    )
    found = trialsim.audit(made, designs="design", replicates=20, progress=False)
    assert found.table.nulls.tolist() == [7]


def test_too_many_nulls_are_refused_before_any_is_built():
    made = small(arms=("control", *(f"arm{i}" for i in range(60))))
    made = made.set("truths", {f"t{i}": SCORE | {"sd": 1 + i} for i in range(10)})
    with pytest.raises(ScenarioError, match="over 1,000 pairs"):
        derive(made, "design")
