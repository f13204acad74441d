"""Simulates the few dozen trials that there is time for while a student waits."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from trialsim.contract.data import Cut
from trialsim.contract.draws import Bools, Floats
from trialsim.scenario.scenario import Scenario
from trialsim.study.batch import Batch, Cell, Job
from trialsim.study.summary import mean_of
from trialsim.study.timelines.time_split import Tally
from trialsim.study.timelines.trace import Course, course_of


class _Progress:
    trials = 0  # simulated for the answer that is being made


progress = _Progress()


class Runs(NamedTuple):
    """The first replicates of one design under one truth, as `simulate` makes them."""

    cell: Cell
    courses: list[Course]
    cuts: list[Cut]  # all that the rules were given, in order

    def each(self, read: Callable[[Course], object]) -> Floats:
        return np.array([read(course) for course in self.courses], dtype=float)

    def result(self, column: str) -> Floats:
        return self.each(lambda course: course.result[column])

    def successes(self) -> Floats:
        return self.each(lambda course: course.result["outcome"] == "success")

    def tally(self) -> Tally:
        tally = Tally(self.cell)
        for course in self.courses:
            tally.add(course)
        return tally


def run(scenario: Scenario, seed: int, replicates: int, design: str = "", truth: str = "") -> Runs:
    """By default, the first design under the first truth."""
    batch = Batch(scenario, Job(seed=seed))
    first = batch.cells[0]
    runs = Runs(Cell(0, design or first.design, truth or first.truth), [], [])
    for replicate in range(replicates):
        trial = batch.trial(
            runs.cell, replicate, listener=lambda _rule, look, _said: runs.cuts.append(look.data)
        )
        runs.courses.append(course_of(trial))
        progress.trials += 1
    return runs


def with_error(values: ArrayLike, digits: int = 1, unit: str = "") -> str:
    """A mean and its Monte Carlo standard error, as `12.3 ± 0.4`."""
    mean, error = mean_of("x", pd.Series(values)).values()
    rounds_to_zero = error > 0 and round(error, digits) == 0
    places = digits + 1 if rounds_to_zero else digits
    return f"{mean:z.{digits}f}{unit} ± {error:.{places}f}{unit}"


def compared(one: float, other: float, more: str, less: str, digits: int = 1) -> str | None:
    """The word that fits two figures as they are shown, or None if they are shown as equal."""
    one, other = (float(f"{each:.{digits}f}") for each in (one, other))
    return more if one > other else less if one < other else None


def differs_from_zero(values: Floats) -> bool:
    """Whether their mean is more than two Monte Carlo standard errors from it."""
    mean, error = mean_of("x", pd.Series(values)).values()
    return abs(mean) > 2 * error


def share(happened: Floats | Bools) -> str:
    """With no error where it is all or none, since one of zero would overstate what is known."""
    if happened.min() == happened.max():
        return f"{happened.mean():.0%}"
    return with_error(100 * happened, 0, "%")


def basis(replicates: int, of: str = "") -> str:
    trials = f"{replicates} simulated trials {of}".rstrip()
    return f"From {trials}. A figure after ± is its Monte Carlo standard error."
