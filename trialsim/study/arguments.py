"""Checks the arguments that the public functions share."""

import numbers
from collections.abc import Iterable

from trialsim.contract.errors import ScenarioError, unknown
from trialsim.scenario.scenario import Scenario


def a_scenario(given: object) -> Scenario:
    if not isinstance(given, Scenario):
        raise ScenarioError(f"got {given!r} for a scenario. Open a file with trialsim.load(path).")
    return given


def whole_number(name: str, given: object, least: int) -> int:
    if isinstance(given, float) and given.is_integer():  # as in 1e5
        given = int(given)
    if isinstance(given, bool) or not isinstance(given, numbers.Integral):
        raise ScenarioError(f"{name}: got {given!r}; give a whole number.")
    if not least <= int(given) < 2**63:
        raise ScenarioError(f"{name}: got {given}; give {least} or more, and less than 2^63.")
    return int(given)


def one_of(what: str, given: str | None, known: Iterable[str]) -> str:
    """By default, the first."""
    names = list(known)
    if given is not None and given not in names:
        raise ScenarioError(unknown(what, given, names))
    return names[0] if given is None else given
