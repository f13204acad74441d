"""Opens CSV, Excel, Parquet and SAS files as sheets. A file's kind is told from its contents."""

import hashlib
import importlib
import io
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from trialsim.contract.errors import ScenarioError, unknown
from trialsim.files import csv_text
from trialsim.files.csv_text import Row
from trialsim.files.sheet import Sheet, as_text, lines_in_words

Known = Callable[[str], bool]  # whether text is the name of a column that we look for

_ADAM = ("adsl", "adtte")
_WORKBOOK = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_SAS7BDAT = bytes(12) + b"\xc2\xea\x81\x60"
_MOST_TITLES = 50


def opened(
    sources: Sequence[Any], sheet: str | None, known: Known
) -> tuple[list[Sheet], dict[str, str]]:
    """The sheets in files, folders or data frames, and the SHA-256 of each file."""
    sheets, digests = [], {}
    for source in sources:
        if isinstance(source, pd.DataFrame):
            sheets.append(_from_frame(source, "the data frame"))
        elif isinstance(source, str | os.PathLike):
            for file in _files(Path(source).expanduser()):
                raw = _contents(file)
                digests[file.name] = hashlib.sha256(raw).hexdigest()
                sheets += _sheets(file, raw, sheet, known)
        else:
            raise ScenarioError(f"got {source!r} for the data. Give a path or a data frame.")
    return sheets, digests


def optional(module: str, wanted_for: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ScenarioError(
            f"{wanted_for} need {module}. Install it with: pip install 'trialsim[data]'"
        ) from None


def _files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    found = sorted(file for file in path.iterdir() if file.stem.lower() in _ADAM)
    if not found or len({file.stem.lower() for file in found}) < len(found):
        raise ScenarioError(
            f"{path}: a folder must hold one file called adsl and one called adtte. "
            "Name the files to read."
        )
    return found


def _contents(file: Path) -> bytes:
    try:
        return file.read_bytes()
    except (OSError, ValueError) as error:
        problem = getattr(error, "strerror", error)
        raise ScenarioError(f"{file}: cannot read it ({problem}). Check the path.") from None


def _sheets(file: Path, raw: bytes, sheet: str | None, known: Known) -> list[Sheet]:
    try:
        if raw.startswith(_WORKBOOK):
            return list(_from_workbook(file, raw, sheet, known))
        if raw.startswith(b"PAR1"):
            return [_from_frame(pd.read_parquet(io.BytesIO(raw)), str(file))]
        if raw.startswith((b"HEADER RECORD*", _SAS7BDAT)):
            return [_from_frame(_from_sas(file, raw), str(file))]
    except ScenarioError:
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        raise ScenarioError(
            f"{file}: cannot read it ({error}). Export it again, without a password."
        ) from None
    rows, separator = csv_text.split(csv_text.decoded(raw, str(file)), str(file))
    return [_from_rows(rows, str(file), known, separator)]


def _from_sas(file: Path, raw: bytes) -> pd.DataFrame:
    sas = optional("pyreadstat", "SAS files")
    if not raw.startswith(_SAS7BDAT) and len(raw) % 80:  # its rows are not counted anywhere
        raise ScenarioError(f"{file}: this transport file is cut short. Copy it again.")
    read = sas.read_sas7bdat if raw.startswith(_SAS7BDAT) else sas.read_xport
    try:
        return read(str(file))[0]
    except UnicodeDecodeError:  # a transport file does not say how its text is encoded
        return read(str(file), encoding="cp1252")[0]


def _from_workbook(file: Path, raw: bytes, wanted: str | None, known: Known) -> Iterator[Sheet]:
    book = optional("python_calamine", "Excel files").load_workbook(io.BytesIO(raw))
    if wanted is not None and wanted not in book.sheet_names:
        raise ScenarioError(f"{file}: {unknown('sheet', wanted, book.sheet_names)}")
    tables = {}
    for name in book.sheet_names if wanted is None else [wanted]:
        cells = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        tables[name] = [(line, row) for line, row in enumerate(cells, 1) if any(map(as_text, row))]
    adam = [name for name in tables if name.lower() in _ADAM]
    names = adam or [name for name, rows in tables.items() if _header(rows, known)[1] > 1]
    if not adam and len(names) > 1:
        raise ScenarioError(
            f"{file}: several sheets could hold the data ({', '.join(names)}). "
            f"Say which, as in --sheet '{names[0]}'."
        )
    for name in names or list(tables)[:1]:
        yield _from_rows(tables[name], f"{file}, sheet '{name}'", known, None)


def _from_frame(frame: pd.DataFrame, source: str) -> Sheet:
    if frame.index.name is not None and frame.index.name not in frame:
        frame = frame.reset_index()
    columns = [(str(name), column.to_numpy(object)) for name, column in frame.items()]
    sheet = _sheet(source, columns, range(1, len(frame) + 1), None, [])
    filled = np.zeros(len(sheet), np.bool_)
    for name in sheet.cells:
        filled |= sheet.texts(name) != ""
        if filled.all():
            return sheet
    return _checked(sheet.take(filled.nonzero()[0]))


def _header(rows: list[Row], known: Known) -> tuple[int, int]:
    """The row that holds the most names of columns, and how many it holds."""
    counts = [sum(known(as_text(cell)) for cell in cells) for _, cells in rows[:_MOST_TITLES]]
    most = max(counts, default=0)
    if most > 1:
        return counts.index(most), most
    widths = [sum(cell != "" for cell in cells) for _, cells in rows[:_MOST_TITLES]]
    return widths.index(max(widths)) if widths else 0, most


def _from_rows(rows: list[Row], source: str, known: Known, separator: str | None) -> Sheet:
    first, word = _header(rows, known)[0], "line" if separator else "row"
    (_, header), *body = rows[first:] or [(1, [])]
    aside = {"a title": [line for line, _ in rows[:first]], "a footnote": []}
    while body and _is_footnote(body[-1][1]):
        aside["a footnote"].insert(0, body.pop()[0])
    aside["the header again"] = [line for line, cells in body if cells == header]
    body = [row for row in body if row[1] != header]
    names = [as_text(name) for name in header]
    width = max((i + 1 for i, name in enumerate(names) if name), default=0)
    for line, cells in body:
        if len(cells) < width or any(cells[width:]):
            raise ScenarioError(
                f"{source}, {word} {line}: there are {len(cells)} values for {width} columns. "
                "Give each column a name and a value, and quote any value that holds the separator."
            )
    notes = [
        f"{source}, {lines_in_words(lines, word)}: taken as {what}, and not as data."
        for what, lines in aside.items()
        if lines
    ]
    # A column without a name holds the row numbers that R and pandas write.
    columns = zip(names, zip(*(cells for _, cells in body), strict=False), strict=False)
    named = [(name, cells) for name, cells in columns if name]
    return _sheet(source, named, [line for line, _ in body], separator, notes)


def _is_footnote(cells: list[Any]) -> bool:
    """A total, or words in the first cell and nothing beside them."""
    first, *others = (as_text(cell) for cell in cells)
    total = first.casefold().rstrip(":") in ("total", "totals", "sum")
    words = first.count(" ") > 1 or ":" in first or not first[:1].isalnum()
    return total or (words and not any(others))


def _sheet(
    source: str,
    columns: list[tuple[str, Any]],
    lines: Sequence[int],
    separator: str | None,
    notes: list[str],
) -> Sheet:
    cells: dict[str, Any] = {}
    for name, column in columns:
        if name.casefold() in map(str.casefold, cells):
            raise ScenarioError(f"{source}: two columns are called '{name}'. Rename one.")
        cells[name] = column
    return _checked(Sheet(source, cells, np.array(lines, np.int64), separator, tuple(notes)))


def _checked(sheet: Sheet) -> Sheet:
    if not len(sheet):
        raise sheet.error("there are no rows. Give the names of the columns, then the patients.")
    return sheet
