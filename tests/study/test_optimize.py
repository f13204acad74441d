import math

import pytest
from scipy import stats

import trialsim
from tests.study.test_calibrate import NORMAL, RULE
from tests.study.test_characteristics import ScoreZ
from tests.support import Spy, scenario
from trialsim import Decision, PluginError, ScenarioError

SIZE, BOUND = "designs.design.size", f"{RULE}.success"
BASE = scenario(truth=NORMAL, patients=40, looks=[{"readings": 40}], rule=ScoreZ(success=1))
BASE = BASE.set("truths.target", {**NORMAL, "difference": 0.5})
SEARCH = {
    "grid": {SIZE: [10, 20, 80, 120], BOUND: {"from": 0.2, "to": 2, "by": 0.3}},
    "minimize": "patients@target",
    "require": ["success@truth <= 20%", "success@target >= 0.8"],
}


@pytest.fixture(scope="module")
def optimum():
    return trialsim.optimize(BASE.set("optimize", SEARCH), replicates=1500, progress=False)


@pytest.mark.slow
def test_every_point_matches_the_normal_theory(optimum):
    assert len(optimum.table) == 28
    for _, row in optimum.table.iterrows():
        shift = 0.5 * math.sqrt(row[SIZE] / 4)
        for name, mean in (("success@truth <= 0.2", 0), ("success@target >= 0.8", shift)):
            p = stats.norm.sf(row[BOUND] - mean)
            assert abs(row[name] - p) < 4 * math.sqrt(p * (1 - p) / 1500)


@pytest.mark.slow
def test_the_winner_is_the_smallest_feasible_trial_with_the_most_room(optimum):
    """At 80 patients, a bound of 1.1 has errors of 0.136 and 0.128; 0.8 and 1.4 each break one."""
    assert optimum.best == {SIZE: 80, BOUND: 1.1}
    assert optimum.scenario.designs["design"] == BASE.set(optimum.best).designs["design"]
    fresh = trialsim.simulate(optimum.scenario, replicates=1500, seed=2).summary()
    assert optimum.confirmation.value.tolist() == [80, *fresh.success]
    assert optimum.confirmation.met.all()
    front = optimum.table[optimum.table.frontier].sort_values(SIZE)
    assert front[SIZE].tolist() == [10, 20, 80, 120]
    assert front.room.is_monotonic_increasing
    assert "The trade-off" in str(optimum)


def test_thresholds_are_not_simulated_again(capsys):
    calls = []

    class Counting(ScoreZ):
        def measure(self, look):
            calls.append(look.number)
            return super().measure(look)

    counted = BASE.set(RULE, Counting(success=1))
    trialsim.optimize(counted, **{**SEARCH, "require": []}, replicates=50, progress=False)
    assert len(calls) == (4 + 1) * 50
    trialsim.optimize(BASE, **SEARCH, replicates=10)
    assert capsys.readouterr().err.startswith("A grid of 28 points, in 4 runs if its thresholds")


@pytest.mark.slow
def test_bisection_finds_the_same_winner_in_fewer_runs():
    """The sizes are out of order, 19 cannot hold the look, and another path is crossed."""
    patients = "designs.design.patients"
    sizes = [120, 10, 19, 30, 50, 65, 80, 100]
    together = {patients: sizes, "designs.design.looks.0.readings": [120, 10, 20, *sizes[3:]]}
    grid = [together, {"designs.design.block_size": [2, 4]}, {BOUND: [0.8, 1, 1.2]}]
    search = {**SEARCH, "grid": grid, "replicates": 100, "progress": False}
    every, few = (trialsim.optimize(BASE, **search, bisect=each) for each in (None, patients))
    assert few.best == every.best is not None
    assert len(few.table) <= 2 * 4 * 3 < len(every.table)
    assert "Bisection spared" in str(few)


def test_nothing_feasible_is_said_with_the_closest():
    strict = {**SEARCH, "require": ["success@truth <= 0.01", "success@target >= 0.999"]}
    found = trialsim.optimize(BASE, **strict, replicates=300, progress=False)
    assert (found.best, found.scenario, found.confirmation) == (None, None, None)
    assert "Nothing is feasible" in str(found)
    assert found.table[SIZE][0] == 120


@pytest.mark.slow
def test_two_boundaries_and_a_look_time_under_constraints_on_stopping():
    rule = {"use": ScoreZ(futility=0), "name": "gate"}
    stages = [
        {
            "name": "two",
            "patients": 20,
            "looks": [{"wait": 1, "after": "accrual_closes"}],
            "rule": [rule],
        },
        {
            "name": "three",
            "patients": 60,
            "looks": [
                {"readings": 50, "rule": ScoreZ(futility=0.1)},
                {"readings": 80, "rule": ScoreZ(success=2)},
            ],
        },
    ]
    program = BASE.set("designs.design", {"stages": stages})
    at = "designs.design.stages"
    grid = {
        f"{at}.two.looks.0.wait": [1, 3],
        f"{at}.two.rule.gate.futility": [-1, 0, 1],
        f"{at}.three.looks.0.rule.futility": [0, 1],
    }
    require = ["stop_look_3@target > 0.6", "futility_look_2@truth > 0.2"]
    found = trialsim.optimize(
        program,
        grid=grid,
        minimize="duration@truth",
        require=require,
        replicates=400,
        progress=False,
    )
    swept = trialsim.simulate(program.set("sweep", grid), replicates=400, progress=False).summary()
    null, target = (swept[swept.truth == t].set_index("point") for t in ("truth", "target"))
    feasible = null[(target.stop_look_3 > 0.6) & (null.futility_look_2 > 0.2)]
    assert found.table.feasible.sum() == len(feasible) > 1
    assert found.best == feasible.loc[feasible.duration.idxmin(), list(grid)].to_dict()


@pytest.mark.slow
def test_a_constraint_holds_under_the_worst_of_the_truths_that_it_matches():
    wider = BASE.set("truths.truth_wide", {**NORMAL, "sd": 2})
    grid, require = {BOUND: [1, 2, 3]}, ["false_claim@truth* <= 0.2"]
    found = trialsim.optimize(
        wider,
        grid=grid,
        maximize="success@target",
        require=require,
        replicates=1000,
        progress=False,
    )
    assert found.best == {BOUND: 2}


def test_invalid_points_are_counted_but_a_failing_plugin_is_not_hidden():
    grid = {"designs.design.patients": [30, 40, 50]}
    found = trialsim.optimize(BASE, grid=grid, minimize="patients", replicates=5, progress=False)
    assert len(found.table) == 2
    assert "1 more are not valid designs, as at designs.design.patients = 30" in str(found)
    failing = BASE.set(RULE, Spy(lambda look: Decision.proceed(x=math.nan)))
    with pytest.raises(PluginError, match="NaN"):
        trialsim.optimize(failing, grid=grid, minimize="patients", replicates=5, progress=False)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"minimize": "patient@target"}, "Did you mean 'patients'"),
        ({"minimize": "patients@targt"}, "Did you mean 'target'"),
        ({"require": ["success@target = 0.8"]}, "cannot read"),
        ({"require": ["success@target >= 80"]}, "For 80%, write 0.8"),
        ({"grid": {"designs.design.sise": [1]}}, "nearest paths"),
        ({"bisect": "designs.design.sise"}, "Did you mean 'designs.design.size'"),
        ({"bisect": SIZE, "require": []}, "needs a constraint"),
        ({"grid": None}, "grid must be given"),
        ({"maximize": "success"}, "exactly one of minimize, maximize"),
    ],
)
def test_bad_requests(change, words):
    with pytest.raises(ScenarioError, match=words):
        trialsim.optimize(BASE, **{**SEARCH, **change})
