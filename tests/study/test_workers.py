import multiprocessing
import os
import threading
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
from trialsim.study import spare_cores, worker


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
            try:
                future.set_result(task(*arguments))
            except Exception as error:
                future.set_exception(error)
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
    monkeypatch.setattr(worker, "version", lambda _: next(versions, "0.0.2"))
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


@pytest.fixture
def eager(monkeypatch):
    """Three cores, and any work is worth a worker."""
    monkeypatch.setattr(loky, "cpu_count", lambda: 3)
    monkeypatch.setattr(spare_cores, "WORTH_STARTING", 0.0)


def test_auto_starts_no_worker_for_a_short_run(monkeypatch):
    pools = fake_pools(monkeypatch)
    monkeypatch.setattr(loky, "cpu_count", lambda: 3)
    monkeypatch.setattr(spare_cores, "WORTH_STARTING", 1e6)
    trialsim.simulate(TOSSING, replicates=100, workers="auto")
    assert pools == []


def test_auto_starts_no_worker_on_one_core(monkeypatch, eager):
    pools = fake_pools(monkeypatch)
    monkeypatch.setattr(loky, "cpu_count", lambda: 1)
    trialsim.simulate(TOSSING, replicates=100, workers="auto")
    assert pools == []


def test_auto_makes_the_first_chunks_itself_and_shares_the_rest(monkeypatch, eager):
    pools = fake_pools(monkeypatch)
    results = trialsim.simulate(TOSSING, replicates=100, workers="auto")
    assert min(chunk.start for _, chunk in pools[0].tasks[1:]) == 20
    assert pools[1:] == ["ended"]
    assert_same(results, trialsim.simulate(TOSSING, replicates=100))


def test_auto_never_waits_for_a_worker_to_start(monkeypatch, eager):
    pool = Inline()
    monkeypatch.setattr(worker, "start", lambda *_: (pool, Future()))
    results = trialsim.simulate(TOSSING, replicates=100, workers="auto")
    assert pool.tasks == [] and results.trials["replicate"].nunique() == 100


def test_auto_goes_on_alone_when_its_workers_fail(monkeypatch, eager):
    fake_pools(monkeypatch, is_lost=lambda number: number > 2)
    with pytest.warns(ScenarioWarning, match="goes on in one process.*gone"):
        results = trialsim.simulate(TOSSING, replicates=100, workers="auto")
    assert_same(results, trialsim.simulate(TOSSING, replicates=100))


@attrs.define
class Counts:
    asked: int = 0

    def decide(self, look):
        self.asked += 1
        return Decision.proceed(asked=self.asked)


@attrs.frozen
class Locks:
    lock: object = attrs.field(factory=threading.Lock, init=False)

    def decide(self, look):
        return Decision.proceed()


@pytest.mark.parametrize("rule", [Counts, Locks])
def test_auto_keeps_a_plugin_that_cannot_be_shared_in_one_process(rule, monkeypatch, eager):
    pools = fake_pools(monkeypatch)
    trialsim.simulate(TOSSING.set("designs.design.rule", rule()), replicates=100, workers="auto")
    assert pools == []


@attrs.frozen
class FailsLate:
    def decide(self, look):
        if look._key[1] in (500, 700):
            raise ValueError("unlucky")
        return Decision.proceed()


def test_auto_reports_the_same_first_failure_as_one_process(monkeypatch, eager):
    fake_pools(monkeypatch)
    failing, errors = TOSSING.set("designs.design.rule", FailsLate()), []
    for count in (1, "auto"):
        with pytest.raises(PluginError) as error:
            trialsim.simulate(failing, replicates=1000, workers=count)
        errors.append(str(error.value))
    assert errors[0] == errors[1]
    assert "This was replicate 500 " in errors[0]


@attrs.frozen
class SaysWho:
    def decide(self, look):
        return Decision.proceed(process=os.getpid())


@pytest.mark.slow
def test_auto_works_beside_a_real_worker(monkeypatch, eager):
    start = worker.start

    def ready_at_once(*arguments):
        pool, ready = start(*arguments)
        ready.result()
        return pool, ready

    monkeypatch.setattr(loky, "cpu_count", lambda: 2)
    monkeypatch.setattr(worker, "start", ready_at_once)
    made = TOSSING.set("designs.design.rule", SaysWho())
    shared, alone = (trialsim.simulate(made, replicates=300, workers=n) for n in ("auto", 1))
    assert shared.looks["process"].nunique() == 2
    assert shared.trials.equals(alone.trials)


def test_a_word_other_than_auto_is_refused():
    with pytest.raises(ScenarioError, match="whole number, or auto"):
        trialsim.simulate(TOSSING, workers="all")
