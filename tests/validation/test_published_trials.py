import pytest

from tests.validation.sections import published_trials as section


@pytest.mark.slow
@pytest.mark.parametrize(
    ("figures", "effort"),
    [
        (section.stampede_comparison, [150]),
        (section.royston_stages, [200, 1, ["Design 1"]]),
        (section.advent, [100]),
    ],
)
def test_the_quick_form_agrees(figures, effort):
    made = list(figures(*effort))
    assert made
    assert [each for each in made if not each.agrees] == []


@pytest.mark.parametrize("name", ["stampede", "advent"])
def test_delays_lengthen_the_trial(name):
    months = [each for each in section.with_delays(name, 10) if each.name == "months"]
    assert len(months) == 3
    assert sum(each.difference for each in months) > 0
