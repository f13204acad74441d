"""Writes files that go together: all of them, or none."""

import contextlib
import os
from collections.abc import Callable, Mapping
from pathlib import Path

from trialsim.files.writing import refuse_existing, whole_file, writing


def write_together(writers: Mapping[Path, Callable[[Path], object]]) -> None:
    """Each writer gets a hidden path to fill. Folders are made, and removed again on failure."""
    refuse_existing(*writers)
    with contextlib.ExitStack() as unfinished:
        for file, write in writers.items():
            for folder in reversed(file.parents):
                if not os.path.exists(folder):
                    with writing(folder):
                        folder.mkdir()
                    unfinished.callback(_remove_if_empty, folder)
            write(unfinished.enter_context(whole_file(file)))


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()
