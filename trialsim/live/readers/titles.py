"""Finds a table among the titles, repeated headers and footnotes that people put around it."""

from collections.abc import Callable
from typing import Any

from trialsim.files import csv_text
from trialsim.files.csv_text import Row
from trialsim.files.sheet import Sheet, as_text, is_filled, is_total, lines_in_words

Known = Callable[[str], bool]  # whether text is the name of a column that we look for

MOST_TITLES = 50  # rows


def has_header(rows: list[Row], known: Known) -> bool:
    return max(_names_in_each(rows, known), default=0) > 1


def header_among(rows: list[Row], known: Known) -> int:
    """The place of the row that holds the most names of columns, or else the most cells."""
    counts = _names_in_each(rows, known)
    if max(counts, default=0) < 2:
        counts = [sum(map(is_filled, cells)) for _, cells in rows[:MOST_TITLES]]
    return counts.index(max(counts)) if counts else 0


def table_among(
    rows: list[Row], source: str, separator: str | None, known: Known, notes: list[str]
) -> Sheet:
    """A note names each line that is not taken as data."""
    first = header_among(rows, known)
    (header_line, header), *body = rows[first:] or [(1, [])]
    footnotes = []
    while body and _is_footnote(body[-1][1]):
        footnotes.append(body.pop()[0])
    repeats = {line for line, cells in body if _repeats(header, cells)}
    aside = {
        "a title": [line for line, _ in rows[:first]],
        "a footnote": footnotes,
        "the header again": list(repeats),
    }
    for what, lines in aside.items():
        if lines:
            place = lines_in_words(lines, "line" if separator else "row")
            notes.append(f"{source}, {place}: taken as {what}, and not as data.")
    names = [csv_text.plain(as_text(name)) for name in header]
    body = [row for row in body if row[0] not in repeats]
    return Sheet.of_rows([(header_line, names), *body], source, separator)


def _names_in_each(rows: list[Row], known: Known) -> list[int]:
    return [sum(known(as_text(cell)) for cell in cells) for _, cells in rows[:MOST_TITLES]]


def _repeats(header: list[Any], cells: list[Any]) -> bool:
    first_agrees = str(cells[0]).strip() == str(header[0]).strip()  # which is quick to see
    return first_agrees and list(map(as_text, cells)) == list(map(as_text, header))


def _is_footnote(cells: list[Any]) -> bool:
    """A total, or words in the first cell and nothing beside them."""
    first = as_text(cells[0])
    words = first.count(" ") > 1 or ":" in first or not first[:1].isalnum()
    return is_total(first) or (words and not any(map(is_filled, cells[1:])))
