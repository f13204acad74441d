"""SAS files: a sas7bdat file holds one table, and a transport file may hold several."""

import contextlib
import io
import re
from pathlib import Path
from typing import Any

import pandas as pd

from trialsim.contract.errors import ScenarioError
from trialsim.files.text import decoded
from trialsim.live.readers import limits
from trialsim.live.readers.extras import optional

TRANSPORT, SAS7BDAT = b"HEADER RECORD*", bytes(12) + b"\xc2\xea\x81\x60"  # how their files start

_RECORD = 80  # bytes, in a transport file
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(?:ER|V8)  HEADER RECORD")
_AS_BYTES = "ISO-8859-1"  # which gives each byte a letter of its own


class SasTable:
    def __init__(self, raw: bytes) -> None:
        sas = optional("pyreadstat", "SAS files")
        self._raw, self._states_encoding = raw, raw.startswith(SAS7BDAT)
        self._reader = sas.read_sas7bdat if self._states_encoding else sas.read_xport
        self._about = self._read(metadataonly=True, encoding=_AS_BYTES)[1]
        self.name: str = self._about.table_name or "DATA"
        self.columns: list[str] = self._about.column_names

    def frame(self, source: str, encoding: str | None) -> tuple[pd.DataFrame, str]:
        """The table, and the encoding in which it was read."""
        # A transport file does not count its rows.
        width = max(sum(self._about.variable_storage_width.values()), 1)
        rows = self._about.number_rows if self._states_encoding else len(self._raw) // width
        limits.require_size(rows or 0, len(self.columns), source)
        if self._states_encoding and encoding is None:
            with contextlib.suppress(UnicodeDecodeError):  # what it states may be wrong
                frame, about = self._read()
                return frame, (about.file_encoding or "utf-8").lower()
        frame = self._read(encoding=_AS_BYTES)[0]
        words = [name for name in frame if self._about.readstat_variable_types[name] == "string"]
        texts = sorted({text for name in words for text in frame[name].dropna().unique()})
        used = decoded("\n".join(["text", *texts]).encode(_AS_BYTES), encoding).encoding
        mended = {text: text.encode(_AS_BYTES).decode(used) for text in texts}
        return frame.assign(**{name: frame[name].map(mended) for name in words}), used

    def _read(self, **options: Any) -> Any:
        return self._reader(io.BytesIO(self._raw), **options)


def tables_in(file: Path, raw: bytes) -> list[SasTable]:
    if raw.startswith(SAS7BDAT):
        return [SasTable(raw)]
    starts = [found.start() for found in _MEMBER.finditer(raw) if found.start() % _RECORD == 0]
    if len(raw) % _RECORD or not starts:
        raise ScenarioError(f"{file}: this transport file is cut short. Copy it again.")
    # The library reads one table a file, so each gets the file's heading to itself.
    spans = zip(starts, [*starts[1:], len(raw)], strict=True)
    return [SasTable(raw[: starts[0]] + raw[start:end]) for start, end in spans]
