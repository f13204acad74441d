"""Joins a table with a row for each patient and endpoint, such as ADTTE, to one of patients."""

import re
from typing import NamedTuple

import attrs
import numpy as np
import pandas as pd

from trialsim.contract.draws import Bools
from trialsim.contract.errors import ScenarioError
from trialsim.files.csv_text import BLANK
from trialsim.files.sheet import Sheet, folded
from trialsim.live.readers.columns import Column, Mapped, Roles, named

_NOT_RANDOMISED = re.compile(r"screen.?fail|scrnfail|not.?assigned|notassgn", re.IGNORECASE)


class Part(NamedTuple):
    """Columns of a sheet that has a row for each patient, in the same order as every other."""

    sheet: Sheet
    roles: Roles


def parts(
    sheets: list[Sheet], mapped: Mapped, notes: list[str]
) -> tuple[list[Part], dict[str, Part]]:
    """Where the patients' own columns are, best first, and where each endpoint's are."""
    long = [sheet for sheet in sheets if "endpoint" in mapped.of_adtte(sheet)]
    wide = [sheet for sheet in sheets if sheet not in long]
    if len(long) > 1 or len(wide) > 1 or not sheets:
        raise ScenarioError(
            "give one table with a row for each patient, or ADTTE, or ADSL with ADTTE. "
            "ADTTE is known by its column PARAMCD; name another with --column endpoint=NAME."
        )
    patients = [Part(sheet, mapped.of_patients(sheet)) for sheet in wide]
    for part in patients:
        if "id" in part.roles:
            _refuse_repeats(part.sheet, part.roles["id"].name)
    if not long:
        part = _randomised(patients[0], None, notes)
        found = mapped.of_endpoints(part.sheet)
        return [part], {name: Part(part.sheet, roles) for name, roles in found.items()}
    return _joined(long[0], patients, mapped, notes)


def _joined(
    long: Sheet, patients: list[Part], mapped: Mapped, notes: list[str]
) -> tuple[list[Part], dict[str, Part]]:
    own, roles = mapped.of_patients(long), mapped.of_one_endpoint(long) | mapped.of_adtte(long)
    for part in (*patients, Part(long, own)):
        if "id" not in part.roles:
            raise part.sheet.error("no column names the patient. Give --column id=NAME.")
    ids = _ids(long, own["id"].name)
    if patients:
        absent = ~_ids(*_id_column(patients[0])).isin(ids)
        patients = [_randomised(patients[0], absent, notes)]
        everyone = _ids(*_id_column(patients[0]))
        problem = f"this patient is not in {patients[0].sheet.source}. Give files of the same cut."
        long.refuse(~ids.isin(everyone), problem)
        problem = f"this patient has no row in {long.source}. Give files of the same cut."
        patients[0].sheet.refuse(~everyone.isin(ids), problem)
    else:
        everyone = ids.unique()
    codes, names = long.labels(roles["endpoint"].name)
    long.refuse(codes < 0, "this is empty. Name the endpoint.", roles["endpoint"].name)
    endpoints = {}
    for code, name in enumerate(names):
        rows = np.flatnonzero(codes == code)
        _refuse_repeats(long.take(rows), own["id"].name, f" for {name}")
        if len(rows) < len(everyone):  # such as the duration of a response
            place = long.place(codes == code)
            some = f"{len(rows):,} of the {len(everyone):,} patients"
            notes.append(f"{place}: {name} is left out, since only {some} have it.")
        else:
            sheet = long.take(rows[ids[rows].get_indexer(everyone)])
            endpoints[name] = _with_dropout(Part(sheet, roles), patients, mapped)
    if not endpoints:
        raise long.error("no endpoint has a row for every patient. Add those that are missing.")
    return [*patients, Part(next(iter(endpoints.values())).sheet, own)], endpoints


def _with_dropout(endpoint: Part, patients: list[Part], mapped: Mapped) -> Part:
    """ADSL says who has left the study, unless ADTTE does."""
    cells, roles = dict(endpoint.sheet.cells), dict(endpoint.roles)
    for sheet, _ in patients:
        for role, column in mapped.of_one_endpoint(sheet, ("dropout", "left")).items():
            if role not in roles:
                cells[column.name], roles[role] = sheet.cells[column.name], column
    return Part(attrs.evolve(endpoint.sheet, cells=cells), roles)


def _randomised(patients: Part, absent: Bools | None, notes: list[str]) -> Part:
    """Without the screen failures, who must be marked as such, and `absent` from any ADTTE."""
    sheet, roles = patients
    failed = np.zeros(len(sheet), np.bool_)
    for column in filter(None, (named(sheet, "ARM"), named(sheet, "ARMNRS"), roles.get("arm"))):
        codes, arms = sheet.distinct(column.name)
        failed |= np.array([bool(_NOT_RANDOMISED.search(arm)) for arm in arms])[codes]
    if flag := named(sheet, "RANDFL"):
        failed |= _is_no(sheet, flag)
    if absent is not None:
        if date := named(sheet, "RANDDT"):  # CDISC leaves both empty for a screen failure
            marks = filter(None, (date, roles.get("arm")))
            failed |= np.all([np.isin(sheet.texts(c.name), list(BLANK)) for c in marks], axis=0)
        failed &= absent
    if (flag := named(sheet, "ITTFL")) and (kept := _is_no(sheet, flag) & ~failed).any():
        notes.append(f"{sheet.place(kept, flag.name)}: these patients are read like all others.")
    if not failed.any():
        return patients
    sheet.refuse(failed & failed.all(), "nobody has been randomised.")
    notes.append(f"{sheet.place(failed)}: left out, as they are marked as not randomised.")
    return Part(sheet.take(np.flatnonzero(~failed)), roles)


def _is_no(sheet: Sheet, flag: Column) -> Bools:
    return np.isin(sheet.texts(flag.name), ["N", "n"])


def _id_column(part: Part) -> tuple[Sheet, str]:
    return part.sheet, part.roles["id"].name


def _ids(sheet: Sheet, column: str) -> pd.Index:
    ids = pd.Index([folded(text) for text in sheet.texts(column)])
    sheet.refuse(ids == "", "this is empty. Name the patient, or remove the row.", column)
    return ids


def _refuse_repeats(sheet: Sheet, column: str, about: str = "") -> None:
    repeated = _ids(sheet, column).duplicated(keep=False)
    if repeated.any():
        first = sheet.texts(column)[repeated][0]
        raise sheet.error(
            f"a patient has several rows{about}, as '{first}' does. Keep one for each.",
            repeated,
            column,
        )
