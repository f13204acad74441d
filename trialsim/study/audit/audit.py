"""The regulator's question: what is each design's largest chance of a false claim?"""

import contextlib
import os
import re
from collections.abc import Iterable
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from trialsim.contract.errors import ScenarioError
from trialsim.contract.units import Quantity
from trialsim.files.endings import require_folder_name
from trialsim.scenario.notes import notes
from trialsim.scenario.scenario import Scenario, parts_of, titles_of
from trialsim.scenario.unstructure import unstructure
from trialsim.study import arguments, progress_bars
from trialsim.study.audit.findings import Audit
from trialsim.study.audit.ledger import Ledger
from trialsim.study.audit.nulls import derive
from trialsim.study.audit.screening import FALSE, FLAG, MEASURED, SCREENED, UNJUDGED, NullScreening
from trialsim.study.batch import Batch, Job
from trialsim.study.manifest import describe_run
from trialsim.study.run_size import seconds_per_replicate
from trialsim.study.workers import WorkerCount, Workers

_ALPHA = Quantity("share", low=1e-6, high=0.5)
_TIMED = 4  # nulls of each design, for the expected time


def audit(
    scenario: Scenario,
    *,
    alpha: float = 0.025,
    replicates: int = 10_000,
    seed: int = 1,
    designs: Iterable[str] | None = None,
    workers: WorkerCount = 1,
    executor: Executor | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Audit:
    """Find each design's worst null, and measure its chance of a false claim there.

    The nulls are derived from the scenario's truths, and non-binding stops are ignored. All are
    screened, and the worst gets `replicates` fresh trials. `alpha` is one-sided. With `out`, the
    work is kept in that folder, and the same call resumes it or extends it to more replicates.
    """
    scenario = arguments.a_scenario(scenario)
    alpha = arguments.number("alpha", alpha, _ALPHA)
    replicates = arguments.replicates_in_memory(replicates, 1)
    require_folder_name(out, "an audit's files")
    seed = arguments.whole_number("seed", seed, 0)
    names = arguments.some_of("design", designs, scenario.designs) or tuple(scenario.designs)
    team, base = Workers(workers, executor), arguments.without_sweep(scenario)
    run = describe_run(Batch(base, Job(seed=seed, obey="binding")), replicates)
    derived = [derive(base, name) for name in names]
    with Ledger.kept_in(out, run) as ledger, contextlib.closing(team):
        screenings = [
            NullScreening(
                nulls=nulls, replicates=replicates, alpha=alpha, seed=seed, team=team, ledger=ledger
            )
            for nulls in derived
        ]
        if progress is not False:
            announce(screenings, team.count)
        found, worst = {}, {}
        for name, screening in zip(names, screenings, strict=True):
            found[name], null = _audited(screening, progress)
            if null is not None:
                worst[name] = null
        findings = {key: run[key] for key in ("name", "seed", "scenario", "plugins", "trialsim")}
        findings["titles"] = titles_of(scenario)
        findings |= {"alpha": alpha, "replicates": replicates, "designs": found}
        if ledger.folder is not None:
            for name, null in worst.items():
                found[name]["file"] = _saved(null, ledger.folder, name, list(base.designs))
        ledger.finish(findings)
    return Audit(findings, worst)


def announce(screenings: list[NullScreening], workers: int) -> None:
    nulls = trials = stored = 0
    seconds = 0.0
    for each in (each for each in screenings if each.nulls.built):
        built, held = each.nulls.built, each.stored_trials()
        nulls, trials, stored = nulls + len(built), trials + each.trials, stored + held
        if held < each.trials:
            sample = each.batch(built[:: max(len(built) // _TIMED, 1)], SCREENED)
            seconds += seconds_per_replicate(sample) / len(sample.twins) * (each.trials - held)
    if trials:
        kept = f", of which {stored:,} are done" if stored else ""
        size = f"An audit of {nulls:,} null{'' if nulls == 1 else 's'} in {trials:,} trials{kept}"
        progress_bars.announce(size, seconds / workers)


def _audited(
    screening: NullScreening, progress: bool | None
) -> tuple[dict[str, Any], Scenario | None]:
    nulls = screening.nulls
    found: dict[str, Any] = {
        "inferred": nulls.inferred,
        "requires": list(nulls.scenario.designs[nulls.design].requires),
        "notes": list(notes(nulls.scenario)),
        "not_built": [[name, *each] for name, each in nulls.not_built.items()],
        "untried": nulls.untried,
        "screened": [],
    }
    if not nulls.built:
        return found, None
    done = screening.stored_trials()
    with progress_bars.bar("Auditing", screening.trials, done, progress) as advance:
        ranked = screening.ranked(advance)
        worst = ranked[0].null
        marks = screening.measured(worst, advance)
    flags = sorted(name for name in marks if name.startswith(FLAG))
    found |= {
        "screened": [[each.null.name, each.replicates, each.errors] for each in ranked],
        "false": len(marks.get(FALSE, ())),
        "unjudged": len(marks.get(UNJUDGED, ())),
        "first_false": min(marks.get(FALSE, ()), default=None),
        "flags": {name.removeprefix(FLAG): len(marks[name]) for name in flags},
    }
    return found, nulls.scenario_of({MEASURED: worst.truth}, worst.design)


def _saved(null: Scenario, folder: Path, design: str, designs: list[str]) -> str | None:
    """The file's name, or None if the null holds a plugin that a file cannot name."""
    plain = re.fullmatch(r"[a-z0-9_]{1,100}", design)  # safe and distinct on any file system
    name = f"worst-null-{design if plain else f'design-{designs.index(design) + 1}'}.yaml"
    try:
        unstructure(parts_of(null))
    except ScenarioError:
        return None
    null.save(folder / name)
    return name
