"""What a meeting's data say of each arm."""

import math
from typing import Any, NamedTuple

from trialsim.analysis.scores import observed
from trialsim.contract.data import SurvivalData
from trialsim.contract.endpoints import kind_of
from trialsim.contract.look import Look
from trialsim.contract.repeated_data import CountData
from trialsim.contract.subgroups import rows_in
from trialsim.report.cells import View
from trialsim.stats.normal import Z95
from trialsim.teach.student import Meeting


class EffectInterval(NamedTuple):
    """A ratio or a difference, and its 95% limits."""

    value: float
    low: float
    high: float

    def shown(self) -> list[str]:
        digits = decimals(self.high - self.low)
        return [f"{each:z.{digits}f}" for each in self]


def decimals(size: float) -> int:
    """Two, or enough to show two digits of a smaller number."""
    return max(2, 1 - math.floor(math.log10(size))) if size > 0 else 2


def estimate_of(look: Look, arm: str, endpoint: str) -> EffectInterval | None:
    found = observed(look.concurrent(arm), look.plan, endpoint)
    if found is None or not 0 < found.se < math.inf:
        return None
    limits = (found.value + side * Z95 * found.se for side in (0, -1, 1))
    is_ratio = kind_of(look.plan.endpoints[endpoint]).is_ratio
    return EffectInterval(*(math.exp(min(each, 700)) if is_ratio else each for each in limits))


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
    """Every endpoint, since a choice may weigh benefit against harm. One arm goes by stratum."""
    look, data = now.look, now.look.data
    groups = {arm: data.where(data.arm == code) for code, arm in enumerate(look.arms)}
    if len(look.plan.arms) == 1:
        groups |= {name: data.where(rows_in(data.patients, name)) for name in look.plan.strata}
    rows = [["patients", *(f"{len(each.entry):,}" for each in groups.values())]]
    for name, endpoint in look.plan.endpoints.items():
        own = [each[name] for each in groups.values()]
        if isinstance(data[name], SurvivalData):
            rows.append([f"{name}: events", *(f"{each.event.sum():,}" for each in own)])
        elif endpoint.kind == "binary":
            counts = (f"{each.value[each.read].sum():,.0f} of {each.read.sum():,}" for each in own)
            rows.append([name, *counts])
        else:
            levels = (level_of(each) for each in own)
            cells = ("-" if x is None else f"{x:.{decimals(abs(x))}f}" for x in levels)
            rows.append([f"{name}: {level_in_words(look, name)}", *cells])
        if found := [estimate_of(look, arm, name) for arm in look.arms[1:]]:
            told = ("{} ({} to {})".format(*each.shown()) if each else "-" for each in found)
            rows.append([f"{name}: {kind_of(endpoint).effect}", "", *told])
    title = "By arm, with 95% intervals" if len(look.arms) > 1 else "The data"
    return View(title, ["", *groups], rows, 1)
