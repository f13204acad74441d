"""Every design meets every truth, on the same simulated patients."""

import contextlib
import contextvars
import math
import os
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from typing import Literal

import pyarrow as pa

from trialsim.contract.errors import ScenarioError, ScenarioWarning, listed
from trialsim.contract.units import Quantity
from trialsim.engine.rows import Row
from trialsim.scenario.compiled import compiled
from trialsim.scenario.notes import notes
from trialsim.scenario.scenario import Scenario
from trialsim.study import arguments, progress_bars, surprises, tables, tallies
from trialsim.study.appendix import MOST_REPLICATES, make_appendix
from trialsim.study.batch import Batch, Cell, Job
from trialsim.study.folder import Folder
from trialsim.study.manifest import Manifest, describe_run
from trialsim.study.plugins.failures import failures
from trialsim.study.results import Results, stored
from trialsim.study.run_size import RunSize, announce_checking
from trialsim.study.workers import WorkerCount, Workers

_MOST_TRIALS_A_CHUNK = 4000
_LEAST_REPLICATES_A_CHUNK = 10
_BETWEEN_CHECKS = 250  # replicates, when a run goes on until an error is reached
_on_stored: contextvars.ContextVar[Callable[[Results], None]] = contextvars.ContextVar(
    "on_stored", default=lambda results: None
)


@contextlib.contextmanager
def before_the_appendix(show: Callable[[Results], None]) -> Iterator[None]:
    """A run into a folder calls `show` once its rows are stored, and then makes its appendix."""
    token = _on_stored.set(show)
    try:
        yield
    finally:
        _on_stored.reset(token)


def simulate(
    scenario: Scenario,
    *,
    replicates: int | None = None,
    seed: int = 1,
    workers: WorkerCount = 1,
    executor: Executor | None = None,
    out: str | os.PathLike[str] | None = None,
    designs: Iterable[str] | None = None,
    truths: Iterable[str] | None = None,
    until_error: float | None = None,
    ignore_non_binding: bool = False,
    also_ignore_non_binding: bool = False,
    on_error: Literal["raise", "flag"] = "raise",
    progress: bool | None = None,
) -> Results:
    """Simulate each design under each truth, at each point of the scenario's sweep.

    The rows depend on the seed, and not on the number of workers. With `out`, they are written
    to that folder as they are made, and the same call resumes or extends what is there.

    `workers` starts that many processes, and "auto" takes the cores that this process may use
    once the work is worth their start-up. Or give an `executor`, which is left running: any
    `concurrent.futures.Executor`, or a Dask client. It is sent the plugins' code.

    `replicates` is by default 1,000. With `until_error`, the run goes on until every chance of
    success has that Monte Carlo error, and `replicates` is its limit, by default a million.

    `ignore_non_binding` overrules non-binding futility stops and drops, as a proof of error
    control must; `also_ignore_non_binding` obeys them, and reports that error too.

    With `on_error="flag"`, a trial in which a plugin fails ends there with the flag
    `plugin_error`, and the run goes on. A warning says how many did.
    """
    scenario = arguments.a_scenario(scenario)
    if replicates is None:
        replicates = 1000 if until_error is None else 1_000_000
    replicates = arguments.whole_number("replicates", replicates, 1)
    team = Workers(workers, executor)
    if until_error is not None:
        until_error = arguments.number("until_error", until_error, Quantity(low=0, above=True))
    if ignore_non_binding and also_ignore_non_binding:
        raise ScenarioError("non-binding stops can be ignored, or also ignored. Choose one.")
    job = Job(
        seed=arguments.whole_number("seed", seed, 0),
        obey="binding" if ignore_non_binding else "all",
        also_ignoring=bool(also_ignore_non_binding),
        flags_errors=arguments.one_of("on_error", on_error, ("raise", "flag")) == "flag",
        designs=arguments.some_of("design", designs, scenario.designs),
        truths=arguments.some_of("truth", truths, scenario.truths),
    )
    size = RunSize.of(scenario, job, replicates, until_error)
    if progress is not False:
        announce_checking(scenario)
    batch = Batch(scenario, job)
    for note in dict.fromkeys(note for _, each in batch.points for note in notes(each)):
        warnings.warn(note, ScenarioWarning, stacklevel=2)
    manifest = describe_run(batch, replicates)
    writing: contextlib.AbstractContextManager[Folder | None] = contextlib.nullcontext()
    if out is not None:
        writing = Folder.for_run(out, manifest)
    elif size.is_large:  # so that memory does not grow with the replicates
        writing = contextlib.nullcontext(Folder.temporary(manifest))
    with writing as folder, contextlib.closing(team):
        if folder:
            _warn_if_libraries_differ(folder.manifest, manifest)
            folder.mend(batch.run)
        if progress is not False:
            size.announce(batch, folder.stored if folder else 0, team.count)
        results = run(batch, manifest, team, progress, folder, until_error)
    if job.flags_errors and (told := failures(batch, stored(results).blocks("trials"))):
        warnings.warn(told, ScenarioWarning, stacklevel=2)
    return results


def _warn_if_libraries_differ(old: Manifest, new: Manifest) -> None:
    if changed := [
        f"{name} {was} (now {new['versions'][name]})"
        for name, was in old.get("versions", {}).items()
        if new["versions"].get(name, was) != was
    ]:
        warnings.warn(
            f"this run was begun with {listed(changed)}. Its new rows may differ from those that "
            "an unbroken run would have made.",
            ScenarioWarning,
            stacklevel=3,
        )


def run(
    batch: Batch,
    manifest: Manifest,
    workers: Workers,
    progress: bool | None,
    folder: Folder | None = None,
    until_error: float | None = None,
    *,
    warn: bool = True,
) -> Results:
    replicates = manifest["replicates"]
    done = min(folder.stored, replicates) if folder else 0
    precision = _Precision(until_error)
    cells = len(batch.cells)
    if until_error:
        # The run ends at the same check whatever the folder held, so a seed gives one size.
        step = max(min(_BETWEEN_CHECKS, _MOST_TRIALS_A_CHUNK // cells), _LEAST_REPLICATES_A_CHUNK)
        for part in _between_checks(range(done), step):
            assert folder is not None  # only a folder holds replicates that are done
            precision.add(tallies.within(folder.read("trials", part), part))
            if precision.reached and part.stop % step == 0:
                replicates = done = part.stop
                break
        chunks = _between_checks(range(done, replicates), step)
    else:
        chunks = chunks_of(range(done, replicates), cells, workers.count)
    first = done
    kept: list[tables.Tables] = []
    with (
        progress_bars.bar("Simulating", replicates, done, progress) as advance,
        contextlib.closing(
            workers.run(batch, chunks, None if until_error else replicates - done)
        ) as finished,
    ):
        for chunk, made in finished:
            if folder:
                folder.add(chunk, made)
            else:
                kept.append(made)
            if chunk.start == first and warn:
                _warn_of_surprises(batch, made)
            done = chunk.stop
            advance(len(chunk))
            if until_error and precision.add(made["trials"]):
                break
    if until_error and not precision.reached:
        warnings.warn(
            f"after {done:,} replicates the error is still {precision.error:.2g}, not "
            f"{until_error:g}. Allow more replicates.",
            ScenarioWarning,
            stacklevel=3,
        )
    manifest = {**manifest, "replicates": done}
    if folder and folder.is_temporary:
        return Results(manifest, folder, lambda: make_appendix(batch, done))
    if folder:
        _on_stored.get()(Results(manifest, folder, lambda: None))
        folder.finish(lambda: make_appendix(batch, folder.stored), shrink=until_error is not None)
        if done < min(folder.stored, MOST_REPLICATES):  # its appendix is of a longer run
            return Results(manifest, folder, lambda: make_appendix(batch, done))
        return Results(manifest, folder, folder.read_appendix)
    whole = {name: tables.joined(name, [made[name] for made in kept]) for name in tables.COLUMNS}
    return Results(manifest, whole.__getitem__, lambda: make_appendix(batch, done))


def _between_checks(left: range, step: int) -> Iterator[range]:
    while left:
        chunk = left[: step - left.start % step]
        yield chunk
        left = left[len(chunk) :]


def chunks_of(left: range, cells: int, workers: int) -> Iterator[range]:
    size = min(left.stop // max(32, 4 * workers), _MOST_TRIALS_A_CHUNK // cells)
    # A chunk's rows are all in memory at once, so in a very large sweep it has fewer replicates.
    least = max(min(_LEAST_REPLICATES_A_CHUNK, 10 * _MOST_TRIALS_A_CHUNK // cells), 1)
    while left:
        if workers > 1:  # smaller towards the end, so that all finish together
            size = min(size, len(left) // (2 * workers))
        chunk = left[: max(size, least)]
        yield chunk
        left = left[len(chunk) :]


def _warn_of_surprises(batch: Batch, made: tables.Tables) -> None:
    """Warn from the first chunk, so that nobody waits for a run that is not the one they meant."""
    rows: dict[tuple[str, Cell], list[Row]] = defaultdict(list)
    for name, column in (("trials", "flag"), ("looks", "look")):
        for row in made[name].select([*Cell._fields, "replicate", column]).to_pylist():
            rows[name, Cell(row["point"] or 0, row["design"], row["truth"])].append(row)
    found: list[str] = []
    for cell in batch.twins:
        plan = compiled(batch.points[cell.point][1]).designs[cell.design].plan
        found += surprises.out_of_reach(cell.design, cell.truth, rows["trials", cell])
        found += surprises.overtaken(cell.design, cell.truth, plan, rows["looks", cell])
    for note in dict.fromkeys(found):
        warnings.warn(note, ScenarioWarning, stacklevel=4)


class _Precision:
    """The largest Monte Carlo error of any chance of success so far."""

    def __init__(self, wanted: float | None) -> None:
        self._wanted, self.error = wanted or 0.0, math.inf
        self._trials: Counter[object] = Counter()
        self._successes: Counter[object] = Counter()

    @property
    def reached(self) -> bool:
        return self.error <= self._wanted

    def add(self, trials: pa.Table) -> bool:
        columns = (trials[name].to_pylist() for name in ("outcome", "point", "design", "truth"))
        for outcome, *cell in zip(*columns, strict=True):
            self._trials[tuple(cell)] += 1
            self._successes[tuple(cell)] += outcome == "success"
        # Two successes and two failures are added, so that a run of none does not seem exact.
        shares = [((self._successes[cell] + 2) / (n + 4), n) for cell, n in self._trials.items()]
        self.error = max(math.sqrt(p * (1 - p) / max(n - 1, 1)) for p, n in shares)
        return self.reached
