"""A scenario at each point of its sweep."""

from collections.abc import Mapping
from typing import Any

from trialsim import activity
from trialsim.contract.errors import ScenarioError
from trialsim.scenario import grids
from trialsim.scenario.compiled import compiled
from trialsim.scenario.scenario import Scenario


def at_point(scenario: Scenario, point: Mapping[str, Any]) -> Scenario:
    """At one point of a grid, and without grids of its own."""
    if not point and scenario.sweep is None:
        return scenario
    return scenario.set({**point, "sweep": None, "optimize": None})


@activity.doing("Checking each point")
def at_each_point(
    scenario: Scenario, only: list[grids.Point] | None = None
) -> list[tuple[grids.Point, Scenario]]:
    """Without a sweep there is one point, which is empty."""
    found = []
    for point in only or ([{}] if scenario.sweep is None else grids.points(scenario.sweep)):
        try:
            found.append((point, at_point(scenario, point)))
        except ScenarioError as error:
            problem = ScenarioError(f"at {grids.in_words(point)}: {error}", at=("sweep",))
            raise compiled(scenario).located(problem) from error.__cause__
    return found
