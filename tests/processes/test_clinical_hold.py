import numpy as np
import pytest

from tests.engine.helpers import EVEN, Given, months, rows, run, stage, traced
from tests.support import scenario
from trialsim import ScenarioError


def hold(at, lasts):
    return {"use": "clinical_hold", "at": at, "lasts": lasts}


def entries(*holds, **design):
    operations = {**EVEN, "reporting_lag": 0.5, "processes": list(holds)}
    design = design or {"patients": 60, "looks": months(50)}
    return run(truth=Given("os", 1), operations=operations, **design).last.data.entry


@pytest.mark.parametrize("at", [{"month": 2}, {"patients": 16}, {"events": 4}])
def test_nobody_enters_for_as_long_as_it_lasts(at):
    steady = np.arange(1, 61) / 8
    assert entries(hold(at, "1 year")) == pytest.approx(steady + 12 * (steady > 2))


def test_overlapping_holds_last_until_the_later_is_lifted():
    entry = entries(hold({"month": 2}, 3), hold({"month": 4}, 3))
    assert entry[15:17] == pytest.approx([2, 7.125])


@pytest.mark.parametrize("idle", [hold({"month": 80}, 3), hold({"month": 2}, 0)])
def test_a_hold_that_is_too_late_or_has_no_length_changes_nothing(idle):
    assert entries(idle) == pytest.approx(entries())


def test_a_hold_inside_white_space_costs_no_time():
    stages = [stage("a", 8, *months(2)), stage("b", 8, *months(50), white_space=9)]
    assert entries(hold({"month": 3}, 2), stages=stages) == pytest.approx(entries(stages=stages))


def test_follow_up_and_looks_go_on_meanwhile():
    operations = {**EVEN, "processes": [hold({"month": 2}, 10)]}
    looks = [{"events": 12}, {"events": 20}]
    made = run(truth=Given("os", 1), operations=operations, looks=looks)
    assert made.held == [(1, 2.5), (2, 13.5)]


def test_the_trace_says_why():
    table = traced(operations={"processes": [hold({"month": 2}, 3)]})
    said = rows(table[table.process == "clinical_hold"], "recommendation")
    assert said.month.tolist() == [2, 5]
    assert said.text.str.contains("clinical hold").all()


@pytest.mark.parametrize(
    ("bad", "named"),
    [(hold({"events": 3, "endpoint": "pfs"}, 1), "pfs"), (hold({"month": 1}, -1), "lasts")],
)
def test_a_bad_hold_is_refused_before_anything_runs(bad, named):
    with pytest.raises(ScenarioError, match=named):
        scenario(operations={"processes": [bad]})
