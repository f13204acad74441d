import pytest

from tests.validation.sections import non_proportional_hazards as section


@pytest.mark.parametrize("case", section.CASES, ids=lambda case: case["id"])
def test_a_real_trial(case, reference_folder):
    figures = [*section.against_r(case), *section.against_a_plain_loop(case["inputs"]["trial"])]
    assert [figure for figure in figures if not figure.agrees] == []


def test_the_rules_hold_their_error():
    figures = section.errors("200 patients, 2 looks, Pocock", 800)
    assert [figure for figure in figures if not figure.agrees] == []


def test_the_estimates_are_those_of_the_closed_forms():
    assert [figure for figure in section.estimates(300) if not figure.agrees] == []
