"""Reads and checks the columns of the table from which `resample` draws its patients."""

import functools
from typing import Literal

import attrs
import numpy as np

from trialsim.contract.draws import Bools, Floats, exactly_one
from trialsim.contract.errors import listed, within
from trialsim.contract.units import NonNegative, months
from trialsim.files.sheet import folded
from trialsim.files.table import Table
from trialsim.outcomes.pools import RowPool


@attrs.frozen(kw_only=True)
class SurvivalColumns:
    """`event` is 1 for an event and 0 for censoring; `censored`, as CDISC's CNSR, is 0 for one."""

    time: str
    unit: Literal["days", "weeks", "months", "years"]
    event: str | None = None
    censored: str | None = None

    def __attrs_post_init__(self) -> None:
        exactly_one(self, "event", "censored")


@functools.lru_cache(maxsize=512)
def read_pool(
    table: Table,
    chosen: tuple[tuple[str, str, str], ...],
    kind: str,
    endpoint: str,
    columns: SurvivalColumns | str,
    tail: bool,
) -> RowPool:
    """One endpoint in the `chosen` rows. It is read once, however many trials draw from it.

    `chosen` has the scenario's key, the column and the label of each condition on the rows.
    """
    _require_one_row_per_patient(table)
    rows = np.ones(len(table), np.bool_)
    for key, column, label in chosen:
        with within(key):
            rows &= _labelled(table, column, label)
    group = f" with {listed(f'{column} {label}' for _, column, label in chosen)}" if chosen else ""
    with within(kind, endpoint):
        if isinstance(columns, str):
            values = _column(table, columns, blanks=True, binary=kind == "binary")[rows]
            if np.isnan(values).all():
                raise table.error(f"no row{group} has a value. Add some.", column=columns)
            return RowPool.of_readings(values)
        time = table.numbers(columns.time, kind=NonNegative) * months(f"1 {columns.unit}")
        if columns.event is not None:
            event = _column(table, columns.event, blanks=False, binary=True) == 1
        else:
            event = table.numbers(str(columns.censored), kind=NonNegative) == 0
        if not (event & (time > 0))[rows].any():
            raise table.error(f"no row{group} has an event. Check the coding, or pool the groups.")
        return RowPool.of_times(time[rows], event[rows], tail=tail)


def _require_one_row_per_patient(table: Table) -> None:
    """A CDISC table has a row for each patient and endpoint, which would be pooled as one curve."""
    if "PARAMCD" in table and len(codes := set(table.texts("PARAMCD", blanks=True))) > 1:
        raise table.error(
            f"the rows are of different endpoints: {listed(sorted(codes))}. Give one row for each "
            "patient, with columns for each endpoint.",
            column="PARAMCD",
        )
    seen: set[str] = set()
    for row, name in enumerate(table.texts("USUBJID", blanks=True) if "USUBJID" in table else ()):
        if name and name in seen:
            problem = f"patient {name} has an earlier row. Give one row for each patient."
            raise table.error(problem, row=row, column="USUBJID")
        seen.add(name)


@functools.lru_cache(maxsize=64)
def require_distinct_labels(table: Table, column: str, labels: tuple[str, ...]) -> None:
    """Labels such as a and A would each draw from the rows of both."""
    first: dict[str, str] = {}
    for label in sorted({*labels} & {*table.texts(column)}):
        if (twin := first.setdefault(folded(label), label)) != label:
            problem = f"'{twin}' and '{label}' count as one. Reword one, and name it in labels."
            raise table.error(problem, column=column)


def _labelled(table: Table, column: str, label: str) -> Bools:
    cells = table.texts(column)
    fits = {cell for cell in set(cells) if folded(cell) == folded(label)}
    rows = np.array([cell in fits for cell in cells])
    if not rows.any():
        seen = listed(list(dict.fromkeys(cells))[:8])
        raise table.error(
            f"no row has '{label}'; it holds {seen}. Match them, as in "
            f"labels: {{{label}: {cells[0]}}}.",
            column=column,
        )
    return rows


def _column(table: Table, column: str, *, blanks: bool, binary: bool) -> Floats:
    values = table.numbers(column, blanks=blanks)
    if binary and (bad := (values != 0) & (values != 1) & ~np.isnan(values)).any():
        row = int(bad.argmax())
        raise table.error(f"got {values[row]:g}; write 1 or 0.", row=row, column=column)
    return values
