"""The options that commands share, and what several commands do with them."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from trialsim import activity
from trialsim.contract.errors import ScenarioError, how_to_install
from trialsim.files.endings import YAML, require_ending
from trialsim.files.writing import require_new, whole_file

File = Annotated[Path, typer.Argument(metavar="FILE", help="A scenario, in YAML or JSON.")]
Plugins = Annotated[
    list[Path] | None,
    typer.Option("--plugin", metavar="FILE", help="A Python file to run first; may be repeated."),
]
Sets = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="PATH=VALUES",
        help="Change a value. Several, as 0.6,0.7 or 0.6:0.9:0.1, make a grid. May be repeated.",
    ),
]
Changes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="PATH=VALUE", help="Change a value; may be repeated."),
]
Replicates = Annotated[int, typer.Option(help="Trials under each truth, for each value tried.")]
Seed = Annotated[int, typer.Option(help="With the scenario, it fixes every row.")]
Workers = Annotated[
    Any,
    typer.Option(
        parser=lambda text: int(text) if str(text).lstrip("+-").isdecimal() else text,
        metavar="N",
        help="Processes, or auto for as many as are worth it. The results do not depend on it.",
    ),
]
Cluster = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler, as tcp://head:8786."),
]
Designs = Annotated[list[str] | None, typer.Option("--design", help="Only this; may be repeated.")]
Truths = Annotated[list[str] | None, typer.Option("--truth", help="Only this; may be repeated.")]
Ignore = Annotated[
    bool,
    typer.Option("--ignore-non-binding", help="Overrule non-binding futility stops and drops."),
]
Measure = Annotated[
    str,
    typer.Option(
        metavar="NAME",
        help="What counts as a win: success, any_claim, all_claims, or one such as 'claimed[os]'.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Keep the results here; resumes if it can.")
]
Save = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write the scenario that this makes.")
]


def quiet_output(json: bool) -> contextlib.AbstractContextManager[Any]:
    """Whatever a plugin prints must not end up inside the JSON."""
    return contextlib.redirect_stdout(sys.stderr if json else sys.stdout)


@contextlib.contextmanager
def resumable(out: Path | None) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        kept = f"What is done is kept in {out}, and the same command resumes the run."
        lost = "Nothing is kept; with --out DIR, a run can be resumed."
        print(f"Interrupted. {kept if out else lost}", file=sys.stderr)
        raise typer.Exit(130) from None


@contextlib.contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    """What to pass as `executor`: a connection to the scheduler, or None without an address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ScenarioError(f"--cluster needs Dask. {how_to_install('cluster')}") from None
    try:
        client = Client(address, set_as_default=False) if address.strip() else None
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise ScenarioError(
            f"--cluster {address}: cannot connect ({error}). Check that a Dask scheduler "
            "is running there."
        ) from None
    if client is None:  # Dask would start a cluster of its own
        raise ScenarioError("--cluster: the address is empty. Write, say, tcp://head:8786.")
    with client:
        if not client.nthreads():
            print("The cluster has no workers yet. The run will wait for them.", file=sys.stderr)
        yield client


def require_scenario_file(file: Path | None) -> None:
    require_new(file)
    require_ending(file, "a scenario", *YAML, ".json")


def require_picture(file: Path) -> None:
    from trialsim.report.charts.renderer import require_renderer

    require_new(file)
    if file.suffix.lower() not in (".svg", ".png"):
        raise ScenarioError(f"{file}: a chart is saved as .svg or .png. Change the ending.")
    require_renderer()


@activity.doing("Drawing the chart")
def save_chart(chart: Any, file: Path) -> None:
    from trialsim.report.charts.svg import svg_of

    require_picture(file)
    with whole_file(file) as part:
        if file.suffix.lower() == ".png":
            chart.save(part, format="png", scale_factor=2)
        else:
            part.write_text(svg_of(chart), encoding="utf-8")
