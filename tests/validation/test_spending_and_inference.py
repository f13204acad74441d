"""The quick form of the section on spending options and inference after stopping."""

import pytest

from tests.rules.helpers import assert_share
from tests.validation.sections import spending_and_inference as section


@pytest.mark.parametrize(("name", "count"), [("bounds", 29), ("after_stopping", 28)])
def test_exact_figures_agree(name, count):
    figures = list(getattr(section, name)())
    assert len(figures) == count
    assert [each for each in figures if not each.agrees] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", section.OPTIONS)
def test_each_option_keeps_its_error_rate(name):
    assert section.option(name, 600).agrees


@pytest.mark.slow
def test_the_error_rate_of_a_schedule_that_spends_too_much_is_noticed(monkeypatch):
    expected, given = section.OPTIONS["A schedule"]
    # The alpha of each look, taken for the whole, three times over.
    rule = given["rule"] | {"alpha": 0.075, "spending": [0.025, 0.05, 0.075]}
    monkeypatch.setitem(section.OPTIONS, "A schedule", (expected, given | {"rule": rule}))
    assert not section.option("A schedule", 600).agrees


@pytest.mark.slow
def test_the_adjusted_estimate_and_interval_hold_where_the_plain_estimate_does_not():
    found = section.last_estimates("Means, five looks", 1000)
    adjusted, plain = found["median_unbiased", False], found["repeated", False]
    assert_share(adjusted.true.between(adjusted.lower, adjusted.upper), 0.95)
    assert_share(adjusted.estimate > adjusted.true, 0.5)
    with pytest.raises(AssertionError):
        assert_share(plain.estimate > plain.true, 0.5)
