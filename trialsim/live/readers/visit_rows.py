"""Finds which planned visit a row or a column of a repeated endpoint belongs to."""

import re
from collections.abc import Sequence

import attrs
import numpy as np

from trialsim.contract.errors import ScenarioError, listed
from trialsim.contract.units import months
from trialsim.files.sheet import Sheet, objects
from trialsim.live.readers.columns import Column
from trialsim.live.readers.visits import visit_column

_UNITS = {"d": "days", "w": "weeks", "m": "months", "y": "years"}
_UNIT, _NUMBER = r"(days?|d|weeks?|wks?|w|months?|mo|m|years?|yr)", r"(\d+(?:\.\d+)?)"
_TIMES = rf"(?<![a-z]){_UNIT}[ _.-]*{_NUMBER}", rf"{_NUMBER}[ _-]*{_UNIT}(?![a-z])"
_NUMBERED = re.compile(rf"(?:visit|v)?[ _]*{_NUMBER}(?:_arm_\d+)?")
_UNPLANNED = re.compile(r"base|screen|enrol|rando|unsched")
_COUNTS_FROM = re.compile(r"(post|after|from|since)[ _-]*(baseline|enrol|rando)")
_CLOSE = 0.1  # of its time: month 6 may be called week 24, or 26
_NO_VISIT = -1


def column_at(sheet: Sheet, endpoint: str, at: float) -> Column | None:
    """One whose name gives the endpoint and the time, such as score_week_12."""
    start, found = re.sub(r"[\W_]+", "_", endpoint.lower()) + "_", []
    for name in sheet.cells:
        plain = re.sub(r"[^\w.]+", "_", name.lower()).strip("_")
        rest = plain.removeprefix(start)
        is_time = rest != plain and any(re.fullmatch(each, rest) for each in _TIMES)
        if is_time and _is_close(_time_in(rest) or 0.0, at):
            found.append(name)
    if len(found) > 1:
        raise sheet.error(f"one visit could be in {listed(found)}. Number them, as {endpoint}_1.")
    return Column.of(found[0]) if found else None


def spread(
    sheet: Sheet,
    value: Column,
    date: Column | None,
    names: Sequence[str],
    planned: Sequence[float],
    notes: list[str],
) -> tuple[Sheet, str]:
    """The patients' sheet with columns for each visit, under `names`; and how, in words."""
    assert sheet.visits is not None
    rows, owners = sheet.visits
    kept = np.flatnonzero(np.isin(owners, sheet.lines) & ~rows.blank(value.name))
    rows, order = rows.take(kept), sheet.lines.argsort()
    patient = order[sheet.lines.searchsorted(owners[kept], sorter=order)]
    column = visit_column(rows)
    codes, labels = rows.distinct(column)
    places = _places(rows, column, planned)
    visit = np.array(places, np.int64)[codes]
    if left_out := [label for label, k in zip(labels, places, strict=True) if k == _NO_VISIT]:
        notes.append(f"{value.name} at {listed(left_out)} is left out, as no planned visit's.")
    cells, moved = dict(sheet.cells), dict(sheet.moved)
    sources = {"value": value.name}
    if date is not None:
        sources[f"visit_{date.unit or 'date'}"] = date.name
    for k, name in enumerate(names):
        own = visit == k
        twice = own & (np.bincount(patient[own], minlength=len(sheet))[patient] > 1)
        rows.refuse(twice, "one patient has this visit twice. Keep one.", column)
        for ending, source in sources.items():
            filled, lines = objects([""] * len(sheet)), sheet.lines.copy()
            filled[patient[own]], lines[patient[own]] = (
                objects(rows.cells[source])[own],
                rows.lines[own],
            )
            cells[f"{name}_{ending}"] = filled
            moved[f"{name}_{ending}"] = rows.origin()._replace(lines=lines, column=source)
    pairs = sorted((k, label) for label, k in zip(labels, places, strict=True) if k != _NO_VISIT)
    told = listed(f"'{label}' as visit {k + 1}" for k, label in pairs) if pairs else "no visit"
    return attrs.evolve(sheet, cells=cells, moved=moved), f"from {value.name}, with {told}"


def _places(rows: Sheet, column: str, planned: Sequence[float]) -> list[int]:
    """For each of the column's labels, its place among the planned visits."""
    codes, labels = rows.distinct(column)
    numbers = {float(match[1]) for label in labels if (match := _NUMBERED.fullmatch(label.lower()))}
    # Bare numbers count the visits, or give their times in some unit.
    ways = [{n: int(n) - 1 for n in numbers}] if numbers <= set(range(len(planned) + 1)) else []
    for unit in _UNITS.values():
        way = {n: _nearest(months(f"{n} {unit}"), planned) for n in numbers}
        if None not in way.values() and way not in ways:
            ways.append(way)  # type: ignore[arg-type]
    weeks = [f"{at / months('1 weeks'):.3g}" for at in planned]

    def place(label: str) -> int:
        found, time, number = None, _time_in(label), _NUMBERED.fullmatch(label.lower())
        if _UNPLANNED.search(_COUNTS_FROM.sub("", label.lower())):
            found = _NO_VISIT
        elif time is not None and "cycle" not in label.lower():  # whose days start again
            found = _nearest(time, planned)
        elif number and len(ways) == 1:
            found = ways[0][float(number[1])]
        if found is None:
            raise ScenarioError(
                f"'{label}' is not plainly one of the {len(planned)} visits, which are in weeks "
                f"{listed(weeks)}. Name each by its time, as 'week {weeks[0]}', or 'baseline'."
            )
        return found

    return rows.converted(column, codes, labels, place)


def _time_in(label: str) -> float | None:
    before, after = (re.search(each, label.lower()) for each in _TIMES)
    if before:
        return months(f"{before[2]} {_UNITS[before[1][0]]}")
    return months(f"{after[1]} {_UNITS[after[2][0]]}") if after else None


def _nearest(time: float, planned: Sequence[float]) -> int | None:
    """The place of the planned visit at this time, or None. Day 0 or 1 is entry, so `_NO_VISIT`."""
    k = min(range(len(planned)), key=lambda k: abs(planned[k] - time))
    if _is_close(time, planned[k]):
        return k
    return _NO_VISIT if time <= months("1 days") else None


def _is_close(time: float, planned: float) -> bool:
    return abs(time - planned) <= _CLOSE * planned
