"""The quick form of the group-sequential section."""

import pytest

from tests.validation.sections import group_sequential as section


@pytest.mark.parametrize("name", ["bounds", "events", "conditional_power", "simon"])
def test_exact_figures_agree(name):
    figures = list(getattr(section, name)())
    assert figures
    assert [each for each in figures if not each.agrees] == []


@pytest.mark.slow
@pytest.mark.parametrize("case", section.WHOLE_TRIALS, ids=lambda case: case["id"])
def test_whole_trials_agree(case):
    assert [each for each in section.whole_trial(case, 800) if not each.agrees] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", section.OPTIONS)
def test_each_option_keeps_its_error_rate(name):
    assert section.option(name, 600).agrees


def test_simons_rule_has_its_exact_errors():
    assert [each for each in section.simon_trials(500) if not each.agrees] == []
