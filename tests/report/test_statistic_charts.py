import pytest

import trialsim
from tests.report.test_charts_and_tables import drawn
from tests.support import scenario
from trialsim import ScenarioError


@pytest.fixture(scope="module")
def results():
    looks = [{"month": 0.01}, {"events": 20, "name": "early"}, {"events": 50}]
    return trialsim.simulate(scenario(looks=looks, rule={"use": "logrank"}), replicates=41)


def test_each_look_that_recorded_the_statistic_has_its_curve(results):
    curves = drawn(trialsim.chart(results, "distribution", statistic="z"))
    medians = curves.query("y == 0.5").set_index("curve").x
    expected = results.looks.groupby("look").z.median().round(3)
    assert dict(medians) == {"design, early": expected[2], "design, look 3": expected[3]}


@pytest.mark.parametrize("looks", ["early", 2, [1, "early"]])
def test_looks_are_chosen_by_name_or_number(results, looks):
    curves = drawn(trialsim.chart(results, "distribution", statistic="z", looks=looks))
    assert set(curves.curve) == {"design, early"}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "name a column"),
        ({"statistic": "zz"}, "Did you mean 'z'"),
        ({"statistic": "z", "looks": "erly"}, "Did you mean 'early'"),
        ({"statistic": "z", "looks": 1}, "no trial recorded"),
    ],
)
def test_what_cannot_be_drawn_says_why(results, options, words):
    with pytest.raises(ScenarioError, match=words):
        trialsim.chart(results, "distribution", **options)
