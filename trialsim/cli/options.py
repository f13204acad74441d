"""The options that commands share, and the scenario that they come to."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from trialsim import activity
from trialsim.contract.errors import ScenarioError, dotted, how_to_install
from trialsim.files.endings import YAML, require_ending
from trialsim.files.writing import require_new, whole_file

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


def opened(
    file: Path, plugins: list[Path] | None, sets: list[str] | None, *, searching: bool = False
) -> "tuple[Scenario, dict[str, Any]]":
    """The scenario with single values set, and the grid of those that have several.

    A single value takes its path out of the file's sweep or, when `searching`, out of its search.
    """
    import attrs

    from trialsim.scenario.compiled import compiled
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
        source = compiled(scenario).source
        source = None if source is None else attrs.evolve(source, edits=edits)
        changes = {} if grid else (_out_of_search if searching else _out_of_sweep)(scenario, edits)
        scenario = attrs.evolve(scenario.set(changes | edits), _source=source)
    return scenario, grid


def _out_of_sweep(scenario: "Scenario", edits: dict[str, Any]) -> dict[str, Any]:
    left = scenario.sweep and _still_varied(scenario, scenario.sweep, edits)
    return {} if left is scenario.sweep else {"sweep": left or None}


def _out_of_search(scenario: "Scenario", edits: dict[str, Any]) -> dict[str, Any]:
    search = scenario.optimize
    if search is None or (left := _still_varied(scenario, search.grid, edits)) is search.grid:
        return {}
    bisect = search.bisect if any(search.bisect in group for group in left) else None
    alone = {path: [value] for path, value in edits.items()}  # a search needs some grid
    return {"optimize.grid": left or alone, "optimize.bisect": bisect}


def _still_varied(scenario: "Scenario", grid: Any, edits: dict[str, Any]) -> Any:
    """The grid itself if it varies none of the edited values, or else its groups without them."""
    from trialsim.scenario import grids, paths
    from trialsim.scenario.compiled import compiled

    fixed = {at for path in edits for at in compiled(scenario).places(path)}
    groups = []
    for group in grids.groups_of(grid):
        left: dict[str, Any] = {}
        for path, values in group.items():
            places = [at for at in compiled(scenario).places(path) if at not in fixed]
            for at in (at for at in fixed for place in places if at[: len(place)] == place):
                raise ScenarioError(
                    f"--set: the file varies {path} as a whole, which would undo the change to "
                    f"{dotted(at)}. Make the change in the file, or give {path} one value."
                )
            whole = places == compiled(scenario).places(path)
            names = [path] if whole else [paths.by_name(scenario, at) for at in places]
            left |= dict.fromkeys(names, values)
        groups.append(left)
    return grid if groups == grids.groups_of(grid) else [group for group in groups if group]


def swept(scenario: "Scenario", grid: dict[str, Any]) -> "Scenario":
    """A grid on the command line takes the place of the file's sweep."""
    import attrs

    from trialsim.scenario.compiled import compiled

    if not grid:
        return scenario
    return attrs.evolve(scenario.set("sweep", grid), _source=compiled(scenario).source)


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
