"""A quick form of `python -m tests.validation dose_finding`."""

import pytest

from tests.validation.sections import dose_finding

pytestmark = pytest.mark.slow


def assert_agree(figures):
    assert [each for each in figures if not each.agrees_within(4)] == []


@pytest.mark.parametrize("cell", [("emax", "full"), ("flat", "plain"), ("umbrella", "separate")])
def test_a_design_gives_the_other_programs_figures(cell):
    assert_agree(dose_finding.program(*cell, 400))


def test_the_emax_model_is_a_bet():
    assert_agree(dose_finding.variant("Emax model", 200))


def test_last_readings_are_fooled_and_the_naive_test_claims_too_often():
    own, _, naive, _ = figures = list(dose_finding.errors("fading, chosen on last readings", 1000))
    assert_agree(figures)
    assert naive.obtained > max(own.obtained, 0.025)
