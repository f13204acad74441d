"""Opens CSV, Excel, Parquet and SAS files as sheets. A file's kind is told from its contents."""

import hashlib
import io
import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd

from trialsim.contract.errors import ScenarioError, unknown
from trialsim.files import csv_text
from trialsim.files.sheet import Sheet, a_few, is_filled
from trialsim.files.text import contents, decoded
from trialsim.live.readers import limits, sas, titles, workbooks
from trialsim.live.readers.titles import Known

_ADAM = ("adsl", "adtte")
_ENDINGS = ".csv .tsv .txt .xlsx .xlsm .xlsb .xls .ods .parquet .xpt .sas7bdat"


@attrs.define
class Opener:
    """Gathers the sheets in files, folders and data frames, with what there is to say of them."""

    known: Known
    sheet: str | None = None  # the one that the user has named
    encoding: str | None = None
    sheets: list[Sheet] = attrs.Factory(list)
    digests: dict[str, str] = attrs.Factory(dict)  # the SHA-256 of each file
    encodings: list[str] = attrs.Factory(list)  # those that were used
    notes: list[str] = attrs.Factory(list)

    def open(self, source: Any) -> None:
        if isinstance(source, pd.DataFrame):
            self.sheets.append(_from_frame(source, "the data frame"))
        elif isinstance(source, str | os.PathLike):
            path = Path(source).expanduser()
            for file in self._files_in(path) if os.path.isdir(path) else [path]:
                self._open_file(file)
        else:
            raise ScenarioError(f"got {source!r} for the data. Give a path or a data frame.")

    def _files_in(self, folder: Path) -> list[Path]:
        try:
            every = sorted(file for file in folder.iterdir() if not file.name.startswith("."))
        except OSError as error:
            raise ScenarioError(f"{folder}: cannot read it ({error.strerror}).") from None
        usual = [file for file in every if file.suffix.lower() in _ENDINGS.split()]
        stems = _adam_names(file.stem for file in usual if not file.name.startswith("~$"))
        found = [file for file in usual if file.stem in stems]
        # Failing those, a file that is called just adsl or adtte may have any ending.
        absent = set(_ADAM) - {stem.lower() for stem in stems}
        found += [file for file in every if file.stem.lower() in absent]
        if not found or len({file.stem.lower() for file in found}) < len(found):
            raise ScenarioError(
                f"{folder}: a folder must hold one file called adsl and one called adtte. "
                "Name the files to read."
            )
        if others := [file.name for file in every if file not in found]:
            self.notes.append(f"{folder}: not read: {a_few(others)}. Name the files to choose.")
        return sorted(found)

    def _open_file(self, file: Path) -> None:
        raw = contents(file, limits.MOST_BYTES, if_absent="Check the path.", if_large=limits.TRIM)
        try:
            if raw.startswith((workbooks.ZIPPED, workbooks.OLD_EXCEL)):
                self._open_workbook(file, raw)
            elif raw.startswith(b"PAR1"):
                self._open_parquet(file, raw)
            elif raw.startswith((sas.TRANSPORT, sas.SAS7BDAT)):
                self._open_sas(file, raw)
            else:
                self._open_text(file, raw)
        except ScenarioError as error:
            if str(error).startswith(str(file)):
                raise
            raise ScenarioError(f"{file}: {error}") from None
        except Exception as error:  # each library has errors of its own for a damaged file
            locked = ", without a password" if raw.startswith(workbooks.OLD_EXCEL) else ""
            raise ScenarioError(
                f"{file}: cannot read it ({error}). Export it again{locked}."
            ) from None
        name = str(file) if file.name in self.digests else file.name
        self.digests[name] = hashlib.sha256(raw).hexdigest()

    def _open_text(self, file: Path, raw: bytes) -> None:
        every = np.frombuffer(raw, np.uint8)

        def commonest(marks: str) -> int:
            return max(int(np.count_nonzero(every == ord(mark))) for mark in marks)

        lines = commonest("\r\n")
        limits.require_at_most(limits.MOST_ROWS, lines, "lines", file)
        cells = lines + commonest(csv_text.SEPARATORS)
        limits.require_at_most(limits.MOST_CELLS, cells, "cells", file)
        text, encoding = decoded(raw, self.encoding)
        rows, separator = csv_text.split(
            text, str(file), lambda first: titles.header_among(first, self.known)
        )
        widest = max((len(cells) for _, cells in rows), default=0)
        limits.require_at_most(limits.MOST_COLUMNS, widest, "columns", file)
        self.encodings.append(encoding)
        self.sheets.append(titles.table_among(rows, str(file), separator, self.known, self.notes))

    def _open_parquet(self, file: Path, raw: bytes) -> None:
        from pyarrow import parquet

        about = parquet.read_metadata(io.BytesIO(raw))
        limits.require_size(about.num_rows, about.num_columns, file)
        unpacked = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        limits.require_at_most(limits.MOST_UNPACKED, unpacked, "bytes, unpacked,", file)
        self.sheets.append(_from_frame(pd.read_parquet(io.BytesIO(raw)), str(file)))

    def _open_sas(self, file: Path, raw: bytes) -> None:
        found = sas.tables_in(file, raw)
        tables = {table.name: table for table in found}
        if len(tables) < len(found):
            raise ScenarioError(f"{file}: two of its tables have one name. Export each by itself.")
        names = list(tables)
        if len(tables) > 1:
            names = self._chosen(
                file, "table", names, lambda name: sum(map(self.known, tables[name].columns)) > 1
            )
        for name in names:
            source = f"{file}, table '{name}'" if len(tables) > 1 else str(file)
            frame, encoding = tables[name].frame(source, self.encoding)
            self.encodings.append(encoding)
            self.sheets.append(_from_frame(frame, source))

    def _open_workbook(self, file: Path, raw: bytes) -> None:
        book = workbooks.Workbook(file, raw)

        def has_header(name: str) -> bool:
            return titles.has_header(book.first_rows(name, titles.MOST_TITLES), self.known)

        for name in self._chosen(file, "sheet", book.names, has_header):
            rows, source = book.rows(name, self.notes), book.source(name)
            self.sheets.append(titles.table_among(rows, source, None, self.known, self.notes))

    def _chosen(
        self, file: Path, what: str, names: list[str], has_header: Callable[[str], bool]
    ) -> list[str]:
        """Which of a file's sheets or tables hold the data."""
        if self.sheet is not None:
            if self.sheet not in names:
                raise ScenarioError(f"{file}: {unknown(what, self.sheet, names)}")
            return [self.sheet]
        chosen = _adam_names(
            name for name in _adam_like(names) if name.lower() in _ADAM or has_header(name)
        )
        if not chosen:
            chosen = list(filter(has_header, names)) or names[:1]
            if len(chosen) > 1:
                raise ScenarioError(
                    f"{file}: several {what}s could hold the data ({', '.join(chosen)}). "
                    f"Say which, as in --sheet '{chosen[0]}'."
                )
        if others := [f"'{name}'" for name in names if name not in chosen]:
            self.notes.append(f"{file}: not read: {a_few(others)}. --sheet names another {what}.")
        return chosen


def _adam_like(names: Iterable[str], kinds: Iterable[str] = _ADAM) -> list[str]:
    """Those such as adtte, ADTTEEFF and study7_adtte."""
    start = re.compile(rf"(?<![a-z])(?:{'|'.join(kinds)})")
    return [name for name in names if start.search(name.lower())]


def _adam_names(names: Iterable[str]) -> list[str]:
    """For each of ADSL and ADTTE, that very name, or else all that are like it."""
    every, chosen = list(names), set()
    for kind in _ADAM:
        chosen.update([name for name in every if name.lower() == kind] or _adam_like(every, [kind]))
    return [name for name in every if name in chosen]


def _from_frame(frame: pd.DataFrame, source: str) -> Sheet:
    if frame.index.name is not None and frame.index.name not in frame:
        frame = frame.reset_index()
    columns = [
        (str(name), np.where(column.isna(), None, column.to_numpy(object)))
        for name, column in frame.items()
    ]
    sheet = Sheet.of_columns(columns, source)
    empty = np.arange(len(sheet))
    for _, cells in columns:
        empty = np.array([row for row in empty if not is_filled(cells[row])], np.int64)
    if len(empty) == len(sheet):
        raise sheet.error("there are no rows. Give the names of the columns, then the rows.")
    return sheet.take(np.delete(np.arange(len(sheet)), empty)) if len(empty) else sheet
