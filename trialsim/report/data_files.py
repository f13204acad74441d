"""Writes a simulated trial's data cut in the forms that `read_data` takes."""

import functools
import io
import os
import re
import warnings
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from trialsim import activity
from trialsim.contract.errors import ScenarioError, ScenarioWarning
from trialsim.files.text import TooLarge
from trialsim.files.writing import write_together
from trialsim.live.calendar import When
from trialsim.live.random_key import RandomKey
from trialsim.live.readers import files
from trialsim.live.readers.columns import Mapped
from trialsim.live.readers.extras import optional
from trialsim.live.simulated import Simulated
from trialsim.report.tables import put_csv
from trialsim.scenario.scenario import Scenario
from trialsim.study import arguments

LAYOUTS = ("dates", "durations", "adam")
ENDINGS = (".csv", ".xlsx", ".parquet", ".xpt")

# The columns that hold the user's names.
_NAMED = ("arm", "trt01p", "stratum", "region", "random_key")
# A workbook spells as _x000B_ what XML cannot hold, and so must also disguise such a spelling.
_NOT_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


Tables = Mapping[str, pd.DataFrame]  # by name


@activity.doing("Writing the data")
def export_data(
    scenario: Scenario,
    path: str | os.PathLike[str],
    *,
    design: str | None = None,
    truth: str | None = None,
    replicate: int = 0,
    seed: int = 1,
    look: int | str | None = None,
    month: When | None = None,
    layout: str = "dates",
    blinded: bool = False,
    ignore_non_binding: bool = False,
) -> list[Path]:
    """Write one replicate's data at a `look`, by default its last, or as known in a `month`.

    The path ends in .csv, .xlsx, .parquet or .xpt. The layout `dates` is in whole days, and
    `durations` keeps every digit. For `adam`, cut.xpt means adsl.xpt and adtte.xpt in the folder
    cut, and a workbook gets a sheet for each. No file is overwritten, and a name that the kind of
    file cannot hold is refused. Gives the files written.
    """
    scenario, file = arguments.a_scenario(scenario), Path(path)
    layout = arguments.one_of("layout", layout, LAYOUTS)
    ending = arguments.one_of("file ending", file.suffix.lower(), ENDINGS)
    if look is not None and month is not None:
        raise ScenarioError("a look and a month each set the cut-off. Give one of them.")
    key = RandomKey(
        arguments.whole_number("seed", seed, 0),
        arguments.whole_number("replicate", replicate, 0),
        arguments.one_of("truth", truth, scenario.truths),
    )
    design = arguments.one_of("design", design, scenario.designs)
    trial = Simulated.of(scenario, design, key, look, month, ignore_non_binding)
    tables = getattr(trial._replace(cut=trial.cut.blinded()) if blinded else trial, layout)()
    contents = {file: tables}
    if layout == "adam" and ending != ".xlsx":
        folder = file.with_suffix("")
        contents = {folder / f"{name}{ending}": {name: table} for name, table in tables.items()}
    if not file.absolute().parent.is_dir():
        raise ScenarioError(f"{file}: there is no such folder. Check the path.")
    write_together({each: functools.partial(_put, own, each) for each, own in contents.items()})
    return list(contents)


def _put(tables: Tables, file: Path, part: Path) -> None:
    """Fills `part`, which is to become `file`."""
    name, table = next(iter(tables.items()))
    match file.suffix.lower():
        case ".xlsx":
            part.write_bytes(_workbook(tables))
        case ".parquet":
            part.write_bytes(table.to_parquet(index=False))
        case ".xpt":
            _put_transport(table, name, file, part)
        case _:
            put_csv(table, part)
    _require_to_read_back(table, file, part)


def _require_to_read_back(table: pd.DataFrame, file: Path, part: Path) -> None:
    """Each kind of file has names that it changes, and SAS's library may write only part of one."""
    opened = files.Opener(Mapped(None).knows)
    try:
        opened.open(part)
    except TooLarge:  # other programs can still read it
        warnings.warn(
            f"{file} is larger than trialsim reads, so it was not read back to check it.",
            ScenarioWarning,
            stacklevel=1,
        )
        return
    except ScenarioError as error:
        problem = str(error).replace(str(part), "the file")
        raise ScenarioError(f"{file}: not written, as it would not read back: {problem}") from None
    sheet = opened.sheets[0]
    if len(sheet) != len(table):
        raise ScenarioError(f"{file}: not all of it was written. Check the space on the disk.")
    for column in (column for column in table if column.lower() in _NAMED):
        codes, texts = sheet.verbatim(column)
        for name, code in zip(table[column], codes.tolist(), strict=True):
            if not name or name != texts[code]:
                raise ScenarioError(
                    f"{file}: this kind of file cannot hold {name!r}. Change the name in the "
                    "scenario, or export a .parquet file."
                )


def _workbook(tables: Tables) -> bytes:
    book = optional("openpyxl", "Excel files").Workbook()
    book.remove(book.active)
    for name, table in tables.items():
        sheet = book.create_sheet(name)
        rows = table.astype(object).where(table.notna(), None).to_numpy().tolist()
        for row in (list(table), *rows):
            sheet.append([_escaped(cell) if isinstance(cell, str) else cell for cell in row])
        for cell in (cell for row in sheet.iter_rows() for cell in row):
            if isinstance(cell.value, str):
                cell.data_type = "s"  # never a formula
            elif isinstance(cell.value, float):  # openpyxl would keep 16 of the 17 digits
                cell.value = repr(cell.value)
                cell.data_type = "n"
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def _escaped(text: str) -> str:
    return _NOT_XML.sub(lambda found: f"_x{ord(found[0]):04X}_", text)


def _put_transport(table: pd.DataFrame, name: str, file: Path, part: Path) -> None:
    sas = optional("pyreadstat", "SAS files")
    part.touch()  # so that a folder that cannot be written to is named as the cause
    try:
        sas.write_xport(table, str(part), table_name=name.upper())
    except (sas.ReadstatError, sas.PyreadstatError) as error:
        if "write" in str(error).lower():
            raise OSError(str(error)) from None
        raise ScenarioError(
            f"{file}: SAS cannot hold this ({error}). Use another kind of file."
        ) from None
