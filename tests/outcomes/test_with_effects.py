"""The nulls that models make are checked on their patients, and not by what `effect` says."""

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import trialsim
from tests.outcomes.helpers import ERRORS, LEVEL, THREE, assert_share, world
from tests.support import SCENARIOS
from trialsim import ScenarioError, outcomes
from trialsim.contract import registry
from trialsim.contract.data import Patients
from trialsim.contract.endpoints import kind_of
from trialsim.outcomes.inner import with_effects

N = 40_000
RATIO = {"low": 0.8, "high": 0.6}
RATES = {"control": 0.2, "low": 0.35, "high": 0.5}
JOINT = {"use": "pfs_os", "pfs_median": 5, "os_median": 12, "kendall": 0.5, "response_at": 2}
JOINT |= {"pfs_hazard_ratio": RATIO, "os_hazard_ratio": RATIO, "response": RATES}
TUMOURS = attrs.asdict(trialsim.load(SCENARIOS / "tumour_size.yaml").truths["target"])
STRATA = {"positive": 0.5, "negative": 0.5}


def table():
    rng, arm = np.random.default_rng(0), np.repeat(THREE, 200)
    scale = np.repeat([10, 14, 20], 200)
    columns = {"arm": arm, "months": rng.exponential(scale), "died": 1}
    return pd.DataFrame(columns | {"responded": (rng.random(600) < scale / 40) * 1})


# In each, both doses work on every endpoint.
TRUTHS = {
    "exponential": {"use": "exponential", "median": {"control": 12, "low": 15, "high": 20}},
    "by hazard": {"use": "exponential", "hazard": 0.1, "hazard_ratio": RATIO},
    "piecewise_exponential": {"use": "piecewise_exponential", "changes_at": [4]}
    | {"hazard": [0.1, 0.05], "hazard_ratio": {"low": [1, 0.6], "high": [0.5]}},
    "weibull": {"use": "weibull", "median": {"control": 12, "low": 15, "high": 20}}
    | {"shape": {"control": 1.5, "low": 1, "high": 2}},
    "cure": {"use": "cure", "cured": RATES, "median": 9, "shape": 1.3, "hazard_ratio": RATIO},
    "binary": {"use": "binary", "probability": 0.3, "odds_ratio": {"low": 2, "high": 3}},
    "continuous": {"use": "continuous", "mean": 50, "sd": 10, "difference": {"low": 3, "high": 6}},
    "pfs_os": JOINT,
    "illness_death": {"use": "illness_death", "death_before": 0.02}
    | {"progression": {"control": 0.1, "low": 0.08, "high": 0.06}}
    | {"death_after": {"control": 0.09, "low": 0.07, "high": 0.05}},
    "event_by": {"use": "event_by", "at": 12, "probability": 0.4, "odds_ratio": RATIO},
    "local_control": {"use": "local_control", "hazard": 0.05, "assessed_at": 5, "shape": 1.4}
    | {"probability": RATES, "local_control_ratio": 0.4, "hazard_ratio": RATIO},
    "response_classes": {"use": "response_classes", "assessed_at": 3, "median": [6, 11, 20]}
    | {"shares": {"control": [0.4, 0.4, 0.2], "low": [0.3, 0.3, 0.4], "high": [0.1, 0.3, 0.6]}},
    "tumour_size": {"use": "tumour_size", **TUMOURS, "stratum_effect": None}
    | {"shrinkage": {"control": 0.2, "low": 0.5, "high": 0.7}},
    "resample": {"use": "resample", "data": table(), "arm": "arm"}
    | {"survival": {"os": {"time": "months", "unit": "months", "event": "died"}}}
    | {"binary": {"response": "responded"}},
    "subgroups": {
        "use": "subgroups",
        "models": {"positive": JOINT, "negative": JOINT | {"os_median": 20}},
    },
    "drift": {"use": "drift", "model": JOINT, "months": [0, 24], "hazard_ratio": [1, 0.5]},
    "switching": {"use": "switching", "model": JOINT, "probability": 0.6, "time_ratio": 2},
    "repeated": {"use": "repeated", "visits": [1, 2], "mean": 0, "sd": 1, "correlation": 0.5}
    | {"difference": {"low": 0.3, "high": 0.6}},
    "count": {"use": "count", "rate": 0.1, "dispersion": 0.5, "rate_ratio": RATIO, "at": 6},
    "ordinal": {"use": "ordinal", "probabilities": [0.3, 0.3, 0.4], "odds_ratio": RATIO},
    "covariates": {"use": "covariates", "values": {"x": {"sd": 1, "odds_ratio": 2}}}
    | {"model": {"use": "binary", "probability": RATES}},
}
NO_RATIO = {"cure", "tumour_size", "subgroups", "drift"}  # the last two mix several curves


def model_of(name):
    return world(TRUTHS[name], arms=THREE, strata=STRATA).models[0]


def patients_on(model, arm):
    """Each arm has its own random numbers, so that two samples are independent."""
    rows = np.arange(N)
    code = np.full(N, THREE.index(arm))

    def u(name):
        return np.random.default_rng([*f"{arm}{name}".encode()]).random(N)

    baseline = model.baseline(rows % 2, u) if hasattr(model, "baseline") else {}
    group = Patients(THREE, tuple(STRATA), code, rows * 24 / N, rows % 2, rows * 0, baseline)
    return {key: each.reshape(N, -1)[:, -1] for key, each in model.outcomes(group, u).items()}


def alike(one, other):
    return stats.ks_2samp(np.minimum(one, 1e9), np.minimum(other, 1e9)).pvalue > LEVEL


def no_effect(endpoint):
    return kind_of(endpoint).no_effect


def with_kind(*kinds):
    return [
        (name, key)
        for name in TRUTHS
        for key, endpoint in model_of(name).endpoints().items()
        if endpoint.kind in kinds
    ]


def test_every_built_in_model_is_tried():
    assert set(registry.BUILT_IN["outcome model"]) - {"regions"} <= set(TRUTHS)  # it needs sites


@pytest.mark.parametrize("name", TRUTHS)
def test_an_arm_without_its_effects_is_like_the_control_and_the_other_still_works(name):
    model = model_of(name)
    none = {key: {"low": no_effect(each)} for key, each in model.endpoints().items()}
    null = with_effects(model, none, THREE)
    was, (control, low, high) = patients_on(model, "low"), (patients_on(null, arm) for arm in THREE)
    for key in none:
        assert alike(low[key], control[key])
        assert not alike(low[key], was[key])
        assert not alike(high[key], control[key])


@pytest.mark.parametrize(
    ("name", "early"),
    [
        ("pfs_os", "pfs"),
        ("pfs_os", "response"),
        ("switching", "pfs"),
        ("drift", "pfs"),
        ("subgroups", "pfs"),
        ("local_control", "local_control"),
        ("response_classes", "response"),
        ("tumour_size", "reduction"),
        ("resample", "response"),
    ],
)
def test_an_early_endpoint_can_work_while_survival_is_null(name, early):
    null = with_effects(model_of(name), {"os": {"high": 1.0}}, THREE)
    control, high = patients_on(null, "control"), patients_on(null, "high")
    assert alike(high["os"], control["os"])
    assert not alike(high[early], control[early])


@pytest.mark.parametrize(
    ("name", "key"), [c for c in with_kind("survival") if c[0] not in NO_RATIO]
)
def test_a_hazard_ratio_at_a_margin_raises_the_controls_curve_to_it(name, key):
    null = with_effects(model_of(name), {key: {"low": 1.3}}, THREE)
    control, low = (patients_on(null, arm)[key] for arm in THREE[:2])
    for month in (3, 8, 11.5):
        alive = np.mean(control > month)
        error = np.sqrt(alive * (1 - alive) / N) * np.hypot(1, 1.3)
        assert abs(np.mean(low > month) - alive**1.3) <= ERRORS * error


@pytest.mark.parametrize(("name", "key"), with_kind("binary", "continuous"))
def test_a_difference_at_a_margin_is_that_of_the_means(name, key):
    null = with_effects(model_of(name), {key: {"low": -0.1}}, THREE)
    control, low = (patients_on(null, arm)[key] for arm in THREE[:2])
    error = np.sqrt((control.var() + low.var()) / N)
    assert abs(low.mean() - control.mean() + 0.1) <= ERRORS * error


@pytest.mark.parametrize(
    "name", ["exponential", "by hazard", "piecewise_exponential", "weibull", "pfs_os"]
)
def test_a_ratio_for_the_control_moves_every_arms_hazard(name):
    model = model_of(name)
    moved = with_effects(model, {"os": {"control": 1.5}}, THREE)
    for arm in THREE:
        was = np.mean(patients_on(model, arm)["os"] > 9)
        assert_share(patients_on(moved, arm)["os"] > 9, was**1.5)


def test_a_difference_for_the_control_moves_every_arms_rate():
    moved = with_effects(model_of("pfs_os"), {"response": {"control": 0.1}}, THREE)
    for arm, rate in RATES.items():
        assert_share(patients_on(moved, arm)["response"], rate + 0.1)


def test_a_sole_arms_effect_is_its_level():
    sole = with_effects(outcomes.Binary(probability=0.3), {"response": {"one": 0.1}}, ("one",))
    assert sole.probability == {"one": 0.1}


@pytest.mark.parametrize(
    ("name", "effects", "words"),
    [
        ("binary", {"response": {"low": -0.4}}, "probability of -0.1"),
        ("response_classes", {"response": {"low": 2.0}}, "no shares"),
        ("tumour_size", {"reduction": {"low": 2.0}}, "no shrinkage"),
        ("resample", {"os": {"control": 2.0}}, "cannot be moved"),
        ("resample", {"response": {"low": 0.9}}, "no odds ratio"),
    ],
)
def test_an_effect_that_cannot_be_is_refused(name, effects, words):
    with pytest.raises(ScenarioError, match=words):
        with_effects(model_of(name), effects, THREE)


def test_a_subclass_with_its_own_outcomes_does_not_inherit_nulls():
    @attrs.frozen(kw_only=True)
    class Doubled(outcomes.Exponential):
        def outcomes(self, patients, u):
            return {"os": -np.log(u("os")) * (1 + patients.arm)}

    with pytest.raises(ScenarioError, match="no with_effects method of its own"):
        with_effects(Doubled(median=12), {"os": {"low": 1.0}}, THREE)
