"""Inference after stopping. rpact's seven cases are in the validation section."""

import math

import numpy as np
import pytest

from tests.rules.helpers import assert_share
from trialsim.stats import efficacy_bounds, sequential_inference

LEVELS = np.array([10.0, 20, 30, 40, 50])
POCOCK = efficacy_bounds(LEVELS, 0.025, "pocock")
FUTILITY = np.array([0, 0.5, 1, 1.5])


def trials(effect, count, futility):
    """Each one's Z at every look, and the place of the look at which it stops."""
    steps = np.random.default_rng(1).normal(effect * 10, math.sqrt(10), (count, 5))
    z = steps.cumsum(axis=1) / np.sqrt(LEVELS)
    return z, ((z > POCOCK) | (z < [*futility, math.inf])).argmax(axis=1)


def test_each_limit_is_the_effect_under_which_simulated_trials_do_as_well_so_often():
    seen = [1.0, 2.0, 3.1]
    given = {"futility": FUTILITY[:2], "binding": True}
    found = sequential_inference(LEVELS[:3], seen, POCOCK[:3], **given)
    low, high = found.interval
    for effect, chance in ((0, found.p), (low, 0.025), (found.estimate, 0.5), (high, 0.975)):
        z, ends = trials(effect, 200_000, FUTILITY)
        won_earlier = (ends < 2) & (z[np.arange(len(z)), ends] > POCOCK[ends])
        assert_share(won_earlier | ((ends >= 2) & (z[:, 2] >= seen[-1])), chance)


@pytest.mark.slow
def test_stops_that_do_not_bind_still_leave_the_upper_limit_right():
    """Neither the unadjusted limit nor one that leaves those stops out is."""
    effect = 0.45  # large enough for each look to stop a few per cent for futility
    z, ends = trials(effect, 4000, FUTILITY)
    last, errors = z[np.arange(len(z)), ends], LEVELS[ends] ** -0.5
    unadjusted = (last + 1.96) * errors
    adjusted, left_out = unadjusted.copy(), unadjusted.copy()
    for i in np.flatnonzero(last < POCOCK[ends]):  # a win's upper limit is far above this effect
        count = ends[i] + 1
        held = LEVELS[:count], z[i, :count], POCOCK[:count]
        adjusted[i] = sequential_inference(*held, futility=FUTILITY[: count - 1]).interval[1]
        left_out[i] = sequential_inference(*held).interval[1]
    assert_share(adjusted < effect, 0.025)
    for limits in (unadjusted, left_out):
        with pytest.raises(AssertionError):
            assert_share(limits < effect, 0.025)


def test_futility_that_does_not_bind_moves_nothing_else_and_nothing_once_overruled():
    held = LEVELS[:3], [0.3, 1.0, 2.9], POCOCK[:3]
    plain, obeyed = sequential_inference(*held), sequential_inference(*held, futility=[0, 0.5])
    assert (obeyed.p, obeyed.estimate, obeyed.interval[0]) == (*plain[:2], plain.interval[0])
    assert obeyed.interval[1] > plain.interval[1]
    assert sequential_inference(*held, futility=[0.5, 1.5]).interval == plain.interval


@pytest.mark.parametrize("side", [1, -1])
def test_a_two_sided_test_agrees_with_rpact_under_benefit_and_harm(side):
    """rpact 4.4.0, with asP at a two-sided 0.05, and 100 and then 200 of 300 events.

    It adjusts only above the upper bound, so harm is set beside the mirror image of that.
    """
    z, bounds = [1.2 * side, 2.6 * side], [2.27942824, 2.29491114]
    found = sequential_inference([25, 50], z, bounds, alpha=0.05, two_sided=True)
    assert found.p == pytest.approx(0.0284127757, abs=1e-6)
    ratios = np.exp(side * np.array([found.estimate, *found.interval[::side]]))
    assert ratios == pytest.approx([1.41538892, 1.04070736, 1.88413258], abs=1e-5)


@pytest.mark.parametrize("gap", [-1e-4, 1e-4])
def test_the_p_value_and_the_interval_agree_with_the_test(gap):
    found = sequential_inference(LEVELS, [0, 0, 0, 0, POCOCK[-1] + gap], POCOCK)
    assert (found.p < 0.025) == (found.interval[0] > 0) == (gap > 0)
    assert (found.repeated_intervals[-1, 0] > 0) == (gap > 0)


def test_looks_after_a_crossing_add_only_repeated_intervals():
    stopped = sequential_inference(LEVELS[:2], [1, 3], POCOCK[:2])
    went_on = sequential_inference(LEVELS[:3], [1, 3, 0], POCOCK[:3])
    assert went_on[:3] == stopped[:3] and (went_on.look, len(went_on.repeated_intervals)) == (2, 3)


def test_a_look_without_a_bound_is_as_if_it_had_not_been():
    found = sequential_inference([10, 40], [5, 2], [math.inf, 1.96])
    assert found.interval == pytest.approx((np.array([-1.959964, 1.959964]) + 2) / math.sqrt(40))
    assert found.repeated_intervals[0].tolist() == [-math.inf, math.inf]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"information": [0, 2]}, "information.0. is 0"),
        ({"information": [2, 1]}, "never fall"),
        ({"z": [1]}, "z has shape"),
        ({"z": [1, math.nan]}, "finite Z"),
        ({"efficacy": [3, 2.5, 2]}, "one for each look, here 2"),
        ({"efficacy": [-3, -2]}, "positive Z"),
        ({"futility": [0, 0]}, "look before the last"),
        ({"futility": [4]}, "not above the efficacy bound"),
        ({"binding": True}, "futility is missing"),
        ({"alpha": 0.95}, "the test's level"),
    ],
)
def test_bad_input_is_refused(given, message):
    with pytest.raises(ValueError, match=message):
        sequential_inference(**{"information": [1, 2], "z": [1, 2], "efficacy": [3, 2]} | given)
