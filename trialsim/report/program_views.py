"""The tables of a program's value, its regions, and what its processes and rules recorded."""

from collections.abc import Iterator
from operator import itemgetter

import numpy as np
import pandas as pd

from trialsim.report.cells import Cell, Row, View, chance, estimate, money_unit, plain
from trialsim.report.views import Views
from trialsim.study import wording
from trialsim.study.recorded import has_recorded


def value(views: Views) -> Iterator[View]:
    table = views.results.value()
    if len(table):
        title, cells = worth_cells(table, views.run["currency"])
        yield views.view(title, table, cells)


def worth_cells(table: pd.DataFrame, currency: str) -> tuple[str, dict[str, Cell]]:
    """The title and the cells of a table with the columns of `Results.value`."""
    unit, name = money_unit(table[["npv", "discounted_cost"]], currency)
    return f"Expected net present value, in {name}, and what would add to it", {
        "npv": estimate("npv", 1, unit=unit),
        "costs": estimate("discounted_cost", 1, unit=unit),
        "launches": estimate("launch_chance", 3),
        "first in month": estimate("launch", 1),
        "a month sooner": estimate("month_worth", 2, unit=unit, sign="+"),
        "a point of power": estimate("point_worth", 2, unit=unit, sign="+"),
    }


def regions(views: Views) -> Iterator[View]:
    table = views.results.by_region()
    if len(table):
        cells = {"patients": estimate("patients", 0), "their share": plain("patient_share", ".1%")}
        cells |= {"share of information": plain("information_share", ".1%")}
        cells |= {"effect": estimate("effect", 3), "consistent": views.chance("consistent")}
        cells["if success"] = chance("consistent_if_success", 3, itemgetter("successes"))
        title = "Regions at the last look: consistent is keeping half of the overall effect"
        if table["endpoint"].nunique() > 1:
            yield views.view(title, table, cells, "endpoint", "region")
        else:
            yield views.view(f"{title} on {table['endpoint'].iloc[0]}", table, cells, "region")


def recorded(views: Views) -> Iterator[View]:
    """The processes' figures, and those keywords that say how a rule changed the trial."""
    designs = views.run["designs"]
    if not has_recorded(views.run):
        return
    table = views.results.recorded()
    pairs = zip(table["design"], table["figure"], strict=True)
    is_amendment = np.array([name in designs[design]["summarised"] for design, name in pairs], bool)
    table = table[table["look"].isna() | is_amendment]
    if len(table):
        cells: dict[str, Cell] = {"mean": _mean, "in trials": plain("trials", ",")}
        labels = ("look", "figure") if table["look"].notna().any() else ("figure",)
        yield views.view("What processes and rules recorded", table, cells, *labels)


def _mean(row: Row) -> str:
    if row["figure"].rpartition(".")[2] == "is_met":
        return wording.chance(row["mean"], row["mean_se"], row["trials"], 3)
    return estimate("mean", 1)(row)


def effects_by_look(views: Views) -> Iterator[View]:
    table = views.results.effects_by_look()
    table = table[table["method"].isna() & table["subgroup"].isna()]
    if len(table):
        table = table.assign(
            effect_on=table["endpoint"] + " " + table["scale"].str.replace("_", " ")
        )
        cells = {
            "expected": estimate("effect", 3),
            "in 80% of trials": _middle,
            "trials": plain("trials", ","),
        }
        several = table.duplicated(["design", "truth", "look", "effect_on", "arm"]).any()
        labels = ["look", "effect_on"]
        if several and table["rule"].nunique() > 1:
            labels.append("rule")
        if len(views.run["arms"]) > 2:
            labels.append("arm")
        title = "The effect that is observed at each look, in the trials that reach it"
        yield views.view(title, table, cells, *labels)


def _middle(row: Row) -> str:
    return "-" if pd.isna(row["effect"]) else f"{row['effect_q10']:.3g} to {row['effect_q90']:.3g}"
