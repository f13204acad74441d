"""A run's tables, as CSV files that a spreadsheet opens safely."""

import functools
import os
import re
import shutil
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from trialsim import activity
from trialsim.files.csv_text import with_apostrophe
from trialsim.files.endings import require_folder_name
from trialsim.files.writing import whole_file, write_together
from trialsim.study.compare import compare
from trialsim.study.recorded import has_recorded
from trialsim.study.results import Results, stored


def tables_of(results: Results) -> dict[str, pd.DataFrame]:
    """Those that this run has anything to put in."""
    found = {"summary": results.summary(), "by_look": results.by_look()}
    found["by_hypothesis"] = results.by_hypothesis()
    if len(results.manifest["designs"]) > 1:
        found["differences"] = compare(results)
    if stored(results).appendix() is not None:
        found["decision_table"] = results.decision_table()
    found |= {"estimation": results.estimation(), "observers": results.observers()}
    return {name: table for name, table in found.items() if len(table)} | program_tables(results)


def program_tables(results: Results) -> dict[str, pd.DataFrame]:
    """Those of its value, its regions and what was recorded, if the run has them."""
    found = {"value": results.value(), "by_region": results.by_region()}
    found["effects_by_look"] = results.effects_by_look()
    if has_recorded(results.manifest):
        found["recorded"] = results.recorded()
    return {name: table for name, table in found.items() if len(table)}


@activity.doing("Writing the tables")
def export_tables(results: Results, path: str | os.PathLike[str], *, rows: bool = False) -> None:
    """Write each summary table as a CSV file, in the folder `path`.

    With `rows`, the tables of single trials go too. No file is overwritten. Text that a
    spreadsheet would run as a formula gets an apostrophe first.
    """
    require_folder_name(path, "the tables")
    tables = tables_of(results)
    if rows:
        for name in ("trials", "looks", "claims", "estimates", "tests"):
            tables[name] = getattr(results, name)
    files = {Path(path) / f"{name}.csv": table for name, table in tables.items()}
    write_together({file: functools.partial(put_csv, table) for file, table in files.items()})


def write_csv(table: pd.DataFrame, file: Path) -> None:
    # pandas compresses a file by its name's ending, which the hidden path does not have.
    with whole_file(file) as part, tempfile.TemporaryDirectory() as folder:
        put_csv(table, named := Path(folder) / file.name)
        shutil.copyfile(named, part)


def put_csv(table: pd.DataFrame, part: Path) -> None:
    safe = table.copy()
    for column in (c for c in table if not pd.api.types.is_numeric_dtype(table[c])):
        safe[column] = table[column].astype(object).map(_as_text)
    # With a byte-order mark, Excel reads it as UTF-8.
    safe.rename(columns=_as_text).to_csv(part, index=False, encoding="utf-8-sig")


def _as_text(value: Any) -> Any:
    if isinstance(value, list):
        value = " ".join(map(str, value))
    if not isinstance(value, str):
        return value
    # A lone carriage return would be written without quotes, and start a new row.
    return with_apostrophe(re.sub(r"\r\n?", "\n", value))
