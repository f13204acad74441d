"""The program: its commands, and how it reports errors and notes."""

import atexit
import gc
import sys
import warnings
from typing import Annotated, NoReturn

import typer

from trialsim import __version__
from trialsim.cli import (
    audit,
    commands,
    forecast,
    interim,
    live,
    plugins,
    teach,
    timing,
    trace,
    tuning,
)
from trialsim.cli.streams import inert_output
from trialsim.cli.waiting import announcing
from trialsim.contract.errors import ScenarioError, ScenarioWarning

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in (
    *(commands.new, commands.check, commands.run, commands.compare),
    *(audit.audit, tuning.calibrate, tuning.optimize, commands.report),
    plugins.plugins,
    trace.trace,
    timing.timing,
    forecast.forecast,
    live.read,
    live.decide,
    interim.interim,
    live.export,
    teach.teach,
):
    app.command()(_command)


def main() -> None:
    gc.set_threshold(50_000, 20, 20)  # imports make a million objects, and none is garbage
    atexit.register(gc.freeze)  # nor need they be swept at exit
    with inert_output(), announcing(), warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            app(prog_name="trialsim")
        except ScenarioError as error:
            _fail(str(error))
        except MemoryError:
            _fail(
                "there is not enough memory. Ask for fewer patients, points or replicates, or "
                "allow more memory. A run into a folder resumes."
            )


def _fail(problem: str) -> NoReturn:
    print(f"error: {problem}", file=sys.stderr)
    sys.exit(2)


def _show_warning(
    message: Warning | str, category: type[Warning], *_: object, **__: object
) -> None:
    print(f"{'note' if category is ScenarioWarning else 'warning'}: {message}", file=sys.stderr)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"trialsim {__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Simulate clinical trials: sites, accrual, scans, events, looks and DSMB decisions."""
