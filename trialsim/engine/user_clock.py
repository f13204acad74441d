"""The clock of a trial with users' processes. It refuses their slips at the line that made them."""

import math
import warnings
from collections.abc import Generator
from typing import Any, NoReturn

import simpy

from trialsim.contract.errors import FAILURES, PluginError, ScenarioError, ScenarioWarning
from trialsim.contract.guard import failure
from trialsim.engine.clock import Clock, Steps

MOST_WAITS_AT_ONCE = 100_000  # by one process with no time passing; more is an endless loop


class UserClock(Clock):
    def __init__(self) -> None:
        super().__init__(0.0)
        self._started: list[Steps] = []

    def process(self, generator: Steps) -> simpy.Process:
        if not hasattr(generator, "throw"):
            raise ScenarioError(
                f"env.process got {generator!r}. Give it the call of a function that yields, "
                "as in env.process(review(env))."
            )
        self._started.append(generator)
        return simpy.Process(self, _CheckedSteps(self, generator))

    def timeout(self, delay: Any = 0, value: Any = None) -> simpy.Timeout:
        # SimPy would take NaN, and its queue would then be out of order.
        if not delay >= 0:
            raise ScenarioError(f"cannot wait for {delay} months. Give a number, 0 or more.")
        return simpy.Timeout(self, float(delay), value)

    def run(self, until: Any = None) -> NoReturn:
        raise ScenarioError(
            "the trial is already running, so env.run cannot be called. To wait, yield "
            "env.timeout(months) or another event."
        )

    def peek(self) -> NoReturn:
        raise ScenarioError(
            "env.peek would tell when the next event or look comes, which nobody knows yet. Wait "
            "for it with trial.when(trigger)."
        )

    def step(self) -> NoReturn:
        raise ScenarioError(
            "the trial takes its own steps, so env.step cannot be called. To wait, yield "
            "env.timeout(months) or another event."
        )

    def release(self, processes: list[simpy.Process]) -> None:
        self._end_users_processes()
        super().release(processes)

    def _end_users_processes(self) -> None:
        """Run their `finally` blocks while the trial can still be read."""
        while self._started:
            try:
                self._started.pop().close()
            except FAILURES as error:
                if "generator ignored GeneratorExit" in str(error):
                    continue  # its `finally` waits for something, and no time is left for that
                told = error if isinstance(error, PluginError) else f"a process {failure(error)}"
                warnings.warn(
                    f"after its trial had ended, so that no result changes, {told}",
                    ScenarioWarning,
                    stacklevel=1,
                )


class _CheckedSteps(Generator[simpy.Event, Any, None]):
    """Stands between SimPy and a user's generator, and looks at each thing that it yields."""

    def __init__(self, env: Clock, steps: Steps) -> None:
        self._env, self._steps = env, steps
        self.__name__ = getattr(steps, "__name__", "process")  # SimPy names the process by it
        self._month, self._waits = -math.inf, 0

    def send(self, value: Any) -> simpy.Event:
        return self._checked(self._steps.send(value))

    def throw(self, *error: Any) -> simpy.Event:
        return self._checked(self._steps.throw(*error))

    def _checked(self, yielded: object) -> simpy.Event:
        if not isinstance(yielded, simpy.Event):
            self._refuse(f"it yielded {yielded!r}, which is not a SimPy event. {_mend(yielded)}")
        if yielded.env is not self._env:
            self._refuse(
                "it yielded an event of another SimPy environment, which would never fire here. "
                "Make events with the env that run is given."
            )
        self._waits = self._waits + 1 if self._env.now == self._month else 0
        self._month = self._env.now
        if self._waits > MOST_WAITS_AT_ONCE:
            self._refuse(
                f"it has yielded {MOST_WAITS_AT_ONCE:,} times in month {self._month:g}, with no "
                "time passing. Check for a loop that waits for something that has already happened."
            )
        return yielded

    def _refuse(self, problem: str) -> NoReturn:
        """Raised inside the generator, so that the error knows the user's line."""
        self._steps.throw(ScenarioError(problem))
        raise ScenarioError(problem)  # the process caught it


def _mend(yielded: object) -> str:
    if isinstance(yielded, Generator):
        return "Put env.process(...) around it, or use yield from."
    return "To wait, yield env.timeout(months) or trial.when(trigger)."
