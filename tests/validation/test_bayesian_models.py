import pytest

from tests.validation.sections import _weighted_draws as weighted
from tests.validation.sections import bayesian_models as section

MODELS = [section.historical_controls, section.baskets, section.doses, section.proportional_hazards]


@pytest.mark.parametrize("figures", MODELS)
def test_a_model_agrees_with_brute_force(figures):
    made = list(figures(300_000))
    assert made
    assert [each for each in made if not each.agrees] == []


def test_brute_force_would_see_a_wrong_prior(monkeypatch):
    right = weighted.exchangeable

    def narrower(rng, size, groups, model):
        return right(rng, size, groups, model | {"tau_scale": model["tau_scale"] / 1.5})

    monkeypatch.setattr(weighted, "exchangeable", narrower)
    wrong = {each.case for each in section.baskets(300_000) if not each.agrees}
    assert {"response, hierarchical", "os, hierarchical", "score, hierarchical"} <= wrong


@pytest.mark.slow
@pytest.mark.parametrize("case", section.PREDICTED)
def test_predictions_of_the_designs_own_test_come_true(case):
    made = list(section.predictions(case, 400, 25, edges=(0, 0.5, 1.01)))
    assert [each.agrees for each in made if each.judged] == [True, True]
    if case == "Bayesian test":  # where the pooled test is far from the design's
        assert any(abs(each.difference) > 4 * each.error for each in made if not each.judged)


@pytest.mark.slow
def test_the_basket_designs_have_one_error():
    assert all(each.agrees for each in section.basket_trial(300))
