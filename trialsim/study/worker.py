"""One worker process: how it is started, what it is sent, and what it sends back."""

import contextlib
import gc
import multiprocessing
import os
import signal
import sys
import threading
import uuid
from concurrent.futures import Executor, Future
from typing import Any, NamedTuple

from trialsim.contract.errors import ScenarioError
from trialsim.contract.global_random import Watch
from trialsim.study.batch import Batch, Job
from trialsim.study.manifest import version
from trialsim.study.plugins import plugin_files, sources
from trialsim.study.tables import Tables

_LIBRARIES = ("OMP", "OPENBLAS", "MKL", "NUMEXPR", "NUMBA")
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in _LIBRARIES} | {"VECLIB_MAXIMUM_THREADS": "1"}


class Made(NamedTuple):
    chunk: range
    tables: Tables
    notes: list[str]  # a warning given in a worker would not reach the user's program


def make(batch: Batch, chunk: range) -> Made:
    watch = Watch(batch.own_plugins)
    tables = batch.run(chunk)
    return Made(chunk, tables, watch.notes())


class Order(NamedTuple):
    """All that a worker needs to make any chunk of a run."""

    run: str
    version: str
    modules: list[sources.Module]
    scenario: bytes
    job: Job

    @staticmethod
    def of(batch: Batch) -> "Order":
        packed = plugin_files.packed(batch.scenario)
        return Order(uuid.uuid4().hex, version("trialsim"), *packed, batch.job)


_latest: dict[str, Batch] = {}  # in a worker: the run that it is part of
one_at_a_time = threading.Lock()  # threads would share the batch, and gain nothing in Python


def make_ordered(order: Order, chunk: range) -> Made:
    if order.version != version("trialsim"):
        raise ScenarioError(
            f"a worker has trialsim {version('trialsim')}, and this machine {order.version}, so "
            "their rows could differ. Install one version on both."
        )
    # What a plugin prints here must not end up inside the parent's JSON.
    with one_at_a_time, sources.importable(order.modules), contextlib.redirect_stdout(sys.stderr):
        if order.run not in _latest:
            _latest.clear()
            _latest[order.run] = Batch(plugin_files.unpacked(order.scenario), order.job)
        return make(_latest[order.run], chunk)


def start(count: int, ending: contextlib.ExitStack) -> tuple[Executor, "Future[int]"]:
    """Start processes that last until `ending` closes. The future is done when one is ready."""
    import loky

    lifeline, _ = map(ending.enter_context, multiprocessing.Pipe(duplex=False))
    pool = loky.ProcessPoolExecutor(
        count, env=_ONE_THREAD, initializer=_begin, initargs=(lifeline,)
    )
    ending.callback(pool.shutdown, kill_workers=True)
    return pool, pool.submit(int)  # the first task starts them all


def _begin(lifeline: Any) -> None:
    """In a worker of our own: leave Ctrl-C to the parent, and do not outlive one that is killed."""

    def watch() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    gc.freeze()  # what the imports made need never be swept
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
