"""Notices draws from `np.random` and `random`, whose numbers the seed of a run does not fix.

Reading their states takes a tenth of a plain trial's time, so one watch covers many trials.
"""

import contextlib
import random
import warnings
from collections.abc import Iterable, Iterator

import numpy as np

from trialsim.contract import registry
from trialsim.contract.errors import ScenarioWarning, listed


class Watch:
    """From when it is made, over the user's own among some plugins."""

    def __init__(self, plugins: Iterable[object]) -> None:
        self._plugins = [each for each in plugins if not registry.is_built_in(each)]
        self._before = _states() if self._plugins else {}

    def notes(self) -> list[str]:
        """One for each generator that has been drawn from."""
        now = _states() if self._plugins else {}
        used = [name for name, state in now.items() if state != self._before[name]]
        return [self._note(generator) for generator in used]

    def _note(self, generator: str) -> str:
        names = list(dict.fromkeys(map(registry.title, self._plugins)))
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


def _states() -> dict[str, object]:
    state = np.random.get_state(legacy=False)
    # The normal generator makes two numbers at a time, and keeps the second beside its state.
    numbers = [np.asarray(part).tolist() for part in (*state["state"].values(), state["has_gauss"])]
    return {"np.random": numbers, "Python's random module": random.getstate()}
