"""What a meeting's data say of each arm."""

import math
from typing import Any, NamedTuple

from trialsim.analysis.scores import observed
from trialsim.contract.data import SurvivalData
from trialsim.contract.endpoints import kind_of
from trialsim.contract.look import Look
from trialsim.contract.repeated_data import CountData
from trialsim.report.cells import Z95, View
from trialsim.teach.student import Meeting


class Interval(NamedTuple):
    """A ratio or a difference, and its 95% limits."""

    value: float
    low: float
    high: float


def estimate_of(look: Look, arm: str, endpoint: str) -> Interval | None:
    found = observed(look.concurrent(arm), look.plan, endpoint)
    if found is None or not 0 < found.se < math.inf:
        return None
    limits = (found.value + side * Z95 * found.se for side in (0, -1, 1))
    is_ratio = kind_of(look.plan.endpoints[endpoint]).is_ratio
    return Interval(*(math.exp(min(each, 700)) if is_ratio else each for each in limits))


def level_of(data: Any) -> float | None:
    """One arm's events in a year, or the mean of its readings."""
    if isinstance(data, CountData):
        return 12 * data.count.sum() / data.exposure.sum() if data.exposure.any() else None
    return float(data.value[data.read].mean()) if data.read.any() else None


def level_in_words(look: Look, endpoint: str) -> str:
    return {"binary": "share", "count": "events a year"}.get(
        str(look.plan.endpoints[endpoint].kind), "mean"
    )


def by_arm(now: Meeting) -> View:
    """Every endpoint, since a choice may weigh benefit against harm."""
    look = now.look
    arms = [look.data.where(look.data.arm == code) for code in range(len(look.arms))]
    rows = [["patients", *(f"{len(each.entry):,}" for each in arms)]]
    for name, endpoint in look.plan.endpoints.items():
        if isinstance(look.data[name], SurvivalData):
            rows.append([f"{name}: events", *(f"{each[name].event.sum():,}" for each in arms)])
        else:
            levels = (level_of(each[name]) for each in arms)
            cells = ("-" if level is None else f"{level:.2f}" for level in levels)
            rows.append([f"{name}: {level_in_words(look, name)}", *cells])
        if found := [estimate_of(look, arm, name) for arm in look.arms[1:]]:
            told = (f"{e.value:z.2f} ({e.low:z.2f} to {e.high:z.2f})" if e else "-" for e in found)
            rows.append([f"{name}: {kind_of(endpoint).effect}", "", *told])
    return View("By arm, with 95% intervals", ["", *look.arms], rows, 1)
