import pytest

from tests.validation.sections import forecast


@pytest.mark.slow
@pytest.mark.parametrize("case", forecast.MAIN, ids=lambda case: case.name)
def test_intervals_cover_in_a_short_run(case):
    for figure in forecast.coverage(case, 0.025, judged=True):
        assert figure.agrees, figure


def test_every_back_test_is_reported(reference_folder):
    rows = list(forecast.back_tests(replicates=19))
    assert {row.trial: row.target for row in rows} == {"CGD": 44, "UDCA": 72, "CDISC pilot": 152}
    assert all(row.cutoff < row.actual and row.cutoff < row.forecast.lower for row in rows)
    assert forecast.BackTests(rows).markdown().count("\n| ") == 1 + 18
