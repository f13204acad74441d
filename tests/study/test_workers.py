import multiprocessing
import os
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from pathlib import Path

import attrs
import loky
import pytest

import trialsim
from tests.study.test_simulate import TOSSING, assert_same
from trialsim import Decision, PluginError, ScenarioError, ScenarioWarning
from trialsim.study import workers


class Inline(Executor):
    """Runs each task at once, and loses those that `is_lost` picks by their number."""

    def __init__(self, is_lost=lambda number: False):
        self.tasks, self.is_lost = [], is_lost

    def submit(self, task, *arguments):
        self.tasks.append(arguments)
        future = Future()
        if self.is_lost(len(self.tasks)):
            future.set_exception(BrokenExecutor("gone"))
        else:
            future.set_result(task(*arguments))
        return future


def test_any_executor_gives_the_same_rows_and_is_left_running():
    alone = trialsim.simulate(TOSSING, replicates=90)
    with ThreadPoolExecutor(3) as threads:
        for executor in (threads, threads, inline := Inline()):
            assert_same(trialsim.simulate(TOSSING, replicates=90, executor=executor), alone)
    assert [r for _, chunk in inline.tasks for r in chunk] == list(range(90))


@pytest.mark.slow
def test_pythons_own_process_pool_gives_the_same_rows():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        far = trialsim.simulate(TOSSING, replicates=30, executor=pool)
    assert_same(far, trialsim.simulate(TOSSING, replicates=30))


def test_what_is_not_an_executor_is_refused():
    with pytest.raises(ScenarioError, match=r"^executor: got 'tcp://head:8786'"):
        trialsim.simulate(TOSSING, executor="tcp://head:8786")


def test_an_executor_that_breaks_leaves_a_folder_that_resumes(tmp_path):
    with pytest.raises(PluginError, match="executor lost its workers"):
        trialsim.simulate(TOSSING, replicates=50, out=tmp_path, executor=Inline(lambda n: n > 2))
    resumed = trialsim.simulate(TOSSING, replicates=50, out=tmp_path, executor=(rest := Inline()))
    assert rest.tasks[0][1].start == 20
    assert_same(resumed, trialsim.simulate(TOSSING, replicates=50))


def test_a_worker_with_another_version_is_refused(monkeypatch):
    versions = iter(["0.0.1"])
    monkeypatch.setattr(workers, "version", lambda _: next(versions, "0.0.2"))
    with pytest.raises(ScenarioError, match=r"worker has trialsim 0\.0\.2"):
        trialsim.simulate(TOSSING, replicates=20, executor=Inline())


@attrs.frozen
class DiesOnce:
    parent: int
    marker: str

    def decide(self, look):
        coin = look.rng.random()
        if os.getpid() != self.parent:
            assert os.environ["OMP_NUM_THREADS"] == os.environ["OPENBLAS_NUM_THREADS"] == "1"
            if coin < 0.02 and not Path(self.marker).exists():
                Path(self.marker).touch()
                os._exit(1)
        return Decision.proceed(coin=coin)


@pytest.mark.slow
def test_a_lost_workers_chunk_is_run_again_and_workers_keep_to_one_thread(tmp_path, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "8")
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    dying = TOSSING.set("designs.design.rule", DiesOnce(os.getpid(), str(tmp_path / "died")))
    with pytest.warns(ScenarioWarning, match="worker process died"):
        results = trialsim.simulate(dying, replicates=200, workers=2)
    assert_same(results, trialsim.simulate(dying, replicates=200))


def fake_pools(monkeypatch, **options):
    pools = []

    def start(*_, **__):
        pools.append(Inline(**options))
        pools[-1].shutdown = lambda **_: pools.append("ended")
        return pools[-1]

    monkeypatch.setattr(loky, "ProcessPoolExecutor", start)
    return pools


def test_workers_that_always_die_end_the_run(monkeypatch):
    pools = fake_pools(monkeypatch, is_lost=lambda _: True)
    with pytest.raises(PluginError, match="died 3 times"), pytest.warns(ScenarioWarning):
        trialsim.simulate(TOSSING, replicates=50, workers=2)
    assert pools[1::2] == ["ended"] * 3


def test_a_search_starts_its_workers_once_and_ends_them(monkeypatch):
    pools = fake_pools(monkeypatch)
    grid = {"designs.design.patients": [80, 90, 100]}
    trialsim.optimize(TOSSING, grid=grid, minimize="duration", replicates=20, workers=2)
    assert pools[1:] == ["ended"]
    assert len({order.run for order, _ in pools[0].tasks[1:]}) >= 3


def test_chunks_shrink_so_that_workers_finish_together():
    trialsim.simulate(TOSSING, replicates=1000, executor=(inline := Inline()))
    sizes = [len(chunk) for _, chunk in inline.tasks]
    assert sizes == sorted(sizes, reverse=True)
    assert sizes[0] >= 3 * sizes[-2]
