"""Shares ranges of replicates among processes, here or elsewhere. No row depends on who made it."""

import contextlib
import gc
import itertools
import multiprocessing
import os
import signal
import sys
import threading
import uuid
import warnings
import weakref
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from typing import Any, NamedTuple

from trialsim.contract.errors import PluginError, ScenarioError, ScenarioWarning
from trialsim.contract.global_random import Watch
from trialsim.study import arguments
from trialsim.study.batch import Batch, Job
from trialsim.study.manifest import version
from trialsim.study.plugins import plugin_files, sources
from trialsim.study.tables import Tables

_LIBRARIES = ("OMP", "OPENBLAS", "MKL", "NUMEXPR", "NUMBA")
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in _LIBRARIES} | {"VECLIB_MAXIMUM_THREADS": "1"}
MOST_WORKERS = 10_000
_MOST_A_CORE = 4
_LEAST_ASSUMED = 8  # workers of an executor, which may not say how many it has, or may grow
_MOST_LOSSES = 3  # of workers, with no chunk finished in between
_DIED = "perhaps for lack of memory or inside a plugin. Run with one worker to see why."


class Workers:
    """Processes that start at the first need and last until `close`, or another's executor."""

    def __init__(self, count: int, executor: Any = None) -> None:
        self._count = arguments.whole_number("workers", count, 1, MOST_WORKERS)
        if executor is None:  # more would gain nothing, and each takes memory
            self._count = min(self._count, _MOST_A_CORE * (os.cpu_count() or 1))
        self._client = executor if hasattr(executor, "get_executor") else None  # Dask's
        self._given = executor.get_executor(pure=False) if self._client else executor
        if self._given is not None and not isinstance(self._given, Executor):
            raise ScenarioError(
                f"executor: got {executor!r}; give a concurrent.futures.Executor or a Dask Client."
            )
        self._own: Executor | None = None
        self._said: set[str] = set()  # a search makes many runs, and each note comes once
        self._ending = contextlib.ExitStack()
        weakref.finalize(self, self._ending.close)

    @property
    def count(self) -> int:
        """How many to keep busy."""
        if self._given is None:
            return self._count
        if self._client is not None:
            return max(self._count, len(self._client.nthreads()), _LEAST_ASSUMED)
        return max(self._count, getattr(self._given, "_max_workers", None) or _LEAST_ASSUMED)

    def close(self) -> None:
        self._own = None
        self._ending.close()

    def run(
        self, batch: Batch, chunks: Iterable[range]
    ) -> Generator[tuple[range, Tables], None, None]:
        """Each chunk with its tables, in order. Chunks are taken only as they are needed."""
        with contextlib.closing(self._made(batch, iter(chunks))) as finished:
            for made in finished:
                for note in made.notes:
                    if note not in self._said:
                        self._said.add(note)
                        warnings.warn(note, ScenarioWarning, stacklevel=4)
                yield made.chunk, made.tables

    def _made(self, batch: Batch, coming: Iterator[range]) -> Generator["_Made", None, None]:
        begun = deque(itertools.islice(coming, 2))  # taken from those to come, and not finished
        if not begun or (self._given is None and (self._count == 1 or len(begun) == 1)):
            yield from (_make(batch, chunk) for chunk in itertools.chain(begun, coming))
            return
        packed = plugin_files.packed(batch.scenario)
        order = _Order(uuid.uuid4().hex, version("trialsim"), *packed, batch.job)
        self._executor()  # they import while this process rehearses
        _rehearse(batch, begun[0][:1])
        losses = 0
        while True:
            try:
                with contextlib.closing(self._share(order, begun, coming)) as finished:
                    for made in finished:
                        losses = 0
                        yield made
                return
            except Exception as error:
                if not _is_loss(error):
                    raise
                self._recover(error, losses := losses + 1)

    def _share(
        self, order: "_Order", begun: deque[range], coming: Iterator[range]
    ) -> Generator["_Made", None, None]:
        executor = self._executor()
        waiting: deque[Future[_Made]] = deque()  # for the first of those begun
        try:
            while True:
                # Only a few ahead, so that finished chunks do not pile up in memory.
                begun.extend(itertools.islice(coming, max(3 * self.count - len(begun), 0)))
                for chunk in list(begun)[len(waiting) :]:
                    waiting.append(executor.submit(_run, order, chunk))
                if not waiting:
                    return
                yield waiting[0].result()
                waiting.popleft()
                begun.popleft()
        finally:
            if self._given is not None:
                for future in waiting:
                    future.cancel()
            elif waiting:
                self.close()

    def _recover(self, error: Exception, losses: int) -> None:
        if self._given is not None:
            raise PluginError(
                f"the executor lost its workers ({type(error).__name__}: {error}). Check that they "
                "are running and have trialsim and enough memory. A run into a folder resumes."
            ) from error
        self.close()
        if losses == _MOST_LOSSES:
            raise PluginError(f"a worker process died {losses} times running, {_DIED}") from error
        warnings.warn(
            "a worker process died, so its replicates are run again.", ScenarioWarning, stacklevel=6
        )

    def _executor(self) -> Executor:
        if self._given is None and self._own is None:
            import loky

            lifeline, _ = map(self._ending.enter_context, multiprocessing.Pipe(duplex=False))
            pool = loky.ProcessPoolExecutor(
                self._count, env=_ONE_THREAD, initializer=_begin, initargs=(lifeline,)
            )
            self._ending.callback(pool.shutdown, kill_workers=True)
            pool.submit(int)  # the first task starts them all
            self._own = pool
        executor: Executor = self._own or self._given
        return executor


def _is_loss(error: Exception) -> bool:
    """Dask runs a lost task again itself, and raises KilledWorker when it gives up."""
    lost = isinstance(error, BrokenExecutor | CancelledError)
    return lost or type(error).__name__ in ("KilledWorker", "ClosedClientError")


def _rehearse(batch: Batch, replicates: range) -> None:
    """Compiles the kernels once, so that workers find them cached, and looks out for state."""
    before = plugin_files.states(batch.scenario)
    with _one_at_a_time:
        batch.run(replicates)
    for name, state in plugin_files.states(batch.scenario).items():
        if state != before[name]:
            warnings.warn(
                f"{name} changes as it runs, so results may depend on the number of workers. "
                "Keep no state in a plugin; a rule can read look.history.",
                ScenarioWarning,
                stacklevel=6,
            )


class _Made(NamedTuple):
    chunk: range
    tables: Tables
    notes: list[str]  # a warning given in a worker would not reach the user's program


def _make(batch: Batch, chunk: range) -> _Made:
    watch = Watch(batch.own_plugins)
    tables = batch.run(chunk)
    return _Made(chunk, tables, watch.notes())


class _Order(NamedTuple):
    """All that a worker needs to make any chunk of a run."""

    run: str
    version: str
    modules: list[sources.Module]
    scenario: bytes
    job: Job


_latest: dict[str, Batch] = {}  # in a worker: the run that it is part of
_one_at_a_time = threading.Lock()  # threads would share the batch, and gain nothing in Python


def _run(order: _Order, chunk: range) -> _Made:
    if order.version != version("trialsim"):
        raise ScenarioError(
            f"a worker has trialsim {version('trialsim')}, and this machine {order.version}, so "
            "their rows could differ. Install one version on both."
        )
    # What a plugin prints here must not end up inside the parent's JSON.
    with _one_at_a_time, sources.importable(order.modules), contextlib.redirect_stdout(sys.stderr):
        if order.run not in _latest:
            _latest.clear()
            _latest[order.run] = Batch(plugin_files.unpacked(order.scenario), order.job)
        return _make(_latest[order.run], chunk)


def _begin(lifeline: Any) -> None:
    """In a worker of our own: leave Ctrl-C to the parent, and do not outlive one that is killed."""

    def watch() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    gc.freeze()  # what the imports made need never be swept
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
