"""Checks the arguments that the public functions share."""

import numbers
import warnings
from collections.abc import Iterable

from trialsim.contract.errors import ScenarioError, ScenarioWarning, unknown
from trialsim.contract.units import Quantity
from trialsim.scenario.scenario import Scenario, edited

MOST_TRIALS = 1_000_000_000  # of one run
MOST_REPLICATES_IN_MEMORY = 10_000_000


def a_scenario(given: object) -> Scenario:
    if not isinstance(given, Scenario):
        raise ScenarioError(f"got {given!r} for a scenario. Open a file with trialsim.load(path).")
    return given


def whole_number(name: str, given: object, least: int, most: int = 2**63 - 1) -> int:
    if isinstance(given, float) and given.is_integer():  # as in 1e5
        given = int(given)
    if isinstance(given, bool) or not isinstance(given, numbers.Integral):
        raise ScenarioError(f"{name}: got {given!r}; give a whole number.")
    if int(given) < least:
        raise ScenarioError(f"{name}: got {given}; give {least} or more.")
    if int(given) > most:
        raise ScenarioError(f"{name}: got {given}; give at most {most:,}.")
    return int(given)


def replicates_in_memory(given: object, least: int) -> int:
    """For a study that keeps a row of every trial in memory."""
    return whole_number("replicates", given, least, MOST_REPLICATES_IN_MEMORY)


def number(name: str, given: object, quantity: Quantity) -> float:
    try:
        return quantity.read(given)
    except ScenarioError as error:
        raise ScenarioError(f"{name}: {error}") from None


def some_of(what: str, given: Iterable[str] | None, known: Iterable[str]) -> tuple[str, ...] | None:
    """The names given, each checked. If there are none it gives None, which means all."""
    names = [given] if isinstance(given, str) else given or ()
    return tuple(dict.fromkeys(one_of(what, name, known) for name in names)) or None


def one_of(what: str, given: str | None, known: Iterable[str]) -> str:
    """The name given, checked, or by default the first."""
    names = list(known)
    if given is not None and given not in names:
        raise ScenarioError(unknown(what, given, names))
    return names[0] if given is None else given


def without_sweep(scenario: Scenario) -> Scenario:
    if scenario.sweep is not None:
        warnings.warn(
            "the sweep is left out here, and the scenario's own values are used. To cover other "
            "values, add them as truths.",
            ScenarioWarning,
            stacklevel=3,
        )
    return edited(scenario, {("sweep",): None, ("optimize",): None})
