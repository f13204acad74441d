import functools

import pytest

from tests.validation.sections import _go_nogo_priors as priors
from tests.validation.sections import _go_nogo_trials as trials
from tests.validation.sections import go_nogo_search


@pytest.mark.slow
@pytest.mark.parametrize(
    "run",
    [
        functools.partial(trials.designs, 300),
        functools.partial(trials.three_way, 300),
        functools.partial(trials.drift, 200, hazards=[2.5]),
        functools.partial(trials.weibull, 200, shapes=[3 / 2]),
        functools.partial(priors.fits, 10),
        functools.partial(priors.worked_examples),
        functools.partial(priors.against_a_grid, "The paper's hazards"),
    ],
    ids=lambda run: run.func.__name__,
)
def test_the_quick_form_agrees(run):
    figures = list(run())
    assert figures
    assert [figure for figure in figures if not figure.agrees] == []


def test_a_control_that_has_drifted_is_seen_to_disagree():
    right, drifted = (trials.Run(300, 1, [], hazard=hazard) for hazard in (3, 2.5))
    right.plain = drifted.plain
    assert not all(each.agrees for each in right.rates(""))


@pytest.mark.slow
def test_the_search_finds_a_trial_that_meets_both_targets():
    figures = {each.name: each for each in go_nogo_search.smallest(300)}
    assert figures["margin"].obtained == pytest.approx(0.87, abs=0.05)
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
