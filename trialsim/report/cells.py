"""A table as people read it, and the ways in which its cells show a figure."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from trialsim.study import wording

Row = Mapping[str, Any]
Cell = Callable[[Row], str]


class View(NamedTuple):
    title: str
    headers: list[str]
    rows: list[list[str]]
    labels: int  # how many columns, from the left, are names and not numbers
    prose: bool = False  # the other columns hold words too


def estimate(key: str, digits: int, *, unit: float = 1.0, sign: str = "") -> Cell:
    def cell(row: Row) -> str:
        if pd.isna(row.get(key)):
            return "-"
        return wording.with_error(row[key] / unit, _error(row, key) / unit, digits, sign)

    return cell


def chance(key: str, digits: int, trials: int | Callable[[Row], int]) -> Cell:
    """A share of so many trials."""

    def cell(row: Row) -> str:
        if pd.isna(row.get(key)):
            return "-"
        count = trials(row) if callable(trials) else trials
        return wording.chance(row[key], _error(row, key), count, digits)

    return cell


def gain_in_success(row: Row) -> str:
    if row["success"] or row["success_se"] > 0:
        return estimate("success", 3, sign="+")(row)
    limit, places = wording.unseen(row["replicates"], 3)
    return f"+0.000 (<{limit:.{places}f})"


def _error(row: Row, key: str) -> float:
    error = row.get(f"{key}_se", math.nan)
    return math.nan if pd.isna(error) else float(error)


def plain(key: str, form: str = "") -> Cell:
    def cell(row: Row) -> str:
        value = row.get(key)
        if pd.isna(value):
            return "-"
        return format(value, form or ("g" if isinstance(value, float) else ""))

    return cell


def money_unit(amounts: pd.DataFrame, currency: str) -> tuple[float, str]:
    """Millions if any amount is that large, and the unit's name."""
    return (1e6, f"M {currency}") if amounts.abs().max(axis=None) >= 1e6 else (1.0, currency)
