"""The models of repeated visits, recurrent events and ordinal scales, and dose-response curves."""

import numpy as np
import pytest
from scipy import special, stats

import trialsim
from tests.support import assert_mean, scenario
from trialsim import ScenarioError
from trialsim.scenario.compiled import compiled

ARMS = ("control", "treatment")
MATRIX = [[1, 0.6, 0.5], [0.6, 1, 0.8], [0.5, 0.8, 1]]
VISITS = {"use": "repeated", "visits": [1, 3, 6], "mean": [1, 2, 3], "sd": [0.5, 1, 2]}
VISITS |= {"correlation": MATRIX, "difference": 1, "onset": [0.2, 0.5, 1]}
COUNT = {"use": "count", "rate": "3 per year", "dispersion": 0.5, "rate_ratio": 0.6}
SCALE = {"use": "ordinal", "probabilities": [0.1, 0, 0.5, 0.4], "odds_ratio": 2, "first": 1}
END = [{"wait": 12, "after": "accrual_closes"}]


def made(truth, patients=40_000, endpoint=None, **more):
    endpoint = {"at": 12, **(endpoint or {})} if "count" in str(truth) else endpoint or {}
    top = {"endpoints": {"y": endpoint}, **more.pop("top", {})}
    given = {"operations": {"accrual": {"over": 10}}, "looks": END, **more}
    return scenario(truth=truth | {"endpoint": "y"}, top=top, patients=patients, **given)


def seen(*arguments, **more):
    return trialsim.look_at(made(*arguments, **more), look=1).data["y"]


def truth_of(*arguments, **more):
    return compiled(made(*arguments, **more)).truths["truth"]


def test_visits_have_their_means_and_covariance():
    data = seen(VISITS)
    for arm, means in enumerate(([1, 2, 3], [1.2, 2.5, 4])):
        scores = (data.values[data.arm == arm] - means) / VISITS["sd"]
        for j, k in np.ndindex(3, 3):
            assert_mean(scores[:, j], 0)
            assert_mean(scores[:, j] * scores[:, k], MATRIX[j][k])


def test_leaving_follows_the_last_reading_and_is_for_good():
    data = seen(VISITS | {"dropout": {"probability": 0.2, "odds_ratio": 0.3}})
    first, second, third = data.values.T
    chance = special.expit(special.logit(0.2) + np.log(0.3) * (first - 1) / 0.5)
    assert_mean((np.isnan(second) - chance) * (first < 1), 0)
    assert_mean((np.isnan(second) - chance) * (first > 1), 0)
    assert np.isnan(third[np.isnan(second)]).all()


def test_a_visit_is_known_once_it_is_held_and_reported():
    operations = {"accrual": {"over": 10}, "reporting_lag": 0.5}
    data = seen(VISITS, 2000, {"missed": 0.1}, operations=operations, looks=[{"month": 8}])
    for values, month in zip(data.values.T, VISITS["visits"], strict=True):
        is_due = data.entry + month + 0.5 <= 8
        assert np.isnan(values[~is_due]).all()
        assert_mean(np.isnan(values[is_due]) * 1.0, 0.1)


def test_counts_are_negative_binomial():
    data = seen(COUNT)
    for arm, mean in enumerate((3, 1.8)):
        for count in range(6):
            expected = stats.nbinom.pmf(count, 2, 2 / (2 + mean))
            assert_mean((data.count[data.arm == arm] == count) * 1.0, expected)


@pytest.mark.parametrize("endpoint", [{}, {"visits": [3, 6, 9, 12], "missed": 0.2}])
def test_an_unfinished_patient_gives_the_exposure_whose_events_are_known(endpoint):
    """Exposure that ran on through the lag, or past the last visit, would lower the rate."""
    lag, dropout = {"draw": "exponential", "mean": 1}, {"probability": 0.3, "by": 12}
    operations = {"accrual": {"over": 10}, "reporting_lag": lag, "dropout": dropout}
    data = seen(COUNT, endpoint=endpoint, operations=operations, looks=[{"month": 9}])
    assert data.pending.all() and data.exposure.max() < 9
    assert_mean(data.count - np.array([0.25, 0.15])[data.arm] * data.exposure, 0)


def test_a_look_can_wait_for_recurrences():
    assert seen(COUNT, 200, looks=[{"events": 300}]).count.sum() == 300


def test_an_odds_ratio_holds_at_every_cut():
    data = seen(SCALE)
    assert set(data.value) == {1, 3, 4}
    for cut, odds in ((1, 9), (3, 0.4 / 0.6)):
        for arm in (0, 1):
            own = odds * 2**arm
            assert_mean((data.value[data.arm == arm] > cut) * 1.0, own / (1 + own))


def test_odds_that_are_not_proportional_give_a_range():
    shares = {"control": [0.25, 0.25, 0.5], "treatment": [0.1, 0.4, 0.5]}
    truth = truth_of({"use": "ordinal", "probabilities": shares})
    assert truth.effect("y", "treatment", None) == pytest.approx((1, 3))


@pytest.mark.parametrize(
    ("truth", "wanted"), [(VISITS, 0), (VISITS, 0.3), (COUNT, 1), (SCALE, 1), (SCALE, 0.8)]
)
def test_a_null_has_its_effect_exactly(truth, wanted):
    (model,) = truth_of(truth).models
    assert (
        model.with_effects({"y": {"treatment": wanted}}, ARMS).effect("y", "treatment", ARMS)
        == wanted
    )


def test_an_effect_that_fades_is_kept_as_a_null():
    (model,) = truth_of(VISITS | {"onset": [1, 1, 0]}).models
    assert model.with_effects({"y": {"treatment": 0}}, ARMS).mean["treatment"] == (2, 3, 3)


@pytest.mark.parametrize(
    ("truth", "key", "curve", "expected"),
    [
        (VISITS, "difference", {"curve": "emax", "ed50": 1, "times": 0.6}, [0.3, 0.45]),
        (VISITS, "difference", {"curve": "emax", "ed50": 1, "largest": 0.6}, [0.4, 0.6]),
        # Its peak is at a dose of 2, which no arm has.
        (VISITS, "difference", {"curve": "quadratic", "delta": -0.25, "largest": -4}, [-3, -3]),
        (COUNT, "rate_ratio", {"curve": "linear", "largest": 0.125}, [0.5, 0.125]),
    ],
)
def test_a_curve_gives_each_arms_effect(truth, key, curve, expected, tmp_path):
    given = made(truth | {key: curve}, 30, arms=["none", "low", "high"], top={"doses": [0, 1, 3]})
    given.set("designs.design.rule", {"use": "effect"}).save(tmp_path / "saved.yaml")
    found = compiled(trialsim.load(tmp_path / "saved.yaml")).truths["truth"]
    assert [found.effect("y", arm, None) for arm in ("low", "high")] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("truth", "more", "told"),
    [
        (VISITS | {"correlation": -0.6}, {}, "correlation.*cannot all hold"),
        (
            VISITS | {"correlation": [[1, 0.9, 0], [0.9, 1, 0.9], [0, 0.9, 1]]},
            {},
            "cannot all hold",
        ),
        (VISITS | {"correlation": [[1, 0.5], [0.5, 1]]}, {}, "3 rows of 3"),
        (VISITS | {"visits": [1, 6, 3]}, {}, "must rise"),
        (VISITS | {"sd": [1, 2]}, {}, "sd.*got 2 for 3 visits"),
        (VISITS, {"endpoint": {"window": 1.5}}, "could change places"),
        (VISITS, {"top": {"doses": [2, 1]}}, "doses.*in order"),
        (VISITS | {"difference": {"curve": "linear", "largest": 1}}, {}, "Add doses"),
        (COUNT, {"endpoint": {"at": None}}, "how long each patient is followed"),
        (COUNT | {"rate": 0}, {}, "rate above 0"),
        (SCALE | {"probabilities": [0.5, 0.4]}, {}, "add up to 0.9"),
    ],
)
def test_refusals(truth, more, told):
    with pytest.raises(ScenarioError, match=told):
        made(truth, **more)


@pytest.mark.parametrize(
    ("truth", "drift", "means"),
    [(VISITS, {"difference": [0, 2]}, (3, 5)), (COUNT, {"rate_ratio": [1, 2]}, (3, 6))],
)
def test_the_control_drifts(truth, drift, means):
    model = {
        "use": "drift",
        "model": truth | {"endpoint": "y"},
        "months": [0, 5],
        "between": "step",
    }
    given = made(truth).set("truths.truth", model | drift)
    data = trialsim.look_at(given, look=1).data["y"]
    for is_late, mean in enumerate(means):
        assert_mean(data.value[(data.arm == 0) & ((data.entry > 5) == is_late)], mean)


def test_a_trial_that_ends_on_recurrences_does_not_count_on_all_its_patients():
    given = {"looks": [{"events": 100}, {"events": 200}], "operations": {"accrual": {"rate": 25}}}
    small, large = (
        trialsim.simulate(
            made(COUNT, size, rule={"use": "group_sequential"}, **given), replicates=1
        )
        for size in (400, 1600)
    )
    assert small.looks.bound[0] == large.looks.bound[0] < 3.5
    with pytest.raises(ScenarioError, match="how many patients will have finished"):
        made(COUNT, rule={"use": "conditional_power", "futility": 0.1}, **given)
