"""Shares ranges of replicates among processes. No row depends on who made it."""

import contextlib
import sys
import warnings
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import BrokenExecutor, Future

import loky

from trialsim.contract.errors import PluginError, ScenarioWarning
from trialsim.study import plugin_files
from trialsim.study.batch import Batch, Job
from trialsim.study.tables import Tables

_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
_batches: dict[tuple[bytes, Job], Batch] = {}  # in a worker: the run it is part of


def run_chunks(
    batch: Batch, chunks: Sequence[range], workers: int
) -> Generator[Tables, None, None]:
    """Each chunk's tables, in order."""
    if workers == 1 or len(chunks) < 2:
        yield from map(batch.run, chunks)
        return
    job = *plugin_files.packed(batch.scenario), batch.job
    # Compile the kernels once, here, so that every worker finds them cached.
    before = plugin_files.states(batch.scenario)
    batch.run(chunks[0][:1])
    for name in (
        n for n, state in plugin_files.states(batch.scenario).items() if state != before[n]
    ):
        warnings.warn(
            f"{name} changes as it runs, so results may depend on the number of workers. "
            "Keep no state in a plugin; a rule can read look.history.",
            ScenarioWarning,
            stacklevel=4,
        )
    pool = loky.ProcessPoolExecutor(min(workers, len(chunks)), env=_ONE_THREAD)
    try:
        waiting: deque[Future[Tables]] = deque()
        for chunk in chunks:
            waiting.append(pool.submit(_run, *job, chunk))
            if len(waiting) > 2 * workers:  # so that finished chunks do not pile up in memory
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    except BrokenExecutor as error:
        raise PluginError(
            "a worker process died, perhaps for lack of memory or inside a plugin. "
            "Run with one worker to see why."
        ) from error
    finally:
        pool.shutdown(kill_workers=True)


def _run(modules: list[plugin_files.Module], scenario: bytes, job: Job, chunk: range) -> Tables:
    key = scenario, job
    if key not in _batches:
        _batches.clear()
        _batches[key] = Batch(plugin_files.unpacked(modules, scenario), job)
    # What a plugin prints here must not end up inside the parent's JSON.
    with contextlib.redirect_stdout(sys.stderr):
        return _batches[key].run(chunk)
