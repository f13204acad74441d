"""Gathers a table with a row for each visit, as REDCap exports it, into one for each patient."""

import itertools
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
import pandas as pd

from trialsim.contract.draws import Ints
from trialsim.files.sheet import BLANK, Sheet, Unreadable, a_few, folded, lines_in_words, objects
from trialsim.live.readers import dates
from trialsim.live.readers.columns import CENSORING, FLAGS, Mapped, Roles, named

_VISITS = (
    *("redcap_event_name", "redcap_repeat_instrument", "redcap_repeat_instance"),
    *("Event Name", "Repeat Instrument", "Repeat Instance"),
    *("visit", "visit_name", "visit_number", "VISITNUM", "AVISIT", "timepoint"),
)
_CONTACTS = (*CENSORING, "last_free")
_STATES = (*FLAGS, "dropout", "ongoing")

Choice = Callable[[list[int]], int | None]  # which of a patient's differing rows stands, if any


def has_visits(sheet: Sheet) -> bool:
    return named(sheet, *_VISITS) is not None


def visit_column(sheet: Sheet) -> str:
    """One that names the visits, or else numbers them."""
    found = named(
        sheet, "AVISIT", "visit_name", "redcap_event_name", "Event Name", "visit", *_VISITS
    )
    assert found is not None
    return found.name


def gathered(sheet: Sheet, ids: pd.Index, mapped: Mapped, style: str | None) -> Sheet:
    """Each cell is the one value that a patient's rows give. If they differ, it is unreadable.

    The exceptions are those that change from visit to visit: the latest contact stands, and so does
    a state, such as 'dead', that is new at that contact.
    """
    patient = ids.factorize()[0]
    first_rows = np.unique(patient, return_index=True)[1]
    choices: dict[str, Choice] = {}
    for roles in mapped.of_endpoints(sheet).values():
        choices |= _choices(sheet, roles, style)
    cells, moved = {}, {}
    for column in sheet.cells:
        rows, cells[column] = _one_each(sheet, column, patient, first_rows, choices.get(column))
        moved[column] = sheet.origin()._replace(lines=sheet.lines[rows])
    lines = sheet.lines[first_rows]
    return attrs.evolve(
        sheet, cells=cells, lines=lines, moved=moved, visits=(sheet, lines[patient])
    )


def _one_each(
    sheet: Sheet, column: str, patient: Ints, first_rows: Ints, choice: Choice | None
) -> tuple[Ints, Any]:
    """For each patient, the row from which the cell is taken, and the cell."""
    keys, every = _keys(sheet, column), objects(sheet.cells[column])
    filled: dict[int, list[int]] = {}
    for row in np.flatnonzero(keys != "").tolist():
        filled.setdefault(patient[row], []).append(row)
    rows, cells = first_rows.copy(), every[first_rows]
    for who, own in filled.items():
        chosen: int | None = own[0]
        if len(set(keys[own])) > 1:
            chosen = choice(own) if choice else None
        rows[who] = own[0] if chosen is None else chosen
        cells[who] = _conflict(sheet, every, own) if chosen is None else every[chosen]
    return rows, cells


def _keys(sheet: Sheet, column: str) -> Any:
    """What each cell is compared by; '' if it is blank."""

    def key(value: Any) -> Any:
        if isinstance(value, Unreadable):
            return value
        return "" if (text := sheet.text(value)) in BLANK else folded(text)

    codes, values = sheet.stored(column)
    return objects([key(value) for value in values])[codes]


def _conflict(sheet: Sheet, cells: Any, rows: list[int]) -> Unreadable:
    lines = lines_in_words(sheet.lines[rows], sheet.origin().word)
    values = a_few(f"'{sheet.text(cell)}'" for cell in cells[rows])
    return Unreadable(f"this patient's {lines} differ, with {values}. Keep one value.")


def _choices(sheet: Sheet, roles: Roles, style: str | None) -> dict[str, Choice]:
    # Without its own date, an event would be dated at the last visit, though it was seen before.
    if not roles.keys() & {"event_date", "death_date"}:
        return {}
    contacts = [roles[role].name for role in _CONTACTS if role in roles and not roles[role].unit]
    days = {column: _days(sheet, column, style) for column in contacts}
    choices = {column: _latest(day) for column, day in days.items()}
    for role in roles.keys() & {*_STATES} if contacts else ():
        keys = _keys(sheet, roles[role].name)
        choices[roles[role].name] = _latest_state(days[contacts[0]], keys)
    return choices


def _days(sheet: Sheet, column: str, style: str | None) -> Any:
    style = style or dates.order_of(sheet.distinct(column)[1])
    return sheet.parsed(column, lambda text: dates.parse(text, style).toordinal())


def _latest(day: Any) -> Choice:
    return lambda rows: rows[int(day[rows].argmax())]


def _latest_state(day: Any, keys: Any) -> Choice:
    """A state may change once, as from alive to dead, and then it must stay."""

    def choice(rows: list[int]) -> int | None:
        ordered = sorted(rows, key=day.__getitem__)
        changes = [(a, b) for a, b in itertools.pairwise(ordered) if keys[a] != keys[b]]
        in_order = len(changes) == 1 and day[changes[0][0]] < day[changes[0][1]]
        return ordered[-1] if in_order and not np.isnan(day[rows]).any() else None

    return choice
