"""Reads a scenario's readings, visits and counts from the columns of a real trial's data."""

import math

import attrs
import numpy as np

from trialsim.contract.data import Patients, ReadingData, SurvivalData, sealed
from trialsim.contract.draws import Bools, Floats
from trialsim.contract.endpoints import Endpoint, kind_of
from trialsim.contract.hidden_columns import visit_months
from trialsim.contract.repeated_data import CountData, visit_data
from trialsim.live.calendar import DAY
from trialsim.live.data import TrialData, provenance_of
from trialsim.live.readers import visit_rows
from trialsim.live.readers.columns import Column, named

_VISITS = ("visit_date", "visit_month", "date", "month")
_LATE = 1.1  # a last visit is often held a little late
_EXPOSURES = ("exposure_months", "exposure", "months_at_risk", "time_at_risk", "person_years")


def column_of(data: TrialData, role: str, *usual: str) -> Column | None:
    sheet = provenance_of(data).sheet
    given = provenance_of(data).columns.get(role)
    return named(sheet, *usual) if given is None else named(sheet, given)


@attrs.define
class _Reading:
    """One reading a patient: a column of values, and perhaps one of their visits."""

    trial: TrialData
    name: str
    endpoint: Endpoint
    notes: list[str]
    how: str = ""
    since_entry: Floats = attrs.Factory(lambda: np.zeros(0))  # each reading's date, if it has one

    def data(self, patients: Patients, life: SurvivalData | ReadingData | None) -> ReadingData:
        trial, name, at = self.trial, self.name, self.endpoint.at or 0.0
        sheet, value = provenance_of(trial).sheet, self._values()
        visits = column_of(trial, f"{name}.visit", *(f"{name}_{each}" for each in _VISITS))
        if visits is None:
            date = patients.entry + at
            self.how += ", at its planned visit"
            if self.endpoint.if_lost == "failure" and isinstance(life, SurvivalData):
                failed = np.isnan(value) & ~life.at_risk & (life.time < at)
                value = np.where(failed, float(not self.endpoint.higher_is_better), value)
                self._note(failed, "count as failures, as they died or left before the visit")
            self._note(np.isnan(value) & (date <= trial.cutoff), "are due and empty, so missing")
        else:
            date = provenance_of(trial).calendar.moments(sheet, visits.name, visits.unit)
            self.how += f", at the visit in {visits.name}"
            sheet.refuse(
                np.isnan(date) & ~np.isnan(value), "this is empty. Fill it in.", visits.name
            )
            sheet.refuse(date < patients.entry, "this is before entry. Correct it.", visits.name)
            self.since_entry = (date - patients.entry)[~np.isnan(value)]
            # Counting a response as soon as it is seen would inflate the rate.
            opens = patients.entry + at - (self.endpoint.window or 0.0)
            date = np.where(date < opens - DAY, opens, date)
        known = date <= trial.cutoff
        early = ~known & ~np.isnan(value)
        if not provenance_of(trial).cutoff_is_stated:
            sheet.refuse(
                early, f"whether this {name} is due depends on the cut-off. Give --cutoff."
            )
        self._note(early, "are pending, as their visits are after the cut-off")
        value, date = np.where(known, value, math.nan), np.where(known, date, math.inf)
        return ReadingData(patients, sealed(value), sealed(date))

    def _values(self) -> Floats:
        sheet = provenance_of(self.trial).sheet
        column = self._column("value", f"{self.name}_value", self.name)
        self.how, value = f"from {column.name}", sheet.numbers(column.name)
        kind = kind_of(self.endpoint)
        wanted = "1 or 0, or yes or no" if kind.name == "binary" else kind.outcome_wanted
        other = ~np.isnan(value) & ~kind.is_outcome(value)
        if categories := self.endpoint.categories:
            other = ~np.isnan(value) & ~np.isin(value, categories)
            wanted = (
                f"a category from {min(categories):g} to {max(categories):g}, or leave it empty"
            )
        sheet.refuse(other, f"this is a {kind.name} reading. Write {wanted}.", column.name)
        return value

    def _column(self, role: str, *usual: str) -> Column:
        sheet = provenance_of(self.trial).sheet
        if column := column_of(self.trial, f"{self.name}.{role}", *usual):
            return column
        what = "the reading" if role == "value" else f"the {role} of"
        raise sheet.error(
            f"no column holds {what} '{self.name}'. Name it with "
            f"--column {self.name}.{role}=NAME. The columns: {', '.join(sheet.cells)}."
        )

    def _note(self, rows: Bools, what: str) -> None:
        if rows.any():
            self.notes.append(f"{rows.sum():,} readings of {self.name} {what}.")


class _Visits(_Reading):
    """A repeated endpoint: a column for each visit, as score_1, or else a row for each."""

    def data(self, patients: Patients, life: SurvivalData | ReadingData | None) -> ReadingData:
        visits = self.endpoint.visits or ()
        names = [f"{self.name}_{k}" for k in range(1, len(visits) + 1)]
        trial, read, hows = self._with_a_column_each(names), [], []
        for name, at in zip(names, visits, strict=True):
            visit = _Reading(trial, name, attrs.evolve(self.endpoint, at=at), self.notes)
            read.append(visit.data(patients, life))
            hows.append(visit.how)
            usual = float(np.median(visit.since_entry)) if len(visit.since_entry) else at
            if min(abs(usual - each) for each in (0, *visits)) < abs(usual - at):
                raise provenance_of(trial).sheet.error(
                    f"{name} is planned {at:.3g} months after entry, and its dates are about "
                    f"{usual:.3g} after. Number those after baseline from 1, or name their times."
                )
        self.how = self.how or "; ".join(hows)
        values, dates = [each.value for each in read], [visit_months(each) for each in read]
        return visit_data(patients, np.column_stack(values), np.column_stack(dates))

    def _with_a_column_each(self, names: list[str]) -> TrialData:
        trial, name, visits = self.trial, self.name, self.endpoint.visits or ()
        provenance = provenance_of(trial)
        sheet, roles = provenance.sheet, dict(provenance.columns)
        value = column_of(trial, f"{name}.value", f"{name}_value", name)
        if sheet.visits is not None and value is not None:
            usual = (*(f"{name}_{each}" for each in _VISITS), *_VISITS[:2])
            date = column_of(trial, f"{name}.visit", *usual)
            sheet, self.how = visit_rows.spread(sheet, value, date, names, visits, self.notes)
        else:
            for each, at in zip(names, visits, strict=True):
                if (column := visit_rows.column_at(sheet, name, at)) is not None:
                    roles.setdefault(f"{each}.value", column.name)
            beyond = named(sheet, f"{name}_{len(names) + 1}", f"{name}_{len(names) + 1}_value")
            if beyond and f"{names[0]}.value" not in roles:
                raise sheet.error(
                    f"the scenario has {len(names)} visits after baseline, and there is a column "
                    f"{beyond.name}. Say which is which, as in --column {names[0]}.value=NAME."
                )
        return attrs.evolve(trial, _provenance=attrs.evolve(provenance, sheet=sheet, columns=roles))


class _Count(_Reading):
    """Each patient's events so far, and the time in which those were counted."""

    def data(self, patients: Patients, life: SurvivalData | ReadingData | None) -> ReadingData:
        trial, sheet = self.trial, provenance_of(self.trial).sheet
        counted = self._column("value", f"{self.name}_count", f"{self.name}_value", self.name)
        timed = self._column("exposure", *(f"{self.name}_{e}" for e in _EXPOSURES), *_EXPOSURES)
        count = sheet.numbers(counted.name)
        exposure = provenance_of(trial).calendar.durations(sheet, timed.name, timed.unit)
        self.how = f"from {counted.name}, in the time in {timed.name}"
        not_whole = (count < 0) | (np.floor(count) < count) | np.isinf(count)
        sheet.refuse(not_whole, "this counts events. Write a whole number.", counted.name)
        sheet.refuse(exposure < 0, "this is below 0. Correct it.", timed.name)
        sheet.refuse(
            np.isnan(count) & (exposure > 0), "this is empty. Write 0 for none.", counted.name
        )
        sheet.refuse(
            (count > 0) & ~(exposure > 0), "events need a time above 0. Give it.", timed.name
        )
        sheet.refuse(
            trial.entry_known & (patients.entry + exposure > trial.cutoff + 2 * DAY),
            "this runs past the cut-off, and a total does not say which events came before that. "
            "Check its unit and --cutoff, or give the totals as of the cut-off.",
            timed.name,
        )
        longest = (self.endpoint.at or 0.0) + (self.endpoint.window or 0.0)
        sheet.refuse(
            exposure > _LATE * longest,
            f"the scenario counts events for {longest:.3g} months, and this is longer. Check its "
            "unit, or give the totals for that time.",
            timed.name,
        )
        count, exposure = np.nan_to_num(count), np.nan_to_num(exposure)
        date = patients.entry + (self.endpoint.at or 0.0)
        if ends := column_of(
            trial, f"{self.name}.visit", *(f"{self.name}_{e}" for e in _VISITS[:2])
        ):
            date = provenance_of(trial).calendar.moments(sheet, ends.name, ends.unit)
        is_over = date <= trial.cutoff
        value = np.where(is_over & (exposure > 0), count, math.nan)
        columns = value, np.where(is_over, date, math.inf), count, exposure
        return CountData(patients, *map(sealed, columns))  # type: ignore[arg-type]


# How each kind of endpoint is read. Times to an event come with the data, and are only matched.
READERS: dict[str | None, type[_Reading]] = {
    **dict.fromkeys(("binary", "continuous", "ordinal"), _Reading),
    "repeated": _Visits,
    "count": _Count,
}
