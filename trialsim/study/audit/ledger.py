"""What an audit's trials have shown so far, kept in `audit.json` so that it can resume."""

import contextlib
import json
import os
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from trialsim.contract.errors import ScenarioError
from trialsim.files.writing import whole_file, writing
from trialsim.study.folder import LOCK, locked
from trialsim.study.manifest import IDENTITY, Manifest, difference

FILE, KIND, FORMAT = "audit.json", "trialsim audit", 1
Marks = dict[str, list[int]]  # the replicates in which each thing happened, such as a false claim


class Ledger:
    """For each null, how many replicates are done and their marks.

    Replicates are kept by number, so an audit of another size can use all that it shares.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self.folder = folder
        self._stored: dict[str, Any] = {"kind": KIND, "format": FORMAT}
        self._stored |= {"findings": None, "trials": {}}

    @staticmethod
    @contextlib.contextmanager
    def kept_in(place: str | os.PathLike[str] | None, run: Manifest) -> Iterator["Ledger"]:
        """Locks a new or empty folder, or one that holds an audit of this scenario and seed."""
        if place is None:
            yield Ledger()
            return
        ledger = Ledger(folder := Path(place).absolute())
        ledger._stored |= {key: run[key] for key in IDENTITY}
        ledger._resume()  # first, so that no lock is left in a folder that is refused
        with locked(folder):
            ledger._resume()
            ledger._write()
            yield ledger

    def _resume(self) -> None:
        assert self.folder is not None
        with writing(self.folder):
            held = set(os.listdir(self.folder)) if self.folder.exists() else set()
        if held <= {LOCK, f".{FILE}.part"}:
            return
        if FILE not in held:
            raise ScenarioError(
                f"{self.folder}: this holds something else, and is never overwritten. "
                "Name a new or empty folder."
            )
        old = read(self.folder)
        if differs := difference(old, self._stored):
            raise ScenarioError(
                f"{self.folder}: this holds an audit with a different {differs[0]}, and is never "
                f"overwritten. Name a new folder.\n{differs[1]}"
            )
        self._stored = old

    def done(self, key: str) -> int:
        return int(self._stored["trials"].get(key, {"done": 0})["done"])

    def marks(self, key: str, replicates: int) -> Marks:
        """The marks of the first so many replicates."""
        marks = self._stored["trials"][key]["marks"]
        found = {name: [each for each in all_ if each < replicates] for name, all_ in marks.items()}
        return {name: each for name, each in found.items() if each}

    def add(self, made: dict[str, Marks], done: int) -> None:
        for key, marks in made.items():
            entry = self._stored["trials"].setdefault(key, {"marks": {}})
            entry["done"] = done
            for name, replicates in marks.items():
                entry["marks"].setdefault(name, []).extend(replicates)
        self._write()

    def finish(self, findings: dict[str, Any]) -> None:
        self._stored["findings"] = findings
        self._write()

    def _write(self) -> None:
        if self.folder is not None:
            stored = self._stored | {"checksum": _checksum(self._stored)}
            with whole_file(self.folder / FILE, replace=True, sync=True) as part:
                part.write_text(json.dumps(stored), encoding="utf-8")


def read(folder: str | os.PathLike[str]) -> dict[str, Any]:
    file = Path(folder) / FILE
    try:
        stored = json.loads(file.read_text(encoding="utf-8"))
    except OSError:
        raise ScenarioError(
            f"{folder}: this has no {FILE}. Name a folder made by `trialsim audit --out`."
        ) from None
    except (ValueError, RecursionError):
        stored = None
    ours = isinstance(stored, dict) and stored.get("kind") == KIND
    if ours and stored.get("format") != FORMAT:
        raise ScenarioError(
            f"{file}: this is in format {stored.get('format')!r}, and this trialsim reads format "
            f"{FORMAT}. Upgrade trialsim."
        )
    if not (ours and stored.pop("checksum", None) == _checksum(stored)):
        raise ScenarioError(f"{file}: this is damaged. Restore it, or audit into a new folder.")
    return dict(stored)


def _checksum(stored: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(stored).encode())
