"""CSV as people and spreadsheets save it, and text in it that a spreadsheet must not run."""

import contextlib
import csv
import io
import re
from collections.abc import Callable
from typing import Any

from trialsim.contract.errors import ScenarioError

SEPARATORS = "\t;|,"  # a tie goes to the first, since commas also stand in numbers and names
_SNIFFED = 5  # lines
# What a spreadsheet would run as a formula, or a reader would trim, with any apostrophes before it.
_NEEDS_APOSTROPHE = re.compile(r"'*[-+=@\s]")

Row = tuple[int, list[Any]]  # its line, and its cells


def split(
    text: str, source: str, header_among: Callable[[list[Row]], int] | None = None
) -> tuple[list[Row], str]:
    """The rows that are not blank, with their cells as they were typed, and the separator.

    If a title may stand above the table, `header_among` gives the header's place in some rows.
    """
    if "\0" in text or text.startswith(("PK\x03\x04", "PAR1")):
        raise ScenarioError(f"{source} is not text. Save or export it as CSV.")
    text = re.sub(r"\r+\n?", "\n", text.rstrip("\x1a"))  # DOS ends a file with that character
    text = re.sub(r"\Asep=.\n", "\n", text)  # Excel's hint
    separator = _separator(text, header_among)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        rows = [(reader.line_num, cells) for cells in reader]
    except csv.Error as error:
        raise ScenarioError(
            f"{source}, line {reader.line_num}: {error}. Check for a quote that is not closed."
        ) from None
    if text.count('"') % 2 and len(rows) < text.rstrip().count("\n") + 1:
        raise ScenarioError(f"{source}: a quote is not closed, so rows run together. Close it.")
    return [row for row in rows if "".join(row[1]).strip()], separator


def _separator(text: str, header_among: Callable[[list[Row]], int] | None) -> str:
    # The sniffer would count the separators inside quotes, and take an apostrophe for a quote.
    quoted = re.compile('"[^"]*"')
    start = quoted.sub(lambda cell: re.sub(f"[{SEPARATORS}\n]", " ", cell[0]), text[:100_000])
    lines = [line for line in re.sub("['\"]", "", start).split("\n") if line.strip()]
    if header_among:
        rows = [(i, re.split(f"[{SEPARATORS}]", line)) for i, line in enumerate(lines)]
        lines = lines[header_among(rows) :]
    sniffer = csv.Sniffer()
    sniffer.preferred = list(SEPARATORS)
    # It gives up unless the lines agree, and one of them may be a footnote or a faulty row.
    for count in range(_SNIFFED, 0, -1):
        with contextlib.suppress(csv.Error):
            return sniffer.sniff("\n".join(lines[:count]), SEPARATORS).delimiter
    return ","  # there is one column


def plain(cell: str) -> str:
    """Without the no-break spaces and true minus signs that come with pasted text."""
    return cell.replace("\u00a0", " ").replace("\u2212", "-")


def with_apostrophe(text: str) -> str:
    """Spreadsheets take an apostrophe to mean that text follows."""
    return f"'{text}" if _NEEDS_APOSTROPHE.match(text) else text


def without_apostrophe(cell: str) -> str:
    """Undoes `with_apostrophe`."""
    return cell[1:] if cell.startswith("'") and _NEEDS_APOSTROPHE.match(cell) else cell
