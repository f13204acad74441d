"""The commands. They import what they need when they run, so that `--help` is quick."""

import contextlib
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from trialsim import __version__
from trialsim.contract.errors import ScenarioError, ScenarioWarning, unknown

if TYPE_CHECKING:
    from trialsim.scenario.scenario import Scenario

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

File = Annotated[Path, typer.Argument(metavar="FILE", help="A scenario, in YAML or JSON.")]
Plugins = Annotated[
    list[Path] | None,
    typer.Option("--plugin", metavar="FILE", help="A Python file to run first; may be repeated."),
]
Seed = Annotated[int, typer.Option(help="With the scenario, it fixes every row.")]
Ignore = Annotated[
    bool,
    typer.Option("--ignore-non-binding", help="Overrule non-binding futility stops and drops."),
]


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a console that lacks ± must not end a long run
            stream.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            app(prog_name="trialsim")
    except ScenarioError as error:
        print(f"error: {error}", file=sys.stderr)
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


def _load(file: Path, plugins: list[Path] | None) -> "Scenario":
    from trialsim.scenario.files import load
    from trialsim.study.plugin_files import load_plugin

    for plugin in plugins or ():
        load_plugin(plugin)
    return load(file)


def _write_new(file: Path, text: str) -> None:
    try:
        with file.open("x", encoding="utf-8") as stream:
            stream.write(text)
    except FileExistsError:
        raise ScenarioError(f"{file}: it exists, and is never overwritten. Name another.") from None
    except OSError as error:
        raise ScenarioError(
            f"{file}: cannot write it ({error.strerror}). Check the path."
        ) from None


@app.command()
def new(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Where to write it.")] = Path(
        "scenario.yaml"
    ),
    example: Annotated[
        str, typer.Option(help="The shipped scenario to copy, such as seamless or survival.")
    ] = "starter",
) -> None:
    """Write a commented scenario to start from."""
    from trialsim.scenario.files import shipped

    if example not in shipped():
        raise ScenarioError(unknown("example", example, shipped()))
    _write_new(file, shipped()[example].read_text(encoding="utf-8"))
    print(f"Wrote {file}. Next: trialsim check {file}")


@app.command()
def check(file: File, plugins: Plugins = None) -> None:
    """Say back what a scenario means, with its expected dates."""
    from trialsim.study.check import check

    print(check(_load(file, plugins)))


@app.command()
def run(
    file: File,
    replicates: Annotated[int, typer.Option(help="Trials of each design under each truth.")] = 1000,
    seed: Seed = 1,
    workers: Annotated[int, typer.Option(help="Processes. The rows do not depend on it.")] = 1,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the results here; resumes if it can.")
    ] = None,
    plugins: Plugins = None,
    ignore_non_binding: Ignore = False,
    json: Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")] = False,
) -> None:
    """Simulate every design under every truth, and summarise."""
    from trialsim.cli.display import as_json, show
    from trialsim.study.simulate import simulate

    # Whatever a plugin prints must not end up inside the JSON.
    with contextlib.redirect_stdout(sys.stderr if json else sys.stdout):
        results = simulate(
            _load(file, plugins),
            replicates=replicates,
            seed=seed,
            workers=workers,
            out=out,
            ignore_non_binding=ignore_non_binding,
        )
    if json:
        print(as_json(results))
    else:
        show(results)


@app.command()
def trace(
    file: File,
    design: Annotated[str | None, typer.Option(help="By default, the first.")] = None,
    truth: Annotated[str | None, typer.Option(help="By default, the first.")] = None,
    replicate: Annotated[int, typer.Option(help="As in the results, from 0.")] = 0,
    seed: Seed = 1,
    plugins: Plugins = None,
    ignore_non_binding: Ignore = False,
    every_item: Annotated[
        bool, typer.Option("--every-item", help="List each site, patient, scan and event too.")
    ] = False,
) -> None:
    """Replay one trial as a log."""
    from trialsim.study.trace import trace

    replayed = trace(
        _load(file, plugins),
        design=design,
        truth=truth,
        replicate=replicate,
        seed=seed,
        ignore_non_binding=ignore_non_binding,
    )
    print(replayed.text(every_item=every_item))
