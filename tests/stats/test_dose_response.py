import math

import numpy as np
import pytest
from scipy import stats

from tests.stats.regression_cases import cases, close, columns, patients
from trialsim.stats import arm_effects
from trialsim.stats.borrowing.joint_normal import JointNormals, NormalPriors
from trialsim.stats.dose_response import priors
from trialsim.stats.dose_response.contrasts import LargestOf, contrast_test
from trialsim.stats.dose_response.fitting import fitted_curve
from trialsim.stats.dose_response.shapes import lowest_dose, peak, rise

NAMES = {"sigEmax": "sigmoid_emax", "betaMod": "beta"}
ONE = np.ones(1), np.zeros(1)


def named(shape):
    return NAMES.get(shape["model"], shape["model"])


def against_placebo(given, request=None):
    """The active doses, their effects and the covariance of those."""
    doses = np.array(given["doses"], float)
    if "csv" in given:
        table, arm = patients(request, given)
        found = arm_effects("linear", table.value, arm, columns(table, given["covariates"]))
        return doses[1:], found.effects, found.covariance
    covariance = (
        np.diag(1 / np.array(given["n"])) if "n" in given else np.array(given["covariance"])
    )
    estimates = np.array(given.get("estimates", 0 * doses))
    if given.get("placebo_adjusted"):
        return doses, estimates, covariance
    minus = np.eye(len(doses))[1:] - np.eye(len(doses))[0]
    return doses[1:], minus @ estimates, minus @ covariance @ minus.T


@cases("contrast", "mct", "mct_power")
def test_the_reference_contrast_tests(case, request):
    given, expected = case["inputs"], case["outputs"]
    doses, effects, covariance = against_placebo(given, request)
    sign, df = -1 if given.get("direction") == "decreasing" else 1, given.get("df", math.inf)
    shapes = np.array([sign * rise(named(each), doses, each) for each in given["shapes"]])
    found = contrast_test(effects, covariance, shapes, df)
    if "contrasts" in expected:
        contrasts = found.contrasts
        if not given.get("placebo_adjusted"):
            contrasts = np.column_stack([-contrasts.sum(axis=1), contrasts])
        close(contrasts / np.linalg.norm(contrasts, axis=1)[:, None], expected["contrasts"], 1e-6)
        close(found.correlation, expected["correlation"], 1e-6)
    if "t" in expected:
        close(found.t, expected["t"], 1e-6)
        close([found.largest.tail(t) for t in found.t], expected["p_adjusted"], 5e-4)
        return
    largest = found.largest
    if given.get("two_sided"):
        largest = LargestOf(np.kron([[1, -1], [-1, 1]], found.correlation), df)
    close(largest.critical_value(given["alpha"]), expected["critical_value"], 0.005)


@pytest.mark.parametrize("t", [-1.5, 0.0, 0.7, 2.5])
def test_the_largest_of_independent_or_equal_statistics(t):
    assert LargestOf(np.eye(3), math.inf).tail(t) == pytest.approx(
        1 - stats.norm.cdf(t) ** 3, abs=5e-4
    )
    assert LargestOf(np.ones((3, 3)), 7).tail(t) == pytest.approx(stats.t.sf(t, 7))


@cases("fit")
def test_the_reference_fits(case, request):
    given, expected = case["inputs"], case["outputs"]
    doses, effects, covariance = against_placebo(given, request)
    found, scale = fitted_curve(named(given), doses, effects, covariance), 1.0
    ours = {"eMax": found.sizes[0], **found.parameters}
    close(list(ours.values()), [expected["coefficients"][name] for name in ours], 0, 1e-3)
    close(found.effect_at(doses), expected["effects"], 0, 1e-3)
    if "csv" in given:  # the reference fits the patients, and takes their variance about the curve
        table, arm = patients(request, given)
        free = arm_effects("linear", table.value, arm, columns(table, given["covariates"]))
        close(free.dispersion * (free.df[0] + found.misfit), expected["rss"], 0, 1e-6)
        scale = expected["rss"] / expected["df"] / free.dispersion
    else:
        close(found.misfit, expected["rss"], 0, 1e-6)
        close(found.aic - 2 * given["placebo_adjusted"], expected["aic"], 0, 1e-6)
    close(found.errors * scale**0.5, expected["effects_se"], 0, 1e-3)
    theirs = np.array(expected["coefficient_covariance"])[-len(ours) :, -len(ours) :]
    close(found.covariance * scale, theirs, 0, 1e-3)
    sign = -1 if given["direction"] == "decreasing" else 1

    def gain(dose):
        return sign * found.effect_at(dose)

    target = lowest_dose(gain, given["delta"], 100 * doses[-1])
    assert target == (None if expected["td"] is None else pytest.approx(expected["td"], rel=1e-3))
    shares = [lowest_dose(gain, p * gain(doses[-1]), doses[-1]) for p in given["ed_fractions"]]
    close(shares, expected["ed"], 0, 1e-3)


@pytest.mark.parametrize(
    ("name", "given"),
    [
        ("linear", {}),
        ("quadratic", {"delta": -0.007}),
        ("exponential", {"delta": 45}),
        ("logistic", {"ed50": 45, "delta": 11}),
        ("beta", {"delta1": 1.1, "delta2": 0.9, "scal": 120}),
    ],
)
def test_each_family_fits_its_own_curve(name, given):
    doses = np.array([10.0, 25, 50, 75, 100])
    effects = rise(name, doses, given) / rise(name, 100.0, given)
    found = fitted_curve(name, doses, effects, 0.01 * (np.eye(5) + 1), given.get("scal"))
    close(found.effect_at(doses), effects, 1e-5)


@cases("target_dose")
def test_the_reference_target_doses(case):
    given, expected, doses = (
        case["inputs"],
        case["outputs"],
        np.array(case["inputs"]["doses"], float),
    )
    for i, shape in enumerate(given["shapes"]):
        name = named(shape)
        size = given["max_effect"] / rise(name, peak(name, doses[-1], shape), shape)

        def curve(dose, size=size, name=name, shape=shape):
            return size * rise(name, dose, shape)

        close(curve(doses), expected["true_means"][i], 1e-6)
        wanted = given["delta"], given["ed_fraction"] * given["max_effect"]
        found = [lowest_dose(curve, each, doses[-1]) for each in wanted]
        close(found, [expected["td"][i], expected["ed"][i]], 0, 1e-3)


def nodes(prior, step=0.2):
    if prior["family"] == "beta":
        width = prior["upper"] - prior["lower"]
        return priors.nodes_of(stats.beta(prior["a"], prior["b"], prior["lower"], width).ppf, step)
    return priors.nodes_of(stats.lognorm(prior["sdlog"], scale=prior["median"]).ppf, step)


def assert_summary(own, expected, place=slice(None)):
    sd = np.array(expected["sd"])[place]
    for name, found in (("mean", own.mean()), ("sd", own.sd())):
        close(found, np.array(expected[name])[place], 0.01 * sd)
    close(own.quantile([0.025, 0.5, 0.975]), np.array(expected["quantiles"])[place], 0.01 * sd)


@cases("bayes_emax", "ndlm")
def test_the_reference_posteriors(case):
    given, expected, beliefs = case["inputs"], case["outputs"], case["inputs"]["priors"]
    doses = np.array([0] * given["placebo_adjusted"] + given["doses"], float)
    if case["category"] == "ndlm":
        name, grid = "tau", priors.half_normal(beliefs["tau"]["scale"])
        prior = priors.random_walk(np.array(given["step"]), grid)
    else:
        name, grid, top = "ed50", nodes(beliefs["ed50"]), beliefs["eMax"]
        hill = nodes(beliefs["h"], 0.4) if "h" in beliefs else ONE
        prior = priors.emax(doses, top["mean"], top["sd"], grid, hill)
    control = beliefs.get("e0") or beliefs.get("theta0")
    if control:
        prior = priors.with_controls(
            prior, *(np.array([control[k]], float) for k in ("mean", "sd"))
        )
    found = JointNormals(np.array(given["estimates"]), np.array(given["covariance"]), prior)
    close(found.log_evidence, expected["log_marginal_likelihood"], 0.001)
    for k in range(len(doses) - 1):
        own = found.marginal(k + 1, 0) if control else found.marginal(k)
        assert_summary(own, expected["effects"], k)
        above = [expected["effects"][f"p_above_{each}"][k] for each in ("zero", "delta")]
        close(1 - own.cdf([0, given["delta"]]), above, 0.002)
    weights = found.all_weights.reshape(len(grid[0]), -1).sum(axis=1)
    close(weights @ grid[0], expected[name]["mean"], 0, 0.01)
    if "p_largest" in expected:
        best = found.sample(np.random.default_rng(1), 200_000)[:, bool(control) :].argmax(axis=1)
        close(np.bincount(best, minlength=len(doses) - 1) / len(best), expected["p_largest"], 0.005)


@pytest.mark.parametrize(
    ("model", "means", "chances"),
    [
        ("independent", [0.0976, 0.3902, 0.2927, 0.5854, 0.3902], [0.9595, 0.5803]),
        ("emax", [0.1637, 0.2340, 0.3099, 0.3841, 0.4505], [0.8431, 0.5245]),
        ("ndlm", [0.0793, 0.2231, 0.2614, 0.3726, 0.3339], [0.8253, 0.4878]),
    ],
)
def test_a_worked_example_with_priors_on_grids(model, means, chances):
    doses = np.array([0, 0.5, 1, 2, 4, 8])
    prior = NormalPriors(np.zeros((1, 6)), np.eye(6)[None], np.zeros(1))
    if model != "independent":
        effects = priors.random_walk(np.ones(5), (np.array([0.1, 0.2, 0.4, 0.8]), np.zeros(4)))
        if model == "emax":
            effects = priors.emax(doses, 0, 1, (2.0 ** np.arange(-2, 5), np.zeros(7)), ONE)
        prior = priors.with_controls(effects, np.zeros(1), np.ones(1))
    found = JointNormals(np.array([0.2, 0.3, 0.6, 0.5, 0.8, 0.6]), 0.025 * np.eye(6), prior)
    close([found.marginal(k, 0).mean() for k in range(1, 6)], means, 5e-5)
    close(1 - found.marginal(4, 0).cdf(0.2), chances[0], 5e-5)
    draws = found.sample(np.random.default_rng(1), 100_000)
    close(np.mean(draws @ [-0.4, 0, 1, 0, -0.6, 0] > 0), chances[1], 4 * 0.5 / 100_000**0.5)
