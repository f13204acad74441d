import pandas as pd
import pytest

import trialsim
from tests.study.test_simulate import assert_same
from tests.support import SCENARIOS, Spy, scenario
from trialsim import ScenarioError, ScenarioWarning

SURVIVAL = trialsim.load(SCENARIOS / "survival.yaml")
SEAMLESS = trialsim.load(SCENARIOS / "seamless.yaml")
RATIO, LOCK, SIZE = "truths.target.hazard_ratio", "operations.dsmb.lock", "designs.three_looks.size"
GRID = SURVIVAL.set("sweep", {RATIO: {"from": 0.6, "to": 0.8, "by": 0.1}, LOCK: [0, "1 year"]})


def test_each_point_has_the_rows_of_a_plain_run_at_its_values():
    results = trialsim.simulate(GRID, replicates=12, progress=False)
    summary = results.summary()
    assert list(summary)[:5] == ["point", RATIO, LOCK, "design", "truth"]
    assert summary[RATIO].tolist() == [0.6] * 4 + [0.7] * 4 + [0.8] * 4
    assert summary[LOCK].tolist() == [0, 0, 12, 12] * 3
    for (ratio, lock), rows in results.looks.groupby([RATIO, LOCK]):
        plain = trialsim.simulate(SURVIVAL.set({RATIO: ratio, LOCK: lock}), replicates=12).looks
        pd.testing.assert_frame_equal(rows[list(plain)].reset_index(drop=True), plain)


@pytest.mark.slow
def test_a_sweep_is_the_same_on_workers_on_disk_and_from_its_file(tmp_path):
    GRID.save(tmp_path / "grid.yaml")
    alone = trialsim.simulate(GRID, replicates=22, progress=False)
    again = trialsim.load(tmp_path / "grid.yaml")
    trialsim.simulate(again, replicates=22, workers=2, out=tmp_path / "out", progress=False)
    assert_same(trialsim.load_results(tmp_path / "out"), alone)


def test_a_cell_that_a_sweep_leaves_alone_is_simulated_once():
    spy = Spy()
    two = scenario(rule=spy).set("truths.other", {"use": "exponential", "median": 5})
    swept = two.set("sweep", {"truths.other.median": [4, 5, 6]})
    assert len(trialsim.simulate(swept, replicates=10, progress=False).trials) == 60
    assert len(spy.looks) == 40


def test_paths_move_together_in_one_mapping_of_a_list():
    design = "designs.three_looks"
    together = {f"{design}.patients": [300, 600], f"{design}.looks.2.events": [300, 400]}
    swept = SURVIVAL.set("sweep", [together, {"truths.*.median": [9, 12]}])
    looks = trialsim.simulate(swept, replicates=1, truths=["no_effect"], progress=False).looks
    last = looks.groupby("point").last()
    assert last[f"{design}.patients"].tolist() == [300, 300, 600, 600]
    assert last["truths.*.median"].tolist() == [9, 12, 9, 12]
    assert (last.patients <= last[f"{design}.patients"]).all()


def test_size_and_events_scale_in_proportion():
    def sizes(edited, design):
        stages = edited.designs[design].all_stages
        return [s.patients for s in stages], [look.events for s in stages for look in s.looks]

    assert sizes(SURVIVAL.set(SIZE, 900), "three_looks") == ([900], [225, 450, 600])
    events = SURVIVAL.set("designs.three_looks.events", 200)
    assert sizes(events, "three_looks") == ([600], [75, 150, 200])
    assert sizes(SEAMLESS.set("designs.*.size", 340), "seamless") == ([120, 220], [80, 67, 200])
    assert sizes(SEAMLESS.set("designs.seamless.events", 200), "seamless")[1] == [160, 67, 200]
    # Phase II's 240 count in the seamless looks, so 780 more make half as many again in all.
    larger = SEAMLESS.set("designs.*.stages.phase3.size", 780)
    assert sizes(larger, "seamless") == ([240, 780], [160, 200, 600])
    assert sizes(larger, "separate") == ([240, 780], [160, 182, 546])
    assert (SEAMLESS.get("designs.separate.size"), SURVIVAL.get("designs.*.events")) == (755, 400)


def test_size_and_events_hold_together_in_any_order():
    events, patients = "designs.three_looks.events", "designs.three_looks.patients"
    for changes in (
        {events: 250, SIZE: 300},
        {SIZE: 300, events: 250},
        {events: 250, patients: 300},
    ):
        edited = SURVIVAL.set(changes)
        assert (edited.get(events), edited.get(patients)) == (250, 300)
    assert SURVIVAL.set({events: 700, patients: 900}).get(events) == 700
    with pytest.raises(ScenarioError, match="another change overrides this"):
        SURVIVAL.set({SIZE: 500, patients: 550})


def test_a_grid_says_its_size_and_time_before_it_starts(capsys):
    trialsim.simulate(GRID, replicates=5)
    said = capsys.readouterr().err
    assert said.startswith("A sweep of 6 points, 40 trials: about ")


@pytest.mark.parametrize(
    ("sweep", "words"),
    [
        ({"truths.target.hr": [1]}, "nearest paths are: .*truths.target.hazard"),
        ({"target.hazard_ratio": [1]}, f"nearest paths are: {RATIO}"),
        ({"operations.dsmb.lok": [1]}, f"nearest paths are: {LOCK}"),
        ({RATIO: 0.7}, "give a list"),
        ({RATIO: []}, "give a list"),
        ({RATIO: {"from": 1, "to": 0, "by": 0.1}}, "do not lead"),
        ([{RATIO: [1, 2], LOCK: [1]}], "move together"),
        ({RATIO: range(1000), LOCK: range(1000)}, "1,000,000 points"),
        ({"arms": [["a", "b"]]}, "the same throughout"),
        ({RATIO: [0.7, -1]}, f"at {RATIO} = -1: .*out of range"),
    ],
)
def test_a_bad_sweep_is_refused_before_it_runs(sweep, words, tmp_path):
    with pytest.raises(ScenarioError, match=words):
        trialsim.simulate(SURVIVAL.set("sweep", sweep), out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_run_goes_on_until_the_error_is_reached(tmp_path):
    results = trialsim.simulate(SURVIVAL, until_error=0.008, out=tmp_path)
    count = results.manifest["replicates"]
    assert results.summary().success_se.max() <= 0.008
    # A power of 0.94 needs about 0.94 × 0.06 / 0.008² = 880, and the error is checked every 250.
    assert 500 <= count <= 1500
    assert_same(results, trialsim.simulate(SURVIVAL, replicates=count))
    assert_same(trialsim.simulate(SURVIVAL, until_error=0.008, out=tmp_path), results)
    assert_same(trialsim.load_results(tmp_path), results)
    with pytest.warns(ScenarioWarning, match="after 100 replicates the error is still"):
        trialsim.simulate(SURVIVAL, until_error=0.001, replicates=100)


def test_each_point_of_a_sweep_of_doses_is_simulated():
    curve = {"curve": "emax", "ed50": 1, "times": 1}
    truth = {"use": "continuous", "endpoint": "score", "mean": 0, "sd": 1, "difference": curve}
    dosed = trialsim.Scenario(
        arms=["placebo", "low", "high"],
        doses=[0, 1, 4],
        operations={"accrual": {"rate": 10}},
        truths={"emax": truth},
        designs={"one": {"patients": 60, "looks": [{"month": 12}], "rule": {"use": "effect"}}},
    )
    swept = dosed.set("sweep", {"doses.1": [1, 3]})
    found = trialsim.simulate(swept, replicates=3, progress=False).estimates
    plain = trialsim.simulate(dosed.set("doses.1", 3), replicates=3, progress=False).estimates
    second = found[found["point"] == 1].reset_index(drop=True)
    assert len(plain)
    pd.testing.assert_frame_equal(second[list(plain)], plain)
