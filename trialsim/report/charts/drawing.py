"""What all charts share: the palette, the style, and the register of what can be drawn."""

from collections.abc import Callable
from typing import Any, TypeVar

import altair as alt
import pandas as pd

from trialsim.contract.errors import ScenarioError
from trialsim.contract.inert import inert
from trialsim.stats.normal import Z95

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#000000", "#D55E00", "#56B4E9", "#F0E442"]
OUTCOMES = {"success": "#0072B2", "futility": "#D55E00", "inconclusive": "#999999"}
SHAPES = ["circle", "square", "triangle-up", "diamond", "cross", "triangle-down"]
DASHES = [[1, 0], [6, 3], [2, 2], [8, 2, 2, 2], [12, 4], [1, 4]]
FONT = "Helvetica, Arial, Liberation Sans, sans-serif"

Drawer = TypeVar("Drawer", bound=Callable[..., Any])
DRAWERS: dict[type, dict[str, Callable[..., Any]]] = {}


class NothingToDraw(ScenarioError):
    pass


def draws(kind: type, name: str) -> Callable[[Drawer], Drawer]:
    """Let `trialsim.chart(subject, name, **options)` call this function for objects of a kind.

    It goes in a module of this package whose name ends in `_charts`, where `chart` finds it.
    The function takes the object and keyword-only options, and returns a chart without `styled`.
    A kind's first chart is its default.
    """

    def register(drawer: Drawer) -> Drawer:
        DRAWERS.setdefault(kind, {})[name] = drawer
        return drawer

    return register


def styled(chart: Any) -> Any:
    """Apply the common style. This comes last, since Altair cannot layer or join the result."""
    return _with_inert_text(
        chart.configure(background="white", font=FONT)
        .configure_axis(labelFontSize=12, titleFontSize=12, gridColor="#eeeeee", labelLimit=260)
        .configure_header(labelFontSize=13, labelFontWeight="bold", title=None, labelLimit=260)
        .configure_legend(
            labelFontSize=12, titleFontSize=12, orient="top", labelLimit=400, columns=4
        )
        .configure_view(stroke="#dddddd")
    )


def _with_inert_text(chart: Any) -> Any:
    """A control character in a name is not allowed in SVG, and aborts the renderer."""
    spec = chart.to_dict(validate=False)
    safe = _inert(spec)
    return chart if safe == spec else alt.Chart.from_dict(safe)


def _inert(spec: Any) -> Any:
    if isinstance(spec, dict):
        return {key: _inert(value) for key, value in spec.items()}
    if isinstance(spec, list):
        return [_inert(item) for item in spec]
    return inert(spec) if isinstance(spec, str) else spec


def heading(text: str, subtitle: str | list[str]) -> Any:
    return alt.Title(text, subtitle=subtitle, anchor="start", fontSize=15, subtitleFontSize=12)


def inline(frame: pd.DataFrame, *columns: str) -> Any:
    """A chart's data, to which Altair's limit on rows does not apply."""
    kept = frame[list(columns)].astype(object)
    return {"values": kept.where(kept.notna(), None).to_dict("records")}


def with_interval(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """With a column as `value`, and its 95% limits as `low` and `high`, exact if it has them."""
    half = Z95 * frame[f"{name}_se"].fillna(0)
    low, high = frame[name] - half, frame[name] + half
    low, high = frame.get(f"{name}_lower", low), frame.get(f"{name}_upper", high)
    return frame.assign(value=frame[name], low=low, high=high)


def cycled(names: list[str], marks: list[Any]) -> Any:
    return alt.Scale(domain=names, range=[marks[i % len(marks)] for i in range(len(names))])


def by_colour(field: str, names: list[str], title: str | None = None) -> dict[str, Any]:
    """Shape as well as colour, so that a page printed in grey still reads."""
    return {
        "color": alt.Color(f"{field}:N", scale=cycled(names, COLOURS), title=title),
        "shape": alt.Shape(f"{field}:N", scale=cycled(names, SHAPES), title=title),
    }


def panels(layers: Any, data: Any, names: list[str], field: str = "truth", columns: int = 2) -> Any:
    facet = alt.Facet(f"{field}:N", sort=names, title=None)
    return layers.facet(facet=facet, data=data, columns=columns)
