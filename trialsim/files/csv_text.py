"""CSV as people and spreadsheets save it: any usual encoding, separator and decimal mark."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from trialsim.contract.errors import ScenarioError

MOST_BYTES = 20_000_000
_SEPARATORS = "\t;|,"  # a tie goes to the first, since commas also stand in numbers and titles
# A number with commas or points in it, perhaps before a unit.
_MARKED = re.compile(r"([-+]?[\d.,]*\d(?:[eE][-+]?\d+)?)(\s*(?:%|[a-zA-Z/][a-zA-Z/ ]*))?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ",."}
_SAS_ZERO = re.compile(r"5\.(?:39\d*|40*)e-0?79", re.IGNORECASE)

NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?", re.ASCII | re.IGNORECASE)
BLANK = frozenset(("", ".", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "<NA>", "NaT", "NULL"))
FLAGS = {
    **dict.fromkeys(("true", "yes", "y", "t", "ja", "oui", "sí", "si", "wahr", "vrai"), 1.0),
    **dict.fromkeys(("false", "no", "n", "f", "nein", "non", "falsch", "faux"), 0.0),
}

Row = tuple[int, list[str]]  # its line, and its cells


def text_of(file: Path) -> str:
    try:
        if file.exists() and not file.is_file():
            raise ScenarioError(f"{file} is not a file. Name a CSV file.")
        with file.open("rb") as stream:
            raw = stream.read(MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        raise ScenarioError(
            f"cannot read {file} ({getattr(error, 'strerror', error)}). Give the path of a CSV "
            "file, from the scenario file's folder, or give the rows here."
        ) from None
    if len(raw) > MOST_BYTES:
        raise ScenarioError(f"{file} has over {MOST_BYTES:,} bytes. Keep only the columns needed.")
    return decoded(raw, str(file))


def decoded(raw: bytes, source: str) -> str:
    text = _decoded(raw).rstrip("\x1a")  # DOS's mark for the end of a file
    if "\0" in text or raw.startswith((b"PK\x03\x04", b"PAR1")):
        raise ScenarioError(f"{source} is not text. Save or export it as CSV.")
    return text


def without_sas_marks(cell: Any) -> Any:
    """Some readers of SAS files give text as bytes, and zero as the format's least number."""
    if isinstance(cell, bytes):
        cell = decoded(cell, "a cell")
    if isinstance(cell, float):
        return 0.0 if 5.39e-79 < cell <= 5.4e-79 else cell
    return "0" if isinstance(cell, str) and _SAS_ZERO.fullmatch(cell) else cell


def _decoded(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return raw.decode("utf-32", errors="replace")
    for encoding, high in (("utf-16-le", raw[1:8:2]), ("utf-16-be", raw[0:8:2])):
        if high == bytes(4):
            return raw.decode(encoding, errors="replace")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", errors="replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def rows_of(text: str, source: str) -> list[Row]:
    """The header and the rows that are not blank, with a point for every decimal mark."""
    rows, separator = split(text, source)
    columns: dict[int, list[str]] = {}
    for _, cells in rows[1:]:
        for i, cell in enumerate(cells):
            columns.setdefault(i, []).append(cell)
    shown = {i: decimal_marks(cells) for i, cells in columns.items()}
    in_file = set[str]().union(*shown.values())
    for line, cells in rows[1:]:
        try:
            cells[:] = (with_point(c, shown[i] or in_file, separator) for i, c in enumerate(cells))
        except ScenarioError as error:
            raise ScenarioError(f"{source}, line {line}: {error}") from None
    return rows


def split(text: str, source: str) -> tuple[list[Row], str]:
    """The rows that are not blank, with their cells as they were typed, and the separator."""
    text = re.sub(r"\r+\n?", "\n", text).replace("\u00a0", " ").replace("\u2212", "-")
    text = re.sub(r"\Asep=.\n", "\n", text)  # Excel's hint
    separator = _separator(text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise ScenarioError(
            f"{source}, line {reader.line_num}: {error}. Check for a quote that is not closed."
        ) from None
    if text.count('"') % 2 and len(rows) < text.rstrip().count("\n") + 1:
        raise ScenarioError(f"{source}: a quote is not closed, so rows run together. Close it.")
    return [row for row in rows if any(row[1])], separator


def _separator(text: str) -> str:
    """The one that splits the most lines alike, so that a title above them does not mislead."""
    lines = re.sub(r'"[^"]*"', "", text[:100_000]).split("\n")[:200]

    def alike(separator: str) -> int:
        counts = Counter(line.count(separator) for line in lines if separator in line)
        return max(counts.values(), default=0)

    return max(_SEPARATORS, key=alike) if any(map(alike, _SEPARATORS)) else ","


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Those that these cells show beyond doubt."""
    numbers = (_MARKED.fullmatch(cell) for cell in cells if "," in cell or "." in cell)
    return {mark for match in numbers if match and (mark := _decimal_mark(match[1]))}


def with_point(cell: str, shown: set[str], separator: str) -> str:
    """1,500 is 1.5 or 1500. The marks that other numbers show tell which, or else the separator."""
    match = _MARKED.fullmatch(cell) if "," in cell or "." in cell else None
    if match is None:
        return cell
    number = match[1]
    if mark := _decimal_mark(number):
        shown = {mark}
    elif not any(grouped.fullmatch(number) for grouped in _GROUPED.values()):
        return cell  # a date, say
    elif number.count(",") + number.count(".") > 1:
        shown = {"." if "," in number else ","}
    elif not shown and (separator == ";") == ("," in number):
        shown = {"," if separator == ";" else "."}
    if len(shown) != 1:
        raise ScenarioError(
            f"'{cell}' could have a decimal mark or a thousands separator. Save numbers with a "
            "decimal point and without thousands separators."
        )
    decimal, grouping = (",", ".") if shown == {","} else (".", ",")
    whole, mark, rest = number.partition(decimal)
    if decimal not in rest and (grouping not in whole or _GROUPED[grouping].fullmatch(whole)):
        return whole.replace(grouping, "") + "." * len(mark) + rest + (match[2] or "")
    return cell


def _decimal_mark(number: str) -> str | None:
    """The mark that this number alone shows to be the decimal one."""
    last = number[max(number.rfind(","), number.rfind("."))]
    if last not in _GROUPED or number.count(last) > 1 or _GROUPED[last].fullmatch(number):
        return None
    return last
