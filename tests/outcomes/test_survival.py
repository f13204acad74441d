import itertools
import math

import numpy as np
import pytest
from scipy import stats
from statsmodels.duration.hazard_regression import PHReg

from tests.outcomes.helpers import (
    ERRORS,
    LEVEL,
    THREE,
    TWO,
    assert_share,
    patients,
    sample,
    uniforms,
)
from trialsim.outcomes import Cure, Exponential, PiecewiseExponential, Weibull

LN2, INF = math.log(2), math.inf


def both(control, treatment):
    return {"control": control, "treatment": treatment}


def effect(model):
    return model.effect("os", "treatment", TWO, None)


def weibull(median, shape):
    return stats.weibull_min(shape, scale=median / LN2 ** (1 / shape))


@pytest.mark.parametrize(
    ("model", "law"),
    [
        (Exponential(median=12, hazard_ratio=0.7), stats.expon(scale=12 / 0.7 / LN2)),
        (Exponential(hazard=both(0.0, 0.05)), stats.expon(scale=20)),
        (PiecewiseExponential(changes_at=(3, 9), hazard=(0.05,)), stats.expon(scale=20)),
        (PiecewiseExponential(changes_at=(), hazard=(0.05,)), stats.expon(scale=20)),
        (PiecewiseExponential(changes_at=(3,), hazard=(0, 0.05)), stats.expon(3, 20)),
        (Weibull(median=both(5, 9), shape=both(1, 2.5)), weibull(9, 2.5)),
        (Weibull(median=9, shape=0.5, hazard_ratio=0.5), weibull(36, 0.5)),
        (Cure(cured=0, median=9, shape=2, hazard_ratio=0.25), weibull(18, 2)),
    ],
)
def test_times_follow_their_law(model, law):
    assert stats.kstest(sample(model, "treatment")["os"], law.cdf).pvalue > LEVEL


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        Exponential(median=both(12, 18)),
        Weibull(median=both(12, 15), shape=2),
        PiecewiseExponential(changes_at=(4,), hazard=(0.2, 0.03), hazard_ratio=(0.7,)),
    ],
)
def test_a_cox_model_finds_the_stated_effect(model):
    arm = np.arange(6000) % 2
    time = model.outcomes(patients(arm), uniforms(6000))["os"]
    fit = PHReg(time, arm[:, None]).fit()
    assert abs(fit.params[0] - math.log(effect(model))) < ERRORS * fit.bse[0]


@pytest.mark.parametrize(
    "model",
    [
        Exponential(median=12, hazard_ratio=1.5),
        PiecewiseExponential(changes_at=(4, 8), hazard=(0.1, 0, 0.1), hazard_ratio=(2, 1, 1.5)),
        Weibull(median=12, shape=2, hazard_ratio=1.5),
        Cure(cured=both(0.4, 0.2), median=12),
    ],
)
def test_a_larger_hazard_brings_each_patients_event_forward(model):
    control, treated = (sample(model, arm, n=2000)["os"] for arm in TWO)
    assert ((treated < control) | np.isinf(treated) & np.isinf(control)).all()


def test_piecewise_survival_with_a_gap():
    model = PiecewiseExponential(changes_at=(4, 6), hazard=(0.1, 0, 0.2), hazard_ratio=(1, 9, 0.5))
    time = sample(model, "treatment")["os"]
    assert not ((time > 4) & (time < 6)).any()
    for month, cumulative in [(2, 0.2), (5, 0.4), (7, 0.5), (30, 2.8)]:
        assert_share(time > month, math.exp(-cumulative))


def test_a_last_hazard_of_zero_leaves_some_event_free():
    model = PiecewiseExponential(changes_at=(6, 30), hazard=(0.001, 0.05, 0))
    evenly = (np.arange(100_000) + 0.5) / 100_000
    time = model.outcomes(patients(np.zeros(100_000)), lambda name: evenly)["os"]
    assert round(np.isinf(time).mean(), 4) == 0.2994
    assert time[np.isfinite(time)].max() <= 30


def test_cure_is_a_mixture():
    model = Cure(cured=both(0.1, 0.4), median=9, shape=2, hazard_ratio=0.25)
    time = sample(model, "treatment")["os"]
    assert_share(np.isinf(time), 0.4)
    assert stats.kstest(time[np.isfinite(time)], weibull(18, 2).cdf).pvalue > LEVEL


@pytest.mark.parametrize(
    "model",
    [
        Exponential(hazard=both(0.1, 0.0)),
        PiecewiseExponential(changes_at=(3,), hazard=both((0.1,), (0.0, 0.0))),
        Cure(cured=both(0.0, 1.0), median=3),
    ],
)
def test_an_arm_without_events(model):
    assert np.isinf(sample(model, "treatment", n=100)["os"]).all()
    assert model.can_cease(TWO) == ("os",)
    assert effect(model) == 0
    assert "median never reached" in model.describe(TWO)[1]


@pytest.mark.parametrize(
    "model",
    [
        Exponential(median=3),
        Exponential(hazard=0.1),
        PiecewiseExponential(changes_at=(3,), hazard=(0.0, 0.1)),
        Cure(cured=0.0, median=3),
    ],
)
def test_events_that_always_come(model):
    assert model.can_cease(TWO) == ()


def pieces(hazard, ratio=None):
    return PiecewiseExponential(changes_at=(4, 8), hazard=hazard, hazard_ratio=ratio)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        # A margin may equal the effect, so these are exact.
        (Exponential(median=7, hazard_ratio=1.3), 1.3),
        (Exponential(median=7, hazard_ratio=4 / 3), 4 / 3),
        (Exponential(hazard=both(0.1, 0.09)), 0.9),
        (Exponential(median=both(13, 10)), 1.3),
        (Exponential(hazard=0.0, hazard_ratio=0.5), 1),
        (Exponential(hazard=both(0.0, 0.1)), INF),
        (Weibull(median=both(10, 20), shape=2), 0.25),
        (Weibull(median=10, shape=both(1, 2)), (0, INF)),
        (pieces((0.1,), (1, 0.6, 0.8)), (0.6, 1)),
        (pieces((0, 0.1, 0), (2, 0.6, 3)), 0.6),
        (pieces((0.1,), (1.5, 0.6, 0.6)), (0.6, 1.5)),
        # An early gain that is overturned only in the long run.
        (pieces((0.1,), (0.5, 0.5, 1.1)), (0.5, 1.1)),
        # Hazards cross but survival curves do not: a lasting gain, then a harm just made up.
        (pieces((0.1,), (0.5, 1.2, 1)), (0.5, 1)),
        (pieces((0.1,), (1.3, 0.7, 1)), (1, 1.3)),
        (Cure(cured=0.3, median=9, hazard_ratio=0.7), (0.7, 1)),
        (Cure(cured=0.3, median=9, hazard_ratio=1.5), (1, 1.5)),
        (Cure(cured=0.0, median=9, hazard_ratio=0.7), 0.7),
        (Cure(cured=1.0, median=9, hazard_ratio=0.7), 1),
        (Cure(cured=both(0.2, 0.5), median=9), (0.25, 0.625)),
        (Cure(cured=both(0.0, 0.2), median=9), (0, 0.8)),
        (Cure(cured=both(0.2, 0.0), median=9), (1.25, INF)),
    ],
)
def test_effect(model, expected):
    assert effect(model) == expected


@pytest.mark.parametrize(
    ("c0", "c1", "ratio"), list(itertools.product([0, 0.2, 0.5], [0, 0.2, 0.6], [0.4, 1, 1.2, 3]))
)
def test_cure_effect_agrees_with_the_curves(c0, c1, ratio):
    t = np.geomspace(1e-5, 150, 20_000)
    laws = (c0, stats.expon()), (c1, stats.expon(scale=1 / ratio))
    s0, s1 = (c + (1 - c) * law.sf(t) for c, law in laws)
    f0, f1 = ((1 - c) * law.pdf(t) for c, law in laws)
    better, worse = (s1 > s0 + 1e-12).any(), (s1 < s0 - 1e-12).any()
    found = effect(Cure(cured=both(c0, c1), median=LN2, hazard_ratio=ratio))
    low, high = np.min(found), np.max(found)
    assert (low < 1, high > 1) == (better, worse)
    if better and worse:
        hazards = (f1 / s1) / (f0 / s0)
        # Each end is reached, or is a limit that the ratio is still nearing at the last time.
        assert low == pytest.approx(hazards.min(), rel=1e-3) or (low, hazards.argmin()) == (
            0,
            19_999,
        )
        assert high == pytest.approx(hazards.max(), rel=1e-3) or (high, hazards.argmax()) == (
            INF,
            19_999,
        )


def test_describe():
    assert Exponential(median=12, hazard_ratio={"low": 0.8, "high": 0.5}).describe(THREE) == [
        "os, control: median 12 months",
        "os, low: median 15 months, hazard ratio 0.8",
        "os, high: median 24 months, hazard ratio 0.5",
    ]
    assert Cure(cured=1 / 3, median=6, hazard_ratio=0.5).describe(TWO)[1] == (
        "os, treatment: median 24 months, 33.3% cured, median of the uncured 12 months, "
        "hazard ratio between 0.5 and inf over time (survival is never below the control's)"
    )
    assert pieces((0.1,), (2, 0.5, 0.5)).describe(TWO)[1] == (
        "os, treatment: median 3.47 months, "
        "hazard ratio between 0.5 and 2 over time (the survival curves cross)"
    )
