"""One table of a trial's data, as it was saved. A column is parsed only when it is asked for."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import attrs
import numpy as np
import pandas as pd

from trialsim.contract.draws import Bools, Floats, Ints
from trialsim.contract.errors import ScenarioError, listed
from trialsim.files import csv_text
from trialsim.files.csv_text import BLANK, FLAGS, NUMBER

_MOST_NAMED = 10  # rows in one message
_SAMPLE = 1000  # rows in which other columns may show the decimal mark


@attrs.frozen(eq=False)
class Sheet:
    source: str
    cells: Mapping[str, Any]  # a sequence for each column
    lines: Ints  # where each row stands in the file
    separator: str | None = None  # None unless the file is text
    notes: tuple[str, ...] = ()  # of the lines that are not rows

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, rows: Ints) -> "Sheet":
        cells = {name: np.asarray(column, object)[rows] for name, column in self.cells.items()}
        return attrs.evolve(self, cells=cells, lines=self.lines[rows], notes=())

    def distinct(self, column: str) -> tuple[Ints, list[str]]:
        """The different texts in a column, and each row's place among them."""
        codes, values = pd.factorize(np.asarray(self.cells[column], object))
        texts = [as_text(value) for value in values]
        return codes, [*texts, ""] if (codes < 0).any() else texts

    def texts(self, column: str) -> Any:
        codes, texts = self.distinct(column)
        return np.array(texts, object)[codes]

    def parsed(self, column: str, parse: Callable[[str], float]) -> Floats:
        """NaN where a cell is blank. An error from `parse` gets the rows that hold that text."""
        codes, texts = self.distinct(column)
        found = np.full(len(texts), math.nan)
        for code, text in enumerate(texts):
            try:
                if text not in BLANK:
                    found[code] = parse(text)
            except ScenarioError as error:
                raise self.error(str(error), codes == code, column) from None
        return found[codes]

    def numbers(self, column: str, parse: Callable[[str], float] | None = None) -> Floats:
        """Whatever the decimal mark. By default yes and no are 1 and 0."""
        read, separator = parse or number, self.separator or ","
        shown = csv_text.decimal_marks(self.distinct(column)[1])
        if not shown and self.separator:
            others = (cell for cells in self.cells.values() for cell in cells[:_SAMPLE])
            shown = csv_text.decimal_marks(others)
        return self.parsed(column, lambda text: read(csv_text.with_point(text, shown, separator)))

    def labels(self, column: str) -> tuple[Ints, tuple[str, ...]]:
        """Groups in order of their names, whatever the letter case; -1 where there is none."""
        codes, texts = self.distinct(column)
        names: dict[str, str] = {}
        for text in sorted(filter(None, texts)):
            names.setdefault(folded(text), folded(text) if folded(text).isdecimal() else text)
        place = {key: i for i, key in enumerate(sorted(names, key=_natural))}
        recoded = np.array([place.get(folded(text), -1) for text in texts])
        return recoded[codes], tuple(names[key] for key in place)

    def place(self, rows: Bools | None = None, column: str | None = None) -> str:
        parts = [self.source]
        if rows is not None:
            parts.append(lines_in_words(self.lines[rows], "line" if self.separator else "row"))
        return ", ".join(parts + [f"column '{column}'"] * (column is not None))

    def error(
        self, problem: str, rows: Bools | None = None, column: str | None = None
    ) -> ScenarioError:
        return ScenarioError(f"{self.place(rows, column)}: {problem}")

    def refuse(self, rows: Bools, problem: str, column: str | None = None) -> None:
        """Raise an error that names these rows, if there are any."""
        if rows.any():
            raise self.error(problem, rows, column)


def lines_in_words(lines: Iterable[int], word: str) -> str:
    every = [str(line) for line in dict.fromkeys(lines)]
    more = [f"{len(every) - _MOST_NAMED:,} more"] * (len(every) > _MOST_NAMED)
    return f"{word}{'s' * (len(every) > 1)} {listed(every[:_MOST_NAMED] + more)}"


def as_text(value: Any) -> str:
    value = csv_text.without_sas_marks(value)
    if isinstance(value, str):
        text = value.strip()
        return text if text.isascii() else unicodedata.normalize("NFKC", text)
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(float(value) + 0.0).removesuffix(".0")
    return "" if value is None else str(value)


def folded(label: str) -> str:
    """A label as it is compared: 'High dose' is 'high_dose', and '1.0' is '1'."""
    whole = re.fullmatch(r"(\d+)[.,]0+", label)
    return whole[1] if whole else re.sub(r"[\s_]+", " ", label.casefold()).strip().lstrip("'")


def number(text: str) -> float:
    if text.lower() in FLAGS:
        return FLAGS[text.lower()]
    if not NUMBER.fullmatch(text) or not math.isfinite(float(text)):
        raise ScenarioError(f"cannot read '{text}' as a number. Correct it.")
    return float(text)


def _natural(label: str) -> tuple[str, str]:
    """Site 9 comes before site 10."""
    return re.sub(r"\d+", lambda number: number[0].zfill(20), label), label
