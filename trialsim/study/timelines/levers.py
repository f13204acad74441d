"""Which operational lever moves the end date most: each is turned down and up, one at a time."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np
import pandas as pd

from trialsim.contract.draws import Draw
from trialsim.contract.errors import Path, ScenarioError
from trialsim.contract.registry import is_built_in, label
from trialsim.scenario import paths
from trialsim.scenario.compiled import compiled
from trialsim.scenario.scenario import Scenario, edited
from trialsim.study.batch import Batch, Cell
from trialsim.study.summary import mean_of
from trialsim.study.timelines.time_split import Tally, TrialEnd, ending_of
from trialsim.study.truth_kinds import kind_of_truth
from trialsim.study.worth import NPV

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
    "regional cap": ["regions.*.cap"],
    "regional minimum": ["regions.*.minimum"],
}
# The keys of built-in processes that are levers.
_OF_PROCESSES = {
    "places at a site": ("site_capacity", "places"),
    "kits at a site": ("drug_supply", "stock"),
    "shipping time": ("drug_supply", "shipping"),
}


@attrs.frozen
class _Scaled:
    draw: Draw
    factor: float

    def quantile(self, u: Any) -> Any:
        return self.factor * np.asarray(self.draw.quantile(u))


def levers_of(scenario: Scenario, measure: str = "duration") -> dict[str, dict[Path, Any]]:
    """The levers that this scenario has, each with its values by place. A zero is no lever."""
    found: dict[str, dict[Path, Any]] = defaultdict(dict)

    def add(lever: str, owner: Any, pattern: str, at: Path) -> None:
        found[lever].update(_values(owner, pattern.split("."), at))

    for lever, patterns in _LEVERS.items():
        for (at, operations), pattern in itertools.product(compiled(scenario).operations, patterns):
            add(lever, operations, pattern, (*at, "operations"))
    for at, operations in compiled(scenario).operations:
        for g, group in enumerate(operations.sites or ()):
            if group.region:
                lever = f"time to open a site in {group.region}"
                add(lever, group, "opens", (*at, "operations", "sites", g))
        for i, process in enumerate(operations.processes or ()):
            for lever, (name, key) in _OF_PROCESSES.items():
                if is_built_in(process) and label(process) == name:
                    add(lever, process, key, (*at, "operations", "processes", i))
    for name, design in scenario.designs.items():
        add("white space", design, "stages.*.white_space", ("designs", name))
    add("an endpoint's own lag", scenario.endpoints, "*.lag", ("endpoints",))
    if measure == NPV:
        add("claim to launch", scenario.value, "filings.*.takes", ("value",))
    return {name: places for name, places in found.items() if places}


def _values(value: Any, steps: list[str], at: Path) -> Iterator[tuple[Path, Any]]:
    if not steps:
        if value is not None and value != 0:
            yield at, value
        return
    for key, part in (paths.children(value) or {}).items():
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


def richest_truth(scenario: Scenario, tallies: list[Tally]) -> list[Tally]:
    """The designs under the team's beliefs, or without those under the truth that is worth most."""

    def rank(truth: str) -> tuple[bool, float]:
        own = [tally for tally in tallies if tally.cell.truth == truth]
        is_drawn = kind_of_truth(scenario, own[0].cell.design, truth) == "drawn"
        return is_drawn, sum(row[NPV] for tally in own for row in tally.rows)

    chosen = max(dict.fromkeys(tally.cell.truth for tally in tallies), key=rank)
    return [tally for tally in tallies if tally.cell.truth == chosen]


def tornado(
    batch: Batch,
    tallies: list[Tally],
    replicates: int,
    change: float,
    advance: Callable[[int], None] = lambda _: None,
    measure: str = "duration",
) -> list[dict[str, Any]]:
    """The mean gain or loss against the tallies' first trials, on the same patients."""
    rows: dict[Cell, list[dict[str, Any]]] = {tally.cell: [] for tally in tallies}
    for lever, places in levers_of(batch.scenario, measure).items():
        turned = {side: _turned(batch, places, 1 + sign * change) for side, sign in SIDES.items()}
        for tally in tallies:
            cell, before = tally.cell, [ending_of(row, measure) for row in tally.rows[:replicates]]
            if any(at[0] != "designs" or at[1] == cell.design for at in places):
                row: dict[str, Any] = {"design": cell.design, "truth": cell.truth, "lever": lever}
                for side, other in turned.items():
                    row |= _shift(side, before, _endings(other, cell, len(before), measure))
                rows[cell].append({**row, "replicates": len(before)})
        advance(1)
    return [row for each in rows.values() for row in sorted(each, key=_swing, reverse=True)]


def _shift(side: str, before: list[TrialEnd], after: list[TrialEnd]) -> dict[str, float]:
    """Any change tips a few trials into stopping at another look, years away. That noise would
    drown the lever's own effect, so the main figure leaves those pairs out.
    """
    pairs = list(zip(before, after, strict=False))
    shifts = pd.Series([new.figure - old.figure for old, new in pairs], dtype=float)
    is_alike = np.array([new.way == old.way for old, new in pairs], np.bool_)
    return mean_of(side, shifts[is_alike]) | mean_of(f"{side}_overall", shifts)


def _turned(batch: Batch, places: dict[Path, Any], factor: float) -> Batch | None:
    """None if no scenario can be so, as with a chance of dropout above 1."""
    try:
        changes = {at: scaled(value, factor) for at, value in places.items()}
        return Batch(edited(batch.scenario, changes), batch.job)
    except ScenarioError:
        return None


def _endings(batch: Batch | None, cell: Cell, replicates: int, measure: str) -> list[TrialEnd]:
    """Empty if a plugin fails, which is no error: the user never asked for these operations."""
    if batch is None:
        return []
    try:
        trials = (batch.trial(cell, replicate, rows_only=True) for replicate in range(replicates))
        return [ending_of(trial.result(), measure) for trial in trials]
    except ScenarioError:
        return []


def _swing(row: dict[str, Any]) -> float:
    return float(np.ptp(np.nan_to_num([0.0, row["less"], row["more"]])))
