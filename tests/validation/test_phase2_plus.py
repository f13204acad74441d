import pytest

from tests.validation.sections import phase2_plus as section


def assert_agree(figures):
    assert [each for each in figures if not each.agrees_within(1)] == []


@pytest.mark.slow
def test_the_search_gives_the_published_row_and_that_of_a_separate_implementation():
    grid = {
        section.F: [6],
        section.G: [12],
        section.GO: [0.05, 0.15],
        section.FUTILITY: [0.45, 0.9],
    }
    search = section.Search(200, grid=grid)
    assert_agree(search.published([(6, 7)]) + search.published([(6, 7)], separate=True))


@pytest.mark.parametrize("truth", section.TRUTHS)
def test_a_phase_iii_that_is_never_stopped(truth):
    assert_agree(section.phase3(truth, 100))


def test_the_second_look_saves_months_under_real_operations_too():
    figures = section.real_operations("negative", 30)
    saved = [each for each in figures if each.name == "months saved"]
    assert len(saved) == 3
    assert all(each.obtained > 2 * each.error for each in saved)
