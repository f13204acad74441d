"""Opens the scenario that a command names, with its `--plugin` files and `--set` values."""

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from trialsim.contract.errors import ScenarioError, dotted

if TYPE_CHECKING:
    from trialsim.scenario.scenario import Scenario


def with_grid(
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
        take_out = _out_of_search if searching else _out_of_sweep
        changes = {} if grid else take_out(scenario, edits)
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
            if inside := [at for at in fixed for place in places if at[: len(place)] == place]:
                raise ScenarioError(
                    f"--set: the file varies {path} as a whole, which would undo the change to "
                    f"{dotted(inside[0])}. Make the change in the file, or give {path} one value."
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


def single(file: Path, plugins: list[Path] | None, sets: list[str] | None) -> "Scenario":
    """The scenario, for a command that takes no grid."""
    scenario, grid = with_grid(file, plugins, sets)
    if grid:
        path = next(iter(grid))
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
