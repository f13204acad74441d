"""A run's tables, as CSV files that a spreadsheet opens safely."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from trialsim.files.writing import refuse_existing, writing
from trialsim.study.compare import compare
from trialsim.study.results import Results

_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def tables_of(results: Results) -> dict[str, pd.DataFrame]:
    """Those that this run has anything to put in."""
    found = {"summary": results.summary(), "by_look": results.by_look()}
    if len(results.manifest["designs"]) > 1:
        found["differences"] = compare(results)
    if results._appendix() is not None:
        found["decision_table"] = results.decision_table()
    found |= {"estimation": results.estimation(), "observers": results.observers()}
    return {name: table for name, table in found.items() if len(table)}


def export_tables(results: Results, path: str | os.PathLike[str], *, rows: bool = False) -> None:
    """Write each summary table as a CSV file, in the folder `path`.

    With `rows`, the tables of single trials go too. No file is overwritten. Text that a
    spreadsheet would run as a formula gets an apostrophe first.
    """
    tables = tables_of(results)
    for name in ("trials", "looks", "claims", "estimates") * rows:
        tables[name] = getattr(results, name)
    files = {name: Path(path) / f"{name}.csv" for name in tables}
    refuse_existing(*files.values())
    with writing(path):
        Path(path).mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        write_csv(table, files[name])


def write_csv(table: pd.DataFrame, file: Path) -> None:
    safe = table.copy()
    for column in (c for c in table if not pd.api.types.is_numeric_dtype(table[c])):
        safe[column] = table[column].astype(object).map(_as_text)
    with writing(file):  # with a byte-order mark, Excel reads it as UTF-8
        safe.rename(columns=_as_text).to_csv(file, index=False, mode="x", encoding="utf-8-sig")


def _as_text(value: Any) -> Any:
    if isinstance(value, list):
        return " ".join(map(str, value))
    risky = isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA)
    return f"'{value}" if risky else value
