"""The options that commands share, and the scenario that they come to."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from trialsim.contract.errors import ScenarioError
from trialsim.files.writing import require_new, writing

if TYPE_CHECKING:
    from trialsim.scenario.scenario import Scenario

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
Replicates = Annotated[int, typer.Option(help="Trials under each truth, for each value tried.")]
Seed = Annotated[int, typer.Option(help="With the scenario, it fixes every row.")]
Workers = Annotated[int, typer.Option(help="Processes. The results do not depend on it.")]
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
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Keep the results here; resumes if it can.")
]
Tuned = Annotated[Path | None, typer.Option(metavar="FILE", help="Write the tuned scenario here.")]


def opened(
    file: Path, plugins: list[Path] | None, sets: list[str] | None
) -> "tuple[Scenario, dict[str, Any]]":
    """The scenario with single values set, and the grid of those that have several."""
    import attrs

    from trialsim.scenario.files import load
    from trialsim.study.plugins.plugin_files import load_plugin

    for plugin in plugins or ():
        load_plugin(plugin)
    scenario, edits, grid = load(file), {}, {}
    for path, values in map(_setting, sets or ()):
        if path in edits or path in grid:
            raise ScenarioError(f"--set: {path} is given twice. List its values in one, as 1,2.")
        if isinstance(values, list) and len(values) == 1:
            edits[path] = values[0]
        else:
            grid[path] = values
    if edits:
        source = scenario._source and attrs.evolve(scenario._source, edits=edits)
        scenario = attrs.evolve(scenario.set(edits), _source=source)
    return scenario, grid


def swept(scenario: "Scenario", grid: dict[str, Any]) -> "Scenario":
    """A grid on the command line takes the place of the file's sweep."""
    import attrs

    return attrs.evolve(scenario.set("sweep", grid), _source=scenario._source) if grid else scenario


def single(scenario: "Scenario", grid: dict[str, Any]) -> "Scenario":
    for path in grid:
        raise ScenarioError(f"--set: {path} has several values, and this command takes one.")
    return scenario


def value_of(option: str, text: str) -> Any:
    from trialsim.scenario import yaml_text

    return yaml_text.read(text, f"{option} {text}")[0]


def _setting(text: str) -> tuple[str, Any]:
    path, equals, values = text.partition("=")
    if not equals or not values.strip():
        raise ScenarioError(f"--set {text}: write PATH=VALUE, as truths.target.hazard_ratio=0.7.")
    with contextlib.suppress(ValueError):
        first, last, step = map(float, values.split(":"))
        return path.strip(), {"from": first, "to": last, "by": step}
    return path.strip(), value_of("--set", f"[{values}]")


def quiet_output(json: bool) -> contextlib.AbstractContextManager[Any]:
    """Whatever a plugin prints must not end up inside the JSON."""
    return contextlib.redirect_stdout(sys.stderr if json else sys.stdout)


@contextlib.contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    """What to pass as `executor`: a connection to the scheduler, or None without an address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ScenarioError(
            "--cluster needs Dask. Install it with: pip install 'trialsim[cluster]'"
        ) from None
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


def require_picture(file: Path) -> None:
    require_new(file)
    if file.suffix.lower() not in (".svg", ".png"):
        raise ScenarioError(f"{file}: a chart is saved as .svg or .png. Change the ending.")


def save_chart(chart: Any, file: Path) -> None:
    from trialsim.report.charts.svg import svg_of

    require_picture(file)
    with writing(file):
        if file.suffix.lower() == ".png":
            chart.save(file, format="png", scale_factor=2)
        else:
            file.write_text(svg_of(chart), encoding="utf-8")
