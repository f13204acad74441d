"""What the program is busy with, so that a command can say so during a long wait."""

import contextlib
from collections.abc import Iterator

ON_SCREEN = ""  # for work that shows its own progress
_nested: list[str] = []


@contextlib.contextmanager
def doing(what: str) -> Iterator[None]:
    """`what` begins a sentence, as in `Writing the report`."""
    begin(what)
    try:
        yield
    finally:
        end()


def begin(what: str) -> None:
    _nested.append(what)


def end() -> None:
    _nested.pop()


def current() -> str | None:
    """The innermost activity, if there is one."""
    nested = _nested.copy()  # another thread may change the list meanwhile
    return nested[-1] if nested else None
