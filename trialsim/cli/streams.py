"""Stands between the commands and the terminal, so that all they print stays text."""

import contextlib
import sys
from collections.abc import Iterator
from typing import Any, TextIO, cast

from trialsim.contract.inert import inert


class _InertStream:
    def __init__(self, stream: TextIO) -> None:
        # Rich writes to a stream of this name directly, so its bars and bold type still work.
        self.rich_proxied_file = stream

    def write(self, text: str) -> int:
        self.rich_proxied_file.write(inert(text.replace("\r\n", "\n")))
        return len(text)

    def isatty(self) -> bool:
        return False  # or another library would send colours, and they would be spelled out

    def __getattr__(self, name: str) -> Any:
        return getattr(self.rich_proxied_file, name)


@contextlib.contextmanager
def inert_output() -> Iterator[None]:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a console that lacks ± must not end a long run
            stream.reconfigure(errors="replace")
    output, errors = (cast(TextIO, _InertStream(each)) for each in (sys.stdout, sys.stderr))
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(errors):
        yield
