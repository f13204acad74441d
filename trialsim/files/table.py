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
from trialsim.files.numerals import FLAGS, NUMBER
from trialsim.files.sheet import BLANK, Sheet, failure_in, is_filled, is_total, without_sas_marks
from trialsim.files.text import contents, decoded

Cell: TypeAlias = float | str | None
MOST_BYTES = 20_000_000
_FORMS = "Give the path of a CSV file, or a list of rows such as [{events: 12, months: 80}]."


class Table:
    """Named columns that cannot change. Two tables are equal if their contents are.

    `data` is a list of rows, each a mapping; a mapping of columns, or a data frame; the path of a
    CSV file; or CSV text of more than one line. A file is read once, here. Column names are
    matched without regard to case.
    """

    __slots__ = ("_cells", "_hash", "_place")

    def __init__(self, data: Any, *, folder: str | os.PathLike[str] = "") -> None:
        if isinstance(data, str | os.PathLike):
            sheet = _from_csv(str(data), folder)
            columns = {csv_text.plain(name): _with_points(sheet, name) for name in sheet.cells}
        else:
            sheet = Sheet.of_columns(_from_data(data), "")
            columns = dict(sheet.cells)
        self._cells = {name: tuple(map(_cell, cells)) for name, cells in columns.items()}
        self._place = Sheet(sheet.source, {}, sheet.lines, sheet.separator)  # for errors
        self._hash: int | None = None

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
        rows = None if row is None else np.arange(len(self)) == range(len(self))[row]
        return self._place.error(problem, rows, column)

    def _column(self, column: str, blanks: bool) -> tuple[Cell, ...]:
        for name, cells in self._cells.items():
            if name.casefold() == column.casefold():
                if not blanks and None in cells:
                    problem = "this is empty. Fill it in, or remove the row."
                    raise self.error(problem, row=cells.index(None), column=name)
                for cell in dict.fromkeys(cells):
                    if isinstance(cell, str) and (failure := failure_in(cell)):
                        raise self.error(failure, row=cells.index(cell), column=name)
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


def _from_csv(given: str, folder: str | os.PathLike[str]) -> Sheet:
    """`given` is the text itself, or a path."""
    source, text = "the table", given
    if "\n" not in given.strip():
        file = Path(folder, _portable(given))
        source, text = str(file), _text_of(file)
    rows, separator = csv_text.split(text, source)
    for line, cells in rows[1:]:
        if is_total(next(filter(is_filled, cells))):
            raise ScenarioError(f"{source}, line {line}: a total would count as a row. Remove it.")
    return Sheet.of_rows(rows, source, separator)


def _text_of(file: Path) -> str:
    if os.path.exists(file) and not os.path.isfile(file):
        raise ScenarioError(f"{file} is not a file. Name a CSV file.")
    advice = "Give the path of a CSV file, from the scenario file's folder, or give the rows here."
    raw = contents(file, MOST_BYTES, if_absent=advice, if_large="Keep only the columns needed.")
    return decoded(raw).text


def _with_points(sheet: Sheet, column: str) -> list[str]:
    codes, values = sheet.stored(column)
    texts = [csv_text.plain(value).strip() for value in values]
    pointed = sheet.converted(column, codes, texts, sheet.with_point_for(texts))
    return [pointed[code] for code in codes.tolist()]


def _from_data(data: Any) -> list[tuple[str, Sequence[Any]]]:
    if isinstance(data, Table):
        rows = data.rows()
        return [(name, [row[name] for row in rows]) for name in data.columns]
    if isinstance(data, list | tuple) and all(isinstance(row, Mapping) for row in data):
        names = dict.fromkeys(name for row in data for name in row)
        return [(str(name), [row.get(name) for row in data]) for name in names]
    if callable(getattr(data, "items", None)):
        columns = list(data.items())
        if all(np.iterable(cells) and not isinstance(cells, str | Mapping) for _, cells in columns):
            return [(str(name), list(cells)) for name, cells in columns]
    raise ScenarioError(f"this is not a table. {_FORMS}")


def _cell(value: Any) -> Cell:
    value = without_sas_marks(value)
    if isinstance(value, numbers.Real | np.bool_):
        return None if math.isnan(value) else float(value)
    text = "" if value is None else unicodedata.normalize("NFC", str(value).strip())
    if text in BLANK:
        return None
    return float(text) if NUMBER.fullmatch(text) else text


def _text(cell: Cell) -> str:
    if cell is None:
        return ""
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")
