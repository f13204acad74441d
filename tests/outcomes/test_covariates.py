"""Baseline values, and the effects that analyses with and without them estimate."""

import math

import numpy as np
import pytest

import trialsim
from tests.support import assert_mean, scenario
from tests.validation.sections.endpoints import FAMILIES, adjusted
from trialsim import ScenarioError
from trialsim.scenario.compiled import compiled

EFFECTS = {
    "linear": {"difference": 0.3},
    "logistic": {"odds_ratio": 2.5},
    "ordinal": {"odds_ratio": 2.5},
    "negative_binomial": {"rate_ratio": 0.6},
    "cox": {"hazard_ratio": 0.5},
    "mmrm": {"difference": 0.3},
}
ARMS = ("control", "treatment")


def estimated(made):
    """In one large trial."""
    made = made.set({"designs.design.patients": 100_000, "operations.accrual.rate": 5000})
    rows = trialsim.simulate(made.set("designs.design.rule", {"use": "effect"}), replicates=1)
    return rows.estimates.iloc[0]


def truth_of(made):
    return compiled(made).truths["truth"].as_analysed(compiled(made).designs["design"].plan)


@pytest.mark.parametrize("family", FAMILIES)
def test_an_adjusted_analysis_finds_the_effect_that_it_is_judged_by(family):
    row = estimated(adjusted(family, more=EFFECTS[family]))
    assert abs(row.estimate - row["true"]) < 4 * row.se
    if family != "logistic":  # whose rates are standardised, and so marginal
        (given,) = EFFECTS[family].values()
        assert row["true"] == pytest.approx(given if row.scale == "difference" else math.log(given))


@pytest.mark.parametrize("family", ["cox", "ordinal"])
def test_an_unadjusted_ratio_is_nearer_to_1_and_has_a_range(family):
    made = adjusted(family, more=EFFECTS[family], covariates=[])
    row, (low, high) = estimated(made), truth_of(made).effect("y", "treatment", None)
    (conditional,) = EFFECTS[family].values()
    assert abs(row.estimate) < abs(math.log(conditional)) - 4 * row.se
    assert math.log(low) - 4 * row.se < row.estimate < math.log(high) + 4 * row.se
    assert not low < 1 < high and np.isnan(row["true"])


@pytest.mark.parametrize("family", ["logistic", "negative_binomial"])
def test_a_predictive_covariate_moves_the_marginal_effect(family):
    (key,) = EFFECTS[family]
    made = adjusted(family, covariates=[]).set("truths.truth.values.age.predictive", {key: 2})
    row = estimated(made)
    assert abs(row.estimate - row["true"]) < 4 * row.se < abs(row["true"])
    (model,) = truth_of(made).models
    null = float(family != "logistic")
    assert (
        model.with_effects({"y": {"treatment": null}}, ARMS).effect("y", "treatment", ARMS) == null
    )


def test_a_difference_is_for_one_sd_or_for_a_1():
    made = adjusted("linear").set("truths.truth.values.smoker.predictive", {"difference": 1})
    data = trialsim.look_at(made.set("designs.design.patients", 20_000), look=1).data["y"]
    age, score, smoker = (data.baseline[name] for name in ("age", "score0", "smoker"))
    expected = 0.5 * ((age - 60) / 10 + score) + (0.5 + data.arm) * (smoker - 0.3)
    for column in (1, age - 60, smoker * data.arm):
        assert_mean(((data.value - expected) * column)[data.read], 0)
    assert_mean(smoker, 0.3)


def test_a_null_at_a_margin_is_marginal():
    (model,) = truth_of(adjusted("logistic")).models
    null = model.with_effects({"y": {"treatment": -0.1}}, ARMS)
    assert null.effect("y", "treatment", ARMS) == -0.1


@pytest.mark.parametrize(
    ("path", "value", "told"),
    [
        ("designs.design.analysis.y.covariates", ["agee"], "Did you mean 'age'"),
        ("truths.truth.values.age.hazard_ratio", 2, "values.age.hazard_ratio.*Use difference"),
        ("truths.truth.values.age.probability", 0.5, "exactly one of sd, probability"),
        (
            "designs.design.rule",
            {"use": "posterior", "prior": {"mean": 0, "sd": 9}, "success": 0.9},
            "posterior cannot with these keys",
        ),
    ],
)
def test_refusals(path, value, told):
    with pytest.raises(ScenarioError, match=told):
        adjusted("linear").set(path, value)


def test_a_constant_covariate_changes_nothing():
    model = {"use": "continuous", "mean": 0, "sd": 1}
    truth = {"use": "covariates", "model": model, "values": {"x": {"probability": 1}}}
    given = {"truth": truth, "looks": [{"readings": 100}], "rule": {"use": "group_sequential"}}
    plain, with_x = (
        trialsim.simulate(scenario(**given, analysis=each), replicates=3).looks.z
        for each in ({}, {"score": {"covariates": ["x"]}})
    )
    np.testing.assert_allclose(with_x, plain)


@pytest.mark.parametrize("family", ["ordinal", "negative_binomial", "mmrm"])
def test_prediction_says_what_it_cannot_draw(family):
    with pytest.raises(ScenarioError, match=r"cannot yet be drawn\. Use conditional_power"):
        adjusted(family, rule={"use": "predictive", "method": "normal"})


def test_two_models_must_define_a_covariate_alike():
    first = adjusted("linear").truths["truth"]
    model = {"use": "binary", "probability": 0.3}
    second = {"use": "covariates", "model": model, "values": {"age": {"mean": 40, "sd": 5}}}
    with pytest.raises(ScenarioError, match="defines age differently"):
        scenario(truth=[first, second], looks=[{"patients": 50}])


@pytest.mark.parametrize("family", ["ordinal", "negative_binomial", "cox"])
def test_a_single_arm_is_refused_where_the_analysis_gives_only_ratios(family):
    rule = {"use": "posterior", "model": {"use": "independent", "sd": 5}, "against": 0.5}
    with pytest.raises(ScenarioError, match="only ratios between arms"):
        adjusted(family, arms=["drug"], rule=rule)


def test_a_control_without_responders_is_still_beaten():
    rates = {"probability": {"control": 0, "treatment": 0.4}}
    made = adjusted("logistic", more=rates, patients=60)
    assert (trialsim.simulate(made, replicates=5).trials.outcome == "success").all()


def test_strata_weigh_in_a_rate_ratio_by_their_events():
    mild = {"use": "count", "endpoint": "y", "rate": 0.04, "dispersion": 0.5, "rate_ratio": 1.45}
    models = {"mild": mild, "severe": mild | {"rate": 0.3, "rate_ratio": 0.7}}
    made = adjusted("negative_binomial", stratified=True, covariates=[])
    row = estimated(made.set("truths.truth", {"use": "subgroups", "models": models}))
    assert math.exp(row["true"]) == pytest.approx((0.024 * 1.45 + 0.12 * 0.7) / 0.144)
    assert abs(row.estimate - row["true"]) < 4 * row.se


@pytest.mark.parametrize(("covariates", "expected"), [([], (1, 2.5)), (["stratum"], 2.5)])
def test_pooled_strata_have_no_one_odds_ratio(covariates, expected):
    covariates = [*covariates, "age", "score0", "smoker"]
    made = adjusted("ordinal", stratified=True, more=EFFECTS["ordinal"], covariates=covariates)
    assert truth_of(made).effect("y", "treatment", None) == expected
