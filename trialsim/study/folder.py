"""A results folder: `manifest.json`, and a Parquet file for each table and range of replicates.

Every file is written whole and then renamed, and the manifest lists a range only once all of its
files are there. So a run that is cut short leaves a folder that opens, and can be resumed.
"""

import contextlib
import difflib
import json
import os
from collections.abc import Callable, Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from trialsim.contract.errors import ScenarioError
from trialsim.study import tables
from trialsim.study.appendix import MOST_REPLICATES, Appendix
from trialsim.study.manifest import FORMAT, IDENTITY, KIND, Manifest

_MANIFEST = "manifest.json"
_APPENDIX = "appendix.json"
_NEEDED = (*IDENTITY, "name", "start", "sweep", "replicates", "arms", "truths", "designs", "chunks")


class Folder:
    def __init__(self, path: Path, manifest: Manifest) -> None:
        self.path, self.manifest = path, manifest

    @staticmethod
    def open(place: str | os.PathLike[str]) -> "Folder":
        path = Path(place).absolute()
        try:
            manifest = json.loads((path / _MANIFEST).read_text(encoding="utf-8"))
        except (OSError, ValueError):
            manifest = None
        if not isinstance(manifest, dict) or manifest.get("kind") != KIND:
            raise ScenarioError(
                f"{path}: this is not a trialsim results folder, as it has no readable "
                f"{_MANIFEST}. Name a folder made by `trialsim run --out` or `results.save`."
            )
        if manifest.get("format") != FORMAT:
            raise ScenarioError(
                f"{path}: these results are in format {manifest.get('format')}, and this trialsim "
                f"reads format {FORMAT}. They are from a newer version; upgrade trialsim."
            )
        if lost := [key for key in _NEEDED if key not in manifest]:
            raise ScenarioError(f"{path / _MANIFEST}: '{lost[0]}' is missing. Restore the file.")
        return Folder(path, manifest)

    @staticmethod
    def for_run(place: str | os.PathLike[str], run: Manifest) -> "Folder":
        """A new or empty folder, or one that holds part of this very run. Never any other."""
        path = Path(place).absolute()
        with _writing(path):
            taken = path.exists() and (not path.is_dir() or any(path.iterdir()))
        if not taken:
            folder = Folder(path, {**run, "chunks": []})
        else:
            try:
                folder = Folder.open(path)
            except ScenarioError:
                raise ScenarioError(
                    f"{path}: this holds something else, and is never overwritten. "
                    "Name a new or empty folder."
                ) from None
            folder._require_same(run)
            folder.manifest["replicates"] = max(folder.manifest["replicates"], run["replicates"])
        folder._write_manifest()
        return folder

    def _require_same(self, run: Manifest) -> None:
        for key, words in IDENTITY.items():
            old, new = self.manifest[key], run[key]
            if old != new:
                changes = difflib.ndiff(str(old).splitlines(), str(new).splitlines())
                shown = [f"  {line}" for line in changes if line[0] in "+-"][:6]
                raise ScenarioError(
                    f"{self.path}: this holds results made with a different {words}, and is "
                    "never overwritten. Name a new folder.\n" + "\n".join(shown)
                )

    @property
    def stored(self) -> int:
        """How many replicates it holds. Chunks are written in order, so they have no gaps."""
        return int(self.manifest["chunks"][-1][1]) if self.manifest["chunks"] else 0

    def add(self, replicates: range, made: tables.Tables) -> None:
        for name, table in made.items():
            file = self._file(name, replicates.start, replicates.stop)
            self._write(file, lambda part, table=table: pq.write_table(table, part))  # type: ignore[misc]
        self.manifest["chunks"].append([replicates.start, replicates.stop])
        self._write_manifest()

    def finish(self, make_appendix: Callable[[], Appendix | None], *, shrink: bool = False) -> None:
        """`shrink` is for a run that stopped, rightly, before its limit of replicates."""
        if shrink:
            self.manifest["replicates"] = self.stored
            self._write_manifest()
        old = self.read_appendix()
        stale = old is None or old["replicates"] < min(self.stored, MOST_REPLICATES)
        if stale and (appendix := make_appendix()) is not None:
            text = json.dumps(appendix)
            self._write(self.path / _APPENDIX, lambda part: part.write_text(text, "utf-8"))

    def read_appendix(self) -> Appendix | None:
        """None until a run has finished."""
        file = self.path / _APPENDIX
        try:
            appendix: Appendix | None = (
                json.loads(file.read_text("utf-8")) if file.exists() else None
            )
        except (OSError, ValueError):
            raise ScenarioError(
                f"{file}: this is damaged. Remove it, and repeat the run."
            ) from None
        return appendix

    def read(self, name: str) -> pa.Table:
        return tables.joined(name, [self._read(name, *chunk) for chunk in self.manifest["chunks"]])

    def _read(self, name: str, start: int, stop: int) -> pa.Table:
        file = self._file(name, start, stop)
        try:
            with pq.ParquetFile(file) as stored:
                return stored.read()
        except (OSError, pa.ArrowException) as error:
            raise ScenarioError(
                f"{file}: this part of the results is missing or damaged ({error}). "
                "Restore it, or run again into a new folder."
            ) from None

    def _file(self, name: str, start: int, stop: int) -> Path:
        return self.path / name / f"{start:09d}-{stop:09d}.parquet"

    def _write_manifest(self) -> None:
        text = json.dumps(self.manifest, indent=1)
        self._write(self.path / _MANIFEST, lambda part: part.write_text(text, encoding="utf-8"))

    def _write(self, file: Path, write: Callable[[Path], object]) -> None:
        part = file.with_name(f".{file.name}.part")
        with _writing(self.path):
            file.parent.mkdir(parents=True, exist_ok=True)
            write(part)
            part.replace(file)


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ScenarioError(
            f"{path}: cannot write there ({error.strerror or error}). What is stored is kept; "
            "mend that and run again, or name another folder."
        ) from None
