"""Why a program takes as long as it does, over many replicates."""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal, NamedTuple

import pandas as pd

from trialsim.contract.errors import ScenarioError
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.global_random import watching
from trialsim.contract.inert import inert
from trialsim.contract.units import SHARE
from trialsim.scenario.scenario import Scenario, titles_of
from trialsim.study import arguments, progress_bars
from trialsim.study.batch import Batch, Job
from trialsim.study.results import Results, stored
from trialsim.study.timelines import levers
from trialsim.study.timelines.time_split import PARTS, Tally
from trialsim.study.timelines.trace import course_of
from trialsim.study.worth import NPV, require_value

Rows = list[dict[str, Any]]


class Measurements(NamedTuple):
    """What lies behind a `Timing`, whether it was simulated or stored with results."""

    name: str  # of the scenario
    split: Rows
    fans: Rows
    tornado: Callable[[], Rows]  # simulated on first use, since it costs the most
    change: float  # the share by which the tornado moves each lever
    currency: str | None = None  # if the tornado is of value, and not of months
    titles: Mapping[str, Any] = FrozenDict()  # of the designs and truths


class Timing:
    """Made by `timing`. In each table, `x_se` is the Monte Carlo error of `x`."""

    def __init__(self, measurements: Measurements) -> None:
        self._measurements = measurements

    def split(self) -> pd.DataFrame:
        """For each design and truth, the mean `duration` and the six parts that add up to it.

        A scenario with a value also has the columns of `Results.value`.
        """
        return pd.DataFrame(self._measurements.split)

    def fans(self) -> pd.DataFrame:
        """Percentiles of the patients randomised, and of the events reported, by each month.

        A trial that has ended keeps its last count; `running` is the share that have not.
        """
        return pd.DataFrame(self._measurements.fans)

    def tornado(self) -> pd.DataFrame:
        """The mean change in duration with `less` and `more` of each lever, the largest first.

        Those are among the trials that end at the same look either way; `less_overall` and
        `more_overall` are among all. It is under the truth in which trials last longest, and is
        simulated on first use. With the measure npv it is the change in that, under a drawn truth.
        """
        return pd.DataFrame(self._measurements.tornado(), columns=levers.COLUMNS)

    def __repr__(self) -> str:
        shown = self.split()[["design", "truth", "duration", *PARTS]]
        table = shown.to_string(index=False, float_format="{:.1f}".format)
        return inert(f"{self._measurements.name}: mean months\n{table}")


def measurements_of(timing: Timing) -> Measurements:
    return timing._measurements


def timing(
    source: Scenario | Results,
    *,
    replicates: int | None = None,
    seed: int | None = None,
    designs: Iterable[str] | None = None,
    truths: Iterable[str] | None = None,
    change: float | None = None,
    measure: Literal["duration", "npv"] | None = None,
    progress: bool | None = None,
) -> Timing:
    """Split the duration into its parts, fan out enrolment and events, and try each lever.

    A scenario is simulated, by default 200 times with seed 1, and its levers are moved by the
    share `change`, by default 0.25. Results give what their report shows, and take no options.
    With the `measure` npv, the levers are judged by the value that they add, and not by months.
    """
    if isinstance(source, Results):
        if any(each is not None for each in (replicates, seed, designs, truths, change, measure)):
            raise ScenarioError(
                "stored results are shown as they are. Leave the options out, or give the scenario."
            )
        return _of_results(source)
    scenario = arguments.without_sweep(arguments.a_scenario(source))
    count = arguments.replicates_in_memory(200 if replicates is None else replicates, 1)
    share = arguments.number("change", levers.CHANGE if change is None else change, SHARE)
    judged_by = arguments.one_of("measure", measure, ("duration", NPV))
    if judged_by == NPV:
        require_value(scenario.value)
    job = Job(
        seed=arguments.whole_number("seed", 1 if seed is None else seed, 0),
        designs=arguments.some_of("design", designs, scenario.designs),
        truths=arguments.some_of("truth", truths, scenario.truths),
    )
    batch = Batch(scenario, job)
    with watching(batch.own_plugins):
        tallies = _simulated(batch, count, progress)
    return timing_from_tallies(batch, tallies, share, progress, judged_by)


def timing_from_tallies(
    batch: Batch,
    tallies: list[Tally],
    change: float = levers.CHANGE,
    progress: bool | None = False,
    measure: str = "duration",
) -> Timing:
    scenario = batch.scenario

    @functools.cache
    def tornado() -> Rows:
        total, chosen = len(levers.levers_of(scenario, measure)), levers.slowest_truth(tallies)
        if measure == NPV:
            chosen = levers.richest_truth(scenario, tallies)
        with progress_bars.bar("Moving levers", total, 0, progress) as advance:
            return levers.tornado(batch, chosen, len(chosen[0].rows), change, advance, measure)

    currency = scenario.value.currency if scenario.value and measure == NPV else None
    split = [each.split() for each in tallies]
    fans = [row for each in tallies for row in each.fans()]
    titles = titles_of(scenario)
    return Timing(Measurements(scenario.name, split, fans, tornado, change, currency, titles))


def _simulated(batch: Batch, replicates: int, progress: bool | None) -> list[Tally]:
    tallies = [Tally(cell) for cell in batch.cells]
    with progress_bars.bar("Simulating", replicates * len(tallies), 0, progress) as advance:
        for tally in tallies:
            for replicate in range(replicates):
                trial = batch.trial(tally.cell, replicate)
                tally.add(course_of(trial))
                advance(1)
    return tallies


def _of_results(results: Results) -> Timing:
    appendix = stored(results).appendix()
    if appendix is None:
        raise ScenarioError("this run is partial, so it has no timing. Finish the run.")
    run = stored(results).manifest
    titles = {} if "names" in run else run.get("titles", {})  # unless they are in place already
    split, fans, tornado = (appendix[key] for key in ("split", "fans", "tornado"))
    return Timing(
        Measurements(run["name"], split, fans, lambda: tornado, levers.CHANGE, titles=titles)
    )
