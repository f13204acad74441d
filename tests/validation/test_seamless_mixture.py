import pytest

from tests.validation.sections import seamless_mixture as section


def assert_agree(figures):
    assert [each for each in figures if not each.agrees] == []


@pytest.mark.slow
def test_the_gate_lets_too_few_trials_through_for_the_published_power():
    found = section.gate("H1_star", 300)
    assert found.difference < -found.tolerance


@pytest.mark.slow
def test_vague_treatment_effects_make_many_false_positives_as_in_the_paper():
    *_, positive = section.other_prior("vague treatment effects, H0", 30)
    assert positive.obtained > 0.2


@pytest.mark.parametrize(
    ("design", "truth"), [("four_looks", "H1"), ("eighteen_looks", "H1_rising")]
)
def test_the_log_rank_designs_match_the_paper(design, truth):
    assert_agree(section.row(design, truth, 100))


def test_simons_phase_ii_matches_its_exact_figures():
    assert_agree([*section.simon(100), *section.simon_totals(100)])


@pytest.mark.slow
def test_the_tuned_design_buys_power_with_months_and_patients():
    figures = {each.name: each for each in section.tuned("H1", 200)}
    assert_agree(figures.values())
    for name in ("extra months", "extra patients"):
        assert figures[name].obtained > 3 * figures[name].error


@pytest.mark.slow
def test_real_operations_lengthen_the_trial():
    real, ideal = (section.trials(name, "H1", 200, 1).months for name in ("tuned_real", "tuned"))
    assert (real - ideal).mean() > 0


@pytest.mark.slow
def test_the_fast_method_tracks_the_nested_sampler():
    assert_agree(section.against_nested(2, inner_draws=400))
