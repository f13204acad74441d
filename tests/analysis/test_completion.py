"""How a count over all the arms is shared among the comparisons."""

import attrs
import pytest

from tests.rules.helpers import DOSES, at, watched
from trialsim.analysis.prediction.completion import still_to_count


@pytest.mark.parametrize(("counted_arms", "expected"), [((), 60), ((2,), 40), ((0, 1, 2), 0)])
def test_a_comparison_with_nothing_counted_takes_its_share_of_the_patients(counted_arms, expected):
    look = watched(1, arms=DOSES, patients=90, looks=at("patients", 90))[0][0]
    counted = sum(look.everyone.arm == arm for arm in (-1, *counted_arms)) > 0
    pair = attrs.evolve(look, data=look.concurrent("low"))
    assert still_to_count(pair, 90, counted) == expected
