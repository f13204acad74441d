"""What a file's times to an event have in common: their names, their first day, and death."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from trialsim.contract.draws import Floats, Ints
from trialsim.contract.endpoints import DEATH
from trialsim.contract.errors import ScenarioError
from trialsim.files.sheet import Sheet, folded
from trialsim.live.calendar import DAY, Calendar
from trialsim.live.readers import labels, statuses
from trialsim.live.readers.adam import PatientColumns
from trialsim.live.readers.columns import FLAGS, Mapped
from trialsim.live.readers.follow_up import FollowUpColumns, Reader
from trialsim.live.readers.labels import Names


def named_and_ordered(
    parts: Mapping[str, PatientColumns], names: Names, order: Ints
) -> dict[str, PatientColumns]:
    labels.require_known(tuple(parts), names, "--param")
    pairs = zip(labels.renamed(parts, names), parts.values(), strict=True)
    found = {name: PatientColumns(part.sheet.take(order), part.roles) for name, part in pairs}
    if len(found) < len(parts):
        raise ScenarioError("--param: two endpoints would have one name. Give each its own.")
    return found


def read_each(
    parts: Mapping[str, PatientColumns],
    entry: Floats,
    calendar: Calendar,
    event_values: list[str],
    own_cutoff: float | None,
    notes: list[str],
) -> dict[str, FollowUpColumns]:
    def read(notes: list[str], first_day_counted: bool) -> dict[str, FollowUpColumns]:
        return {
            name: Reader(sheet, roles, entry, calendar, notes, first_day_counted).read(event_values)
            for name, (sheet, roles) in parts.items()
        }

    _refuse_one_value_for_two_codings(parts, event_values)
    own_notes: list[str] = []
    found = read(own_notes, first_day_counted=False)
    if own_cutoff is None or not _counts_first_day(found, entry, own_cutoff):
        notes += own_notes
        return found
    notes.append(
        "The durations end a day after the file's own cut-off, so they count the first day, which "
        "is taken off. If the cut-off is wrong instead, set it aside with --column cutoff=."
    )
    return read(notes, first_day_counted=True)


def _counts_first_day(read: Mapping[str, FollowUpColumns], entry: Floats, cutoff: float) -> bool:
    """Whether the durations pile up on the day after the cut-off, and none is 0 or ends later."""
    durations = [each.durations for each in read.values() if each.durations is not None]
    if not durations or (np.array(durations) < DAY / 2).any():
        return False
    past = np.round((entry + np.array(durations) - cutoff) / DAY)
    return bool(not (past > 1).any() and (past == 1).sum() >= max((past == 0).sum(), 1))


def late_events(
    parts: Mapping[str, PatientColumns],
    read: Mapping[str, FollowUpColumns],
    entry: Floats,
    cutoff: float,
    own_cutoff: float | None,
) -> Iterator[str]:
    """Notes of the events that the cut-off loses, where that may not be meant."""
    if own_cutoff is None and _counts_first_day(read, entry, cutoff):
        yield (
            "The last durations end a day after the cut-off. If they count the first day, take it "
            "off, or events on the cut-off date are lost."
        )
    for name, each in read.items():
        late = each.event & (entry + each.time > cutoff + DAY / 2)
        if cutoff == own_cutoff and late.any():
            place = parts[name].sheet.place(late)
            yield f"{place}: these events are after the file's own cut-off, and do not count."


def without_the_dead(
    read: Mapping[str, FollowUpColumns],
    patients: Sheet,
    mapped: Mapped,
    entry: Floats,
    calendar: Calendar,
    cutoff: float,
    notes: list[str],
) -> dict[str, FollowUpColumns]:
    """Death ends follow-up for every endpoint, also for one that it censors."""
    died, found = np.full(len(entry), math.inf), dict(read)
    for name, each in read.items():
        if folded(name) == DEATH:
            died = np.where(each.event, entry + each.time, math.inf)
    followed = {name: ~each.event & np.isinf(each.left) for name, each in read.items()}
    if calendar.dated and read:
        rows = np.flatnonzero(np.any(list(followed.values()), axis=0) & np.isinf(died))
        for column in mapped.of_one_endpoint(patients, ("death_date",)).values():
            died[rows] = calendar.moments(patients.only(column.name).take(rows), column.name, None)
    for name, each in read.items():
        if (dead := followed[name] & (died <= cutoff + DAY / 2)).any():
            time = np.where(dead & np.isnan(each.time), np.maximum(died - entry, 0), each.time)
            found[name] = each._replace(time=time).ended(dead, np.clip(died, entry + time, cutoff))
            notes.append(
                f"{patients.place(dead)}: dead without an event of {name}, so no longer in its "
                "follow-up."
            )
    return found


def _refuse_one_value_for_two_codings(
    parts: Mapping[str, PatientColumns], values: list[str]
) -> None:
    flags = {}
    for sheet, roles in parts.values():
        if role := next((each for each in FLAGS if each in roles), None):
            flags[roles[role].name] = role, sheet
    if len({role for role, _ in flags.values()}) > 1:
        for column, (role, sheet) in flags.items():
            statuses.refuse_to_reverse(sheet, role, column, values)


def with_losses(read: FollowUpColumns, entry: Floats, before: float) -> FollowUpColumns:
    seen = entry + read.time
    return read.ended(seen < before, seen)._replace(dropout_known=True)
