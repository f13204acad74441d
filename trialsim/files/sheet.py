"""One table, as it was saved. A column is parsed only when it is asked for.

Both a trial's data and the tables that a scenario names are read through this.
"""

import functools
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from trialsim.contract.draws import Bools, Floats, Ints
from trialsim.contract.errors import ScenarioError, listed
from trialsim.files import csv_text, numerals
from trialsim.files.csv_text import Row
from trialsim.files.text import decoded

BLANK = frozenset(("", ".", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "<NA>", "NaT", "NULL"))
# What a spreadsheet shows for a formula that failed, in any language, or in too narrow a column.
_FAILED = re.compile(r"#[¡¿]?[A-ZÀ-Þ][A-ZÀ-Þ_/0]+ ?[!?]|#GETTING_DATA|#{3,}|Err:\d{3}")
_SAS_ZERO = re.compile(r"5\.(?:39\d*|40*)e-0?79", re.IGNORECASE)
_WHOLE = re.compile(r"(\d+)[.,]0+")
_MOST_NAMED = 10  # rows or files in one message


@attrs.frozen
class Unreadable:
    """Stands in a cell that has no one value. It is refused only if its column is used."""

    problem: str


class Origin(NamedTuple):
    """Where a column's cells stand, for messages."""

    source: str
    lines: Ints
    word: str  # 'line' in text, else 'row'
    column: str | None = None  # its name in the file, if that is another


@attrs.frozen(eq=False, slots=False)
class Sheet:
    source: str
    cells: Mapping[str, Any]  # a sequence for each column
    lines: Ints  # where each row stands in the file
    separator: str | None = None  # None unless the file is text
    moved: Mapping[str, Origin] = attrs.Factory(dict)  # the columns that came from other lines
    # If the file has a row for each visit: those rows, and the line here of each one's patient.
    visits: "tuple[Sheet, Ints] | None" = None

    @staticmethod
    def of_rows(rows: Sequence[Row], source: str, separator: str | None = None) -> "Sheet":
        """The first row has the names of the columns."""
        (_, header), *body = rows or [(1, [])]
        names = [as_spelled(name).strip() for name in header]
        width = max((i + 1 for i, name in enumerate(names) if name), default=0)
        for line, cells in body:
            if len(cells) < width or any(map(is_filled, cells[width:])):
                raise ScenarioError(
                    f"{source}, {'line' if separator else 'row'} {line}: there are {len(cells)} "
                    f"values for {width} columns. Remove any title above the names of the columns, "
                    "give each column a value, and quote any value that holds the separator."
                )
        columns = zip(names, zip(*(cells for _, cells in body), strict=False), strict=False)
        # A column without a name holds the row numbers that R and pandas write.
        named = [(name, cells) for name, cells in columns if name]
        return Sheet.of_columns(named, source, [line for line, _ in body], separator)

    @staticmethod
    def of_columns(
        columns: Sequence[tuple[str, Any]],
        source: str,
        lines: Sequence[int] | None = None,
        separator: str | None = None,
    ) -> "Sheet":
        if lines is None:
            lines = range(1, len(columns[0][1]) + 1) if columns else ()
        sheet, seen = Sheet(source, dict(columns), np.array(lines, np.int64), separator), set()
        for name, cells in columns:
            if name.casefold() in seen:
                raise sheet.error(f"two columns are called '{name}'. Rename one.")
            if len(cells) != len(sheet):
                raise sheet.error("the columns differ in length. Give each a value for every row.")
            seen.add(name.casefold())
        if not len(sheet):
            raise sheet.error("there are no rows. Give the names of the columns, then the rows.")
        return sheet

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, rows: Ints) -> "Sheet":
        cells = {name: objects(column)[rows] for name, column in self.cells.items()}
        moved = {name: each._replace(lines=each.lines[rows]) for name, each in self.moved.items()}
        return attrs.evolve(self, cells=cells, lines=self.lines[rows], moved=moved)

    def only(self, column: str) -> "Sheet":
        """With that column alone, so that `take` spends no time on the others."""
        return attrs.evolve(self, cells={column: self.cells[column]})

    def with_column(self, column: str, other: "Sheet") -> "Sheet":
        """With a column of another sheet, whose rows are in the same order."""
        cells = {**self.cells, column: other.cells[column]}
        return attrs.evolve(self, cells=cells, moved={**self.moved, column: other.origin(column)})

    def stored(self, column: str) -> tuple[Ints, list[Any]]:
        """Each row's place among the different values in a column, and those values."""
        cells = self.cells[column]
        try:
            places = {value: i for i, value in enumerate(dict.fromkeys(cells))}
        except TypeError:  # Parquet files and data frames can hold lists
            raise self.error("this holds lists. Give one value in each.", column=column) from None
        return np.fromiter(map(places.__getitem__, cells), np.int64, len(cells)), list(places)

    def distinct(self, column: str) -> tuple[Ints, list[str]]:
        """As `stored`, with the values as tidy text. A spreadsheet's error is refused."""
        codes, values = self.stored(column)
        return codes, self._tidied(column, codes, values)

    def _tidied(self, column: str, codes: Ints, values: list[Any]) -> list[str]:
        texts = [self.text(value) for value in values]
        for code, (value, text) in enumerate(zip(values, texts, strict=True)):
            if problem := value.problem if isinstance(value, Unreadable) else failure_in(text):
                raise self.error(problem, codes == code, column)
        return texts

    def text(self, value: Any) -> str:
        """One of this sheet's cells, tidied."""
        if self.separator and isinstance(value, str):
            value = csv_text.plain(csv_text.without_apostrophe(value))
        return as_text(value)

    def verbatim(self, column: str) -> tuple[Ints, list[str]]:
        """As `distinct`, but with every space and character as it was written."""
        codes, values = self.stored(column)
        texts = [as_spelled(value) for value in values]
        return codes, list(map(csv_text.without_apostrophe, texts)) if self.separator else texts

    def texts(self, column: str) -> Any:
        codes, texts = self.distinct(column)
        return np.array(texts, object)[codes]

    def blank(self, column: str) -> Bools:
        codes, texts = self.distinct(column)
        return np.array([text in BLANK for text in texts], np.bool_)[codes]

    def parsed(self, column: str, parse: Callable[[str], float]) -> Floats:
        """NaN where a cell is blank. An error from `parse` gets the rows that hold that text."""
        return self._parsed(column, *self.distinct(column), parse)

    def _parsed(
        self, column: str, codes: Ints, texts: list[str], parse: Callable[[str], float]
    ) -> Floats:
        found = self.converted(
            column, codes, texts, lambda text: math.nan if text in BLANK else parse(text)
        )
        return np.array(found, np.float64)[codes]

    def numbers(self, column: str, parse: Callable[[str], float] = numerals.number) -> Floats:
        """A column as numbers, whatever its decimal mark. By default yes and no are 1 and 0."""
        codes, values = self.stored(column)
        texts = self._tidied(column, codes, values)
        pairs = zip(values, texts, strict=True)
        typed = {text for value, text in pairs if isinstance(value, str | bytes)}
        with_point = self.with_point_for(typed)

        def number(text: str) -> float:
            # What the file stores as a number has no mark to doubt.
            return parse(csv_text.plain(with_point(text) if text in typed else text))

        return self._parsed(column, codes, texts, number)

    def converted(
        self, column: str, codes: Ints, texts: list[str], convert: Callable[[str], Any]
    ) -> list[Any]:
        """Convert each of a column's distinct texts. An error names the rows that hold it."""
        found = []
        for code, text in enumerate(texts):
            try:
                found.append(convert(text))
            except ScenarioError as error:
                raise self.error(str(error), codes == code, column) from None
        return found

    def with_point_for(self, column_texts: Iterable[str]) -> Callable[[str], str]:
        """What gives a column's numbers a decimal point, going by its marks or else the file's."""
        shown = functools.cache(lambda: numerals.decimal_marks(column_texts) or self._decimal_marks)
        return lambda text: numerals.with_point(text, shown, self.separator)

    @functools.cached_property
    def _decimal_marks(self) -> set[str]:
        if not self.separator:
            return set()
        every = {cell for cells in self.cells.values() for cell in cells if isinstance(cell, str)}
        return numerals.decimal_marks(csv_text.plain(cell).strip() for cell in every)

    def origin(self, column: str | None = None) -> Origin:
        own = Origin(self.source, self.lines, "line" if self.separator else "row")
        return own if column is None else self.moved.get(column, own)

    def place(self, rows: Bools | None = None, column: str | None = None) -> str:
        source, lines, word, in_file = self.origin(column)
        parts = [source] if source else []
        if rows is not None:
            parts.append(lines_in_words(lines[rows], word))
        if column is not None:
            parts.append(f"column '{in_file or column}'")
        return ", ".join(parts)

    def error(
        self, problem: str, rows: Bools | None = None, column: str | None = None
    ) -> ScenarioError:
        place = self.place(rows, column)
        return ScenarioError(f"{place}: {problem}" if place else problem)

    def refuse(self, rows: Bools, problem: str, column: str | None = None) -> None:
        """Raise an error that names these rows, if there are any."""
        if rows.any():
            raise self.error(problem, rows, column)


def objects(cells: Sequence[Any]) -> Any:
    return cells if isinstance(cells, np.ndarray) else np.fromiter(cells, object, len(cells))


def failure_in(text: str) -> str | None:
    """What to tell the user, if this is a spreadsheet's error and not a value."""
    if text[:1] in "#E" and _FAILED.fullmatch(text):
        return f"this is a spreadsheet's error, {text}. Put the value in, or empty the cell."
    return None


def is_total(cell: Any) -> bool:
    return as_text(cell).casefold().rstrip(":") in ("total", "totals", "sum")


def is_filled(cell: Any) -> bool:
    return isinstance(cell, Unreadable) or bool(as_text(cell))


def a_few(names: Iterable[object]) -> str:
    """As `listed`, but cut short if there are many."""
    every = [str(name) for name in dict.fromkeys(names)]
    if len(every) > _MOST_NAMED:
        every[_MOST_NAMED:] = [f"{len(every) - _MOST_NAMED:,} more"]
    return listed(every)


def lines_in_words(lines: Iterable[int], word: str) -> str:
    every = sorted(set(lines))
    return f"{word}s {a_few(every)}" if len(every) > 1 else f"{word} {a_few(every)}"


def as_text(value: Any) -> str:
    """Without outer spaces, and with one spelling for letters that Unicode has twice."""
    text = as_spelled(value).strip()
    return text if text.isascii() else unicodedata.normalize("NFKC", text)


def folded(label: str) -> str:
    """A label as it is compared: 'High dose.' is 'high_dose', and '1.0' is '1'."""
    if not label.isascii():
        label = unicodedata.normalize("NFKC", csv_text.plain(label))
    if whole := _WHOLE.fullmatch(label):
        return whole[1]
    text = " ".join(label.casefold().replace("_", " ").split()).lstrip("'")
    return text.rstrip(".,;: ") or text


def as_spelled(value: Any) -> str:
    value = without_sas_marks(value)
    if isinstance(value, str):
        return value
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(float(value) + 0.0).removesuffix(".0")
    return "" if value is None or isinstance(value, Unreadable) else str(value)


def without_sas_marks(cell: Any) -> Any:
    """Some readers of SAS files give text as bytes, and zero as the format's least number."""
    if isinstance(cell, bytes):
        cell = decoded(cell).text
    if isinstance(cell, float):
        return 0.0 if 5.39e-79 < cell <= 5.4e-79 else cell
    return "0" if isinstance(cell, str) and _SAS_ZERO.fullmatch(cell.strip()) else cell
