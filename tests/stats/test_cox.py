import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from pytest import approx
from statsmodels.duration.hazard_regression import PHReg

from tests.stats.survival import PATIENTS, trial
from trialsim.stats import cox


def log_likelihood(log_hr, time, event, arm, strata):
    risk, total = np.exp(log_hr * arm), log_hr * arm[event].sum()
    for t, stratum in set(zip(time[event], strata[event], strict=True)):
        at_risk = (time >= t) & (strata == stratum)
        dying = at_risk & event & (time == t)
        gone = np.arange(dying.sum()) / dying.sum()
        total -= np.log(risk[at_risk].sum() - gone * risk[dying].sum()).sum()
    return total


@pytest.mark.parametrize("category", ["cox", "stratified_cox"])
def test_real_data_match_r_survival(reference_cases, category):
    for data, _, expected in reference_cases(category):
        strata = data.stratum if category == "stratified_cox" else None
        result = cox(data.time, data.event, data.arm, strata=strata)
        assert result.log_hr == approx(expected["efron"]["log_hr"], abs=1e-7)
        assert result.se == approx(expected["efron"]["se"], abs=1e-7)


@pytest.mark.parametrize("strata", [None, "site"])
def test_tied_data_match_statsmodels(strata):
    time, event, arm = trial(hazard_ratio=0.5)
    data = pd.DataFrame({"time": np.ceil(time), "event": event, "arm": arm})
    if strata:
        data[strata] = np.arange(len(data)) % 3
    fit = PHReg(data.time, data[["arm"]], event, strata=data.get(strata), ties="efron").fit()
    result = cox(data.time, event, arm, strata=data.get(strata))
    assert result.log_hr == approx(fit.params[0], abs=1e-6)
    assert result.se == approx(fit.bse[0], abs=1e-6)
    assert result.z == -result.log_hr / result.se > 0


@given(PATIENTS)
def test_estimate_is_where_the_likelihood_is_highest(patients):
    time, event, arm, strata = patients
    result = cox(time, event, arm, strata=strata)
    assert cox(time, event, 1 - arm, strata=strata).log_hr == approx(-result.log_hr, abs=1e-8)
    centre = result.log_hr if result.estimable else math.copysign(8, result.log_hr)
    below, at, above = (log_likelihood(centre + h, *patients) for h in (-1e-3, 0, 1e-3))
    if result.estimable:
        assert (above - below) / 2e-3 == approx(0, abs=1e-5)
        assert (2 * at - above - below) / 1e-6 == approx(result.se**-2, rel=1e-4)
    else:
        assert (result.se, result.z) == (math.inf, 0)
        assert np.sign(round(above - below, 11)) == np.sign(result.log_hr)


def test_very_unequal_arms():
    # One control event among n controls and one treated patient, who has the next event.
    n = 100_000
    result = cox([1, 2] + [3] * (n - 1), [1, 1] + [0] * (n - 1), [0, 1] + [0] * (n - 1))
    assert result.log_hr == approx(math.log(n * (n - 1)) / 2)


def test_one_arm_without_events_is_not_estimable():
    time, event, arm = [1, 2, 3, 4, 4, 4, 4, 4], [1, 1, 1, 0, 0, 0, 0, 0], [0] * 4 + [1] * 4
    assert cox(time, event, arm) == (-math.inf, math.inf, 0, False)
    assert cox(time, event, arm[::-1]) == (math.inf, math.inf, 0, False)


def test_events_in_both_arms_can_still_be_monotone():
    assert cox([1, 2, 3, 4], [1, 1, 1, 1], [0, 0, 1, 1]) == (-math.inf, math.inf, 0, False)


@pytest.mark.parametrize("data", [([], [], []), ([1, 2], [0, 0], [0, 1]), ([1, 2], [1, 1], [0, 0])])
def test_no_information(data):
    assert cox(*data) == (0, math.inf, 0, False)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match=r"time\[1\] is -2"):
        cox([1, -2], [1, 1], [0, 1])
