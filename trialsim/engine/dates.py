"""When a trigger is met, as the streams have planned things. Only the engine reads these dates."""

import math
from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np

from trialsim.contract.draws import Bools, Floats
from trialsim.contract.triggers import Trigger, narrowing
from trialsim.engine.repeats import Recurrences
from trialsim.engine.status import Status
from trialsim.engine.tables import PatientTable


class Leeway(NamedTuple):
    """So many patients could be added before that month, and no date would be any sooner."""

    patients: float
    until: float


@attrs.define(eq=False)
class TriggerDates:
    """Reads the patient table and the plan in force, and changes neither.

    In each method, `previous` is the month of the previous look, or inf if that is still to come.
    """

    status: Status
    patients: PatientTable
    # The months in which a count rises, in order. Counts that differ only in size share them.
    _rises: dict[tuple[object, ...], Floats] = attrs.Factory(dict)

    def forget(self) -> None:
        """The columns or the plan have changed."""
        self._rises.clear()

    def due(self, trigger: Trigger, previous: float = math.inf) -> float:
        """The month in which reported data meet the trigger; inf if they never do."""
        count = trigger.count
        if count is None:
            return self._fold(trigger, previous, self.due, self.patients.full_at)
        months = self._rises_of(trigger, count[0])
        return months.item(count[1] - 1) if count[1] <= len(months) else math.inf

    def leeway(self, count: Trigger, now: float) -> Leeway:
        """How long new patients can be left out of the table before a count could be met."""
        assert count.count is not None
        leeway = _leeway(self._rises_of(count, count.count[0]), count.count[1], now)
        # There is no telling how many events one patient may add.
        return Leeway(0, 0.0) if self._recurrences(count) and leeway.patients < math.inf else leeway

    def leeway_before_lapsing(self, count: Trigger, now: float) -> Leeway:
        """As `leeway`, but before a count could be seen to be out of reach."""
        if count.patients and not any(narrowing(count)):  # no new patient can be lost to it
            return Leeway(math.inf, math.inf)
        if self._recurrences(count):  # whoever is still to come could have any number
            return Leeway(math.inf, math.inf)
        lost, spare = self._losses(count)
        return _leeway(np.sort(lost), spare + 1, now)

    def _rises_of(self, count: Trigger, what: str) -> Floats:
        key = what, count.endpoint, count.arms, count.strata, count.regions, count.stages
        months = self._rises.get(key)
        if months is None:
            reported = self._dated_and_reported(count)[1]
            months = reported.copy() if self._all_count(count) else reported[self._counted(count)]
            months.sort()
            self._rises[key] = months
        return months

    def due_in_cut(self, trigger: Trigger, previous: float, lock: float) -> float:
        """As `due`, but by the dates of whatever is reported by a lock."""

        def dated(count: Trigger) -> float:
            date, reported = self._dated_and_reported(count)
            return _kth(date[self._counted(count) & (reported <= lock)], _target(count))

        return self._fold(trigger, previous, dated, self.patients.full_at)

    def exhausted(self, trigger: Trigger, previous: float) -> float:
        """For a trigger that is never met: the month after which nobody can add to it."""
        if self.status.held_by_process or self.patients.is_admitting:
            return math.inf
        if trigger.any:
            return max(self.exhausted(part, previous) for part in trigger.any)
        closes = min(self.patients.full_at, self._last_entry())
        return self._fold(trigger, previous, self._reached_or_exhausted, closes, self.exhausted)

    def lapses(self, trigger: Trigger, previous: float) -> float:
        """For a trigger that is never met: the month in which reported data show that."""
        if parts := trigger.any or trigger.all:
            never = [part for part in parts if self.due(part, previous) == math.inf]
            return (max if trigger.any else min)(self.lapses(part, previous) for part in never)
        if isinstance(trigger.after, Trigger):
            return self.lapses(trigger.after, previous)
        exhausted = self.exhausted(trigger, previous)
        if trigger.count is None or self._recurrences(trigger):
            return exhausted
        lost, spare = self._losses(trigger)
        return min(_kth(lost, spare + 1) if spare >= 0 else 0.0, exhausted)

    def _losses(self, count: Trigger) -> tuple[Floats, int]:
        """When each patient is lost to a count, and how many it can spare and still be met."""
        lost = np.where(self._rows(count), self._lost(count), self.patients.entry)
        return lost, max(self.status.plan.limit, len(lost)) - _target(count)

    def _fold(
        self,
        trigger: Trigger,
        previous: float,
        count: Callable[[Trigger], float],
        closes: float,
        otherwise: Callable[[Trigger, float], float] | None = None,
    ) -> float:
        """A compound trigger's month, from the month of each `count` in it.

        `closes` is when accrual does. `otherwise` dates an `any` of which no part is ever met.
        """

        def date(part: Trigger) -> float:
            if part.any and otherwise:
                due = self.due(part, previous)
                return due if due < math.inf else otherwise(part, previous)
            if part.any or part.all:
                return min(map(date, part.any)) if part.any else max(map(date, part.all or ()))
            if part.month is not None:
                return part.month
            if part.wait is None:
                return count(part)
            if isinstance(part.after, Trigger):
                return part.wait + date(part.after)
            if part.after == "stage_starts":
                return part.wait + self.status.stage_starts[-1]
            return part.wait + (closes if part.after == "accrual_closes" else previous)

        return date(trigger)

    def _reached_or_exhausted(self, count: Trigger) -> float:
        if (due := self.due(count)) < math.inf:
            return due
        if self._recurrences(count):  # until the last patient's follow-up is over
            ended = self.patients.readings[str(count.endpoint)].reported[self._rows(count)]
            return float(ended.max(initial=self._last_entry()))
        counted, reported = self._rows(count), self._dated_and_reported(count)[1]
        last = np.minimum(reported, self._lost(count))
        if count.events is not None and count.endpoint is not None:
            ceased = np.isinf(self.patients.outcome[count.endpoint][counted]).any()
            # The cured could add to the count for ever, so the last event has to serve.
            if ceased and self.status.plan.endpoints[count.endpoint].follow_up is None:
                last = reported
        return float(last[counted & (last < math.inf)].max(initial=self._last_entry()))

    def _last_entry(self) -> float:
        return float(self.patients.entry.max(initial=0.0))

    def _all_count(self, count: Trigger) -> bool:
        """A shortcut: true when no row needs to be left out."""
        plan = self.status.plan
        narrowed = count.arms or count.strata or count.regions or count.stages or plan.stage
        return not narrowed and len(plan.allocations[-1].weights) == len(plan.arms)

    def _rows(self, count: Trigger) -> Bools:
        """The patients who count: by default, those of the open arms and the analysed stages."""
        plan, patients = self.status.plan, self.patients
        arms = count.arms or plan.allocation
        rows: Bools = np.array([arm in arms for arm in plan.arms]).take(patients.arm)
        if count.strata:
            rows &= np.array([name in count.strata for name in plan.strata])[patients.stratum]
        if count.regions:
            rows &= np.array([name in count.regions for name in plan.regions])[patients.region]
        edges, analysed = [*self.status.first_rows, len(rows)], plan.stages[plan.stage].analysed
        for s in range(plan.stage + 1) if plan.stage or count.stages else ():
            if not (plan.stages[s].name in count.stages if count.stages else s in analysed):
                rows[edges[s] : edges[s + 1]] = False
        return rows

    def _recurrences(self, count: Trigger) -> Recurrences | None:
        """Those that it counts, if its events are such that a patient can have several."""
        found = self.patients.repeats.get(str(count.endpoint)) if count.events else None
        return found if isinstance(found, Recurrences) else None

    def _counted(self, count: Trigger) -> Bools:
        """Which of the rows that `_dated_and_reported` gives are counted."""
        events = self._recurrences(count)
        return self._rows(count)[events.row] if events else self._rows(count)

    def _dated_and_reported(self, count: Trigger) -> tuple[Floats, Floats]:
        """For each patient or recurrence, its date and the month in which it is reported."""
        patients, name = self.patients, str(count.endpoint)
        if patients.repeats and (events := self._recurrences(count)):
            return events.date, events.date + patients.lag[events.row]
        if count.events is not None:
            return patients.survival[name].date, patients.survival[name].reported
        if count.readings is not None:
            value, date, reported = patients.readings[name]
            return date, np.where(np.isnan(value), math.inf, reported)
        return patients.entry, patients.entry

    def _lost(self, count: Trigger) -> Floats:
        """For each patient, the month in which it is reported that they will not add to it."""
        patients, name = self.patients, str(count.endpoint)
        if count.events is not None:
            return patients.entry + patients.survival[name].ends + patients.survival[name].lag
        if count.readings is not None:
            value, _, reported = patients.readings[name]
            return np.where(np.isnan(value), reported, math.inf)
        return np.full(len(patients.entry), math.inf)


def _target(count: Trigger) -> int:
    return count.events or count.readings or count.patients or 0


def _leeway(months: Floats, target: int, now: float) -> Leeway:
    """New patients may supply under half of what a count still lacks.

    It then cannot be met until the patients in the table have supplied the rest.
    """
    lacks = target - int(months.searchsorted(now, "right"))
    if lacks <= 0:
        return Leeway(math.inf, math.inf)
    patients = (lacks - 1) // 2
    rest = target - patients
    return Leeway(patients, months.item(rest - 1) if rest <= len(months) else math.inf)


def _kth(months: Floats, k: int) -> float:
    """The k-th earliest, from 1; inf if there are fewer."""
    return np.sort(months).item(k - 1) if k <= len(months) else math.inf
