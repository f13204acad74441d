"""Which operational lever moves the end date most: each is turned down and up, one at a time."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np
import pandas as pd

from trialsim.contract.draws import Draw, Floats
from trialsim.contract.errors import Path, ScenarioError
from trialsim.scenario import paths
from trialsim.scenario.compiled import compiled
from trialsim.scenario.scenario import Scenario, edited
from trialsim.study.batch import Batch, Cell
from trialsim.study.summary import mean_of
from trialsim.study.timelines.time_split import Tally, ending_of
from trialsim.study.timelines.trace import course_of

CHANGE = 0.25
SIDES = {"less": -1, "more": 1}
COLUMNS = ["design", "truth", "lever", "replicates"]
COLUMNS += [side + key for side in SIDES for key in ("", "_se", "_overall", "_overall_se")]
# Each lever's places in the operations, wherever those are given. `*` is every item or name.
_LEVERS = {
    "number of sites": ["sites.*.count"],
    "recruitment rate": ["sites.*.rate", "accrual.rate"],
    "length of accrual": ["accrual.over"],
    "time to open a site": ["sites.*.opens"],
    "ramp-up": ["ramp_up"],
    "screen failures": ["screening.failure"],
    "screening time": ["screening.takes"],
    "dropout": [f"dropout.{at}{k}" for at in ("", "endpoints.*.") for k in ("probability", "rate")],
    "time to dropout": ["dropout.time", "dropout.endpoints.*.time"],
    "scan interval": ["scans.every"],
    "contact interval": ["contacts.every"],
    "reporting lag": ["reporting_lag"],
    "cut-off to lock": ["dsmb.lock"],
    "lock to meeting": ["dsmb.meeting"],
    "meeting to action": ["dsmb.action"],
    "meeting interval": ["dsmb.every"],
}


@attrs.frozen
class _Scaled:
    draw: Draw
    factor: float

    def quantile(self, u: Any) -> Any:
        return self.factor * np.asarray(self.draw.quantile(u))


def levers_of(scenario: Scenario) -> dict[str, dict[Path, Any]]:
    """The levers that this scenario has, each with its values by place. A zero is no lever."""
    found: dict[str, dict[Path, Any]] = {name: {} for name in (*_LEVERS, "white space")}
    for at, operations in compiled(scenario).operations:
        for name, patterns in _LEVERS.items():
            for pattern in patterns:
                found[name].update(_values(operations, pattern.split("."), (*at, "operations")))
    for name, design in scenario.designs.items():
        steps = ["stages", "*", "white_space"]
        found["white space"].update(_values(design, steps, ("designs", name)))
    return {name: places for name, places in found.items() if places}


def _values(value: Any, steps: list[str], at: Path) -> Iterator[tuple[Path, Any]]:
    if not steps and value is not None and value != 0:
        yield at, value
    for key, part in (paths.children(value) or {}).items() if steps else ():
        if steps[0] in ("*", key):
            yield from _values(part, steps[1:], (*at, key))


def scaled(value: Any, factor: float) -> Any:
    if isinstance(value, Mapping):
        return {key: scaled(each, factor) for key, each in value.items()}
    if isinstance(value, tuple):
        return [scaled(each, factor) for each in value]
    if isinstance(value, int):
        return max(round(value * factor), 1)
    return value * factor if isinstance(value, float) else _Scaled(value, factor)


def slowest_truth(tallies: list[Tally]) -> list[Tally]:
    """The designs under the truth in which trials last longest, which is the one to plan for."""
    months: dict[str, float] = {}
    for tally in tallies:
        months[tally.cell.truth] = months.get(tally.cell.truth, 0) + sum(tally.durations)
    slowest = max(months, key=months.__getitem__)
    return [tally for tally in tallies if tally.cell.truth == slowest]


def tornado(
    batch: Batch,
    tallies: list[Tally],
    replicates: int,
    change: float,
    advance: Callable[[int], None] = lambda _: None,
) -> list[dict[str, Any]]:
    """The mean months gained or lost against the tallies' first trials, on the same patients."""
    rows: dict[Cell, list[dict[str, Any]]] = {tally.cell: [] for tally in tallies}
    for lever, places in levers_of(batch.scenario).items():
        turned = {side: _turned(batch, places, 1 + sign * change) for side, sign in SIDES.items()}
        for tally in tallies:
            cell, before = tally.cell, np.array(tally.endings[:replicates])
            if any(at[0] == "operations" or at[1] == cell.design for at in places):
                row: dict[str, Any] = {"design": cell.design, "truth": cell.truth, "lever": lever}
                for side, other in turned.items():
                    row |= _shift(side, before, _endings(other, cell, len(before)))
                rows[cell].append({**row, "replicates": len(before)})
        advance(1)
    return [row for each in rows.values() for row in sorted(each, key=_swing, reverse=True)]


def _shift(side: str, before: Floats, after: Floats) -> dict[str, float]:
    """Any change tips a few trials into stopping at another look, years away. That noise would
    drown the lever's own effect, so the main figure leaves those pairs out.
    """
    months, looks = (after - before).T
    shifts = pd.Series(months)
    return mean_of(side, shifts[looks == 0]) | mean_of(f"{side}_overall", shifts)


def _turned(batch: Batch, places: dict[Path, Any], factor: float) -> Batch | None:
    """None if no scenario can be so, as with a chance of dropout above 1."""
    try:
        changes = {at: scaled(value, factor) for at, value in places.items()}
        return Batch(edited(batch.scenario, changes), batch.job)
    except ScenarioError:
        return None


def _endings(batch: Batch | None, cell: Cell, replicates: int) -> Floats:
    """All NaN if a plugin fails on these operations, which nobody asked it to run on."""
    unknown, endings = np.full((replicates, 2), np.nan), []
    if batch is None:
        return unknown
    for replicate in range(replicates):
        try:
            trial = batch.trial(cell, replicate)
        except ScenarioError:
            return unknown
        endings.append(ending_of(course_of(trial)))
    return np.array(endings)


def _swing(row: dict[str, Any]) -> float:
    return float(np.ptp(np.nan_to_num([0.0, row["less"], row["more"]])))
