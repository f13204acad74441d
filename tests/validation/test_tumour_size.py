import pytest

from tests.validation.sections import tumour_size as section

TRIALS = 100


def assert_agree(figures):
    assert [each for each in figures if not each.agrees] == []


def rows(design, truth, trials=TRIALS):
    return section.looks(design, truth, trials)


@pytest.mark.slow
def test_the_base_case_matches_the_source_but_for_its_first_deaths():
    figures = section.published(rows("published", "target"), 100_000)
    assert [each.name for each in figures if not each.agrees] == ["deaths at look 1"]


@pytest.mark.slow
def test_only_the_bayesian_rule_and_the_tumour_rule_tell_the_truths_apart_at_once():
    found = section.pooled(rows("published", "target"), rows("published", "no_effect", 40))
    bayes, cox, tumour, *_ = (each.obtained for each in found)
    assert min(bayes, tumour) > cox + 0.1


@pytest.mark.slow
def test_real_operations_leave_fewer_patients_to_spare():
    figures = section.beside(rows("published", "target"), rows("real", "target", 30))
    found = {(each.case, each.name): each for each in figures}
    for name, sign in (("patients still to enter", -1), ("month of the answer", 1)):
        assert sign * found["Look 1", name].difference > 4 * found["Look 1", name].error


@pytest.mark.slow
def test_the_rule_tracks_a_gibbs_sampler():
    assert_agree(section.against_gibbs(3, 1000))
