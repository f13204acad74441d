"""`dose_finding.yaml`, beside another patient-level program that ran 10,000 trials or more."""

import pytest

from tests.recorded.support import assert_like
from tests.validation.sections import dose_finding

pytestmark = pytest.mark.slow
# Success, false claim, stop in phase II, months, patients, each dose's lead, and two doses.
PROGRAMS = {
    ("emax", "full"): (0.884, 0, 0.019, 36.1, 615, 0.03, 0.13, 0.34, 0.42, 0.06, 0.46),
    ("flat", "plain"): (0.013, 0.013, 0.670, 24.7, 416, 0.08, 0.09, 0.07, 0.06, 0.02, 0.04),
    ("umbrella", "separate"): (0.918, 0, 0.047, 49.4, 719, 0.03, 0.50, 0.41, 0.01, 0.00, 0.38),
}


@pytest.mark.parametrize("cell", PROGRAMS)
def test_a_design_gives_its_figures(cell):
    allowed = (0.02, 0.004, 0.02, 0.5, 8, *[0.02] * 6)
    assert_like(dose_finding.program(*cell, 400), PROGRAMS[cell], allowed)


def test_the_emax_model_is_a_bet():
    """Stops under flat; then success, utility lost and error, under emax and under umbrella."""
    recorded = (0.68, 0.872, 0.025, 0.146, 0.504, 0.124, 0.283)
    assert_like(
        dose_finding.variant("Emax model", 200), recorded, (0.02, *(0.02, 0.005, 0.005) * 2)
    )


def test_last_readings_are_fooled_and_the_naive_test_claims_too_often():
    own, pooled, naive, _, stops = dose_finding.errors("fading, chosen on last readings", 1000)
    assert_like(
        [own, pooled, naive, stops], (0.0144, 0.0141, 0.0506, 0.44), (0.003, 0.003, 0.004, 0.02)
    )
    assert naive.obtained > max(own.obtained, 0.025)
