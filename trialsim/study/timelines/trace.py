"""One trial, step by step. Timelines and timings read the engine only through this module."""

import datetime
import functools
import math
import textwrap
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np
import pandas as pd

from trialsim import activity
from trialsim.contract.data import Cut
from trialsim.contract.decision import Decision
from trialsim.contract.draws import Floats, Ints
from trialsim.contract.endpoints import kind_of
from trialsim.contract.errors import PluginError
from trialsim.contract.global_random import watching
from trialsim.contract.inert import inert
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.engine.log import TraceRow
from trialsim.engine.repeats import Recurrences
from trialsim.engine.rows import Row
from trialsim.engine.setup import Obey
from trialsim.engine.tables import PatientTable
from trialsim.engine.trial import Trial
from trialsim.scenario.compiled import compiled
from trialsim.scenario.prepared_rules import PreparedRule
from trialsim.scenario.scenario import Scenario, titles_of
from trialsim.scenario.sweeps import at_point
from trialsim.scenario.titles import with_title
from trialsim.study import arguments, wording
from trialsim.study.batch import Batch, Cell, Job


@activity.doing("Replaying the trial")
def trace(
    scenario: Scenario,
    *,
    design: str | None = None,
    truth: str | None = None,
    replicate: int = 0,
    seed: int = 1,
    ignore_non_binding: bool = False,
) -> "Trace":
    """Replay one replicate, by default of the first design under the first truth.

    It is the very trial that `simulate` makes with that seed. A sweep is left out:
    `set` the values of one of its points.
    """
    scenario = arguments.a_scenario(scenario)
    design = arguments.one_of("design", design, scenario.designs)
    truth = arguments.one_of("truth", truth, scenario.truths)
    replicate = arguments.whole_number("replicate", replicate, 0)
    seed = arguments.whole_number("seed", seed, 0)
    obey: Obey = "binding" if ignore_non_binding else "all"
    job = Job(seed=seed, obey=obey, designs=(design,), truths=(truth,))
    batch = Batch(at_point(scenario, {}), job)
    with watching(batch.own_plugins):
        return Trace(replayed(batch, Cell(0, design, truth), replicate))


class Observations(NamedTuple):
    """One endpoint's events or readings, in calendar months. Inf means never.

    Each patient has one row, unless their events recur.
    """

    dated: Floats  # the event as the trial dates it, or the reading
    reported: Floats
    patient: Ints  # whose each is, from 0
    ends: Floats  # for each patient: follow-up ends, with or without one
    counted: str  # events or readings
    recurs: bool = False
    earlier_visits: Floats | None = None  # by patient: those before the last that gave a reading


class StageDates(NamedTuple):
    name: str
    starts: float
    opens: float  # for accrual, after any white space
    ends: float


class Course(NamedTuple):
    """How a finished trial ran. It costs little to read, and needs no trace."""

    plan: Plan  # as amended by the end
    result: Row  # of `results.trials`
    looks: list[Row]  # of `results.looks`
    stages: list[StageDates]  # those begun
    entry: Floats
    lag: Floats
    endpoints: dict[str, Observations]  # these run on beyond the trial's end


def course_of(trial: Trial) -> Course:
    result, status = trial.result(), trial.status
    rows = slice(result["patients"])
    endpoints = {
        name: _observations(trial.patients, rows, name, kind_of(endpoint).counted)
        for name, endpoint in status.plan.endpoints.items()
    }
    names = [stage.name for stage in status.plan.stages]
    stops = [*status.stage_starts[1:], result["duration"]]
    dates = zip(names, status.stage_starts, status.accrual_starts, stops, strict=False)
    stages = [StageDates(*stage) for stage in dates]
    entry, lag = trial.patients.entry[rows], trial.patients.lag[rows]
    return Course(status.plan, result, trial.rows.looks, stages, entry, lag, endpoints)


def _observations(table: PatientTable, rows: slice, name: str, counted: str) -> Observations:
    entry, repeats = table.entry[rows], table.repeats.get(name)
    patient = np.arange(len(entry))
    if name in table.survival:
        each = table.survival[name]
        ends = np.minimum(each.date[rows], entry + each.ends[rows])
        return Observations(each.date[rows], each.reported[rows], patient, ends, counted)
    if name not in table.readings:  # its model failed before anyone entered
        return Observations(entry, entry, patient, entry, counted)
    if isinstance(repeats, Recurrences):
        entered = repeats.row < len(entry)
        date, patient = repeats.date[entered], repeats.row[entered]
        ends = entry + repeats.ends[rows]
        return Observations(date, date + table.lag[patient], patient, ends, "events", recurs=True)
    value, date, reported = (column[rows] for column in table.readings[name])
    never, visits = np.where(np.isnan(value), math.inf, 0), None
    if repeats is not None:
        visits = np.where(np.isnan(repeats.values), math.inf, repeats.dates)[rows, :-1]
    return Observations(date + never, reported + never, patient, date, counted, False, visits)


class Advice(NamedTuple):
    """What one rule answered at a look, and the cut of all arms that it was given."""

    look: int
    rule: str  # empty unless the look has several
    decision: Decision
    everyone: Cut


def replayed(batch: Batch, cell: Cell, replicate: int) -> "TracedTrial":
    scenario, rows, advice = batch.scenario, list[TraceRow](), list[Advice]()
    asked: list[tuple[PreparedRule, Look]] = []
    titles = titles_of(scenario)
    about = f"Design {with_title(titles, 'designs', cell.design)}, "
    about += f"truth {with_title(titles, 'truths', cell.truth)}, "
    about += f"replicate {replicate}, seed {batch.job.seed}"

    def listen(rule: PreparedRule, look: Look, decision: Decision) -> None:
        asked.append((rule, look))
        if not rule.observes:
            advice.append(Advice(look.number, rule.name, decision, look.everyone))

    try:
        trial = batch.trial(cell, replicate, trace=rows, listener=listen)
    except PluginError as error:
        plan = compiled(scenario).designs[cell.design].plan
        so_far = _Log(plan, scenario.start).text(rows, every_item=False)
        raise PluginError(
            f"{error}\n\nThe trial until then:\n{scenario.name}\n{about}\n\n{so_far}"
        ) from error.__cause__
    return TracedTrial(scenario.name, about, scenario.start, rows, advice, asked, course_of(trial))


@attrs.frozen(eq=False, repr=False, slots=False)
class TracedTrial:
    """One trial with every step kept. Users hold a `Trace`, and `traced(trace)` gives this."""

    name: str  # of the scenario
    about: str  # its design, truth, replicate and seed, in words
    start: datetime.date | None
    rows: list[TraceRow]
    advice: list[Advice]
    asked: list[tuple[PreparedRule, Look]]  # observers too
    course: Course

    @functools.cached_property
    def table(self) -> pd.DataFrame:
        frame = pd.DataFrame(self.rows, columns=list(TraceRow._fields))
        return frame.astype(dict.fromkeys(["look", "patient", "site"], "Int64"))

    def text(self, *, every_item: bool = False) -> str:
        log = _Log(self.course.plan, self.start).text(self.rows, every_item=every_item)
        result = self.course.result
        cost = f", cost {result['cost']:,.0f}" if result["cost"] else ""
        flags = f" Flagged: {result['flag']}." if result["flagged"] else ""
        return inert(
            f"{self.name}\n{self.about}\n\n{log}\n\n"
            f"Outcome: {result['outcome']}, after {result['duration']:.2f} months and "
            f"{result['patients']} patients{cost}.{flags}"
        )


class Trace:
    """Made by `trace`. Print it for a log; `chart` and `write_timeline` draw it."""

    def __init__(self, trial: TracedTrial) -> None:
        self._trial = trial

    @functools.cached_property
    def table(self) -> pd.DataFrame:
        """A row for every item: each site, patient, scan, event and step of a look."""
        return self._trial.table

    def text(self, *, every_item: bool = False) -> str:
        """The log. Without `every_item`, sites and patients appear as running totals."""
        return self._trial.text(every_item=every_item)

    def __repr__(self) -> str:
        return self.text()


def traced(trace: Trace) -> TracedTrial:
    return trace._trial


class _Log:
    def __init__(self, plan: Plan, start: datetime.date | None) -> None:
        self._plan, self._start = plan, start

    def text(self, rows: list[TraceRow], *, every_item: bool) -> str:
        lines = [self._line("month", "date", "process", "")]
        for row, said in self._entries(rows, every_item):
            date = wording.calendar(self._start, row.month) if self._start else ""
            lines.append(self._line(f"{row.month:.2f}", date, row.process, said))
        return "\n".join(lines)

    def _line(self, month: str, date: str, process: str, said: str) -> str:
        head = f"{month:>7}  " + (f"{date:<10}  " if self._start else "") + f"{process:<8}  "
        wrapped = textwrap.wrap(said, 100 - len(head), break_on_hyphens=False)
        return (head + f"\n{' ' * len(head)}".join(wrapped)).rstrip()

    def _entries(self, rows: list[TraceRow], every_item: bool) -> Iterator[tuple[TraceRow, str]]:
        totals: Counter[tuple[str, str | None]] = Counter()
        for row in rows:
            totals[row.what, row.endpoint] += 1
            count = totals[row.what, row.endpoint]
            if row.process not in ("sites", "accrual", "events", "scans") or row.text:
                yield row, self._milestone(row, totals)
            elif every_item:
                who = f"patient {row.patient} ({row.arm})" if row.patient else ""
                parts = [who, row.endpoint, row.what, row.site and f"(site {row.site})"]
                yield row, " ".join(str(part) for part in parts if part)
            elif row.what == "site opens" and (count == 1 or count % 20 == 0):
                yield row, "the first site opens" if count == 1 else f"{count} sites have opened"
            elif row.what == "randomised" and (count == 1 or count % 100 == 0):
                yield row, f"patient {count} is randomised"
            elif row.what == "event reported" and (count == 1 or count % 100 == 0):
                yield row, f"{row.endpoint} event {count} is reported"

    def _milestone(self, row: TraceRow, totals: Counter[tuple[str, str | None]]) -> str:
        look = self._plan.look(row.look) if row.look else None
        head = f"look {look.number}{f' ({look.name})' if look.name else ''} " if look else ""
        if row.what == "cut-off":
            counts = [f"{totals['randomised', None]} randomised"] + [
                f"{count} {endpoint} events occurred, {totals['event reported', endpoint]} reported"
                for (what, endpoint), count in totals.items()
                if what == "event"
            ]
            return f"{head}cut-off, at {row.text}. In all arms: {'; '.join(counts)}"
        return f"{head}{row.what}" + (f": {row.text}" if row.text else "")
