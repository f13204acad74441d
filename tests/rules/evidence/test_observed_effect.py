"""Rules on the effect seen so far. Their figures are checked in test_tumour_size.py."""

import pytest

import trialsim
from tests.support import scenario


def test_mean_difference_refuses_an_endpoint_whose_effect_is_a_ratio():
    with pytest.raises(trialsim.ScenarioError, match=r"needs a binary or continuous.*\(count\)"):
        trialsim.check(
            scenario(
                truth={"use": "count", "endpoint": "relapses", "rate": 1, "dispersion": 0.1},
                top={"endpoints": {"relapses": {"at": 12}}},
                looks=[{"readings": 100}],
                rule={"use": "mean_difference", "success": 3},
            )
        )
