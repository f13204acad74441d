"""The classroom's pages as HTML, in which text stays text and each chart is a picture."""

import base64
import functools
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import altair as alt
import jinja2
from markupsafe import Markup

from trialsim.contract.errors import ScenarioError
from trialsim.report.charts.svg import svg_of
from trialsim.report.html_files import templates
from trialsim.teach import trial_views
from trialsim.teach.classroom import Visit
from trialsim.teach.page import Answer, GamePage, Lesson, TrialPage


class Picture(NamedTuple):
    source: str
    words: str  # for a screen reader
    width: int


def controls(visit: Visit) -> str:
    """The whole page but its answer, which it then asks for."""
    page = visit.page
    return filled(
        "classroom.html",
        visit=visit,
        page=page,
        views=trial_views.VIEWS if isinstance(page, TrialPage) else {},
        is_lesson=isinstance(page, Lesson),
        is_game=isinstance(page, GamePage),
    )


def shown(answer: Callable[[], Answer]) -> Markup:
    """The answer, or the sentence that says why these settings have none."""
    try:
        return as_html(answer())
    except ScenarioError as error:
        return Markup(_macros().problem(str(error)))


def as_html(answer: Answer) -> Markup:
    pictures = [[_picture(chart) for chart in row] for row in answer.charts]
    return Markup(_macros().answer(answer, pictures))


def filled(template: str, **contents: Any) -> str:
    return _templates().get_template(template).render(contents)


def _picture(chart: Any) -> Picture:
    svg = svg_of(chart)
    source = "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()
    words = chart.description if chart.title is alt.Undefined else chart.title["text"]
    width = re.findall(r'width="(\d+)', svg)[0]
    return Picture(source, words, int(width))


@functools.cache
def _templates() -> jinja2.Environment:
    return templates("trialsim.teach")


def _macros() -> Any:
    return _templates().get_template("screen.html").module
