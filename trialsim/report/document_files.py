"""Writes a document as HTML or for Word, as its name says."""

import os
from collections.abc import Callable
from pathlib import Path

from trialsim import activity
from trialsim.files.endings import HTML, WORD, require_ending
from trialsim.files.writing import whole_file
from trialsim.report import html_files
from trialsim.report.document import Document


@activity.doing("Drawing the charts, and writing the report")
def write_document(path: str | os.PathLike[str], kind: str, make: Callable[[], Document]) -> None:
    """It replaces an earlier document of its kind that nobody has edited, and no other file."""
    require_ending(path, f"a {kind.replace('_', ' ')}", *HTML, WORD)
    file = Path(path)
    if is_for_word(file):
        from trialsim.report import word_files  # slow to load

        word_files.require_replaceable(file, kind)
    else:
        html_files.require_replaceable(file, kind)
    with whole_file(file, replace=True) as part:
        part.write_bytes(contents(make(), file))


def is_for_word(file: Path) -> bool:
    return file.suffix.lower() == WORD


def contents(document: Document, file: Path) -> bytes:
    if is_for_word(file):
        from trialsim.report import word_files

        return word_files.contents(document)
    return html_files.document_text(document).encode()
