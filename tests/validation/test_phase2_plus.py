import pytest

from tests.validation.sections import phase2_plus as section


def assert_agree(figures):
    assert [each for each in figures if not each.agrees] == []


@pytest.mark.slow
def test_the_search_gives_the_published_row():
    grid = {
        section.F: [6],
        section.G: [12],
        section.GO: [0.05, 0.15],
        section.FUTILITY: [0.45, 0.9],
    }
    search = section.Search(200, grid=grid)
    assert_agree(search.published([(6, 7)]))


def test_more_response_alone_leaves_survival_as_it_was():
    assert_agree(section.phase3("response_only", 200))
    made = section.SHIPPED
    model = made.truths["response_only"]
    assert model.effect("os", "experimental", made.arms) == 1
    assert model.effect("response", "experimental", made.arms) > 0.25


def test_the_second_look_saves_months_under_real_operations_too():
    figures = section.real_operations("negative", 30)
    saved = [each for each in figures if each.name == "months saved"]
    assert len(saved) == 3
    assert all(each.obtained > 2 * each.error for each in saved)
