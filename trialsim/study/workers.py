"""Shares ranges of replicates among processes, here or elsewhere. No row depends on who made it."""

import contextlib
import itertools
import os
import warnings
import weakref
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from typing import Any, Literal

from trialsim.contract.errors import PluginError, ScenarioError, ScenarioWarning
from trialsim.study import arguments, worker
from trialsim.study.batch import Batch
from trialsim.study.plugins import plugin_files
from trialsim.study.spare_cores import SpareCores
from trialsim.study.tables import Tables
from trialsim.study.worker import Made, Order

MOST_WORKERS = 10_000
_MOST_A_CORE = 4
_LEAST_ASSUMED = 8  # workers of an executor, which may not say how many it has, or may grow
_MOST_LOSSES = 3  # of workers, with no chunk finished in between
_DIED = "perhaps for lack of memory or inside a plugin. Run with one worker to see why."

WorkerCount = int | Literal["auto"]


class Workers:
    """Processes that start at the first need and last until `close`, or another's executor."""

    def __init__(self, count: WorkerCount, executor: Any = None) -> None:
        if isinstance(count, str) and count != "auto":
            raise ScenarioError(f"workers: got {count!r}; give a whole number, or auto.")
        is_auto = isinstance(count, str)
        self._count = 1 if is_auto else arguments.whole_number("workers", count, 1, MOST_WORKERS)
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
        self._spare = SpareCores(self._ending) if is_auto and executor is None else None
        weakref.finalize(self, self._ending.close)

    @property
    def count(self) -> int:
        """How many to keep busy."""
        if self._given is None:
            return self._spare.cores if self._spare else self._count
        if self._client is not None:
            return max(self._count, len(self._client.nthreads()), _LEAST_ASSUMED)
        return max(self._count, getattr(self._given, "_max_workers", None) or _LEAST_ASSUMED)

    def close(self) -> None:
        self._own = None
        self._ending.close()

    def run(
        self, batch: Batch, chunks: Iterable[range], replicates: int | None = None
    ) -> Generator[tuple[range, Tables], None, None]:
        """Each chunk with its tables, in order. Chunks are taken only as they are needed.

        `replicates` is how many they hold in all, if that is known.
        """
        if self._spare:
            finished = self._spare.made(batch, chunks, replicates)
        else:
            finished = self._made(batch, iter(chunks))
        with contextlib.closing(finished):
            for made in finished:
                for note in made.notes:
                    if note not in self._said:
                        self._said.add(note)
                        warnings.warn(note, ScenarioWarning, stacklevel=4)
                yield made.chunk, made.tables

    def _made(self, batch: Batch, coming: Iterator[range]) -> Generator[Made, None, None]:
        begun = deque(itertools.islice(coming, 2))  # taken from those to come, and not finished
        if not begun or (self._given is None and (self._count == 1 or len(begun) == 1)):
            yield from (worker.make(batch, chunk) for chunk in itertools.chain(begun, coming))
            return
        order = Order.of(batch)
        self._executor()  # starts the workers, so that they import while this process rehearses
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
                losses += 1
                self._recover(error, losses)

    def _share(
        self, order: Order, begun: deque[range], coming: Iterator[range]
    ) -> Generator[Made, None, None]:
        executor = self._executor()
        waiting: deque[Future[Made]] = deque()  # for the first of those begun
        try:
            while True:
                # Only a few ahead, so that finished chunks do not pile up in memory.
                begun.extend(itertools.islice(coming, max(3 * self.count - len(begun), 0)))
                for chunk in list(begun)[len(waiting) :]:
                    waiting.append(executor.submit(worker.make_ordered, order, chunk))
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
            self._own, _ = worker.start(self._count, self._ending)
        executor: Executor = self._own or self._given
        return executor


def _is_loss(error: Exception) -> bool:
    """Dask runs a lost task again itself, and raises KilledWorker when it gives up."""
    lost = isinstance(error, BrokenExecutor | CancelledError)
    return lost or type(error).__name__ in ("KilledWorker", "ClosedClientError")


def _rehearse(batch: Batch, replicates: range) -> None:
    """Compiles the kernels once, so that workers find them cached, and looks out for state."""
    before = plugin_files.states(batch.scenario)
    with worker.one_at_a_time:
        batch.run(replicates)
    for name, state in plugin_files.states(batch.scenario).items():
        if state != before[name]:
            warnings.warn(
                f"{name} changes as it runs, so results may depend on the number of workers. "
                "Keep no state in a plugin; a rule can read look.history.",
                ScenarioWarning,
                stacklevel=6,
            )
