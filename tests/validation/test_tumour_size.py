import pytest

from tests.validation.sections import tumour_size as section

TRIALS = 100


def assert_agree(figures, errors=0):
    assert [each for each in figures if not each.agrees_within(errors)] == []


def rows(design, truth, trials=TRIALS):
    return section.looks(design, truth, trials)


def test_the_generator_matches_a_separate_implementation():
    assert_agree(section.generator(100_000))


@pytest.mark.slow
def test_the_base_case_matches_the_source():
    assert_agree(section.published(rows("published", "target"), 100_000), errors=4)


@pytest.mark.slow
def test_each_rule_matches_a_separate_implementation():
    assert_agree(section.by_look(rows("published", "target")))


@pytest.mark.slow
def test_the_rules_are_in_order():
    figures = section.order(rows("published", "target"), rows("published", "no_effect", 40))
    assert_agree(figures, errors=4)


@pytest.mark.slow
@pytest.mark.parametrize("truth", ["no_effect", "shrinkage_only"])
def test_only_the_tumour_rule_stays_misled_without_benefit(truth):
    assert_agree(section.without_benefit(rows("published", truth, 40), truth))


@pytest.mark.slow
def test_real_operations_leave_fewer_patients_to_spare():
    figures = section.beside(rows("published", "target"), rows("real", "target", 30))
    found = {(each.case, each.name): each for each in figures}
    for name, sign in (("patients still to enter", -1), ("month of the answer", 1)):
        assert sign * found["Look 1", name].difference > 4 * found["Look 1", name].error


@pytest.mark.slow
def test_the_rule_tracks_a_gibbs_sampler():
    assert_agree(section.against_gibbs(3, 1000))
