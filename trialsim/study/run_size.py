"""How large a run is: its limits, and what a long one says before it starts."""

import math
import time

import attrs

from trialsim.contract.errors import ScenarioError
from trialsim.scenario import grids
from trialsim.scenario.scenario import Scenario
from trialsim.scenario.sweeps import at_each_point
from trialsim.study import progress_bars, tallies
from trialsim.study.arguments import MOST_TRIALS
from trialsim.study.batch import Batch, Job

MOST_COMBINATIONS = 1_000_000
MANY_TRIALS = 1_000_000  # more are announced, and are kept on disk even without a folder
_MANY_POINTS = 200  # checking more takes seconds
_SECONDS_A_TALLY = 0.01  # of one cell in one block of replicates
_SAMPLE = 12  # points or cells, from which the time that all will take is judged


@attrs.frozen
class RunSize:
    points: list[grids.Point]  # none without a sweep
    cells: int  # designs × truths × points
    replicates: int  # the most that will be made
    may_stop_early: bool

    @staticmethod
    def of(scenario: Scenario, job: Job, replicates: int, until_error: float | None) -> "RunSize":
        """Refuses a run that is too large, before any work is done."""
        points = [] if scenario.sweep is None else grids.points(scenario.sweep)
        designs, truths = len(job.designs or scenario.designs), len(job.truths or scenario.truths)
        cells = designs * truths * max(len(points), 1)
        if cells > MOST_COMBINATIONS:
            raise ScenarioError(
                f"these designs, truths and points make {cells:,} combinations, and a run takes at "
                f"most {MOST_COMBINATIONS:,}. Choose some designs or truths, or sweep fewer values."
            )
        # At worst a chance is a half, which needs 1 / (2 × error)² replicates.
        if until_error and 2 * until_error > replicates**-0.5:
            replicates = math.ceil((2 * until_error) ** -2)
        if cells * replicates > MOST_TRIALS:
            raise ScenarioError(
                f"replicates: {replicates:,} would make {cells * replicates:,} trials, and a run "
                f"makes at most {MOST_TRIALS:,}. Give at most {MOST_TRIALS // cells:,}."
            )
        return RunSize(points, cells, replicates, until_error is not None)

    @property
    def is_large(self) -> bool:
        return self.cells * self.replicates > MANY_TRIALS

    def announce(self, batch: Batch, done: int, workers: int) -> None:
        """Say how long a sweep or a large run will take, of which so many replicates are done."""
        if self.points or self.is_large:
            what = f"A sweep of {len(self.points):,} points," if self.points else "A run of"
            up_to = "up to " if self.may_stop_early else ""
            seconds = seconds_per_replicate(batch) * (self.replicates - done) / workers
            # Summing up a large sweep can take longer than simulating a few replicates of it.
            blocks = tallies.blocks(self.replicates, self.cells)
            seconds += _SECONDS_A_TALLY * self.cells * sum(1 for _ in blocks)
            trials = len(batch.twins) * self.replicates
            progress_bars.announce(f"{what} {up_to}{trials:,} trials", seconds)


def announce_checking(scenario: Scenario) -> None:
    """Every point of a sweep is checked before any is run, so say how long that will take."""
    points = [] if scenario.sweep is None else grids.points(scenario.sweep)
    if len(points) > _MANY_POINTS:
        # With the last point, since a range most often goes wrong at an end.
        sample = [*points[:: len(points) // _SAMPLE], points[-1]]
        start = time.perf_counter()
        at_each_point(scenario, sample)
        each = (time.perf_counter() - start) / len(sample)
        # Comparing the points and describing them adds about a half.
        progress_bars.announce(f"Checking {len(points):,} points", 1.5 * each * len(points))


def seconds_per_replicate(batch: Batch) -> float:
    """From a few trials, spread over the batch."""
    cells = list(batch.twins)
    sample = cells[:: max(len(cells) // _SAMPLE, 1)]
    for cell in sample:  # the first may compile a kernel
        batch.trial(cell, 0)
    start, repeats = time.perf_counter(), 5
    for cell in sample:
        for replicate in range(repeats):
            batch.trial(cell, replicate)
    return (time.perf_counter() - start) / (len(sample) * repeats) * len(cells)
