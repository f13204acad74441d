"""What is too large is refused before the work starts, and what is large starts at once."""

import gc
import os

import pytest
from ruamel.yaml import YAML

import trialsim
from tests.study.test_simulate import TOSSING, assert_same
from tests.support import Spy, scenario
from trialsim import Decision, ScenarioError
from trialsim.scenario import yaml_text
from trialsim.study import run_size
from trialsim.study.batch import Batch
from trialsim.study.workers import Workers

MEDIAN = "truths.truth.median"


@pytest.mark.parametrize(
    "text",
    ["a: [" + "1," * 6000 + "]", "a:\n" + "- {b: 1}\n" * 3000, f"#{' ' * 20_000}\n" + "[" * 50],
    ids=["flow", "block", "deep"],
)
def test_too_many_values_are_refused_without_the_slow_parser(text, monkeypatch):
    monkeypatch.setattr(yaml_text, "MOST_VALUES", 5000)
    monkeypatch.delattr(YAML, "compose")
    with pytest.raises(ScenarioError, match=r"^big, line \d+: .*over 5,000 values"):
        yaml_text.read(text + " " * 20_000, "big")


def test_commas_in_text_and_keys_are_not_counted_as_values(monkeypatch):
    monkeypatch.setattr(yaml_text, "MOST_VALUES", 100)
    table = "1,2,3\n" * 4000
    keys = "".join(f"k{i}: 1\n" for i in range(90))
    text = f"# {',' * 200}\n{keys}block: |\n" + "  1,2,3\n" * 4000 + "plain: " + "a," * 200
    assert yaml_text.read(text, "file")[0]["block"] == table
    with pytest.raises(ScenarioError, match="line 4094: this is not valid YAML"):
        yaml_text.read(f"{text}\nopen: [}}", "file")


@pytest.mark.parametrize(
    ("attempt", "told"),
    [
        (lambda: trialsim.simulate(TOSSING, replicates=10**12), "at most 1,000,000,000"),
        (lambda: trialsim.simulate(TOSSING, replicates=10**12, until_error=1e-200), "at most"),
        (lambda: trialsim.simulate(TOSSING, workers=10**6), "workers.*at most 10,000"),
        (lambda: trialsim.timing(TOSSING, replicates=10**12), "at most 10,000,000"),
        (lambda: trialsim.calibrate(TOSSING, MEDIAN, power=0.5, replicates=10**12), "10,000,000"),
        (
            lambda: trialsim.optimize(
                TOSSING, grid={MEDIAN: [1]}, minimize="duration", replicates=10**12
            ),
            "10,000,000",
        ),
        (lambda: TOSSING.set("sweep", {MEDIAN: range(1, 10**12)}), "at most 100,000"),
        (
            lambda: TOSSING.set("operations.screening", {"failure": 0.9999999}),
            "^operations.screening.failure: .*over 20,000,000",
        ),
        (
            lambda: TOSSING.set("designs.design.operations", {"screening": {"failure": 1 - 1e-9}}),
            "^designs.design.operations.screening.failure: ",
        ),
        (
            lambda: TOSSING.set("operations.scans", {"every": 1, "missed": 1 - 1e-12}),
            "^operations.scans.missed: ",
        ),
        (
            lambda: scenario(
                rule={"use": "posterior", "prior": {"successes": 1e12, "failures": 1}}
            ),
            "prior.successes: .*out of range",
        ),
    ],
)
def test_too_much_is_refused_before_any_trial(attempt, told, monkeypatch):
    monkeypatch.delattr(Batch, "__init__")
    with pytest.raises(ScenarioError, match=told):
        attempt()


def test_too_many_cells_are_refused(monkeypatch):
    monkeypatch.setattr(run_size, "MOST_COMBINATIONS", 2)
    with pytest.raises(ScenarioError, match="make 3 combinations"):
        trialsim.simulate(TOSSING.set("sweep", {MEDIAN: [1, 2, 3]}))


def test_a_stratum_that_hardly_anybody_is_in_cannot_exhaust_the_memory(monkeypatch):
    monkeypatch.setattr("trialsim.engine.candidates.MOST_CANDIDATES", 10_000)
    rare = scenario(
        top={"strata": {"rare": 1e-12, "common": 1 - 1e-12}},
        looks=[{"month": 1}, {"events": 50}],
        rule=Spy(lambda look: Decision.proceed().restrict("rare")),
    )
    with pytest.raises(ScenarioError, match="so few candidates are admitted"):
        trialsim.simulate(rare, replicates=1)


def test_a_vast_limit_on_a_run_until_an_error_costs_nothing():
    assert len(trialsim.simulate(TOSSING, replicates=10**15, until_error=0.1).trials) == 250


def test_the_largest_run_says_its_size_and_starts(capsys, monkeypatch):
    def interrupted(batch, replicates):
        raise KeyboardInterrupt(replicates)

    monkeypatch.setattr(Batch, "run", interrupted)
    with pytest.raises(KeyboardInterrupt, match=r"range\(0, 4000\)"):
        trialsim.simulate(TOSSING, replicates=10**9)
    assert capsys.readouterr().err.startswith("A run of 1,000,000,000 trials: about ")


def test_a_large_run_without_a_folder_is_kept_on_disk_while_it_is_used(tmp_path, monkeypatch):
    in_memory = trialsim.simulate(TOSSING, replicates=30)
    monkeypatch.setattr(run_size, "MANY_TRIALS", 20)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    results = trialsim.simulate(TOSSING, replicates=30)
    gc.collect()
    assert list(tmp_path.glob("*/trials/*.parquet"))
    assert_same(results, in_memory)
    assert results.manifest == in_memory.manifest
    del results
    gc.collect()
    assert not list(tmp_path.iterdir())


def test_a_large_sweep_speaks_before_its_points_are_checked(capsys, monkeypatch):
    monkeypatch.setattr(Batch, "__init__", lambda *_: pytest.fail("far enough"))
    with pytest.raises(pytest.fail.Exception):
        trialsim.simulate(TOSSING.set("sweep", {MEDIAN: range(1, 3001)}))
    assert capsys.readouterr().err.startswith("Checking 3,000 points: about ")
    with pytest.raises(ScenarioError, match=r"^sweep: at truths.truth.median = 0: "):
        trialsim.simulate(TOSSING.set("sweep", {MEDIAN: range(3000, -1, -1)}))


def test_no_more_workers_start_than_the_machine_can_use(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 2)
    assert (Workers(3).count, Workers(5000).count) == (3, 8)
