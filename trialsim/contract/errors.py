"""The errors users see, and the wording they share."""

import difflib
from collections.abc import Iterable

from trialsim.contract.inert import inert

Path = tuple[str | int, ...]
# What a user's code may raise that is its own fault. Ctrl-C is not among them.
FAILURES = (Exception, SystemExit)


class ScenarioError(ValueError):
    """Bad input. The message names the place, the cause and the mend.

    `at` is the path of keys to the fault, relative to whatever raised the error. Each layer
    above prefixes its own, and the scenario turns the whole into a file and line.
    """

    def __init__(self, problem: str, *, at: Path = ()) -> None:
        super().__init__(problem)
        self.at = at

    def __str__(self) -> str:
        return inert(super().__str__())


class PluginError(ScenarioError):
    """A rule, model or process failed, or broke its contract, during a trial."""


class ScenarioWarning(UserWarning):
    """A scenario that runs, but probably not as its author meant."""

    def __str__(self) -> str:
        return inert(super().__str__())


class within:
    """A context that prefixes the path of any ScenarioError raised inside it."""

    def __init__(self, *path: str | int) -> None:
        self.path = path

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, ScenarioError):
            error.at = (*self.path, *error.at)


def dotted(path: Path) -> str:
    return ".".join(str(step) for step in path)


def listed(names: Iterable[object]) -> str:
    """`a, b and c`."""
    *most, last = [str(name) for name in names] or ["none"]
    return f"{', '.join(most)} and {last}" if most else last


def how_to_install(extra: str) -> str:
    """The command has double quotes, because cmd.exe would pass single ones on to pip."""
    return f'In the folder that you installed trialsim from, run: pip install ".[{extra}]"'


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """The sentence for a name that is not among those known, with the nearest one."""
    choices = list(known)
    lowered = {choice.lower(): choice for choice in choices}
    near = difflib.get_close_matches(str(name).lower(), lowered, n=1)
    hint = f" Did you mean '{lowered[near[0]]}'?" if near else ""
    rest = f"Choose from: {', '.join(choices)}." if choices else "There is none to choose from."
    return f"unknown {what} '{name}'.{hint} {rest}"
