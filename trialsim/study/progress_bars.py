"""What a long run says while it works. `wanted` is None to show a bar only where one is watched."""

import contextlib
import sys
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import Progress

from trialsim import activity


@contextlib.contextmanager
def bar(what: str, total: int, done: int, wanted: bool | None) -> Iterator[Callable[[int], None]]:
    console = Console(stderr=True, force_terminal=wanted or None)
    if wanted is None:
        wanted = console.is_terminal or console.is_jupyter
    if not wanted:
        with activity.doing(what):
            yield lambda count: None
        return
    with Progress(console=console, transient=True) as progress, activity.doing(activity.ON_SCREEN):
        task = progress.add_task(what, total=total, completed=done)
        yield lambda count: progress.advance(task, count)


def announce(work: str, seconds: float) -> None:
    units = ((3600, "hours"), (60, "minutes"), (1, "seconds"))
    size, unit = next((size, unit) for size, unit in units if seconds >= 2 * size or size == 1)
    print(f"{work}: about {max(seconds / size, 2):.0f} {unit}.", file=sys.stderr)
