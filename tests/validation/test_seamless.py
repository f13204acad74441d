import pytest

from tests.validation.sections import seamless


@pytest.mark.slow
@pytest.mark.parametrize("case", seamless.CASES, ids=lambda case: case["id"])
def test_it_agrees_with_rpact(case):
    assert [each for each in seamless.against_rpact(case, 300) if not each.agrees] == []


@pytest.mark.slow
@pytest.mark.parametrize("design", seamless.DESIGNS.values())
def test_the_family_wise_error_is_kept(design):
    figures = seamless.family_wise("", design(), 100)
    assert [each for each in figures if not each.agrees] == []


@pytest.mark.slow
def test_naive_pooling_exceeds_the_limit():
    (figure,) = seamless.naive_pooling(2500)
    assert figure.agrees
