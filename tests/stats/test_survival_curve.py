import math

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import stats
from statsmodels.duration.survfunc import SurvfuncRight

from tests.stats.survival import PATIENTS, trial
from trialsim.stats.survival.curve import kaplan_meier, milestone_difference, rmst_difference


@pytest.mark.parametrize("decimals", [0, 9])
@pytest.mark.filterwarnings("ignore:The confidence interval is undefined")
def test_the_curve_is_that_of_scipy_and_statsmodels(decimals):
    time, event, _ = trial()
    time = np.round(time, decimals)
    curve, at = kaplan_meier(time, event), np.unique(time)[:, None]
    assert curve.at_risk.tolist() == (time >= at).sum(axis=1).tolist()
    assert curve.events.tolist() == ((time == at) & event).sum(axis=1).tolist()
    assert curve.censored.tolist() == ((time == at) & ~event).sum(axis=1).tolist()

    fitted = stats.ecdf(stats.CensoredData.right_censored(time, ~event)).sf
    np.testing.assert_allclose(curve.survival, fitted.probabilities, 1e-10)
    limits = fitted.confidence_interval(method="log-log")
    inside = (curve.survival > 0) & (curve.survival < 1)  # SciPy gives no limits at the ends
    for ours, theirs in zip(curve.band(), (limits.low, limits.high), strict=True):
        np.testing.assert_allclose(ours[inside], theirs.probabilities[inside], 1e-9)
    steps = np.array([0, *curve.time[curve.time < 24], 24])
    area = fitted.evaluate(steps[:-1]) @ np.diff(steps)
    assert curve.restricted_mean(24).estimate == pytest.approx(area, rel=1e-9)

    other = SurvfuncRight(time, event)
    assert curve.median() == (other.quantile(0.5), *other.quantile_ci(0.5, method="cloglog"))


def test_without_censoring_the_errors_are_those_of_means():
    time, _, arm = trial()
    event = np.ones(len(time))
    for test, values in ((rmst_difference, np.minimum(time, 9)), (milestone_difference, time > 9)):
        groups = [values[arm == code] for code in (0, 1)]
        found = test(time, event, arm, 9)
        assert found.estimate == pytest.approx(groups[1].mean() - groups[0].mean())
        assert found.se == pytest.approx(math.sqrt(sum(g.var() / len(g) for g in groups)))
        assert found.z == pytest.approx(found.estimate / found.se)


def test_a_curve_by_hand():
    curve = kaplan_meier([1, 2, 2, 4, 6], [1, 1, 0, 1, 0])
    assert curve.at(2) == pytest.approx((0.6, 0.6 * math.sqrt(1 / 20 + 1 / 12)))
    assert curve.at(0.5) == (1, 0)
    assert curve.restricted_mean(5).estimate == pytest.approx(1 + 0.8 + 2 * 0.6 + 0.3)
    assert curve.quantile(0.4).estimate == 3  # the curve runs along 0.6 from 2 to 4
    assert curve.quantile(0.9).estimate == math.inf
    assert curve.at_risk_at([0, 2, 3, 7]).tolist() == [5, 4, 2, 0]
    assert [curve.followed_to(t) for t in (2, 5, 7)] == pytest.approx([5, 10 / 3, 0])


def test_a_curve_that_reaches_zero_is_known_for_ever():
    curve = kaplan_meier([1, 3], [1, 1])
    assert curve.at(9) == (0, 0)
    assert curve.restricted_mean(9) == pytest.approx((2, math.sqrt(0.5)))
    assert curve.followed_to(9) == 2


def test_no_patients_or_no_events():
    assert kaplan_meier([], []).median() == (math.inf,) * 3
    assert rmst_difference([5, 5], [0, 0], [0, 1], 4)[:4] == (0, 0, 0, False)


@settings(max_examples=40)
@given(PATIENTS)
def test_limits_hold_the_curve(patients):
    curve = kaplan_meier(np.minimum(patients[0], 1e9), patients[1])
    alive = curve.survival > 0
    for transform in ("log-log", "log", "plain"):
        lower, upper = curve.band(transform=transform)
        assert ((lower <= curve.survival) & (curve.survival <= upper))[alive].all()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: rmst_difference([1, 9], [0, 1], [0, 1], 5), "follow-up ends at 1"),
        (lambda: rmst_difference([1, 9], [1, 1], [0, 1], -1), "tau is -1"),
        (lambda: rmst_difference([1, 9], [1, 1], [1, 1], 1), "no patients"),
        (lambda: milestone_difference([1, 9], [1, 1], np.array([0, 2]), 1), r"arm\[1\] is 2"),
        (lambda: kaplan_meier([1, math.nan], [1, 1]), r"time\[1\] is nan"),
        (lambda: kaplan_meier([1, 2], [1, 2]), r"event\[1\] is 2"),
        (lambda: kaplan_meier([1], [1]).band(level=95), "level is 95"),
        (lambda: kaplan_meier([1], [1]).median(transform="logit"), "choose from"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(ValueError, match=words):
        call()
