"""A quick form of `python -m tests.validation program`."""

import pytest

from tests.validation.sections import program


def agree(figures):
    return all(each.agrees for each in figures)


def references(figures, digits):
    return [round(each.reference, digits) for each in figures]


def test_the_references_are_the_specified_ones():
    assert references(program.closed_forms(), 2) == [
        39.91,
        1592.32,
        1566.61,
        25.71,
        1393.18,
        2155.61,
        79.48,
    ]
    assert references(program.from_a_summary(), 3) == [0.746, 0.456, 0.470, 0.561]
    assert references(program.capacity("lose", 2), 3) == [4.360, 0.564]
    assert references([program.consistency(f, 2)[0] for f in (0.1, 0.224, 0.35)], 3) == [
        0.703,
        0.8,
        0.868,
    ]
    medians = [
        round(program.true_median(arm, name), 2) for name in ("pfs", "os") for arm in program.MOVES
    ]
    assert medians == [7.0, 9.0, 9.9, 14.98, 18.6, 19.85]


def test_power_from_a_summary():
    assert agree(program.from_a_summary())


def test_the_illness_death_model_has_its_medians():
    assert agree(program.illness_death(60_000))


@pytest.mark.slow
def test_regions_are_consistent_as_the_formula_says_and_a_late_one_has_fewer_events():
    assert agree(program.consistency(0.1, 2000) + program.late_region(300))


@pytest.mark.parametrize("when_full", ["lose", "queue"])
def test_a_sites_capacity(when_full):
    assert agree(program.capacity(when_full, 15))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "signs"),
    [
        ("Noise alike on both arms", [0, 0]),
        ("Called early on control; scans go on", [-1, 0]),
        ("Called early on control; scans stop", [-1, 1]),
    ],
)
def test_which_reader_is_biased_and_which_way(case, signs):
    figures = program.review(case, 1000)
    ratios = [each for each in figures if each.name.endswith("ratio")]
    assert [(f.obtained > 4 * f.error) - (f.obtained < -4 * f.error) for f in ratios] == signs
    assert agree(figures)


@pytest.mark.slow
def test_blinded_re_estimation_of_events_restores_the_power_and_keeps_the_level():
    assert agree(program.resized_survival(1500))


@pytest.mark.slow
@pytest.mark.parametrize("kind", program.HARDER)
def test_and_so_it_does_for_a_pooled_variance_or_rate(kind):
    assert agree(program.resized(kind, 1000))
