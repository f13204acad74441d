"""One function draws everything. Each module named `*_charts` says what it can draw."""

import functools
import importlib
import inspect
import pkgutil
from collections.abc import Callable
from typing import Any

from trialsim.contract.errors import ScenarioError, listed, unknown
from trialsim.report.charts.drawing import DRAWERS, styled


def chart(subject: object, name: str | None = None, /, **options: Any) -> Any:
    """An Altair chart, which a notebook shows and `.save("x.svg")` or `.save("x.png")` writes.

    `subject` is what `simulate`, `optimize`, `trace` or the like returns. Without a `name` it
    gets its main chart, and a wrong name lists the others. For results: power, stopping,
    duration, patients, differences, boundaries, roc, time_split, enrolment, events or tornado, and
    with doses dose_response, allocation or selection; in a sweep, `point=` chooses the point. A
    trace takes `month=`, `view=` and `beside=`.
    """
    known = charts_of(subject)
    if not known:
        kinds = sorted(kind.__name__ for kind in DRAWERS)
        raise ScenarioError(
            f"chart cannot draw a {type(subject).__name__}. It draws these: {listed(kinds)}."
        )
    name = next(iter(known)) if name is None else name
    if name not in known:
        raise ScenarioError(unknown("chart", name, known))
    taken = list(inspect.signature(known[name]).parameters)[1:]
    for option in (option for option in options if option not in taken):
        mend = f"It takes {listed(taken)}." if taken else "It takes none."
        raise ScenarioError(f"the chart '{name}' has no option '{option}'. {mend}")
    return styled(known[name](subject, **options))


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
    # Results' own charts first, so that their default stays `power`.
    names = sorted(each.name for each in pkgutil.iter_modules(__path__))
    for name in ("result_charts", *names):
        if name.endswith("_charts"):
            importlib.import_module(f"{__name__}.{name}")
