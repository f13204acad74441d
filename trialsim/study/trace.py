"""One trial, step by step."""

import datetime
import functools
import textwrap
from collections import Counter
from collections.abc import Iterator
from typing import Any

import pandas as pd

from trialsim.contract.errors import PluginError
from trialsim.contract.plan import Plan
from trialsim.engine.trial import TraceRow
from trialsim.scenario.scenario import Scenario
from trialsim.study import arguments, wording
from trialsim.study.batch import Batch, Cell, Job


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
    job = Job(seed=seed, obey="binding" if ignore_non_binding else "all")
    return replayed(Batch(scenario._at({}), job), Cell(0, design, truth), replicate)


def replayed(batch: Batch, cell: Cell, replicate: int) -> "Trace":
    scenario, rows = batch.scenario, list[TraceRow]()
    title = f"{scenario.name}\nDesign {cell.design}, truth {cell.truth}, "
    title += f"replicate {replicate}, seed {batch.job.seed}"
    try:
        trial = batch.trial(cell, replicate, trace=rows)
    except PluginError as error:
        so_far = Trace(title, rows, scenario._protocols[cell.design].plan, scenario.start, None)
        raise PluginError(f"{error}\n\nThe trial until then:\n{so_far}") from error.__cause__
    return Trace(title, rows, trial.plan, scenario.start, trial.tables.trial_row())


class Trace:
    """Print it for a log of the milestones; `table` has a row for every item."""

    def __init__(
        self,
        title: str,
        rows: list[TraceRow],
        plan: Plan,
        start: datetime.date | None,
        result: dict[str, Any] | None,
    ) -> None:
        self._title, self._rows, self._plan = title, rows, plan
        self._start, self._result = start, result

    @functools.cached_property
    def table(self) -> pd.DataFrame:
        frame = pd.DataFrame(self._rows, columns=list(TraceRow._fields))
        return frame.astype(dict.fromkeys(["look", "patient", "site"], "Int64"))

    def text(self, *, every_item: bool = False) -> str:
        """The log. Without `every_item`, sites and patients appear as running totals."""
        lines = [self._title, "", self._line("month", "date", "process", "")]
        for row, said in self._entries(every_item):
            date = wording.calendar(self._start, row.month) if self._start else ""
            lines.append(self._line(f"{row.month:.2f}", date, row.process, said))
        if result := self._result:
            cost = f", cost {result['cost']:,.0f}" if result["cost"] else ""
            flags = f" Flagged: {result['flag']}." if result["flagged"] else ""
            lines.append(
                f"\nOutcome: {result['outcome']}, after {result['duration']:.2f} months and "
                f"{result['patients']} patients{cost}.{flags}"
            )
        return "\n".join(lines)

    def __repr__(self) -> str:
        return self.text()

    def _line(self, month: str, date: str, process: str, said: str) -> str:
        head = f"{month:>7}  " + (f"{date:<10}  " if self._start else "") + f"{process:<8}  "
        wrapped = textwrap.wrap(said, 100 - len(head), break_on_hyphens=False)
        return (head + f"\n{' ' * len(head)}".join(wrapped)).rstrip()

    def _entries(self, every_item: bool) -> Iterator[tuple[TraceRow, str]]:
        totals: Counter[tuple[str, str | None]] = Counter()
        for row in self._rows:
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
        if row.what == "claim":
            return f"{head}claim: {row.arm} beats the control on {row.endpoint}"
        return f"{head}{row.what}" + (f": {row.text}" if row.text else "")
