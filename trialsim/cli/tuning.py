"""The commands that tune a design. They exit 1 when they find nothing that holds."""

import contextlib
import warnings
from collections.abc import Iterator
from json import dumps
from pathlib import Path
from typing import Annotated

import typer

from trialsim.cli import opening, options
from trialsim.cli.options import File, Json, Plugins, Replicates, Save, Seed, Sets, Workers
from trialsim.files.endings import COMPRESSED, require_ending
from trialsim.files.writing import all_or_none, require_new


def calibrate(
    file: File,
    tune: Annotated[
        list[str],
        typer.Option(
            metavar="PATH",
            help="The value to tune, one a design: designs.a.rule.success, designs.*.size.",
        ),
    ],
    error: Annotated[float | None, typer.Option(help="The target chance of a false claim.")] = None,
    power: Annotated[float | None, typer.Option(help="Or the target chance of success.")] = None,
    measure: options.Measure = "success",
    truths: Annotated[
        list[str] | None,
        typer.Option(
            "--truth", help="The worst of these decides. By default, the nulls or the effect."
        ),
    ] = None,
    audit: Annotated[
        bool, typer.Option("--worst-nulls", help="Hold the error under those that an audit finds.")
    ] = False,
    between: Annotated[
        tuple[float, float] | None, typer.Option(metavar="LOW HIGH", help="Search only here.")
    ] = None,
    replicates: Replicates = 10_000,
    seed: Seed = 1,
    workers: Workers = "auto",
    cluster: options.Cluster = None,
    save: Save = None,
    plugins: Plugins = None,
    sets: options.Changes = None,
    json: Json = False,
) -> None:
    """Tune a threshold to a target error, or a size to a target power."""
    from trialsim.cli.display import records
    from trialsim.study.tuning.calibrate import calibrate

    options.require_scenario_file(save)
    with (
        _interruptible(json),
        _said_once(json),
        options.quiet_output(json),
        options.cluster(cluster) as executor,
    ):
        found = calibrate(
            opening.single(file, plugins, sets),
            *tune,
            error=error,
            power=power,
            measure=measure,
            truths=truths,
            audit=audit,
            between=between,
            replicates=replicates,
            seed=seed,
            workers=workers,
            executor=executor,
        )
    print(dumps({"calibration": records(found.table)}, indent=1) if json else found)
    if save:
        found.scenario.save(save)
        typer.echo(f"Wrote {save}.", err=json)
    if not found.table["holds"].all():
        raise typer.Exit(1)


def optimize(
    file: File,
    sets: Sets = None,
    minimize: Annotated[
        str | None, typer.Option(metavar="MEASURE", help="As patients@target.")
    ] = None,
    maximize: Annotated[
        str | None, typer.Option(metavar="MEASURE", help="As success@target.")
    ] = None,
    require: Annotated[
        list[str] | None,
        typer.Option(metavar="CONSTRAINT", help="As 'success@target >= 0.8'; may be repeated."),
    ] = None,
    design: Annotated[
        str | None, typer.Option(help="By default, the one the grid changes.")
    ] = None,
    bisect: Annotated[
        str | None,
        typer.Option(metavar="PATH", help="Find this path's least feasible value in few runs."),
    ] = None,
    replicates: Replicates = 10_000,
    seed: Seed = 1,
    workers: Workers = "auto",
    cluster: options.Cluster = None,
    save: Save = None,
    table: Annotated[Path | None, typer.Option(metavar="FILE", help="Every point, as CSV.")] = None,
    chart: Annotated[
        Path | None, typer.Option("--trade-off", metavar="FILE", help="Draw it, as .svg or .png.")
    ] = None,
    plugins: Plugins = None,
    json: Json = False,
) -> None:
    """Search a grid for the best design under constraints."""
    from trialsim.cli.display import records
    from trialsim.report import charts
    from trialsim.report.charts.drawing import NothingToDraw
    from trialsim.report.tables import write_csv
    from trialsim.study.tuning.optimize import optimize

    require_new(save, table, chart)
    options.require_scenario_file(save)
    require_ending(table, "the table", ".csv", *COMPRESSED)
    if chart:
        options.require_picture(chart)
    with (
        _interruptible(json),
        _said_once(json),
        options.quiet_output(json),
        options.cluster(cluster) as executor,
    ):
        scenario, grid = opening.with_grid(file, plugins, sets, searching=True)
        found = optimize(
            scenario,
            grid=grid or None,
            minimize=minimize,
            maximize=maximize,
            require=require,
            design=design,
            bisect=bisect,
            replicates=replicates,
            seed=seed,
            workers=workers,
            executor=executor,
        )
    tables = {"confirmation": records(found.confirmation), "points": records(found.table)}
    print(dumps({"best": found.best, **tables}, indent=1) if json else found)
    undrawn = None
    with all_or_none():
        if save and found.scenario:
            found.scenario.save(save)
        if table:
            write_csv(found.table, table)
        if chart:
            try:
                options.save_chart(charts.chart(found, "trade_off"), chart)
            except NothingToDraw as error:  # which is no reason to lose the search's other files
                undrawn = error
    if save and found.scenario:
        typer.echo(f"Wrote {save}.", err=json)
    if undrawn:
        raise undrawn
    if found.confirmation is None or (found.confirmation["errors_short"] > 3).any():
        raise typer.Exit(1)


@contextlib.contextmanager
def _interruptible(json: bool) -> Iterator[None]:
    """On Ctrl-C, print the best so far, which a search adds to the interrupt as notes."""
    try:
        yield
    except KeyboardInterrupt as interrupt:
        typer.echo("Interrupted. No file was written.", err=True)
        for note in getattr(interrupt, "__notes__", ["No value had been tried yet."]):
            typer.echo(note, err=json)
        raise typer.Exit(130) from None


@contextlib.contextmanager
def _said_once(json: bool) -> Iterator[None]:
    """Silence the cautions as warnings, since the printed result shows them beside their value."""
    from trialsim.study.tuning.cautions import Caution

    with warnings.catch_warnings():
        if not json:
            warnings.simplefilter("ignore", Caution)
        yield
