"""Each design's highest chance of a false claim in a run, and whether that meets its target."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import pandas as pd

from trialsim.report.cells import Row
from trialsim.stats import binomial_interval
from trialsim.study.audit import verdict
from trialsim.study.manifest import Manifest

Standing = Literal["meets", "unclear", "above", "no target"]


class WorstError(NamedTuple):
    row: Row  # of the summary
    column: str
    target: float | None
    standing: Standing
    is_highest: bool = True

    @property
    def chance(self) -> float:
        return float(self.row[self.column])


def column_of(run: Manifest, measure: str = "false_claim") -> str:
    """With non-binding stops ignored, if the run has that."""
    return f"binding_{measure}" if run["also_ignore_non_binding"] else measure


def worst_errors(summary: pd.DataFrame, run: Manifest) -> dict[str, WorstError]:
    """Of the designs that could make a false claim under some truth that was run."""
    found = {}
    for design, rows in summary.groupby("design", sort=False):
        if errors := list(_errors(rows, run["designs"][design], run)):
            worst = max(errors, key=_badness)
            is_highest = worst.chance == max(each.chance for each in errors)
            found[str(design)] = worst._replace(is_highest=is_highest)
    return found


def _errors(rows: pd.DataFrame, design: Row, run: Manifest) -> Iterator[WorstError]:
    """The highest of many chances is high by luck, so the lower limit allows for their number."""
    nulls = []
    for row in rows.to_dict("records"):
        point = row.get("point", 0)
        aim = design["errors"][point] if "errors" in design else {}  # 0.1.0 recorded none
        column = column_of(run, aim.get("of", "false_claim"))
        declared = design["hypotheses"][point] if "hypotheses" in design else []
        is_null = row["success_is"] == "type I error"
        if column.endswith("false_claim"):
            is_null |= any(each["true"][row["truth"]] is False for each in declared)
            is_null |= row[column] > 0 and row["success_is"] != "assurance"
        if is_null and pd.notna(row[column]):
            nulls.append((row, column, aim.get("target")))
    for row, column, target in nulls:
        count, trials = round(row[column] * row["replicates"]), row["replicates"]
        lower = binomial_interval(count, trials, level=1 - 0.05 / len(nulls)).lower
        standing: Standing = "no target"
        if target is not None:
            holds = verdict.holds(lower, row[f"{column}_upper"], target)
            if holds is None:
                standing = "unclear"
            elif holds and lower <= target:  # the audit alone would tolerate a tenth more
                standing = "meets"
            else:
                standing = "above"
        yield WorstError(row, column, target, standing)


def _badness(error: WorstError) -> tuple[int, float]:
    return {"above": 2, "unclear": 1}.get(error.standing, 0), error.chance / (error.target or 1)
