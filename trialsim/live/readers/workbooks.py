"""A workbook's rows, with the cells whose formulas failed or were never worked out."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from trialsim.contract.errors import ScenarioError
from trialsim.files.csv_text import Row
from trialsim.files.sheet import Unreadable, is_filled
from trialsim.live.readers import limits
from trialsim.live.readers.extras import optional

ZIPPED, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # how their files start

# One of these stands in a sheet's XML if it has an error or a formula.
_SIGNS = (b't="e"', b"t='e'", b"<f>", b"<f ", b":f>", b":f ")
_NEVER_WORKED_OUT = Unreadable(
    "this formula has no stored value. Open the workbook in a spreadsheet, and save it again."
)

Failure = tuple[int, int, str | Unreadable]  # a cell's row and column, from 0, and what it shows


class Workbook:
    def __init__(self, file: Path, raw: bytes) -> None:
        self._file, self._raw = file, raw
        self._zip = zipfile.ZipFile(io.BytesIO(raw)) if raw.startswith(ZIPPED) else None
        if self._zip:
            unpacked = sum(part.file_size for part in self._zip.infolist())
            limits.require_at_most(limits.MOST_UNPACKED, unpacked, "bytes, unpacked,", file)
        self._book = optional("python_calamine", "Excel files").load_workbook(io.BytesIO(raw))
        self._sheets: dict[str, Any] = {}
        self.names: list[str] = self._book.sheet_names

    def first_rows(self, name: str, count: int) -> list[Row]:
        """The first rows that are not blank."""
        return self._filled(self._sheet(name).to_python(nrows=count * 20))[:count]

    def rows(self, name: str, notes: list[str]) -> list[Row]:
        sheet = self._sheet(name)
        last_row, last_column = sheet.end or (0, 0)
        limits.require_size(last_row + 1, last_column + 1, self.source(name))
        cells = sheet.to_python(skip_empty_area=False)
        # The quick library gives these cells as empty, so a slower one has to find them.
        for row, column, shown in self._failures(name, notes):
            inside = row < len(cells) and column < len(cells[row])
            if inside and cells[row][column] == "" and shown != "#N/A":
                cells[row][column] = shown
        return self._filled(cells)

    def source(self, name: str) -> str:
        return f"{self._file}, sheet '{name}'"

    def _sheet(self, name: str) -> Any:
        if name not in self._sheets:
            self._sheets[name] = self._book.get_sheet_by_name(name)
        return self._sheets[name]

    @staticmethod
    def _filled(cells: list[list[Any]]) -> list[Row]:
        return [(line, row) for line, row in enumerate(cells, 1) if any(map(is_filled, row))]

    def _failures(self, name: str, notes: list[str]) -> list[Failure]:
        try:
            if self._zip is None:
                return list(_xls_failures(self._raw, name))
            if "xl/workbook.xml" in self._zip.namelist():
                with warnings.catch_warnings(action="ignore"):  # of styles and the like
                    return list(_xlsx_failures(self._raw, name)) if _has_signs(self._zip) else []
        except ScenarioError:
            raise
        except Exception:  # these libraries are stricter than the one that has read the values
            pass
        notes.append(
            f"{self._file}: in this workbook, an error such as #REF! cannot be told from an empty "
            "cell. If it has formulas, save it again as .xlsx."
        )
        return []


def _has_signs(book: zipfile.ZipFile) -> bool:
    sheets = (book.read(part) for part in book.namelist() if part.startswith("xl/worksheets/"))
    return any(sign in sheet for sheet in sheets for sign in _SIGNS)


def _xls_failures(raw: bytes, name: str) -> Iterator[Failure]:
    xlrd = optional("xlrd", "Excel 97 files")
    sheet = xlrd.open_workbook(file_contents=raw, logfile=io.StringIO()).sheet_by_name(name)
    for row in range(sheet.nrows):
        for column, cell in enumerate(sheet.row(row)):
            if cell.ctype == xlrd.XL_CELL_ERROR:
                yield row, column, xlrd.error_text_from_code[cell.value]


def _xlsx_failures(raw: bytes, name: str) -> Iterator[Failure]:
    stored, written = _cells(raw, name, values=True), _cells(raw, name, values=False)
    for values, formulas in zip(stored, written, strict=True):
        for value, formula in zip(values, formulas, strict=True):
            if value.data_type == "e":
                yield value.row - 1, value.column - 1, value.value
            # A formula that gives empty text has the type of text.
            elif formula.data_type == "f" and (value.value, value.data_type) == (None, "n"):
                yield formula.row - 1, formula.column - 1, _NEVER_WORKED_OUT


def _cells(raw: bytes, name: str, values: bool) -> Any:
    """Rows of cells, which hold either the formulas or their stored values."""
    openpyxl = optional("openpyxl", "Excel files")
    sheet = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=values)[name]
    sheet.reset_dimensions()  # some programs state them wrongly
    return sheet.iter_rows()
