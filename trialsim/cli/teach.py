"""The command that opens the classroom."""

import importlib.util
from typing import Annotated

import typer

from trialsim.contract.errors import ScenarioError, how_to_install


def teach(
    seed: Annotated[
        int, typer.Option(help="The same seed gives a whole class the same trial.")
    ] = 1,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="On 127.0.0.1.  [default: 8642, or any free one]"),
    ] = None,
    browser: Annotated[bool, typer.Option(help="Open it in the browser.")] = True,
) -> None:
    """Open the classroom: build a trial with sliders, take five lessons, and be the DSMB."""
    if importlib.util.find_spec("marimo") is None:
        raise ScenarioError(f"the classroom needs marimo. {how_to_install('teach')}")
    from trialsim.teach.server import serve

    serve(port=port, seed=seed, browser=browser)
