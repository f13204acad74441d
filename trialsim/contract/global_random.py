"""Notices draws from `np.random` and `random`, whose numbers the seed of a run does not fix.

Reading their states takes a tenth of a plain trial's time, so one watch covers many trials.
"""

import contextlib
import inspect
import random
import threading
import warnings
from collections.abc import Iterable, Iterator

import numpy as np

from trialsim.contract import registry
from trialsim.contract.errors import ScenarioWarning, listed

_PYTHON_RANDOM = "Python's random module"


class Watch:
    """Notices draws from the moment it is made. Only a user's own plugins are suspected."""

    def __init__(self, plugins: Iterable[object]) -> None:
        self._plugins = [each for each in plugins if not registry.is_built_in(each)]
        self._before = _states() if self._plugins else {}

    def notes(self) -> list[str]:
        """A warning for each generator that has been drawn from."""
        now = _states() if self._plugins else {}
        used = [name for name, state in now.items() if state != self._before[name]]
        suspects = dict.fromkeys(used, self._plugins)
        if _PYTHON_RANDOM in used and threading.active_count() > 1:
            # Other threads draw from it too, as Dask's do, so that alone shows nothing.
            suspects[_PYTHON_RANDOM] = list(filter(_imports_random, self._plugins))
        return [self._note(name, plugins) for name, plugins in suspects.items() if plugins]

    @staticmethod
    def _note(generator: str, plugins: list[object]) -> str:
        names = list(dict.fromkeys(map(registry.title, plugins)))
        who = names[0] if len(names) == 1 else f"one of {listed(names)}"
        return (
            f"{who} draws from {generator}, which the seed does not fix, so the results may not "
            "repeat and a trial may not replay. Draw from look.rng in a rule and from u(name) in "
            "an outcome model, and elsewhere from np.random.default_rng(a_fixed_number)."
        )


@contextlib.contextmanager
def watching(plugins: Iterable[object]) -> Iterator[None]:
    """Warns if a global generator is drawn from inside the block."""
    watch = Watch(plugins)
    yield
    for note in watch.notes():
        warnings.warn(note, ScenarioWarning, stacklevel=4)


def _imports_random(plugin: object) -> bool:
    """Whether any of its methods has that module at hand, or one of its functions."""
    generator = random.seed.__self__  # type: ignore[attr-defined]
    for _, method in inspect.getmembers(type(plugin), inspect.isfunction):
        if "random" in method.__code__.co_varnames:
            return True
        for value in list(method.__globals__.values()):
            if value is random or (inspect.isroutine(value) and _owner(value) is generator):
                return True
    return False


def _owner(method: object) -> object:
    return getattr(method, "__self__", None)


def _states() -> dict[str, object]:
    state = np.random.get_state(legacy=False)
    # The normal generator makes two numbers at a time, and keeps the second beside its state.
    numbers = [np.asarray(part).tolist() for part in (*state["state"].values(), state["has_gauss"])]
    return {"np.random": numbers, _PYTHON_RANDOM: random.getstate()}
