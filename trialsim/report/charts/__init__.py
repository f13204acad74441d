"""One function draws everything. Each module named `*_charts` says what it can draw."""

import functools
import importlib
import inspect
import pkgutil
from collections.abc import Callable
from typing import Any

from trialsim.contract.errors import ScenarioError, listed, unknown
from trialsim.report.charts.drawing import DRAWERS, styled
from trialsim.scenario.titles import title_of
from trialsim.study.results import Results, stored
from trialsim.study.timelines.timing import Timing
from trialsim.study.titled import titled, titled_timing


def chart(subject: object, name: str | None = None, /, **options: Any) -> Any:
    """An Altair chart, which a notebook shows and `.save("x.svg")` or `.save("x.png")` writes.

    `subject` is what `simulate`, `optimize`, `trace` or the like returns. Without a `name` it
    gets its main chart, and a wrong name lists the others. For results: power, overview, design,
    stopping, duration, patients, differences, boundaries, roc, time_split, enrolment, events or
    tornado, and with doses dose_response, allocation or selection. A sweep also has curves and
    heat_map, and `point=` chooses its point for the others. A trace takes `month=`, `view=` and
    `beside=`.
    """
    known = charts_of(subject)
    if not known:
        kinds = sorted(kind.__name__ for kind in DRAWERS)
        raise ScenarioError(
            f"chart cannot draw a {type(subject).__name__}. It draws these: {listed(kinds)}."
        )
    if name is None:
        name = "power" if isinstance(subject, Results) else next(iter(known))
    if name not in known:
        raise ScenarioError(unknown("chart", name, known))
    taken = list(inspect.signature(known[name]).parameters)[1:]
    if unwanted := [option for option in options if option not in taken]:
        mend = f"It takes {listed(taken)}." if taken else "It takes none."
        raise ScenarioError(f"the chart '{name}' has no option '{unwanted[0]}'. {mend}")
    if isinstance(subject, Results):
        options, subject = _by_title(options, subject), titled(subject)
    elif isinstance(subject, Timing):
        subject = titled_timing(subject)
    return styled(known[name](subject, **options))


def _by_title(options: dict[str, Any], results: Results) -> dict[str, Any]:
    """Options name a design or a truth as the scenario does."""
    titles, found = stored(results).manifest.get("titles", {}), dict(options)
    for key in ("design", "truth"):
        if isinstance(options.get(key), str):
            found[key] = title_of(titles, f"{key}s", options[key])
    if isinstance(options.get("truths"), list | tuple):
        found["truths"] = tuple(title_of(titles, "truths", each) for each in options["truths"])
    return found


def charts_of(subject: object) -> dict[str, Callable[..., Any]]:
    _load_drawers()
    return {
        name: drawer
        for kind, drawers in DRAWERS.items()
        if isinstance(subject, kind)
        for name, drawer in drawers.items()
    }


@functools.cache
def _load_drawers() -> None:
    for name in sorted(each.name for each in pkgutil.iter_modules(__path__)):
        if name.endswith("_charts"):
            importlib.import_module(f"{__name__}.{name}")
