"""Says what a command is doing, once it has kept the user waiting."""

import contextlib
import os
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterator

from trialsim import activity

_TICK = 0.2  # seconds
_QUIET_TICKS = 5  # one activity may take so many in all before it is named
_QUIET_START = 1.8  # seconds


@contextlib.contextmanager
def announcing() -> Iterator[None]:
    """Each activity is named once, on the error stream. `TRIALSIM_QUIET=1` turns that off."""
    if os.environ.get("TRIALSIM_QUIET"):
        yield
        return
    finished, started, spent = threading.Event(), time.monotonic(), Counter[str]()
    said = {activity.ON_SCREEN}

    def watch() -> None:
        while not finished.wait(_TICK):
            if (what := activity.current()) is None:
                spent.clear()  # short tasks with rests between them, as a server has, are no wait
                continue
            spent[what] += 1
            is_late = time.monotonic() - started > _QUIET_START
            if is_late and spent[what] >= _QUIET_TICKS and what not in said:
                said.add(what)
                print(f"{what}...", file=sys.stderr, flush=True)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        finished.set()
        watcher.join()
