"""A chart as SVG text, without the digits and attributes that nobody can see."""

import re
from typing import Any

import vl_convert

from trialsim.report.charts.drawing import FONT
from trialsim.report.charts.renderer import require_renderer

_FONT = f' font-family="{FONT}"'  # said once, for all the text
_TAG = re.compile(r"<[^>]*>")  # Vega escapes angle brackets in text, so these are its own
_EMPTY = re.compile(r'<path class="(?:background|foreground)"(?:(?! stroke=| fill=)[^>])*/>')
_UNSEEN = re.compile(r' (?:class|role|pointer-events|aria-[a-z]+)="[^"]*"')
_GEOMETRY = re.compile(r' (?:d|transform|x2|y2)="[^"]*"')


def svg_of(chart: Any) -> str:
    svg = _EMPTY.sub("", svg_of_spec(chart.to_dict(validate=False)))
    return _TAG.sub(_shorter, svg).replace("<svg", "<svg" + _FONT, 1)


def svg_of_spec(spec: dict[str, Any]) -> str:
    """Whole, with the roles and labels that a page's screen reader needs."""
    require_renderer()
    return vl_convert.vegalite_to_svg(spec, allowed_base_urls=[])


def _shorter(tag: re.Match[str]) -> str:
    return _GEOMETRY.sub(_to_tenths, _UNSEEN.sub("", tag[0].replace(_FONT, "")))


def _to_tenths(attribute: re.Match[str]) -> str:
    """Round its coordinates to a tenth of a pixel."""
    return re.sub(r"\d+\.\d\d+(?![\de])", lambda n: f"{round(float(n[0]), 1):g}", attribute[0])
