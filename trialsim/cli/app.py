"""The program: its commands, and how it reports errors and notes."""

import atexit
import gc
import itertools
import sys
import warnings
from collections.abc import Callable
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperGroup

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

JOBS = {
    "Describe a trial": (commands.new, commands.check, plugins.plugins),
    "Simulate it": (commands.run, commands.report, trace.trace, timing.timing),
    "Improve its design": (commands.compare, tuning.calibrate, tuning.optimize, audit.audit),
    "Follow a real trial": (
        live.read,
        forecast.forecast,
        live.decide,
        interim.interim,
        live.export,
    ),
    "Teach": (teach.teach,),
}
# By command: the names that still work, though they mean something else in another command.
OLD_SPELLINGS = {
    "calibrate": {"out": "save", "audit": "worst-nulls"},
    "optimize": {"out": "save", "chart": "trade-off"},
    "interim": {"events": "events-so-far", "readings": "readings-so-far"},
}


class _ByJob(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for job, own in JOBS.items():
            with formatter.section(job):
                names = [each.__name__ for each in own]
                formatter.write_dl([(f"{n:9}", self.commands[n].help or "") for n in names])


def _respelling(command: str) -> Callable[[str], str]:
    return lambda name: OLD_SPELLINGS.get(command, {}).get(name, name)


app = typer.Typer(
    cls=_ByJob,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in itertools.chain(*JOBS.values()):
    app.command(context_settings={"token_normalize_func": _respelling(_command.__name__)})(_command)


def main() -> None:
    gc.set_threshold(50_000, 20, 20)  # imports make a million objects, and none is garbage
    atexit.register(gc.freeze)  # so that Python does not sweep them at exit either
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
