"""Fits a chart to a printed page, with no text under 7 pt: in fewer columns, or else in parts."""

import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from trialsim.report.charts.drawing import NothingToDraw
from trialsim.report.charts.svg import svg_of_spec
from trialsim.report.charts.vega import Spec

PAGE_WIDTH, PAGE_HEIGHT = 640, 850  # in CSS pixels: A4, less its margins and a caption
_SMALLEST_TEXT = 9.5  # 7.1 pt
_MOST_PARTS = 6


class Drawing(NamedTuple):
    svg: str
    width: float
    height: float
    smallest_text: float

    @property
    def scale(self) -> float:
        """The factor by which it is shrunk to fit the page."""
        return min(1.0, PAGE_WIDTH / self.width, PAGE_HEIGHT / self.height)

    @property
    def is_too_wide(self) -> bool:
        return self.smallest_text * PAGE_WIDTH / self.width < _SMALLEST_TEXT


def fitted(chart: Any) -> list[Drawing]:
    for spec in _ever_narrower(chart.to_dict(validate=False)):
        if not (drawing := _drawn(spec)).is_too_wide:
            return _in_parts(spec, drawing)
    raise NothingToDraw("its names are too long for the page. Give shorter titles.")


def _ever_narrower(spec: Spec) -> Iterator[Spec]:
    yield spec
    config = spec["config"]
    if spec.get("columns", 1) > 2:
        yield (spec := spec | {"columns": 2})
    legend = config["legend"] | {"columns": 1}
    yield (spec := spec | {"config": config | {"legend": legend}})
    axis = config["axis"] | {"labelLimit": 150}
    yield (spec := spec | {"config": config | {"legend": legend, "axis": axis}})
    if "columns" in spec:
        yield spec | {"columns": 1}


def _drawn(spec: Spec) -> Drawing:
    svg = svg_of_spec(spec)
    width, height = (float(each) for each in re.findall(r'viewBox="0 0 (\S+) ([^"]+)"', svg)[0])
    sizes = map(float, re.findall(r'font-size="([\d.]+)px"', svg))
    return Drawing(svg, width, height, min(sizes, default=12))


def _in_parts(spec: Spec, whole: Drawing) -> list[Drawing]:
    """Each part has some of the panels, or of the truths where there are no panels."""
    pages = whole.height * min(1.0, PAGE_WIDTH / whole.width) / PAGE_HEIGHT
    if pages <= 1:
        return [whole]
    field = spec["facet"]["field"] if "facet" in spec else "truth"
    present = dict.fromkeys(row[field] for rows in _tables(spec) for row in rows if field in row)
    names = [name for name in spec.get("facet", {}).get("sort") or present if name in present]
    across = spec.get("columns", 1) if "facet" in spec else 1
    rows = math.ceil(len(names) / across)
    for count in range(math.ceil(pages), min(rows, _MOST_PARTS) + 1):
        size = across * math.ceil(rows / count)
        parts = [
            _drawn(_only(spec, field, set(names[start : start + size])))
            for start in range(0, len(names), size)
        ]
        if all(
            each.height * PAGE_WIDTH <= PAGE_HEIGHT * max(each.width, PAGE_WIDTH) for each in parts
        ):
            return parts
    if whole.smallest_text * whole.scale >= _SMALLEST_TEXT:
        return [whole]
    raise NothingToDraw(
        f"it would fill {math.ceil(pages)} pages. Draw it alone, with trialsim report --chart."
    )


def _tables(spec: Any) -> Iterator[list[dict[str, Any]]]:
    if isinstance(spec, dict):
        for part in spec.values():
            yield from _tables(part)
    elif isinstance(spec, list):
        if spec and isinstance(spec[0], dict):
            yield spec
        for part in spec:
            yield from _tables(part)


def _only(spec: Any, field: str, names: set[str]) -> Any:
    """Without the rows of data that have another name in that field."""
    if isinstance(spec, dict):
        return {key: _only(part, field, names) for key, part in spec.items()}
    if not isinstance(spec, list):
        return spec
    others = (
        each for each in spec if not isinstance(each, dict) or each.get(field) in {None, *names}
    )
    return [_only(each, field, names) for each in others]
