"""`workers="auto"`: this process makes chunks itself, and gets help once that is worth it.

It never waits for a worker to start, and does again itself whatever a worker fails at. So a run
that works in one process works here too, with the same rows, and is hardly ever slower.
"""

import contextlib
import time
import warnings
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import Executor, Future

from trialsim.contract.errors import ScenarioWarning
from trialsim.study import worker
from trialsim.study.batch import Batch
from trialsim.study.plugins import plugin_files
from trialsim.study.worker import Made, Order

WORTH_STARTING = 3.0  # seconds of work; a worker spends about two on its imports
_QUEUED = 2  # chunks for each worker, so that none waits while this process is busy


class SpareCores:
    """The workers last until `ending` closes, so that a search starts them only once."""

    def __init__(self, ending: contextlib.ExitStack) -> None:
        import loky

        self.cores: int = loky.cpu_count()  # it heeds the process's affinity and cgroup
        self._ending = ending
        self._pool: tuple[Executor, Future[int]] | None = None  # as `worker.start` gives it
        self._alone = self.cores == 1  # this process is to make all the rest
        self._chunks_timed, self._worked = 0, 0.0  # in all its runs, and their seconds

    def made(
        self, batch: Batch, chunks: Iterable[range], replicates: int | None
    ) -> Generator[Made, None, None]:
        """The chunks in order. They hold so many `replicates`, if that is known."""
        run = _Run(batch, replicates)
        try:
            for chunk in chunks:
                run.left -= len(chunk)
                try:
                    run.begun.append((chunk, self._sent(run, chunk) or self._made_here(run, chunk)))
                except Exception:
                    yield from self._finished(run, keep=0)  # a folder keeps those before it
                    raise
                yield from self._finished(run, keep=2 * _QUEUED * self.cores)
            yield from self._finished(run, keep=0)
        finally:
            if run.begun:  # nobody wants what the workers are still making
                self._ending.close()

    def _sent(self, run: "_Run", chunk: range) -> "Future[Made] | None":
        """Give the chunk to the workers, if they are ready and have room for it."""
        if self._alone or self._pool is None or not self._pool[1].done():
            return None
        waiting = sum(isinstance(each, Future) and not each.done() for _, each in run.begun)
        if waiting >= _QUEUED * (self.cores - 1):
            return None
        try:
            run.order = run.order or Order.of(run.batch)
            return self._pool[0].submit(worker.make_ordered, run.order, chunk)
        except Exception as error:
            self._give_up(error)
            return None

    def _made_here(self, run: "_Run", chunk: range) -> Made:
        """Make a chunk in this process, and start the workers if its time shows that they pay."""
        states, start = _states(run.batch), time.perf_counter()
        made = worker.make(run.batch, chunk)
        pace = (time.perf_counter() - start) / len(chunk)
        if made.notes or states is None or _states(run.batch) != states:
            # A plugin keeps state or draws its own numbers, so its rows depend on their order.
            self._alone = True
        # The first chunk may have compiled kernels, so its time says little.
        self._chunks_timed += 1
        if self._chunks_timed == 1:
            return made
        self._worked += pace * len(chunk)
        # Where the end is not known, as in a search, the work so far stands for that to come.
        is_worth_it = max(pace * run.left, self._worked) >= WORTH_STARTING
        if self._pool is None and not self._alone and is_worth_it:
            self._start()
        return made

    def _start(self) -> None:
        try:
            self._pool = worker.start(self.cores - 1, self._ending)
        except Exception as error:  # some sandboxes allow no processes or semaphores
            self._give_up(error)
        self._ending.callback(self._forget_pool)

    def _forget_pool(self) -> None:
        self._pool = None

    def _finished(self, run: "_Run", keep: int) -> Iterator[Made]:
        """The earliest chunks that are done. It waits until at most `keep` are left."""
        while run.begun:
            chunk, made = run.begun[0]
            if isinstance(made, Future):
                if not made.done() and len(run.begun) <= keep:
                    return
                made = self._received(run, chunk, made)
            run.begun.popleft()
            yield made

    def _received(self, run: "_Run", chunk: range, future: "Future[Made]") -> Made:
        try:
            return future.result()
        except Exception as error:
            made = worker.make(run.batch, chunk)  # a fault of the scenario's own is raised here
            self._give_up(error)
            return made

    def _give_up(self, error: Exception) -> None:
        if not self._alone:
            cause = str(error).partition("\n")[0] or type(error).__name__
            warnings.warn(
                f"this run goes on in one process, as its workers failed: {cause}",
                ScenarioWarning,
                stacklevel=1,
            )
        self._alone = True


def _states(batch: Batch) -> object:
    """What the user's plugins hold now; None if that cannot be copied, as an open file cannot."""
    try:
        return plugin_files.states(batch.scenario) if batch.own_plugins else {}
    except Exception:
        return None


class _Run:
    """One batch's chunks."""

    def __init__(self, batch: Batch, replicates: int | None) -> None:
        self.batch = batch
        self.left = replicates or 0  # those not yet begun; 0 or less if that is not known
        self.order: Order | None = None
        self.begun: deque[tuple[range, Made | Future[Made]]] = deque()  # and not yet handed on
