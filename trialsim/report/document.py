"""What a document holds, whichever format it is written in."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Literal, NamedTuple

from trialsim.report.cells import View
from trialsim.report.charts.drawing import NothingToDraw
from trialsim.report.charts.fitting import Drawing, fitted
from trialsim.report.table_layout import parts_of

MOST_ROWS = 400  # of one table


class Heading(NamedTuple):
    text: str
    level: Literal[1, 2] = 2
    anchor: str = ""


class Paragraph(NamedTuple):
    text: str
    style: Literal["plain", "aside", "strong", "warning"] = "plain"


class Bullets(NamedTuple):
    lines: list[str]


class Code(NamedTuple):
    text: str


class TableBlock(NamedTuple):
    view: View
    widths: list[float]  # of its columns, in ems of its text
    number: int = 0


class Figure(NamedTuple):
    name: str
    drawing: Drawing
    caption: str
    number: int = 0


Block = Heading | Paragraph | Bullets | Code | TableBlock | Figure


class Document(NamedTuple):
    kind: str  # as in `closed_report`. A file is replaced only by another of its kind
    title: str
    about: str  # what it is, as in `simulation report`
    blocks: list[Block]
    audience: str = ""  # who may read it, which stands on every page


def numbered(blocks: Iterable[Block]) -> list[Block]:
    counts, found = Counter[type](), []
    for block in blocks:
        counts[type(block)] += 1
        is_numbered = isinstance(block, TableBlock | Figure)
        found.append(block._replace(number=counts[type(block)]) if is_numbered else block)  # type: ignore[call-arg]
    return found


def tables(*views: View | Iterable[View], export: str = "") -> Iterator[Block]:
    """A table that is too wide for the page is set in parts. `export` is a command for all rows."""
    each_view = itertools.chain.from_iterable([v] if isinstance(v, View) else v for v in views)
    for view in each_view:
        if not view.rows:
            continue
        shown = view._replace(rows=view.rows[:MOST_ROWS]) if export else view
        yield from (TableBlock(part, widths) for part, widths in parts_of(shown))
        if len(view.rows) > len(shown.rows):
            told = f"These are the first {MOST_ROWS} of {len(view.rows):,} rows."
            yield Paragraph(f"{told} The command {export} gives them all.", "aside")


def figures(name: str, draw: Callable[[], Any], caption: str) -> Iterator[Block]:
    """A chart that is too large for the page is set in parts. One that is left out says why."""
    try:
        drawings = fitted(draw())
    except NothingToDraw as why:
        yield Paragraph(f"The chart {name.replace('_', ' ')!r} is left out: {why}", "aside")
        return
    for i, drawing in enumerate(drawings, 1):
        part = f" Part {i} of {len(drawings)}." if len(drawings) > 1 else ""
        yield Figure(name if i == 1 else f"{name}-{i}", drawing, caption + part)


def section(heading: Heading, *parts: Iterable[Block]) -> list[Block]:
    """Nothing, if there is nothing to put under the heading."""
    blocks = list(itertools.chain.from_iterable(parts))
    return [heading, *blocks] if blocks else []
