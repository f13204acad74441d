"""What the summary calls success, when more than one endpoint can be claimed."""

import pytest

import trialsim
from tests.rules.closed_testing.helpers import BOTH
from tests.rules.helpers import at
from tests.support import scenario

EITHER = {"use": "closed_test", "endpoints": {"pfs": {}, "os": {}}}
ON_PFS = {"use": "group_sequential", "endpoint": "pfs"}
ON_OS = {"use": "group_sequential", "endpoint": "os"}


@pytest.mark.parametrize(
    ("design", "label"),
    [
        ({"rule": EITHER}, "success"),
        ({"rule": EITHER, "requires": ["os"]}, "type I error"),
        ({"rule": ON_PFS}, "power"),
        ({"rule": [ON_PFS | {"name": "early"}, ON_OS]}, "success"),
        ({"rule": [{"use": "logrank", "endpoint": "pfs", "futility": 0}, ON_OS]}, "type I error"),
    ],
)
def test_a_true_claim_on_pfs_is_not_called_a_type_i_error(design, label):
    truth = BOTH | {"pfs_hazard_ratio": 0.55}
    made = scenario(truth=truth, looks=at("events", 50, endpoint="os"), **design)
    assert list(trialsim.simulate(made, replicates=1).summary().success_is) == [label]
