import pytest

from tests.validation.sections import _success_example as example
from tests.validation.sections import probability_of_success as section


def assert_agree(figures):
    assert figures
    assert [each for each in figures if not each.agrees] == []


def test_the_published_figures_and_the_correct_ones():
    assert len(example.table_one()) == 20
    assert_agree([*example.table_one(), *example.against_a_grid()])
    assert sum(not each.agrees for each in example.as_the_text_says()) == 4


def test_against_simulated_estimates():
    assert_agree(section.estimates(100_000))


@pytest.mark.parametrize(
    ("prior", "bounds"), [("normal", "both bounds"), ("flat", "futility only")]
)
def test_against_simulated_patients(prior, bounds):
    assert_agree(section.patients(prior, bounds, 400))


def test_with_spending_and_late_reports():
    assert_agree(section.spending(400))


def test_assurance_foretells_phase_iii():
    assert_agree(section.assurance(400))


def test_a_phase_ii_spares_patients_when_the_drug_does_nothing():
    found = {(each.case, each.name): each.obtained for each in section.programs(40)}
    assert found["phase3_alone, no_effect", "phase III starts"] == 1
    assert found["assurance, no_effect", "patients"] < found["phase3_alone, no_effect", "patients"]
