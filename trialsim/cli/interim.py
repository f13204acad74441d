"""The command that gives conditional and predictive power from a summary."""

from json import dumps
from typing import Annotated

import typer

from trialsim.cli import opening, options
from trialsim.cli.options import Changes, File, Json, Plugins


def interim(
    file: File,
    effect: Annotated[
        float, typer.Option(help="The observed hazard ratio, other ratio or difference.")
    ],
    events: Annotated[
        int | None,
        typer.Option("--events-so-far", help="Those behind it, for a survival endpoint."),
    ] = None,
    readings: Annotated[
        int | None, typer.Option("--readings-so-far", help="Those behind it, for any other.")
    ] = None,
    se: Annotated[
        float | None, typer.Option(help="Of the difference or log ratio. Survival needs none.")
    ] = None,
    bound: Annotated[
        float | None, typer.Option(help="The last look's Z.  [default: the design's bounds]")
    ] = None,
    design: Annotated[str | None, typer.Option(metavar="NAME", help="[default: the first]")] = None,
    plugins: Plugins = None,
    sets: Changes = None,
    json: Json = False,
) -> None:
    """Give conditional and predictive power from a summary of an interim."""
    from trialsim.cli.display import records
    from trialsim.study.interim import interim

    with options.quiet_output(json):
        scenario = opening.single(file, plugins, sets)
        found = interim(
            scenario,
            effect=effect,
            events=events,
            readings=readings,
            se=se,
            bound=bound,
            design=design,
        )
    print(dumps({"chances": records(found.table)}, indent=1) if json else found)
