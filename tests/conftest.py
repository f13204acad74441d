import os

import pytest
from hypothesis import HealthCheck, settings

from tests.support import REFERENCE

os.environ["TRIALSIM_QUIET"] = "1"  # or what a command prints would depend on the clock

# Seeded, and without deadlines: a first call may compile a kernel.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference_folder():
    if not REFERENCE.is_dir():
        pytest.skip("the reference data sets are not beside this checkout")
    return REFERENCE
