"""A simulated test's adjusted estimates, on each effect's own scale."""

import math

import numpy as np
import pytest
import scipy.optimize
import scipy.stats
from statsmodels.duration.hazard_regression import PHReg

from tests.rules.helpers import DOSES, at, exponential, run
from tests.support import Spy, scenario
from trialsim import Decision, ScenarioError
from trialsim.scenario.compiled import compiled
from trialsim.stats import sequential_inference

TEST = {"use": "group_sequential", "spending": "pocock", "adjusted_estimates": True}
NORMAL = {"use": "continuous", "mean": 0, "sd": 2, "difference": 1}
READ = at("readings", 30, 60, 90)


def of(results, method):
    return results.estimates.query("method == @method and not after_overrun")


def single_looks(**given):
    """The data of each trial's one look, with the adjusted estimate."""
    spy = Spy()
    found = of(run(4, observers=[spy], **given), "median_unbiased")
    return zip((look.data[look.endpoint] for look in spy.looks), found.itertuples(), strict=True)


@pytest.mark.parametrize("better", ["higher", "lower"])
@pytest.mark.parametrize("margin", [None, 0.5])
def test_one_look_at_means_gives_the_t_interval(better, margin):
    name = next(iter(compiled(scenario(truth=NORMAL, looks=READ)).designs["design"].plan.endpoints))
    given = {"truth": NORMAL, "top": {"endpoints": {name: {"better": better}}}}
    for data, row in single_looks(looks=at("readings", 9), rule=TEST | {"margin": margin}, **given):
        control, treated = (data.value[data.read & (data.arm == arm)] for arm in (0, 1))
        interval = scipy.stats.ttest_ind(treated, control).confidence_interval()
        assert (row.lower, row.upper) == pytest.approx(interval, abs=1e-6)
        assert row.estimate == pytest.approx(treated.mean() - control.mean(), abs=1e-6)
        side = "greater" if better == "higher" else "less"
        test = scipy.stats.ttest_ind(treated - (margin or 0), control, alternative=side)
        assert row.p == pytest.approx(test.pvalue)


def score_z(control, treated, margin):
    """With the rates that are likeliest among those that differ by the margin."""

    def deviance(rate):
        arms = (control, rate), (treated, rate + margin)
        return -sum(scipy.stats.bernoulli.logpmf(*arm).sum() for arm in arms)

    room = max(-margin, 0), min(1 - margin, 1)
    rate = scipy.optimize.minimize_scalar(deviance, bounds=room, options={"xatol": 1e-9}).x
    arms = (control, rate), (treated, rate + margin)
    variance = sum(p * (1 - p) / len(values) for values, p in arms)
    return (treated.mean() - control.mean() - margin) / math.sqrt(variance)


def test_one_look_at_rates_gives_the_score_interval():
    truth = {"use": "binary", "probability": 0.2, "difference": 0.5}
    for data, row in single_looks(truth=truth, looks=at("readings", 40), rule=TEST):
        control, treated = (data.value[data.read & (data.arm == arm)] for arm in (0, 1))
        z = [score_z(control, treated, limit) for limit in (row.lower, row.upper)]
        assert z == pytest.approx([1.959964, -1.959964], abs=1e-5)


@pytest.mark.parametrize("better", ["higher", "lower"])
def test_one_look_at_survival_gives_coxs_estimate(better):
    given = {"truth": exponential(0.4), "top": {"endpoints": {"os": {"better": better}}}}
    for data, row in single_looks(rule=TEST | {"margin": 1.2}, **given):
        fit = PHReg(data.time, data.arm[:, None].astype(float), data.event).fit()
        assert row.estimate == pytest.approx(fit.params[0], abs=1e-5)
        assert row.lower < row.estimate < row.upper and row.true == pytest.approx(math.log(0.4))


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"futility_z": [0, 1]},
        {"futility_z": [0, 1], "binding": True},
        {"alpha": 0.1, "two_sided": True},
        {"stops": False},
    ],
)
def test_several_looks_give_what_the_function_does_with_their_bounds(keys):
    """With a known SD and whole blocks, Z is the difference times the root of the information."""
    rule = TEST | keys | {"sd": 2}
    results = run(10, truth=NORMAL, looks=READ, block_size=2, rule=rule)
    assert results.trials.last_look.max() == 3
    adjusted, repeated = of(results, "median_unbiased"), of(results, "repeated")
    options = {key: keys[key] for key in ("alpha", "two_sided", "binding") if key in keys}
    for replicate, looks in results.looks.groupby("replicate"):
        futility = keys["futility_z"][: len(looks) - 1] if "futility_z" in keys else None
        found = sequential_inference(
            looks.readings / 16, looks.z, looks.bound, futility=futility, **options
        )
        last = adjusted[adjusted.replicate == replicate].iloc[-1]
        expected = found.p, found.estimate, *found.interval, 1 - keys.get("alpha", 0.05)
        assert last[["p", "estimate", "lower", "upper", "level"]].tolist() == pytest.approx(
            expected, abs=1e-6
        )
        limits = repeated.loc[repeated.replicate == replicate, ["lower", "upper"]].to_numpy()
        assert limits == pytest.approx(found.repeated_intervals, abs=1e-6)


def test_after_a_resizing_the_two_parts_keep_their_weights():
    rule = TEST | {"use": "promising_zone", "zone": [0, 1], "max_patients": 400, "sd": 2}
    results = run(
        6,
        truth=NORMAL | {"difference": 0.5},
        looks=at("readings", 40, 100),
        rule=rule,
        block_size=2,
    )
    first, last = (results.looks.query("look == @k").set_index("replicate") for k in (1, 2))
    last = last[(last.readings > 100) & (last.readings % 2 == 0)]
    assert len(last)
    found = of(results, "repeated").query("look == 2").set_index("replicate").loc[last.index]
    then, now = 40 / 16, last.readings / 16
    z1 = first.z[last.index]
    z2 = (last.unweighted_z * np.sqrt(now) - z1 * math.sqrt(then)) / np.sqrt(now - then)
    for limit, side in ((found.lower, 1), (found.upper, -1)):
        parts = z1 - limit * math.sqrt(then), z2 - limit * np.sqrt(now - then)
        weighted = math.sqrt(0.4) * parts[0] + math.sqrt(0.6) * parts[1]
        assert weighted.tolist() == pytest.approx((side * last.bound).tolist(), abs=1e-6)


def test_asking_for_them_changes_no_decision_and_nobody_gets_them_unasked():
    given = {"truth": exponential(0.6), "looks": at("events", 20, 40, 60)}
    asked = run(10, rule=TEST, **given)
    plain = run(10, rule=TEST | {"adjusted_estimates": False}, **given)
    assert asked.looks.equals(plain.looks) and asked.trials.equals(plain.trials)
    assert plain.estimates.empty and len(of(asked, "repeated")) == len(asked.looks)


def test_estimation_judges_the_given_interval_and_counts_a_dropped_arm():
    rule = TEST | {"multiplicity": "bonferroni", "futility_z": [0.5, 0.5]}
    truth = NORMAL | {"difference": {"low": 0, "high": 1}}
    results = run(31, arms=DOSES, truth=truth, looks=READ, rule=rule)
    table = results.estimation().set_index(["arm", "method", "after_overrun"])
    row = table.loc["low", "median_unbiased", False]
    last = of(results, "median_unbiased").query("arm == 'low'").groupby("replicate").last()
    assert (last.look.to_numpy() < results.trials.last_look).any()
    assert (row.trials, row.level) == (31, pytest.approx(0.975))
    assert row.coverage == pytest.approx(((last.lower <= 0) & (last.upper >= 0)).mean())
    assert row.width == pytest.approx((last.upper - last.lower).mean())
    assert row.median_bias == pytest.approx(last.estimate.median())


def test_the_error_of_a_median_is_that_of_normal_estimates():
    observer = Spy(lambda look: Decision.proceed().estimate(look.rng.normal(), 1, "difference"))
    given = {"truth": NORMAL, "patients": 2, "looks": at("readings", 2), "observers": [observer]}
    row = run(1500, **given).estimation().iloc[0]
    # It rests on the spacing of 76 estimates, so its own relative error is 1 / √76.
    assert row.median_bias_se == pytest.approx(math.sqrt(math.pi / 2 / 1500), rel=4 / math.sqrt(76))


def test_data_that_bound_nothing_give_the_ends_of_the_scale():
    results = run(3, truth=exponential(1e-6), looks=at("events", 5), rule=TEST)
    found = of(results, "median_unbiased")
    assert (found.estimate == -math.inf).all() and np.isfinite(found.upper).all()
    assert results.estimation().trials.tolist() == [3] * 4
    truth = {"use": "binary", "probability": {"control": 0, "treatment": 1}}
    found = of(run(1, truth=truth, looks=at("readings", 10), rule=TEST), "median_unbiased").iloc[0]
    assert 0 < found.lower < found.upper == 1


def test_a_weighted_test_has_no_estimate_to_adjust():
    with pytest.raises(ScenarioError, match=r"adjusted_estimates: .*no one hazard ratio"):
        scenario(rule=TEST | {"gamma": 1})


@pytest.mark.parametrize(
    "given",
    [
        {"interval": (1, 0)},
        {"interval": (0, math.nan)},
        {"interval": 1},
        {"p": 2},
        {"interval": (0, 1), "level": 95},
    ],
)
def test_an_interval_or_p_that_cannot_be_is_refused(given):
    with pytest.raises(ScenarioError):
        Decision.proceed().estimate(0.5, 1, "difference", **given)
