"""The timeline as one HTML file, with a slider and nothing to fetch."""

import contextlib
import importlib.metadata
import os
from pathlib import Path
from typing import Any

import vl_convert
from markupsafe import Markup

from trialsim import activity
from trialsim.contract.errors import ScenarioError
from trialsim.engine.rows import Row
from trialsim.engine.setup import counted_at
from trialsim.files.writing import whole_file
from trialsim.report.charts.drawing import styled
from trialsim.report.charts.renderer import require_renderer
from trialsim.report.charts.timeline_charts import drawn, framed
from trialsim.report.html_files import write_page
from trialsim.study import arguments, wording
from trialsim.study.timelines.timeline import VIEWS, Timeline
from trialsim.study.timelines.trace import Trace, traced


@activity.doing("Drawing the timeline")
def write_timeline(
    trace: Trace,
    path: str | os.PathLike[str],
    *,
    beside: Trace | None = None,
    month: float | str | None = None,
    view: str = "truth",
) -> None:
    """Write a page on which a slider moves through the trial, and through another `beside` it.

    It opens at `month`, by default the end, on the `view` of truth, dsmb or sponsor. It replaces
    an earlier timeline at that path, and no other file.
    """
    view = arguments.one_of("view", view, VIEWS)
    frame = framed(trace, beside, list(VIEWS), month)

    def contents() -> dict[str, Any]:
        return {
            "name": traced(trace).name,
            "timelines": frame.timelines,
            "start": traced(trace).start,
            "date": wording.calendar,
            "counted": _counted,
            "views": VIEWS,
            "view": view,
            "month": frame.month,
            "stops": frame.stops.tolist(),
            "milestones": frame.milestones.tolist(),
            "spec": styled(drawn(frame, view)).to_dict(),
            "vega": Markup(_vega()),
        }

    write_page(path, "timeline", contents)


def _counted(timeline: Timeline, row: Row) -> str:
    """What a look counted, since looks may count different things."""
    course = timeline.course
    endpoint = counted_at(course.plan.look(row["look"]), course.plan.endpoints)
    unit = course.endpoints[endpoint].counted
    return f"{row[unit]:,} {endpoint} {unit}"


def _vega() -> str:
    """Vega's own script. Bundling it takes seconds, so the user's cache folder keeps it."""
    try:
        home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
        folder = Path(home or Path.home() / ".cache") / "trialsim"
    except RuntimeError:  # there is no home folder
        return _bundled()
    file = folder / f"vega-{importlib.metadata.version('vl-convert-python')}.js"
    with contextlib.suppress(OSError, UnicodeError):
        if "vegaEmbed" in (script := file.read_text("utf-8"))[-200:]:  # so it is whole
            return script
    script = _bundled()
    with contextlib.suppress(OSError, ScenarioError):
        folder.mkdir(parents=True, exist_ok=True)
        with whole_file(file, replace=True) as part:
            part.write_bytes(script.encode())
    return script


def _bundled() -> str:
    require_renderer()
    return vl_convert.javascript_bundle(None)  # type: ignore[arg-type]  # the default snippet
