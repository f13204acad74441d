import math

import numpy as np
import pytest

import trialsim
from tests.rules.helpers import DOSES, assert_share, at, exponential, run
from tests.support import scenario
from trialsim import ScenarioError
from trialsim.rules.confirming.pampallona_tsiatis import PampallonaTsiatis
from trialsim.stats.sequential.power_family import power_family


@pytest.mark.parametrize(("looks", "constants"), [(4, (1.9528, 0.9946)), (18, (1.9951, 1.0837))])
def test_the_constants_are_those_of_a_separate_implementation(looks, constants):
    assert power_family(looks, 0.0, 0.025, 0.2, True)[2:] == pytest.approx(constants, abs=2e-4)


def test_one_look_is_the_fixed_test():
    assert power_family(1, 0.0, 0.025, 0.1, False)[2:] == pytest.approx((1.959964, 1.281552))


@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.parametrize(
    ("looks", "shape", "alpha", "beta"), [(3, 0.5, 0.1, 0.1), (7, 0.2, 0.01, 0.3)]
)
def test_random_walks_cross_with_the_errors_asked_for(looks, shape, alpha, beta, two_sided):
    family = power_family(looks, shape, alpha, beta, two_sided)
    steps = np.arange(1, looks + 1)
    lower, upper = np.array([family.bounds(k) for k in steps]).T
    noise = np.random.default_rng(0).standard_normal((200_000, looks)).cumsum(axis=1)
    for drift, expected in ((0, alpha), (family.rejection + family.acceptance, 1 - beta)):
        z = noise / np.sqrt(steps) + drift * np.sqrt(steps / looks)
        tested = abs(z) if two_sided else z
        stop = ((tested > upper) | (tested < lower)).argmax(axis=1)
        assert_share(z[np.arange(len(z)), stop] > upper[stop], expected)


@pytest.mark.parametrize("two_sided", [False, True])
def test_trials_stop_where_the_boundaries_say(two_sided):
    rule = PampallonaTsiatis(alpha=0.2, shape=0.3, two_sided=two_sided)
    looks = run(150, truth=exponential(), looks=at("events", 20, 40, 60), rule=rule).looks
    z = looks.z.abs() if two_sided else looks.z
    going = z.between(looks.futility_bound, looks.bound)
    assert ((looks.action == "proceed") == going).all()
    assert ((looks.action == "success") == (looks.z > looks.bound)).all()
    assert set(looks.action) == {"proceed", "success", "futility"}
    ratios = looks.groupby("look").bound.first() / looks.bound.min()
    assert ratios.tolist() == pytest.approx([math.pow(k / 3, -0.2) for k in (1, 2, 3)])
    if two_sided:
        assert (going & (looks.z < 0)).any()
        assert looks.harm.any()
        assert (looks.harm == (looks.z < -looks.bound)).all()


def test_it_conforms_and_refuses_several_arms():
    trialsim.check_plugin(PampallonaTsiatis(two_sided=True))
    with pytest.raises(ScenarioError, match="two arms"):
        scenario(arms=DOSES, rule=PampallonaTsiatis())
