import pytest

from tests.validation.sections import bayesian_designs as section


@pytest.mark.slow
@pytest.mark.parametrize(
    ("figures", "effort"),
    [
        (section.against_enumeration, [600]),
        (section.posteriors, [1]),
        (section.predictions, [2, 1500]),
        (section.best_and_harm, [1, 20_000]),
        (section.goldilocks_trials, [400]),
        (section.platform_trials, [400]),
    ],
)
def test_the_quick_form_agrees(figures, effort):
    made = list(figures(*effort))
    assert made
    assert [each for each in made if not each.agrees] == []
