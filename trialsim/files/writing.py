"""The one way to write a file: whole or not at all, and with a message if that fails."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from trialsim.contract.errors import ScenarioError

File = str | os.PathLike[str]


def require_new(*files: File | None) -> None:
    """That each can be made in a folder that exists. Ask before the work is done, not after it."""
    for file in filter(None, files):
        refuse_existing(file)
        if not Path(file).absolute().parent.is_dir():
            raise ScenarioError(f"{file}: there is no such folder. Check the path.")


def refuse_existing(*files: File) -> None:
    for file in filter(os.path.exists, files):
        raise _exists(file)


@contextlib.contextmanager
def writing(file: File) -> Iterator[None]:
    """Turns the operating system's refusal into a message."""
    try:
        yield
    except FileExistsError:
        raise _exists(file) from None
    except OSError as error:
        raise ScenarioError(
            f"{file}: cannot write it ({error.strerror or error}). Check the path."
        ) from None


@contextlib.contextmanager
def whole_file(file: File, *, replace: bool = False) -> Iterator[Path]:
    """Gives a hidden path to write to, which becomes `file` only if the block ends without error.

    So a full disk leaves neither half a file nor a damaged old one. For files that go together,
    enter all their blocks before leaving any.
    """
    target = Path(os.path.realpath(file))  # a link stays a link
    part = target.with_name(f".{target.name}.part")
    with writing(file):
        if not replace:
            refuse_existing(file)
        try:
            yield part
            if not replace:
                refuse_existing(file)  # another program may have made it meanwhile
            elif target.is_file():
                shutil.copymode(target, part)
            part.replace(target)
        finally:
            part.unlink(missing_ok=True)


def _exists(file: File) -> ScenarioError:
    return ScenarioError(f"{file}: it exists, and is never overwritten. Name another.")
