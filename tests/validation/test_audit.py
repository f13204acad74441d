"""A quick form of `python -m tests.validation audit`."""

import pytest

from tests.support import SCENARIOS
from tests.validation.sections import audit

NOT_CONFIRMATORY = {"advent", "go_nogo", "go_nogo_stress", "platform", "simon", "stampede"}


def test_every_shipped_scenario_is_audited_or_has_another_aim():
    assert {file.stem for file in SCENARIOS.glob("*.yaml")} == {
        *audit.CONFIRMATORY,
        *NOT_CONFIRMATORY,
    }


def test_the_references_are_the_textbooks():
    assert (round(audit.any_of_three(), 3), round(audit.simons_error(), 4)) == (0.063, 0.0471)


@pytest.mark.slow
@pytest.mark.parametrize("case", audit.KNOWN)
def test_a_known_error_is_found(case):
    assert audit.known(case, 1000).agrees


@pytest.mark.slow
@pytest.mark.parametrize("case", audit.INVALID)
def test_an_invalid_design_fails_when_given_only_an_effect(case):
    assert audit.invalid(case, 1500).agrees
