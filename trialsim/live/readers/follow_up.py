"""One time-to-event endpoint, from whichever dates, durations and flags a file gives."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from trialsim.contract.data import Patients, ScanLog, SurvivalData, sealed
from trialsim.contract.draws import Bools, Floats, Ints
from trialsim.contract.errors import ScenarioError
from trialsim.files.sheet import Sheet, a_few
from trialsim.live.calendar import DAY, UNITS, Calendar, unit_named
from trialsim.live.readers import statuses
from trialsim.live.readers.columns import CENSORING, FLAGS, Roles
from trialsim.live.readers.labels import grouped

DATE_ROLES = ("end", "event_date", "death_date", *CENSORING, "left", "last_free", "origin")
_BEFORE = "this is before the patient was randomised. Correct it, or the date of entry."


class FollowUpColumns(NamedTuple):
    """A row for each row of its sheet. Times are months since entry."""

    time: Floats  # NaN for those who are taken as event-free until the cut-off
    event: Bools
    last_free: Floats | None
    left: Floats  # the month from which no event can count, else inf
    dropout_known: bool  # something says who has dropped out
    scans: tuple[Ints, Floats] | None  # each event-free scan's row and time
    durations: Floats | None  # as the file gives them, if it does not say how it counts days
    how: str

    def ended(self, rows: Bools, months: Floats) -> "FollowUpColumns":
        """With follow-up ended in those months, for those of the rows that have had no event."""
        ends = np.where(rows & ~self.event, months, math.inf)
        return self._replace(left=np.fmin(self.left, ends))

    def data(self, patients: Patients, cutoff: float) -> SurvivalData:
        count, entry = len(patients), patients.entry
        time = np.where(np.isnan(self.time), np.maximum(cutoff - entry, 0), self.time)
        last_free, log = time, None
        if self.scans is not None or self.last_free is not None:
            row, scanned = self.scans or (np.zeros(0, np.int64), np.zeros(0))
            scheduled = np.bincount(row, minlength=count) > 0
            log = ScanLog._make(map(sealed, (scheduled, entry, row, scanned, np.arange(count))))
            free = log.last(math.inf, time) if self.last_free is None else self.last_free
            last_free = np.where(self.event & ~np.isnan(free), free, time)
        return SurvivalData(
            patients, sealed(time), sealed(self.event), sealed(last_free), sealed(self.left), log
        )


@attrs.define
class Reader:
    sheet: Sheet
    roles: Roles
    entry: Floats
    calendar: Calendar
    notes: list[str]
    first_day_counted: bool = False  # in every duration, as it always is in AVAL
    _used: list[str] = attrs.Factory(list)
    _durations: Floats | None = None

    def read(self, event_values: Sequence[str]) -> FollowUpColumns:
        sheet, roles = self.sheet, self.roles
        role = "event_date" if roles.keys() & {"event_date", "end", "time"} else "death_date"
        dated = self._since_entry(role)
        event, how = self._events(event_values, None if dated is None else ~np.isnan(dated))
        last_free, scans = self._last_free(), self._scans()
        time = self._censored(self._times(event, dated, role), event, last_free)
        leaves = self._leavers(time, event)
        self._note_another_origin()
        self._note_unexplained_codes(event)
        if last_free is not None:
            problem = "the last event-free assessment is after the event. Correct one of them."
            sheet.refuse(event & (last_free > time), problem, roles["last_free"].name)
        if scans is not None:
            late = np.bincount(scans[0], scans[1] > time[scans[0]] + 1e-9, len(sheet)) > 0
            problem = "a scan is after the event or censoring. List only event-free scans."
            sheet.refuse(late, problem, roles["scans"].name)
        left = self._left(time, event, leaves)
        how = f"an event where {how}; times from {', '.join(dict.fromkeys(self._used))}"
        known = left is not None
        if left is None:
            left = np.full(len(time), math.inf)
        read = FollowUpColumns(time, event, last_free, left, known, scans, self._durations, how)
        return read.ended(self._censored_for_good(time, event), self.entry + time)

    def _events(self, event_values: Sequence[str], dated: Bools | None) -> tuple[Bools, str]:
        flags = [role for role in FLAGS if role in self.roles]
        if not flags and dated is None:
            raise self.sheet.error(
                "no column says who has had the event. Name it with --column event=NAME, or with "
                f"censored=NAME if 1 means censored. The columns: {', '.join(self.sheet.cells)}."
            )
        if not flags and dated is not None:
            return dated, f"{self._used[0]} is filled in"
        column = self.roles[flags[0]].name
        event, how = statuses.events(self.sheet, flags[0], column, event_values, dated)
        if event_values:
            self.notes += statuses.doubtful_values(self.sheet, column, event)
        if flags[:2] == ["event", "censored"] and not event_values:
            other = self.roles["censored"].name
            self.sheet.refuse(
                event != statuses.events(self.sheet, "censored", other, (), dated)[0],
                f"{column} and {other} disagree. Correct them, or choose one with --column.",
            )
        return event, how

    def _times(self, event: Bools, dated: Floats | None, role: str) -> Floats:
        """As far as the endpoint's own columns give them. `dated` is from the column of `role`."""
        time = self._to_end()
        if dated is None:
            died = self._deaths(event)
            return time if died is None else np.where(event & ~np.isnan(died), died, time)
        wrong = np.abs(dated - time) > 0
        if role == "death_date":
            wrong = ~np.isnan(dated)
        elif "last_contact" in self.roles and np.isnan(np.fmin(dated, time)[~event]).any():
            # Some who are censored have no date here, so the column dates only events.
            seen = self._since_entry("last_contact", np.zeros(len(event), np.bool_))
            if seen is not None:
                wrong |= seen > dated
        problem = "there is a date of event, but no event. Correct one of them."
        self.sheet.refuse(~event & wrong, problem, self.roles[role].name)
        return np.where(np.isnan(dated), time, dated)

    def _deaths(self, event: Bools) -> Floats | None:
        """If the event is death, its own date is better than that of the end of follow-up."""
        if not self.roles.keys() >= {"end", "death_date"} or not event.any():
            return None
        flag = next(self.roles[role].name for role in FLAGS if role in self.roles)
        told = statuses.tells_of_death(self.sheet, flag, event)
        return self._since_entry("death_date", event) if told else None

    def _censored(self, time: Floats, event: Bools, last_free: Floats | None) -> Floats:
        """Fills in the times of censoring, from whatever else the file has."""
        # A last contact dates an event only in a file that has nothing else to do so.
        open_ = np.isnan(time)
        if self._used:
            open_ &= ~event
        for role in (*CENSORING, "left"):
            if open_.any() and (seen := self._since_entry(role, open_)) is not None:
                time = np.where(open_, seen, time)
                open_ &= np.isnan(time)
        self.sheet.refuse(event & np.isnan(time), "this event has no date or time. Fill it in.")
        if last_free is not None and open_.any():
            self._used.append(self.roles["last_free"].name)
            time = np.where(open_, last_free, time)
        return time

    def _leavers(self, time: Floats, event: Bools) -> Bools | None:
        """Who has left. In a file that dates only endings, no date means still in follow-up."""
        sheet, roles, open_ = self.sheet, self.roles, np.isnan(time)
        leaves = statuses.leavers(sheet, roles)
        if not open_.any():
            return leaves
        dated = ~open_ & ~event
        if leaves is not None:
            sheet.refuse(leaves & open_, "this patient has left, but no date says when. Add it.")
            dated &= ~leaves
        if "left" in roles:
            dated &= sheet.blank(roles["left"].name)
        stays = statuses.stayers(sheet, roles)
        # A few blanks among many dates are slips, unless the file says that those are ongoing.
        by_design = stays[open_].all() or (leaves is None and open_.sum() > dated.sum())
        if "last_contact" in roles or (dated.any() and (stays[dated].any() or not by_design)):
            sheet.refuse(
                open_,
                "there is no date of last contact. Fill it in, with the cut-off if the patient is "
                "known to be event-free until then, or if need be with the date of entry.",
            )
        self.notes.append(
            f"Those with no date of last contact ({open_.sum():,} in all) are taken as event-free "
            "until the cut-off. If events are reported late, this understates the hazard. If a "
            "column has those dates, name it with --column last_contact=NAME."
        )
        if not dated.any():
            return leaves
        self.notes.append(f"Those censored on a date ({dated.sum():,}) are taken to have left.")
        return dated if leaves is None else dated | leaves

    def _censored_for_good(self, time: Floats, event: Bools) -> Bools:
        """Those whose later events will not count here, though they may for another endpoint."""
        sheet, found = self.sheet, np.zeros(len(event), np.bool_)
        for column, rows in statuses.censored_for_good(sheet, self.roles, event):
            problem = "this patient is censored for good, but no date says when. Add it."
            sheet.refuse(rows & np.isnan(time), problem, column)
            reasons = a_few(f"'{text}'" for text in sorted(sheet.texts(column)[rows]))
            self.notes.append(
                f"{sheet.place(rows, column)}: taken as censored for good, so as having left this "
                f"endpoint's follow-up, for {reasons}."
            )
            found |= rows
        return found

    def _note_unexplained_codes(self, event: Bools) -> None:
        """ADaM gives each reason for censoring its own code, whose meaning is the study's own."""
        column = self.roles.get("censored")
        if column is None or self.roles.keys() & {"reason", "ongoing"}:
            return
        if len(set(grouped(self.sheet, column.name).codes[~event].tolist())) > 1:
            self.notes.append(
                f"{self.sheet.place(None, column.name)}: no column explains its codes, so none is "
                "taken to end follow-up. If one does, name it with --column reason=NAME."
            )

    def _to_end(self) -> Floats:
        """To the event or censoring, from its date if there is one, else from its duration."""
        end, column = self._since_entry("end"), self.roles.get("time")
        if column is None:
            return np.full(len(self.sheet), math.nan) if end is None else end
        if end is not None and not np.isnan(end).any():
            self._compare(end)
            return end
        time = self._duration()
        self.sheet.refuse(time < 0, _BEFORE, column.name)
        unit = self._unit() or self.calendar.unit
        if self.calendar.unit not in (None, unit):
            self.notes.append(f"{column.name} is read in {unit}, as the file says, despite --unit.")
        self._used.append(f"{column.name} in {unit}" if unit else column.name)
        if self._counts_first_day():
            self._used[-1] += ", less the first day"
        elif end is None:
            self._durations = time
        return time if end is None else np.where(np.isnan(end), time, end)

    def _unit(self) -> str | None:
        if "unit" not in self.roles:
            return self.roles["time"].unit
        column = self.roles["unit"].name
        units = grouped(self.sheet, column).labels
        if len(units) > 1:
            raise self.sheet.error("one endpoint has several units. Use one.", column=column)
        return unit_named(units[0]) if units else None

    def _counts_first_day(self) -> bool:
        return self.first_day_counted or self.roles["time"].name.upper() == "AVAL"

    def _duration(self) -> Floats:
        name = self.roles["time"].name
        time = self.calendar.durations(self.sheet, name, self._unit())
        if not self._counts_first_day():
            return time
        origin = self.calendar.dated and self.roles.get("origin")
        begun = self.calendar.moments(self.sheet, origin.name, None) if origin else self.entry
        # A time in months is rounded, so its first day may be a little short.
        time = np.where(time > 0, np.maximum(time - DAY, 0), time - DAY)
        return np.asarray(time + (begun - self.entry))

    def _compare(self, end: Floats) -> None:
        """The dates are used, but a duration that disagrees with them is worth a word."""
        try:
            slack = max(1.01 * DAY, UNITS[self._unit() or self.calendar.unit or "days"] / 2)
            differ = np.abs(self._duration() - end) > slack
        except ScenarioError:  # it is not needed, so it need not be readable
            return
        if differ.any():
            place = self.sheet.place(differ, self.roles["time"].name)
            self.notes.append(f"{place}: this disagrees with the dates, which are used.")

    def _note_another_origin(self) -> None:
        if self.calendar.dated and (column := self.roles.get("origin")):
            other = np.abs(self.calendar.moments(self.sheet, column.name, None) - self.entry) > 0
            if other.any():
                place = self.sheet.place(other, column.name)
                self.notes.append(
                    f"{place}: this is not the date of entry, from which times count."
                )

    def _since_entry(self, role: str, needed: Bools | None = None) -> Floats | None:
        if (column := self.roles.get(role)) is None:
            return None
        if column.dated and not self.calendar.dated:
            if role in ("end", "event_date") and "time" not in self.roles:
                raise self.sheet.error(
                    "these are dates, and no column has the dates of entry. Name it with "
                    "--column entry=NAME.",
                    column=column.name,
                )
            return None
        time = self.calendar.moments(self.sheet, column.name, column.unit) - self.entry
        self.sheet.refuse(time < 0 if needed is None else (time < 0) & needed, _BEFORE, column.name)
        self._used.append(column.name)
        return time

    def _last_free(self) -> Floats | None:
        column = self.roles.get("last_free")
        if column is None:
            return None
        return np.maximum(self._assessed(self.sheet, column.name, self.entry), 0)

    def _scans(self) -> tuple[Ints, Floats] | None:
        if "scans" not in self.roles:
            return None
        name = self.roles["scans"].name
        lists = [re.findall(r"[^\s;|]+", text) for text in self.sheet.texts(name)]
        row = np.repeat(np.arange(len(lists)), [len(each) for each in lists])
        cells = {name: [scan for each in lists for scan in each]}
        scans = attrs.evolve(self.sheet, cells=cells, lines=self.sheet.lines[row])
        time = np.maximum(self._assessed(scans, name, self.entry[row]), 0)
        order = np.lexsort((time, row))
        order = order[~np.isnan(time[order])]
        return row[order], time[order]

    def _assessed(self, sheet: Sheet, name: str, entry: Floats) -> Floats:
        """Assessments are dates, or else times since entry. A baseline one may precede entry."""
        column = next(each for each in self.roles.values() if each.name == name)
        if self.calendar.dated and column.unit is None:
            return self.calendar.moments(sheet, name, None) - entry
        time = self.calendar.durations(sheet, name, column.unit)
        return time - DAY if self.first_day_counted else time

    def _left(self, time: Floats, event: Bools, leaves: Bools | None) -> Floats | None:
        column = self.roles.get("left")
        if column is not None and column.dated and not self.calendar.dated:
            column = None
        if leaves is None and column is None:
            return None
        left, seen = np.full(len(time), math.nan), self.entry + time
        if column is not None:
            left = self.calendar.moments(self.sheet, column.name, column.unit)
            # A date such as RFENDT is often filled in for those who are still on study.
            left[statuses.stayers(self.sheet, self.roles)] = math.nan
            if (later := ~event & (seen > left + 1e-9)).any():
                self.notes.append(
                    f"{self.sheet.place(later, column.name)}: seen after this, and still taken to "
                    "have left. If it only ends treatment, set it aside with --column left=."
                )
            left = np.where(later, seen, left)
        if leaves is not None:
            left = np.where(leaves & np.isnan(left), seen, left)
        return np.where(np.isnan(left) | event, math.inf, left)
