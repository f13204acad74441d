"""Three of the published methods, beside other programs written from the same papers."""

import pytest

from tests.recorded.support import assert_like
from tests.validation.figures import Figure
from tests.validation.sections import phase2_plus, seamless_mixture, tumour_size


@pytest.mark.slow
@pytest.mark.parametrize(
    ("truth", "recorded"),
    [("H0_star", (21.7, 446, 131, 206, 0.049)), ("H1", (30.4, 594, 175, 307, 0.679))],
)
def test_the_mixture_design(truth, recorded):
    assert_like(seamless_mixture.row("published", truth, 200), recorded, (0.8, 15, 5, 12, 0.02))


@pytest.mark.parametrize(
    ("truth", "recorded"), [("positive", (0.70, 0.81, 29.5)), ("negative", (0.90, 0.13, 26.3))]
)
def test_a_phase_iii_that_is_never_stopped(truth, recorded):
    assert_like(phase2_plus.phase3(truth, 100), recorded, (0.005, 0.005, 0.05))


@pytest.mark.parametrize(
    ("arm", "recorded"),
    [("control", (-0.25, 0.23, 0.73, 266)), ("experimental", (0.04, 0.63, 0.96, 369))],
)
def test_the_tumours_and_the_median_days_of_survival(arm, recorded):
    reduction, days = tumour_size.population(arm, 100_000)
    points = [*((reduction, level) for level in (0.025, 0.5, 0.975)), (days, 0.5)]
    figures = [Figure(arm, "", None, *tumour_size.quantile(*each)) for each in points]
    assert_like(figures, recorded, (0.005, 0.005, 0.005, 0.5))


@pytest.mark.slow
def test_the_areas_of_the_three_rules_at_each_look():
    found = tumour_size.by_look(tumour_size.looks("published", "target", 100))
    areas = [each for each in found if each.name.endswith("ROC area")]
    assert_like(areas, (0.57, 0.54, 0.54, 0.72, 0.74, 0.58, 0.80, 0.81, 0.58), 0.005)


@pytest.mark.slow
def test_only_the_tumour_rule_stays_misled_by_shrinkage_without_benefit():
    rows = tumour_size.looks("published", "shrinkage_only", 40)
    found = {each.name: each for each in tumour_size.without_benefit(rows, "")}
    names = ("bayes fires at look 3", "tumour fires at look 3")
    assert_like([found[name] for name in names], (0.01, 0.84), 0.01)
