"""Writes a simulated trial's data cut in the forms that `read_data` takes."""

import os
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from trialsim.contract.errors import ScenarioError
from trialsim.files.writing import refuse_existing, writing
from trialsim.live.calendar import When
from trialsim.live.hearing import RandomKey
from trialsim.live.readers.extras import optional
from trialsim.live.simulated import Simulated
from trialsim.report.tables import write_csv
from trialsim.scenario.scenario import Scenario
from trialsim.study import arguments

LAYOUTS = ("dates", "durations", "adam")
ENDINGS = (".csv", ".xlsx", ".parquet", ".xpt")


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
    cut, and a workbook gets a sheet for each. No file is overwritten. Gives the files written.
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
    apart = layout == "adam" and ending != ".xlsx"
    files = {name: file.with_suffix("") / f"{name}{ending}" if apart else file for name in tables}
    refuse_existing(*files.values())
    if not file.absolute().parent.is_dir():
        raise ScenarioError(f"{file}: there is no such folder. Check the path.")
    with writing(file):
        if ending == ".xlsx":
            _write_workbook(tables, file)
        else:
            for name, table in tables.items():
                files[name].parent.mkdir(exist_ok=True)
                _WRITERS[ending](table, files[name])
    return list(dict.fromkeys(files.values()))


def _write_workbook(tables: Mapping[str, pd.DataFrame], file: Path) -> None:
    book = optional("openpyxl", "Excel files").Workbook()
    book.remove(book.active)
    for name, table in tables.items():
        sheet = book.create_sheet(name)
        sheet.append(list(table))
        for row in table.astype(object).where(table.notna(), None).to_numpy().tolist():
            sheet.append(row)
        for cell in (cell for row in sheet.iter_rows() for cell in row):
            if isinstance(cell.value, str):
                cell.data_type = "s"  # never a formula
            elif isinstance(cell.value, float):  # openpyxl would keep 16 of the 17 digits
                cell.value = repr(cell.value)
                cell.data_type = "n"
    book.save(file)


def _write_transport(table: pd.DataFrame, file: Path) -> None:
    sas = optional("pyreadstat", "SAS files")
    try:
        sas.write_xport(
            table,
            str(file),
            table_name=file.stem.upper() if file.stem in ("adsl", "adtte") else "DATA",
        )
    except (sas.ReadstatError, sas.PyreadstatError) as error:
        file.unlink(missing_ok=True)
        raise ScenarioError(
            f"{file}: SAS cannot hold this ({error}). Use another kind of file."
        ) from None


_WRITERS = {
    ".csv": write_csv,
    ".parquet": lambda table, file: table.to_parquet(file, index=False),
    ".xpt": _write_transport,
}
