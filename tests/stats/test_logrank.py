import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from statsmodels.duration.survfunc import survdiff

from tests.stats.survival import PATIENTS, plain_logrank, trial
from trialsim.stats import logrank


@pytest.mark.parametrize("category", ["logrank", "stratified_logrank"])
def test_real_data_match_r_survival(reference_cases, category):
    for data, given_, expected in reference_cases(category):
        strata = data.stratum if category == "stratified_logrank" else None
        result = logrank(data.time, data.event, data.arm, strata=strata)
        assert result.z == approx(expected["z"], abs=1e-10)
        assert result.variance == approx(expected["variance"], abs=1e-10)
        assert result.events == given_["events"]


def test_weights_on_real_data_match_simtrial(reference_cases):
    for data, given_, expected in reference_cases("fleming_harrington"):
        for rho, gamma, z in zip(given_["rho"], given_["gamma"], expected["z"], strict=True):
            result = logrank(data.time, data.event, data.arm, rho=rho, gamma=gamma)
            assert result.z == approx(z, abs=1e-10)


@pytest.mark.parametrize(
    "distort",
    [
        lambda t: t,
        np.ceil,
        lambda t: np.where(t < 8, 0, t),
        lambda t: np.where(t == t.max(), 1e300, t),
        lambda t: np.exp(3 * t),
        lambda t: t * 1e-320,
    ],
    ids=["plain", "ties", "zeros", "outlier", "skewed", "subnormal"],
)
def test_matches_statsmodels_however_times_are_spread(distort):
    time, event, arm = trial(600)
    time = distort(time)
    expected, _ = survdiff(time, event, arm)
    assert logrank(time, event, arm).z ** 2 == approx(expected, rel=1e-10)


@given(PATIENTS, st.booleans(), st.sampled_from([(0, 0), (1, 0), (0, 1), (0.5, 2)]))
def test_matches_the_textbook_and_is_antisymmetric(patients, stratified, weights):
    time, event, arm, strata = patients
    options = {"strata": strata if stratified else None, "rho": weights[0], "gamma": weights[1]}
    result = logrank(time, event, arm, **options)
    assert result[:2] == approx(plain_logrank(time, event, arm, **options), abs=1e-10)
    assert result.events == event.sum()
    assert logrank(time, event, 1 - arm, **options).z == approx(-result.z, abs=1e-10)


@pytest.mark.parametrize(("rho", "gamma"), [(0, 0), (1, 0), (0, 1)])
def test_z_is_positive_when_treatment_does_better(rho, gamma):
    assert logrank(*trial(hazard_ratio=0.5), rho=rho, gamma=gamma).z > 0
    assert logrank(*trial(hazard_ratio=2), rho=rho, gamma=gamma).z < 0


def test_one_arm_without_events():
    result = logrank([1, 2, 3, 4, 4, 4, 4, 4], [1, 1, 1, 0, 0, 0, 0, 0], [0] * 4 + [1] * 4)
    assert result.z == approx(2.0525, abs=5e-5)
    assert result.informative


@pytest.mark.parametrize(
    ("time", "event", "arm"),
    [
        ([], [], []),
        ([1, 2], [0, 0], [0, 1]),
        ([1, 2], [1, 1], [1, 1]),
        ([0] * 40, [1] * 40, [0, 1] * 20),
    ],
    ids=["nobody", "no events", "one arm", "all at once"],
)
def test_no_information(time, event, arm):
    assert logrank(time, event, arm) == (0, 0, sum(event), False)
    assert logrank(time, event, arm, strata=arm) == (0, 0, sum(event), False)


def test_every_form_of_column_gives_the_same_answer():
    time, event, arm = trial(60)
    strata = np.arange(60) % 3
    expected = approx(plain_logrank(time, event, arm, strata)[0])
    names = np.array(["a", "b", "c"])[strata]
    for labels in (
        strata * 7,
        strata - 1,
        strata * 10**12,
        strata / 2,
        names,
        pd.Categorical(names),
    ):
        assert logrank(time, event, arm, strata=labels).z == expected
    for form in (
        list,
        pd.Series,
        lambda x: pd.Series(x).convert_dtypes(),
        lambda x: x.astype(float),
        lambda x: x[::-1],
        lambda x: np.frombuffer(x.tobytes(), x.dtype),  # read-only
    ):
        assert logrank(form(time), form(event), form(arm), strata=form(strata)).z == expected


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"time": [1, np.nan, 3]}, r"time\[1\] is nan"),
        ({"time": [1, 2, -3]}, r"time\[2\] is -3"),
        ({"time": [np.inf, 2, 3]}, r"time\[0\] is inf"),
        ({"time": [[1, 2, 3]]}, "time has shape"),
        ({"time": np.arange(3).astype("datetime64[D]")}, "time has .* non-numeric"),
        ({"event": [1, 2, 0]}, r"event\[1\] is 2"),
        ({"event": [1, np.nan, 0]}, r"event\[1\] is nan"),
        ({"event": [1, 0]}, "event has shape"),
        ({"arm": np.array([0, 1, 2])}, r"arm\[2\] is 2"),
        ({"arm": np.array([0, -1, 1])}, r"arm\[1\] is -1"),
        ({"arm": [0, 0.5, 1]}, r"arm\[1\] is 0.5"),
        ({"arm": ["a", "b", "a"]}, "arm has .* non-numeric"),
        ({"arm": [0, 1]}, "arm has shape"),
        ({"strata": [1, 2]}, "strata has shape"),
        ({"strata": ["a", np.nan, "b"]}, "strata has a missing"),
        ({"strata": ["a", None, "b"]}, "strata has a missing"),
        ({"strata": ["a", pd.NA, "b"]}, "strata has a missing"),
        ({"rho": -1}, "rho is -1"),
        ({"gamma": np.nan}, "gamma is nan"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        logrank(**{"time": [1, 2, 3], "event": [1, 1, 0], "arm": [0, 1, 0]} | change)
