"""The command that says where the time went."""

from json import dumps
from pathlib import Path
from typing import Annotated, Literal

import typer

from trialsim.cli import opening, options
from trialsim.cli.options import Changes, Designs, Json, Plugins, Truths
from trialsim.contract.errors import ScenarioError, unknown

_CHARTS = ("time_split", "enrolment", "events", "tornado")


def timing(
    source: Annotated[
        Path, typer.Argument(metavar="FILE | DIR", help="A scenario, or a results folder.")
    ],
    replicates: Annotated[
        int | None, typer.Option(help="Trials of each design under each truth.  [default: 200]")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="[default: 1]")] = None,
    designs: Designs = None,
    truths: Truths = None,
    change: Annotated[
        float | None, typer.Option(help="The share by which each lever moves.  [default: 0.25]")
    ] = None,
    measure: Annotated[
        Literal["duration", "npv"] | None,
        typer.Option(help="What the levers are judged by.  [default: duration]"),
    ] = None,
    chart: Annotated[
        str | None, typer.Option(metavar="NAME", help=f"Draw one of: {', '.join(_CHARTS)}.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The chart, as .svg or .png.  [default: its name]"),
    ] = None,
    plugins: Plugins = None,
    sets: Changes = None,
    json: Json = False,
) -> None:
    """Split the duration into its parts, and find which lever moves the end date most."""
    from trialsim.cli.display import records, show_tables
    from trialsim.report import charts
    from trialsim.report.timing_views import TimingViews
    from trialsim.study.results import load_results
    from trialsim.study.timelines.timing import measurements_of, timing

    if chart is not None and chart not in _CHARTS:
        raise ScenarioError(unknown("chart", chart, _CHARTS))
    if out := out or (Path(f"{chart}.svg") if chart else None):
        options.require_picture(out)
    if out and json:
        raise ScenarioError("--json prints the tables, and draws no chart. Choose one.")
    if source.is_dir() and sets:
        raise ScenarioError("stored results are shown as they are. Leave --set out.")
    with options.quiet_output(json):
        found = timing(
            load_results(source) if source.is_dir() else opening.single(source, plugins, sets),
            replicates=replicates,
            seed=seed,
            designs=designs,
            truths=truths,
            change=change,
            measure=measure,
        )
        if out:
            options.save_chart(charts.chart(found, chart), out)
            print(f"Wrote {out}.")
            return
        tables = {"split": found.split(), "fans": found.fans(), "tornado": found.tornado()}
    if json:
        print(dumps({name: records(table) for name, table in tables.items()}, indent=1))
    else:
        views = TimingViews(found)
        print(f"{measurements_of(found).name}\nMonte Carlo standard errors are in brackets.")
        show_tables([views.split(), *views.worth(), views.tornado()])
