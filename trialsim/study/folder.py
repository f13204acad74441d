"""A results folder: `manifest.json`, and a Parquet file for each table and range of replicates.

Every file is written whole and then renamed, and the manifest lists a range, with checksums, only
once all of its files are there. So a run that is cut short leaves a folder that opens, and can be
resumed.
"""

import contextlib
import errno
import json
import os
import re
import shutil
import tempfile
import warnings
import weakref
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from trialsim.contract.errors import ScenarioError, ScenarioWarning
from trialsim.files.endings import require_folder_name
from trialsim.files.writing import whole_file, writing
from trialsim.study import damage, tables
from trialsim.study.appendix import MOST_REPLICATES, Appendix
from trialsim.study.manifest import FORMAT, KIND, Manifest, difference

_MANIFEST = "manifest.json"
_APPENDIX = "appendix.json"
LOCK = ".lock"
_LEFT_BY_A_KILL = {LOCK, f".{_MANIFEST}.part"}  # before there was a manifest
_CHUNK_FILE = re.compile(r"\.?\d{9,}-\d{9,}\.parquet(\.part)?")
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


class _NotResults(ScenarioError):
    pass


class Folder:
    def __init__(self, path: Path, manifest: Manifest) -> None:
        self.path, self.manifest, self.is_temporary = path, manifest, False

    @staticmethod
    def open(place: str | os.PathLike[str]) -> "Folder":
        path = Path(place).absolute()
        manifest = _read_manifest(path)
        if (given := manifest.get("format")) != FORMAT:
            newer = isinstance(given, int) and given > FORMAT
            mend = "They are from a newer version; upgrade trialsim."
            raise ScenarioError(
                f"{path}: these results are in format {given!r}, and this trialsim reads format "
                f"{FORMAT}. {mend if newer else f'Restore {_MANIFEST}.'}"
            )
        if fault := damage.in_manifest(manifest):
            raise _damaged_manifest(path, fault)
        return Folder(path, manifest)

    @staticmethod
    @contextlib.contextmanager
    def for_run(place: str | os.PathLike[str], run: Manifest) -> Iterator["Folder"]:
        """Locks a new or empty folder, or one that holds part of this very run. Never any other."""
        require_folder_name(place, "results", ".parquet")
        path = Path(place).absolute()
        Folder._resumed(path, run)  # first, so that no lock is left in a folder that is refused
        with locked(path):
            folder = Folder._resumed(path, run)
            folder._write_manifest()
            folder._remove_unlisted()
            yield folder

    @staticmethod
    def temporary(run: Manifest) -> "Folder":
        """One that is removed when nothing uses it any more, or when the program ends."""
        with writing("the folder for temporary files"):
            folder = Folder(Path(tempfile.mkdtemp(prefix="trialsim-")), {**run, "chunks": []})
        folder.is_temporary = True
        weakref.finalize(folder, shutil.rmtree, folder.path, ignore_errors=True)
        return folder

    @staticmethod
    def _resumed(path: Path, run: Manifest) -> "Folder":
        with _writing(path):
            if not path.exists() or (path.is_dir() and set(os.listdir(path)) <= _LEFT_BY_A_KILL):
                return Folder(path, {**run, "chunks": []})
        try:
            folder = Folder.open(path)
        except _NotResults:
            raise ScenarioError(
                f"{path}: this holds something else, and is never overwritten. "
                "Name a new or empty folder."
            ) from None
        if differs := difference(folder.manifest, run):
            raise ScenarioError(
                f"{path}: this holds results made with a different {differs[0]}, and is "
                f"never overwritten. Name a new folder.\n{differs[1]}"
            )
        folder.manifest["replicates"] = max(folder.manifest["replicates"], run["replicates"])
        return folder

    @property
    def stored(self) -> int:
        """How many replicates it holds. Chunks are written in order, so they have no gaps."""
        return int(self.manifest["chunks"][-1][1]) if self.manifest["chunks"] else 0

    def add(self, replicates: range, made: tables.Tables) -> None:
        """The next chunk, or one in the place of a damaged one."""
        start, stop, sums = replicates.start, replicates.stop, {}
        for name, table in made.items():
            pq.write_table(table, sink := pa.BufferOutputStream())
            data = sink.getvalue().to_pybytes()
            self._write(self._file(name, start, stop), data)
            sums[name] = zlib.crc32(data)
        others = [chunk for chunk in self.manifest["chunks"] if chunk[0] != start]
        self.manifest["chunks"] = sorted([*others, [start, stop, sums]])
        self._write_manifest()

    def verify(self) -> None:
        for chunk in self.manifest["chunks"]:
            for name in _tables_in(chunk[2]):
                self._bytes(name, *chunk)

    def mend(self, make: Callable[[range], tables.Tables]) -> None:
        """Report each damaged chunk, and make it again."""
        for start, stop, sums in self.manifest["chunks"]:
            if lost := [n for n in _tables_in(sums) if self._intact(n, start, stop, sums) is None]:
                warnings.warn(
                    f"{self._file(lost[0], start, stop)} is missing or damaged, so replicates "
                    f"{start:,} to {stop - 1:,} are made again.",
                    ScenarioWarning,
                    stacklevel=3,
                )
                self.add(range(start, stop), make(range(start, stop)))

    def finish(self, make_appendix: Callable[[], Appendix | None], *, shrink: bool = False) -> None:
        """Write the appendix, unless an earlier one still serves.

        `shrink` is for a run that reached its wanted error before its limit of replicates.
        """
        if shrink:
            self.manifest["replicates"] = self.stored
            self._write_manifest()
        try:
            old = self.read_appendix()
        except ScenarioError:
            warnings.warn(
                f"{self.path / _APPENDIX} is damaged, so it is made again.",
                ScenarioWarning,
                stacklevel=3,
            )
            old = None
        stale = old is None or old["replicates"] < min(self.stored, MOST_REPLICATES)
        if stale and (appendix := make_appendix()) is not None:
            text = json.dumps(damage.with_checksum(appendix))
            self._write(self.path / _APPENDIX, text.encode(), sync=True)

    def read_appendix(self) -> Appendix | None:
        """None until a run has finished."""
        file = self.path / _APPENDIX
        if not file.exists():
            return None
        try:
            appendix: Appendix = _read_json(file)
            fault = damage.in_appendix(appendix)
        except ValueError as error:
            fault = str(error)
        if fault:
            raise ScenarioError(
                f"{file}: this is damaged: {fault}. Repeat the command that made the folder, which "
                "mends it. Or remove the file; the tables open without it."
            )
        appendix.pop("checksum", None)
        return appendix

    def read(self, name: str, replicates: range) -> pa.Table:
        """The chunks that hold any of these replicates."""
        parts = [
            pq.ParquetFile(pa.BufferReader(self._bytes(name, *chunk))).read(use_threads=False)
            for chunk in self.manifest["chunks"]
            if chunk[0] < replicates.stop
            and chunk[1] > replicates.start
            and name in _tables_in(chunk[2])
        ]
        return tables.joined(name, parts)

    def _bytes(self, name: str, start: int, stop: int, sums: dict[str, int]) -> bytes:
        if (data := self._intact(name, start, stop, sums)) is None:
            raise ScenarioError(
                f"{self._file(name, start, stop)}: this part of the results is missing or "
                "damaged. Restore it, or repeat the command that made the folder, which mends it."
            )
        return data

    def _intact(self, name: str, start: int, stop: int, sums: dict[str, int]) -> bytes | None:
        try:
            data = self._file(name, start, stop).read_bytes()
        except OSError:
            return None
        return data if zlib.crc32(data) == sums.get(name) else None

    def _file(self, name: str, start: int, stop: int) -> Path:
        return self.path / name / f"{start:09d}-{stop:09d}.parquet"

    def _remove_unlisted(self) -> None:
        """Remove the files of a chunk that was cut short, or other programs would read them too."""
        with _writing(self.path):
            for name in tables.COLUMNS:
                listed = {self._file(name, *chunk[:2]) for chunk in self.manifest["chunks"]}
                for file in set((self.path / name).glob("*")) - listed:
                    if _CHUNK_FILE.fullmatch(file.name):
                        file.unlink()

    def _write_manifest(self) -> None:
        # A key to a line: `indent` would take the slow encoder through every chunk, each time.
        lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in self.manifest.items())
        text = "{\n" + ",\n".join(lines) + "\n}\n"
        self._write(self.path / _MANIFEST, text.encode(), sync=True)

    def _write(self, file: Path, data: bytes, *, sync: bool = False) -> None:
        """`sync` is for what must survive a power cut. A chunk that does not is made again."""
        with _writing(self.path):
            file.parent.mkdir(exist_ok=True)
            with whole_file(file, replace=True, sync=sync) as part:
                part.write_bytes(data)


def _read_manifest(path: Path) -> Manifest:
    try:
        manifest = _read_json(path / _MANIFEST)
        if isinstance(manifest, dict) and manifest.get("kind") == KIND:
            return manifest
        fault = "it does not describe a run"
    except ValueError as error:
        fault = str(error)
    # Other programs have files of this name too, so something else must show that it was ours.
    chunks = (file.name for name in tables.COLUMNS for file in path.glob(f"{name}/*"))
    if any(map(_CHUNK_FILE.fullmatch, chunks)) or _begins_as_ours(path / _MANIFEST):
        raise _damaged_manifest(path, fault)
    raise _NotResults(
        f"{path}: this is not a trialsim results folder, as it has no readable "
        f"{_MANIFEST}. Name a folder made by `trialsim run --out` or `results.save`."
    )


def _begins_as_ours(file: Path) -> bool:
    with contextlib.suppress(OSError), file.open("rb") as stream:
        return KIND.encode() in stream.read(100)
    return False


def _damaged_manifest(path: Path, fault: str) -> ScenarioError:
    return ScenarioError(
        f"{path / _MANIFEST}: this is damaged: {fault}. The results cannot be read without it, "
        "and are never overwritten. Restore the file, or repeat the run in a new folder."
    )


def _read_json(file: Path) -> Any:
    """Raises a ValueError that says in words why it cannot."""
    try:
        return json.loads(file.read_bytes())
    except OSError as error:
        raise ValueError(f"it cannot be read ({error.strerror})") from None
    except (ValueError, RecursionError):
        raise ValueError("it is cut short, or is not JSON") from None


def _tables_in(sums: dict[str, int]) -> list[str]:
    """Results of 0.1.0 have no tests."""
    return [name for name in tables.COLUMNS if name != "tests" or name in sums]


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """The operating system holds the lock, so it ends with a process that is killed."""
    import filelock  # slow to import, and needed only here

    with contextlib.ExitStack() as stack:
        with _writing(path):
            path.mkdir(parents=True, exist_ok=True)
            try:
                # A marker file in place of a lock would outlive a job killed on another host.
                lock = filelock.FileLock(path / LOCK, timeout=0, fallback_to_soft=False)
                stack.enter_context(lock)
            except filelock.Timeout:
                raise ScenarioError(
                    f"{path}: another run is writing to this folder. Wait for it to end, or name "
                    "another folder."
                ) from None
            except OSError as error:
                if error.errno not in _NO_LOCKS:
                    raise
                warnings.warn(
                    f"{path}: this file system has no locks. Let no other run write there.",
                    ScenarioWarning,
                    stacklevel=2,
                )
        yield


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        with writing(path):
            yield
    except ScenarioError as error:
        raise ScenarioError(f"{error} Whatever was stored is kept.") from None
