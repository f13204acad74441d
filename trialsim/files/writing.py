"""The one way to write a file: whole or not at all, and with a message if that fails."""

import contextlib
import contextvars
import errno
import os
import shutil
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from trialsim.contract.errors import ScenarioError

File = str | os.PathLike[str]
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class _Draft(NamedTuple):
    """A file that is written under a hidden name, and is still to get its own."""

    file: File  # as the user named it
    target: Path
    part: Path
    replace: bool
    sync: bool


_drafts: contextvars.ContextVar[list[_Draft] | None] = contextvars.ContextVar(
    "drafts", default=None
)


def require_new(*files: File | None) -> None:
    """Refuse a file that exists, or whose folder does not. Call it before the work is done."""
    seen = set()
    for file in filter(None, files):
        refuse_existing(file)
        if not Path(file).absolute().parent.is_dir():
            raise ScenarioError(f"{file}: there is no such folder. Check the path.")
        if os.path.realpath(file) in seen:
            raise ScenarioError(f"{file}: two things would be written there. Name another.")
        seen.add(os.path.realpath(file))


def refuse_existing(*files: File) -> None:
    for file in files:
        if os.path.exists(file):
            raise _exists(file)


@contextlib.contextmanager
def writing(file: File) -> Iterator[None]:
    """Turns the operating system's refusal into a message."""
    try:
        yield
    except FileExistsError:
        raise _exists(file) from None
    except OSError as error:
        mend = "Make room, or write elsewhere." if error.errno in _NO_ROOM else "Check the path."
        raise ScenarioError(
            f"{file}: cannot write it ({error.strerror or error}). {mend}"
        ) from None


@contextlib.contextmanager
def whole_file(file: File, *, replace: bool = False, sync: bool = False) -> Iterator[Path]:
    """Gives a hidden path to write to, which becomes `file` only if the block ends without error.

    So a full disk leaves neither half a file nor a damaged old one. The hidden path does not have
    the file's ending. `sync` is for what must also survive a power cut.
    """
    with all_or_none() as drafts, writing(file):
        if not replace:
            refuse_existing(file)
        elif os.path.exists(file) and not os.path.isfile(file):
            yield Path(file)  # such as /dev/stdout, which a rename would do away with
            return
        elif os.path.exists(file) and not os.access(file, os.W_OK):
            raise ScenarioError(f"{file}: it is read-only. Name another.")
        target = Path(os.path.realpath(file))  # a link stays a link
        part = target.with_name(f".{target.name}.part")
        part.unlink(missing_ok=True)  # a program that was killed may have left it
        try:
            yield part
        except BaseException:
            part.unlink(missing_ok=True)
            raise
        drafts.append(_Draft(file, target, part, replace, sync))


@contextlib.contextmanager
def all_or_none() -> Iterator[list[_Draft]]:
    """For files that go together: no `whole_file` inside the block appears until it has ended."""
    if (drafts := _drafts.get()) is not None:  # an outer block will name them
        yield drafts
        return
    token = _drafts.set(drafts := [])
    named: list[Path] = []
    try:
        yield drafts
        # New files first, since those can be taken back.
        for draft in sorted(drafts, key=lambda each: each.replace):
            with writing(draft.file):
                _move_into_place(draft)
            if not draft.replace:
                named.append(draft.target)
    except BaseException:
        for path in (*named, *(draft.part for draft in drafts)):
            path.unlink(missing_ok=True)
        raise
    finally:
        _drafts.reset(token)


def write_together(writers: Mapping[Path, Callable[[Path], object]]) -> None:
    """Each writer gets a hidden path to fill. Folders are made, and removed again on failure."""
    refuse_existing(*writers)
    with contextlib.ExitStack() as new_folders, all_or_none():
        for file, write in writers.items():
            for folder in reversed(file.parents):
                if not os.path.exists(folder):
                    with writing(folder):
                        folder.mkdir()
                    new_folders.callback(_remove_if_empty, folder)
            with whole_file(file) as part:
                write(part)


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()


def _move_into_place(draft: _Draft) -> None:
    if draft.sync:
        with draft.part.open("r+b") as stream:
            os.fsync(stream.fileno())
    if not draft.replace:
        refuse_existing(draft.file)  # another program may have made it meanwhile
    elif draft.target.is_file():
        with contextlib.suppress(OSError):  # some network drives have no modes
            shutil.copymode(draft.target, draft.part)
    draft.part.replace(draft.target)


def _exists(file: File) -> ScenarioError:
    return ScenarioError(f"{file}: it exists, and is never overwritten. Name another.")
