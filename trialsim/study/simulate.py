"""Every design meets every truth, on the same simulated patients."""

import os
import warnings

from rich.console import Console
from rich.progress import Progress

from trialsim.contract.errors import ScenarioWarning
from trialsim.scenario.notes import notes
from trialsim.scenario.scenario import Scenario
from trialsim.study import arguments, tables
from trialsim.study.batch import Batch
from trialsim.study.folder import Folder
from trialsim.study.manifest import describe_run
from trialsim.study.results import Results
from trialsim.study.workers import run_chunks

_MOST_TRIALS_A_CHUNK = 4000


def simulate(
    scenario: Scenario,
    *,
    replicates: int = 1000,
    seed: int = 1,
    workers: int = 1,
    out: str | os.PathLike[str] | None = None,
    ignore_non_binding: bool = False,
    progress: bool | None = None,
) -> Results:
    """Simulate replicates 0 to `replicates` − 1 of each design under each truth.

    The rows depend on the seed, and not on the number of workers. With `out`, they are written
    to that folder as they are made, and the same call resumes or extends what is there.
    `ignore_non_binding` overrules non-binding futility stops and drops, as a proof of error
    control must. A progress bar shows in a terminal or notebook, unless `progress` says otherwise.
    """
    scenario = arguments.a_scenario(scenario)
    replicates = arguments.whole_number("replicates", replicates, 1)
    seed = arguments.whole_number("seed", seed, 0)
    workers = arguments.whole_number("workers", workers, 1)
    for note in notes(scenario):
        warnings.warn(note, ScenarioWarning, stacklevel=2)
    run = describe_run(scenario, replicates, seed, bool(ignore_non_binding))
    folder = None if out is None else Folder.for_run(out, run)
    batch = Batch(scenario, seed, "binding" if ignore_non_binding else "all")

    done = min(folder.stored, replicates) if folder else 0
    size = max(min(replicates // 32, _MOST_TRIALS_A_CHUNK // len(batch.setups)), 10)
    chunks = [
        range(start, min(start + size, replicates)) for start in range(done, replicates, size)
    ]
    kept: list[tables.Tables] = []
    console = Console(stderr=True, force_terminal=progress or None)
    shown = console.is_terminal or console.is_jupyter if progress is None else progress
    with Progress(console=console, transient=True, disable=not shown) as bar:
        task = bar.add_task("Simulating", total=replicates, completed=done)
        for chunk, made in zip(chunks, run_chunks(batch, chunks, workers), strict=True):
            if folder:
                folder.add(chunk, made)
            else:
                kept.append(made)
            bar.advance(task, len(chunk))
    if folder:
        return Results(run, folder.read)
    whole = {name: tables.joined(name, [made[name] for made in kept]) for name in tables.COLUMNS}
    return Results(run, whole.__getitem__)
