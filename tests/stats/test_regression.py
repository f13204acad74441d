import math

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given as given_any
from hypothesis import strategies as st
from scipy import stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

from tests.stats.regression_cases import cases, close, columns, patients
from trialsim.stats import arm_effects, cox
from trialsim.stats.ranks import rank_test
from trialsim.stats.regression.effects import FAMILIES, Outcomes, fitted_arms


@cases("linear", "logistic", "ordinal", "negbin", "cox", "mmrm")
def test_the_reference_fits(case, request):
    family, given, expected = case["category"], case["inputs"], case["outputs"]
    table, arm = patients(request, given)
    keys, names = {"covariates": columns(table, given["covariates"])}, "value"
    if family == "negbin":
        family, names, keys["exposure"] = "negative_binomial", "count", table.exposure
    elif family == "cox":
        names, keys["event"], keys["strata"] = "time", table.event, table.get(given.get("strata"))
    elif family == "mmrm":
        names, keys["covariates"] = given["visits"], columns(table, given["covariates_by_visit"])
        keys["common"] = columns(table, given["covariates_common"])
    found, se = arm_effects(family, table[names], arm, **keys), np.array(expected["se"])
    is_exact = family in ("linear", "logistic", "cox")
    close(found.effects, expected["effects"], 1e-6 if is_exact else 1e-3 * se.min())
    close(found.se, se, *((1e-6,) if is_exact else (0, 0.002)))
    close(found.covariance, expected["covariance"], 1e-6 if is_exact else 0.004 * se.min() ** 2)
    close(found.df, expected.get("df", math.inf), 0, 0.01)
    for ours, theirs in {
        "means": "arm_means",
        "means_covariance": "arm_means_covariance",
        "dispersion": "dispersion",
    }.items():
        if theirs in expected:
            close(getattr(found, ours), expected[theirs], 1e-6 if is_exact else 1e-4)


@cases("wilcoxon")
def test_the_reference_rank_tests(case, request):
    table, arm = patients(request, case["inputs"])
    pairs = [np.isin(arm, (0, k)) for k in range(1, arm.max() + 1)]
    found = [rank_test(table.value.to_numpy()[rows], arm[rows] > 0, None) for rows in pairs]
    for name in ("z", "win_probability"):
        close([getattr(each, name) for each in found], case["outputs"][name], 1e-6)


def trial(family, size=240, seed=1):
    """Three arms and two covariates, as keywords of `arm_effects`."""
    rng = np.random.default_rng(seed)
    arm, covariates = np.arange(size) % 3, rng.normal((50, 0), (10, 1), (size, 2))
    shift = 0.3 * arm + (covariates - (50, 0)) @ (0.05, -0.4)
    keys = {"family": family, "arm": arm, "covariates": covariates}
    if family == "negative_binomial":
        exposure = rng.uniform(0.2, 2, size)
        rates = np.exp(shift) * rng.gamma(2, 0.5, size)
        return keys | {"outcome": rng.poisson(exposure * rates) * 1.0, "exposure": exposure}
    if family == "cox":
        times = np.ceil(rng.exponential(10 * np.exp(-shift)))
        return keys | {"outcome": times.clip(max=15), "event": times <= 15}
    if family == "mmrm":
        visits = shift[:, None] + rng.normal(size=(size, 3)).cumsum(axis=1)
        return keys | {"outcome": np.where(rng.random((size, 3)) < 0.15, np.nan, visits)}
    latent = shift + rng.logistic(size=size)
    steps = {"logistic": [0], "ordinal": [-1, 0, 1.5]}
    return keys | {
        "outcome": np.digitize(latent, steps[family]) * 1.0 if family in steps else latent
    }


@pytest.mark.parametrize("family", FAMILIES[:-1])
def test_statsmodels_agrees(family):
    keys = trial(family)
    x, y = (
        np.column_stack([keys["arm"] == 1, keys["arm"] == 2, keys["covariates"]]),
        keys["outcome"],
    )
    full = np.column_stack([x, np.ones(len(y))])
    theirs = {
        "linear": lambda: sm.OLS(y, full).fit(),
        "logistic": lambda: sm.Logit(y, full).fit(disp=0),
        "ordinal": lambda: OrderedModel(y, x, distr="logit").fit(method="newton", disp=0),
        "negative_binomial": lambda: sm.NegativeBinomial(y, full, exposure=keys["exposure"]).fit(
            method="newton", disp=0
        ),
        "cox": lambda: sm.PHReg(y, x, keys["event"], ties="efron").fit(),
    }[family]()
    found = arm_effects(**keys)
    close([*found.effects, *found.slopes], theirs.params[:4], 1e-4)
    # Its negative binomial uses the observed information.
    close(found.se, theirs.bse[:2], 0, 0.02 if family == "negative_binomial" else 1e-3)


def test_one_arm_without_covariates_is_the_plain_cox_model():
    keys = trial("cox")
    found = arm_effects("cox", keys["outcome"], keys["arm"] > 0, event=keys["event"])
    plain = cox(keys["outcome"], keys["event"], keys["arm"] > 0)
    close([*found.effects, *found.se], [plain.log_hr, plain.se], 1e-7)


def test_the_rank_test_is_scipys_and_adds_up_over_strata():
    keys = trial("ordinal")
    y, treated = keys["outcome"], keys["arm"] > 0
    theirs = stats.mannwhitneyu(
        y[treated], y[~treated], use_continuity=False, alternative="greater"
    )
    once = rank_test(y, treated, None)
    assert stats.norm.sf(once.z) == pytest.approx(theirs.pvalue)
    twice = rank_test(np.append(y, y + 9), np.tile(treated, 2), np.repeat([0, 1], len(y)))
    assert twice.z == pytest.approx(2**0.5 * once.z)
    assert rank_test(np.ones(2), np.arange(2), None) == (0, 0.5, 0)


def by_visits(y, arm, covariates=None):
    none = np.zeros((len(arm), 0))
    data = Outcomes(np.array(y, float), np.array(arm), none if covariates is None else covariates)
    return fitted_arms("visits", data, max(arm) + 1)


def test_visit_by_visit_on_a_worked_example():
    n = math.nan
    placebo = [(1, 2, 1), (0, 0, 1), (-1, 0, -2), (2, 1, 2), (0, -1, 0), (1, 3, n), (2, n, n)]
    dose = [(2, 3, 4), (1, 1, 3), (0, 2, 1), (3, 4, 4), (1, 0, 1), (0, 1, n), (-1, n, n)]
    found = by_visits(placebo + dose, [0] * 7 + [1] * 7)
    close(found.means, [0.7940, 1.9731], 5e-5)
    close(found.means_covariance, [[0.4634, -0.0125], [-0.0125, 0.4657]], 5e-5)
    assert found.df == 6


def test_without_gaps_the_closed_form_has_the_estimates_of_mmrm():
    keys = trial("mmrm", 900)
    y = np.where(np.isnan(keys["outcome"]).cumsum(axis=1), math.nan, keys["outcome"])
    closed = by_visits(y, keys["arm"], keys["covariates"])
    general = arm_effects(**keys | {"outcome": y})
    close(closed.effects, general.effects, 1e-5)
    assert (general.se < closed.se).all()
    close(closed.se, general.se, 0, 0.005)


def test_complete_visits_give_the_last_ones_linear_model():
    keys = trial("mmrm")
    y = np.nan_to_num(keys["outcome"])
    found = arm_effects(**keys | {"outcome": y})
    last = arm_effects("linear", y[:, -1], keys["arm"], keys["covariates"])
    for name in ("effects", "covariance", "df"):
        close(getattr(found, name), getattr(last, name), 0, 1e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_constant_or_collinear_covariate_changes_nothing(family):
    keys = trial(family)
    own = keys["covariates"]
    more = np.column_stack([np.full(len(own), 0.1), own, own @ (2, -1), 0 * own[:, 0]])
    plain, found = arm_effects(**keys), arm_effects(**keys | {"covariates": more})
    close([*found.effects, *found.se], [*plain.effects, *plain.se], 1e-6)
    close(found.slopes, [0, *plain.slopes, 0, 0], 1e-6)
    confounded = arm_effects(**keys | {"covariates": keys["arm"] == 1})
    assert (list(confounded.effects), list(confounded.se)) == ([0, 0], [math.inf] * 2)


@pytest.mark.parametrize(
    ("family", "column", "value", "limit"),
    [
        ("logistic", "outcome", 1, math.inf),
        ("logistic", "outcome", 0, -math.inf),
        ("ordinal", "outcome", 3, math.inf),
        ("negative_binomial", "outcome", 0, -math.inf),
        ("cox", "event", False, -math.inf),
        *((each, "outcome", math.nan, 0) for each in FAMILIES if each != "cox"),
    ],
)
def test_an_arm_at_an_extreme_or_without_data_leaves_the_others_as_they_are(
    family, column, value, limit
):
    keys = trial(family)
    others = keys["arm"] != 1
    keys[column][~others] = value
    found = arm_effects(**keys)
    rest = {key: each if key == "family" else each[others] for key, each in keys.items()}
    alone = arm_effects(**rest | {"arm": rest["arm"] // 2})
    assert (found.effects[0], found.se[0]) == (limit, math.inf)
    close([found.effects[1], found.se[1]], [*alone.effects, *alone.se], 1e-7)


def test_a_covariate_that_foretells_some_outcomes_leaves_those_patients_out():
    keys = trial("logistic")
    sure = np.arange(240) < 30
    y = np.where(sure, 1, keys["outcome"])
    found = arm_effects("logistic", y, keys["arm"], sure)
    rest = arm_effects("logistic", y[~sure], keys["arm"][~sure])
    close([*found.effects, *found.se], [*rest.effects, *rest.se], 1e-5)
    assert np.isinf(arm_effects("logistic", y, keys["arm"], y + np.arange(240) / 1000).se).all()


def test_a_visit_that_nobody_has_reached():
    keys = trial("mmrm")
    y, nothing = keys["outcome"], np.full((240, 1), math.nan)
    assert np.isinf(arm_effects(**keys | {"outcome": np.hstack([y, nothing])}).se).all()
    skipped = arm_effects(**keys | {"outcome": np.hstack([nothing, y])})
    close(skipped.effects, arm_effects(**keys).effects, 1e-9)


@given_any(st.sampled_from(FAMILIES), st.integers(0, 40), st.integers(0, 10_000))
def test_few_patients_never_give_nan(family, size, seed):
    found = arm_effects(**trial(family, size, seed))
    assert not np.isnan([*found.effects, *found.covariance.ravel(), *found.df]).any()
    assert (found.se > 0).all()


@pytest.mark.parametrize(
    ("family", "change", "told"),
    [
        ("poisson", {}, "write one of linear"),
        ("logistic", {"outcome": np.full(240, 2)}, r"outcome\[0\] is 2; give 0 or 1"),
        ("negative_binomial", {"outcome": np.full(240, 0.5)}, "whole number"),
        ("negative_binomial", {"exposure": np.zeros(240)}, "above 0 if it has events"),
        ("linear", {"event": np.ones(240)}, "event is for the family cox"),
        ("linear", {"arm": np.full(240, -1)}, "number the arms from 0"),
        ("linear", {"covariates": np.ones((2, 240))}, "give a row for each of 240"),
        ("linear", {"covariates": np.full(240, math.nan)}, "give a finite number"),
        ("cox", {"event": None}, "cox needs event"),
        ("mmrm", {"outcome": np.ones(240)}, "a row of up to 30 visits"),
    ],
)
def test_bad_input(family, change, told):
    with pytest.raises(ValueError, match=told):
        arm_effects(**trial(family) | change)
