"""The command that finds each design's worst null. It exits 1 if an error is too high."""

import shlex
from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from trialsim.cli import opening, options
from trialsim.cli.options import Changes, Designs, File, Json, Plugins, Seed, Workers

if TYPE_CHECKING:
    from trialsim.study.audit.findings import Audit


def audit(
    file: File,
    alpha: Annotated[float, typer.Option(help="The one-sided error to hold.")] = 0.025,
    replicates: Annotated[
        int, typer.Option(help="Trials under the worst null. Screening takes a few times as many.")
    ] = 10_000,
    seed: Seed = 1,
    workers: Workers = "auto",
    cluster: options.Cluster = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keep the audit and its worst nulls here; it resumes."),
    ] = None,
    designs: Designs = None,
    plugins: Plugins = None,
    sets: Changes = None,
    json: Json = False,
) -> None:
    """Find each design's largest chance of a false claim, over nulls made from its truths."""
    from trialsim.cli.display import records
    from trialsim.study.audit.audit import audit

    with options.quiet_output(json), options.resumable(out), options.cluster(cluster) as executor:
        found = audit(
            opening.single(file, plugins, sets),
            alpha=alpha,
            replicates=replicates,
            seed=seed,
            designs=designs,
            workers=workers,
            executor=executor,
            out=out,
        )
    if json:
        tables = {"audit": found.table, "screened": found.screened, "not_built": found.not_built}
        print(dumps({name: records(each) for name, each in tables.items()}, indent=1))
    else:
        print(found)
        _show_next_steps(found, out, seed, plugins or [])
    if found.table["holds"].eq(False).any():
        raise typer.Exit(1)


def _show_next_steps(found: "Audit", out: Path | None, seed: int, plugins: list[Path]) -> None:
    from trialsim.study.audit.findings import findings_of

    if out is None:
        print("\nWith --out DIR, each worst null is kept as a scenario to run or trace.")
        return
    print(f"\nThe audit is kept in {out}, with each worst null as a scenario.")
    for row in found.table[found.table["holds"].eq(False).fillna(False)].itertuples():
        if file := findings_of(found).designs[row.design].get("file"):
            words = ["trialsim", "trace", str(out / file), "--design", row.design]
            words += ["--replicate", str(row.first_false), "--seed", str(seed)]
            words += [word for each in plugins for word in ("--plugin", str(each))]
            print(f"To see a false claim: {shlex.join([*words, '--ignore-non-binding'])}")
