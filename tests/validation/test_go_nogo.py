import functools

import pytest

from tests.validation.sections import _go_nogo_trials as trials
from tests.validation.sections import go_nogo_search


@pytest.mark.slow
@pytest.mark.parametrize(
    "run",
    [
        functools.partial(trials.main_design, 500),
        functools.partial(trials.three_way, 500),
        functools.partial(trials.durations, 500),
        functools.partial(trials.comparators, 100),
        functools.partial(trials.other_designs, 100),
        functools.partial(trials.drift, 200, hazards=[2.5]),
        functools.partial(trials.weibull, 100, shapes=[3 / 2]),
    ],
    ids=lambda run: run.func.__name__,
)
def test_the_error_rates_and_durations(run):
    """Their tolerances have grown already, with the shortness of the run."""
    assert [figure for figure in run() if not figure.agrees] == []


@pytest.mark.slow
def test_the_search_finds_a_trial_that_meets_both_targets():
    figures = {each.name: each for each in go_nogo_search.smallest(300)}
    assert figures["margin, check"].obtained == pytest.approx(0.87, abs=0.05)
    assert figures["FPR"].obtained < 0.2 + 4 * figures["FPR"].error
    assert figures["TPR"].obtained > 0.8 - 4 * figures["TPR"].error


@pytest.mark.slow
def test_a_size_that_is_ample_without_drift_cannot_hold_the_error_with_it():
    plain, drifting = (
        go_nogo_search.search("", 2, [120], 300, 1, hazards=hazards)
        for hazards in ([3], [2.5, 3.5])
    )
    assert plain[0].obtained == 120
    assert "no size is feasible" in drifting[0].name
