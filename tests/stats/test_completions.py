from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from statsmodels.duration.hazard_regression import PHReg

from tests.stats.survival import plain_logrank
from trialsim.stats import cox, logrank
from trialsim.stats.survival.completions import analyse_completions


def cut_by_hand(entry, time, event, arm, events, date, test):
    dates = np.sort((entry + time)[event & np.isfinite(entry + time)])
    cutoff = np.inf if date is None else date
    if events is not None and len(dates) >= events:
        cutoff = min(cutoff, dates[events - 1])
    inside = (entry <= cutoff) & np.isfinite(entry)
    entry, time, event, arm = entry[inside], time[inside], event[inside], arm[inside]
    seen = event & (entry + time <= cutoff) & np.isfinite(time)
    followed = np.where(seen, time, np.minimum(time, cutoff - entry))
    if test == "cox":
        fit = cox(np.minimum(followed, 1e9), seen, arm)
        return fit.z, fit.log_hr, fit.se, cutoff, seen.sum()
    z, variance = plain_logrank(followed, seen, arm)
    peto = (-z / variance**0.5, variance**-0.5) if variance else (0, np.inf)
    return z, *peto, cutoff, seen.sum()


@pytest.mark.parametrize("test", ["logrank", "cox"])
@pytest.mark.parametrize("per_completion", [False, True])
@pytest.mark.parametrize(
    ("events", "date"), [(40, None), (None, 15), (40, 22), (10**30, None), (500, 30), (None, None)]
)
def test_matches_cutting_by_hand(events, date, per_completion, test):
    rng = np.random.default_rng(0)
    shape = (8, 100)
    layout = shape if per_completion else shape[1:]
    entry, arm = rng.uniform(-3, 24, layout), rng.integers(0, 2, layout)
    time = np.where(rng.random(shape) < 0.1, np.inf, rng.exponential(12, shape))
    event = rng.random(shape) < 0.9
    result = analyse_completions(entry, time, event, arm, events=events, date=date, test=test)
    rows = zip(*np.broadcast_arrays(entry, time, event, arm), strict=True)
    expected = [cut_by_hand(*row, events, date, test) for row in rows]
    assert np.transpose(result) == approx(np.array(expected), abs=1e-10)


MONTHS = st.integers(0, 6).map(float) | st.just(np.inf)


@given(
    st.lists(st.tuples(MONTHS, MONTHS, st.booleans(), st.integers(0, 1)), min_size=1, max_size=50),
    st.none() | st.integers(1, 12),
    st.none() | st.integers(-1, 10),
    st.sampled_from(["logrank", "cox"]),
)
def test_ties_and_infinities_match_cutting_by_hand(rows, events, date, test):
    entry, time, event, arm = map(np.array, zip(*rows, strict=True))
    result = analyse_completions(entry, [time], [event], arm, events=events, date=date, test=test)
    assert np.ravel(result) == approx(
        cut_by_hand(entry, time, event, arm, events, date, test), abs=1e-10
    )


def test_cox_fits_of_tied_and_cut_trials_match_statsmodels():
    rng = np.random.default_rng(0)
    entry, arm = np.arange(120) // 10, np.arange(120) % 2
    time = np.ceil(rng.exponential(10 + 8 * arm, (3, 120)))
    result = analyse_completions(entry, time, time > 0, arm, date=20, test="cox")
    for row, log_hr, se in zip(time, result.log_hr, result.se, strict=True):
        fit = PHReg(
            np.minimum(row, 20 - entry), arm[:, None], row <= 20 - entry, ties="efron"
        ).fit()
        assert (log_hr, se) == approx((fit.params[0], fit.bse[0]), abs=1e-6)


def test_rounding_loses_neither_the_last_event_nor_its_risk_set():
    time = np.random.default_rng(0).exponential(1, (200, 30))
    arm, entry = np.arange(30) % 2, 1000.1
    tenth = np.sort(time)[:, 9]
    assert any(Fraction(entry + t) - Fraction(entry) < t for t in tenth)
    result = analyse_completions(np.full(30, entry), time, time > 0, arm, events=10)
    assert (result.events == 10).all()
    expected = [
        logrank(np.minimum(t, last), t <= last, arm).z for t, last in zip(time, tenth, strict=True)
    ]
    assert result.z == approx(expected, abs=1e-12)


def test_events_tied_with_the_cutoff_all_count():
    result = analyse_completions([0] * 5, [[1, 2, 2, 2, 3]], [[1] * 5], [0, 1, 0, 1, 0], events=3)
    assert (result.cutoff[0], result.events[0]) == (2, 4)


def test_no_patients_or_no_completions():
    assert np.ravel(analyse_completions([], [[]], [[]], [], date=3)).tolist() == [
        0,
        0,
        np.inf,
        3,
        0,
    ]
    assert analyse_completions([0], np.ones((0, 1)), np.ones((0, 1)), [1]).z.shape == (0,)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"time": [1, 2]}, "time has shape"),
        ({"time": [[1, np.nan]]}, r"time\[0, 1\] is nan"),
        ({"time": [[-1, 2]]}, r"time\[0, 0\] is -1"),
        ({"event": [[1, 3]]}, r"event\[0, 1\] is 3"),
        ({"entry": [0, np.nan]}, r"entry\[1\] is nan"),
        ({"entry": [0, 1, 2]}, "entry has shape"),
        ({"arm": np.array([0, 2])}, r"arm\[1\] is 2"),
        ({"test": "wald"}, "test is 'wald'"),
        ({"events": 0}, "events is 0"),
        ({"events": 1.5}, "events is 1.5"),
        ({"date": np.nan}, "date is nan"),
    ],
)
def test_bad_input_is_named(change, message):
    good = {"entry": [0, 1], "time": [[1, 2]], "event": [[1, 1]], "arm": [0, 1]}
    with pytest.raises(ValueError, match=message):
        analyse_completions(**good | change)
