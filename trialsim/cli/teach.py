"""The command that opens the classroom."""

import importlib.util
from pathlib import Path
from typing import Annotated

import typer

from trialsim.cli import opening
from trialsim.cli.options import Changes, Plugins
from trialsim.contract.errors import ScenarioError, how_to_install


def teach(
    file: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="Your own scenario, in place of the built-in trial."),
    ] = None,
    design: Annotated[
        str | None, typer.Option(help="The one that the game plays.  [default: the first]")
    ] = None,
    export: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Write the game as one HTML file, and its key beside it."
        ),
    ] = None,
    trials: Annotated[int, typer.Option(min=1, max=50, help="How many that file holds.")] = 6,
    seed: Annotated[
        int, typer.Option(help="The same seed gives a whole class the same trial.")
    ] = 1,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="On 127.0.0.1.  [default: 8642, or any free one]"),
    ] = None,
    browser: Annotated[bool, typer.Option(help="Open it in the browser.")] = True,
    plugins: Plugins = None,
    sets: Changes = None,
) -> None:
    """Open the classroom: move a trial's sliders, take seven lessons, and be the DSMB."""
    if export is None and not all(map(importlib.util.find_spec, ("starlette", "uvicorn"))):
        raise ScenarioError(f"the classroom needs a web server. {how_to_install('teach')}")
    if file is None and (design or plugins or sets):
        raise ScenarioError("--design, --plugin and --set go with a scenario. Name its file.")
    scenario = None if file is None else opening.single(file, plugins, sets)
    from trialsim.study import arguments
    from trialsim.teach import classroom

    seed = classroom.seed_from(seed)
    if scenario is not None:
        scenario = scenario.set({"sweep": None, "optimize": None})
        design = arguments.one_of("design", design, scenario.designs)
    if export is not None:
        from trialsim.teach.handout import key_beside, write_handout

        write_handout(classroom.charter_of(scenario, design or ""), export, seed, trials)
        print(f"Wrote {export} for the class, and {key_beside(export)} for you alone.")
        return
    from trialsim.teach.server import serve

    serve(classroom.pages_of(scenario, design or ""), port=port, seed=seed, browser=browser)
