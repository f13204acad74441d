"""A field type for plugins that need data: a table given inline, or as a CSV file."""

import csv
import io
import math
import numbers
import os
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from trialsim.contract.data import sealed
from trialsim.contract.draws import Floats
from trialsim.contract.errors import ScenarioError, unknown
from trialsim.contract.units import Quantity
from trialsim.files import csv_text
from trialsim.files.csv_text import BLANK, FLAGS, NUMBER

Cell: TypeAlias = float | str | None
_FORMS = "Give the path of a CSV file, or a list of rows such as [{events: 12, months: 80}]."


class Table:
    """Named columns that cannot change. Two tables are equal if their contents are.

    `data` is a list of rows, each a mapping; a mapping of columns, or a data frame; the path of a
    CSV file; or CSV text of more than one line. A file is read once, here. Column names are
    matched without regard to case.
    """

    __slots__ = ("_cells", "_hash", "_lines", "_source")

    def __init__(self, data: Any, *, folder: str | os.PathLike[str] = "") -> None:
        self._source, self._lines = "", tuple[int, ...]()
        self._hash: int | None = None
        if isinstance(data, str | os.PathLike):
            file = None if "\n" in str(data).strip() else Path(folder, _portable(data))
            self._source = str(file or "the table")
            text = csv_text.text_of(file) if file else str(data)
            rows = csv_text.rows_of(text, self._source)
            self._lines = tuple(line for line, _ in rows[1:])
            columns = _from_csv(rows, self._source)
        else:
            columns = _from_data(data)
        self._cells: dict[str, tuple[Cell, ...]] = {}
        for name, cells in columns:
            if name in self:
                raise self.error(f"two columns are called '{name}'. Rename one.")
            self._cells[name] = tuple(map(_cell, cells))
        if len({len(cells) for cells in self._cells.values()}) > 1:
            raise self.error("the columns differ in length. Give each a value for every row.")
        if not len(self):
            raise self.error("there are no rows. Give the names of the columns, then the rows.")

    @property
    def columns(self) -> tuple[str, ...]:
        """The names, as they were given."""
        return tuple(self._cells)

    def __len__(self) -> int:
        return len(next(iter(self._cells.values()), ()))

    def __contains__(self, column: str) -> bool:
        return any(name.casefold() == column.casefold() for name in self._cells)

    def numbers(self, column: str, *, kind: Any = float, blanks: bool = False) -> Floats:
        """A column as numbers, with yes and no as 1 and 0; with `blanks`, NaN where it is empty.

        `kind` is an annotation such as `Months` or `Probability`, which gives units and a range.
        """
        marks = getattr(kind, "__metadata__", ())
        quantity = next((mark for mark in marks if isinstance(mark, Quantity)), Quantity())
        found = np.full(len(self), math.nan)
        for row, cell in enumerate(self._column(column, blanks)):
            try:
                if cell is not None:
                    found[row] = quantity.read(FLAGS.get(str(cell).lower(), cell))
            except ScenarioError as error:
                raise self.error(str(error), row=row, column=column) from None
        return sealed(found)

    def texts(self, column: str, *, blanks: bool = False) -> tuple[str, ...]:
        """A column as text. An empty cell is an error, or with `blanks` an empty string."""
        return tuple(map(_text, self._column(column, blanks)))

    def rows(self) -> list[dict[str, Cell]]:
        """Each row by column name, with numbers, text, or None where a cell is empty."""
        rows = zip(*self._cells.values(), strict=True)
        return [dict(zip(self._cells, row, strict=True)) for row in rows]

    def error(
        self, problem: str, *, row: int | None = None, column: str | None = None
    ) -> ScenarioError:
        """An error to raise, which names the file, the line of a row (from 0) and the column."""
        place = [self._source]
        if row is not None:
            place.append(f"line {self._lines[row]}" if self._lines else f"row {row + 1}")
        if column is not None:
            place.append(f"column '{column}'")
        return ScenarioError(": ".join(filter(None, [", ".join(filter(None, place)), problem])))

    def _column(self, column: str, blanks: bool) -> tuple[Cell, ...]:
        for name, cells in self._cells.items():
            if name.casefold() == column.casefold():
                if not blanks and None in cells:
                    problem = "this is empty. Fill it in, or remove the row."
                    raise self.error(problem, row=cells.index(None), column=name)
                return cells
        raise self.error(unknown("column", column, self._cells))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and self._cells == other._cells

    def __hash__(self) -> int:
        if self._hash is None:
            self._hash = hash(frozenset(self._cells.items()))
        return self._hash

    def __getstate__(self) -> tuple[None, dict[str, Any]]:
        # The hash of text differs between processes.
        return None, {name: getattr(self, name) for name in self.__slots__} | {"_hash": None}

    def __repr__(self) -> str:
        return f"<Table of {len(self)} rows: {', '.join(self._cells)}>"


def as_csv(table: Table) -> str:
    """The contents alone, as text that reads back as an equal table."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(table.columns)
    writer.writerows([_text(cell) or "NA" for cell in row.values()] for row in table.rows())
    return text.getvalue()


def _portable(path: Any) -> str:
    """A scenario written on Windows should open elsewhere."""
    return os.path.expanduser(str(path).strip().replace("\\", "/"))


def _from_csv(rows: list[csv_text.Row], source: str) -> list[tuple[str, Sequence[Any]]]:
    (_, names), *body = rows or [(1, [])]
    named = max((i + 1 for i, name in enumerate(names) if name), default=0)
    for line, cells in body:
        if len(cells) < named or any(cells[named:]):
            raise ScenarioError(
                f"{source}, line {line}: there are {len(cells)} values for {named} columns. Start "
                "with the names of the columns, with no title above, and quote any value that "
                "holds the separator."
            )
        if next(filter(None, cells)).casefold().rstrip(":") in ("total", "totals", "sum"):
            raise ScenarioError(f"{source}, line {line}: a total would count as a row. Remove it.")
    # A column without a name holds the row numbers that R and pandas write.
    return [(name, [cells[i] for _, cells in body]) for i, name in enumerate(names) if name]


def _from_data(data: Any) -> list[tuple[str, Sequence[Any]]]:
    if isinstance(data, Table):
        return list(data._cells.items())
    if isinstance(data, list | tuple) and all(isinstance(row, Mapping) for row in data):
        names = dict.fromkeys(name for row in data for name in row)
        return [(str(name), [row.get(name) for row in data]) for name in names]
    if callable(getattr(data, "items", None)):
        columns = list(data.items())
        if all(np.iterable(cells) and not isinstance(cells, str | Mapping) for _, cells in columns):
            return [(str(name), list(cells)) for name, cells in columns]
    raise ScenarioError(f"this is not a table. {_FORMS}")


def _cell(value: Any) -> Cell:
    value = csv_text.without_sas_marks(value)
    if isinstance(value, numbers.Real | np.bool_):
        return None if math.isnan(value) else float(value)
    text = "" if value is None else unicodedata.normalize("NFC", str(value).strip())
    return None if text in BLANK else float(text) if NUMBER.fullmatch(text) else text


def _text(cell: Cell) -> str:
    return "" if cell is None else cell if isinstance(cell, str) else repr(cell).removesuffix(".0")
