"""The widths of a table's columns, so that on A4 none is cut off and no text need be shrunk.

Widths are in ems of the table's text, which is 8 pt in print.
"""

from collections.abc import Iterator

from trialsim.report.cells import View

PAGE = 60.0  # 170 mm
GAP = 1.0  # between columns
_LONGEST_WORD = 13.0  # a longer one is broken
_LONGEST_FIGURE = 12.0  # an estimate and its error stay on one line, and longer text wraps
_LEAST_PROSE = 11.0
_BOLD = 1.1


def parts_of(view: View) -> Iterator[tuple[View, list[float]]]:
    """Each part repeats the columns that name the rows, and has as many of the others as fit."""
    sizes = [_size(view, i) for i in range(len(view.headers))]
    names = list(range(view.labels))
    room = PAGE - sum(sizes[i][0] for i in names)
    groups: list[list[int]] = [[]]
    for i in range(view.labels, len(sizes)):
        if groups[-1] and sum(sizes[k][0] for k in (*groups[-1], i)) > room:
            groups.append([])
        groups[-1].append(i)
    for number, group in enumerate(groups, 1):
        kept = names + group
        title = f"{view.title} (part {number} of {len(groups)})" if len(groups) > 1 else view.title
        rows = [[row[i] for i in kept] for row in view.rows]
        part = view._replace(title=title, headers=[view.headers[i] for i in kept], rows=rows)
        yield part, _widths([sizes[i] for i in kept])


def _size(view: View, column: int) -> tuple[float, float]:
    """The least that the column can do with, and the most that it could use."""
    header, cells = view.headers[column], {row[column] for row in view.rows}
    words = [_ems(word) for cell in cells for word in cell.split()]
    words += [_BOLD * _ems(word) for word in header.split()]
    least = min(max(words, default=0), _LONGEST_WORD)
    most = max(_BOLD * _ems(header), *map(_ems, cells))
    if column >= view.labels:
        longest = max(map(_ems, cells))
        is_text = view.prose or longest > _LONGEST_FIGURE
        least = max(least, min(longest, _LEAST_PROSE) if is_text else longest)
    return least + GAP, max(most, least) + GAP


def _widths(sizes: list[tuple[float, float]]) -> list[float]:
    """What is spare goes first to the columns that need little of it to stay on one line."""
    widths = [least for least, _ in sizes]
    if (spare := PAGE - sum(widths)) < 0:
        return [round(each * PAGE / sum(widths), 2) for each in widths]
    by_need = sorted(range(len(sizes)), key=lambda i: sizes[i][1] - sizes[i][0])
    for done, i in enumerate(by_need):
        more = min(sizes[i][1] - widths[i], spare / (len(sizes) - done))
        widths[i], spare = widths[i] + more, spare - more
    return [round(each, 2) for each in widths]


def _ems(text: str) -> float:
    """In Arial, erring on the wide side."""
    return sum(map(_letter, text)) + 0.1


def _letter(letter: str) -> float:
    if letter in " .,:;/'()[]-!fijlrtI":
        return 0.32
    if letter in "mwMW%@" or ord(letter) > 0x2E7F:
        return 1.0
    return 0.76 if letter.isupper() else 0.58
