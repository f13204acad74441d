"""Joins tables with a row for each patient and endpoint, such as ADTTE, to one of patients."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from trialsim.contract.draws import Bools, Ints
from trialsim.contract.errors import ScenarioError
from trialsim.files.sheet import Sheet, folded
from trialsim.live.calendar import is_unit
from trialsim.live.readers import visits
from trialsim.live.readers.columns import FLAGS, Column, Mapped, Roles, named
from trialsim.live.readers.labels import grouped

_NOT_RANDOMISED = re.compile(r"screen.?fail|scrnfail|not.?assigned|notassgn", re.IGNORECASE)
# What tells apart several reads of one endpoint, as by the investigator and by central review.
_QUALIFIERS = ("PARQUAL", "EVAL", "AEVAL", "PARCAT1", "PARCAT2")
_NO_TIME = re.compile(r"counts?|number|n|events?|episodes?|score|points|%|percent")


class PatientColumns(NamedTuple):
    """Columns of a sheet that has a row for each patient, in the same order as every other."""

    sheet: Sheet
    roles: Roles


def parts(
    sheets: list[Sheet], mapped: Mapped, date_style: str | None, notes: list[str]
) -> tuple[list[PatientColumns], dict[str, PatientColumns]]:
    """Where the patients' own columns are, best first, and where each endpoint's are."""
    long = [sheet for sheet in sheets if "endpoint" in mapped.of_adtte(sheet)]
    wide = [sheet for sheet in sheets if sheet not in long]
    if len(wide) > 1 or not sheets:
        source = f"{wide[1].source}: " if wide else ""
        raise ScenarioError(
            f"{source}give one table with a row for each patient, or ADTTE, or ADSL with ADTTE. "
            "ADTTE is known by its column PARAMCD; name another with --column endpoint=NAME."
        )
    patients = [_a_row_each(sheet, mapped, date_style, notes) for sheet in wide]
    if long:
        return _joined(long, patients, mapped, notes)
    part = _randomised(patients[0], None, notes)
    found = mapped.of_endpoints(part.sheet)
    return [part], {name: PatientColumns(part.sheet, roles) for name, roles in found.items()}


def _a_row_each(
    sheet: Sheet, mapped: Mapped, date_style: str | None, notes: list[str]
) -> PatientColumns:
    part = PatientColumns(sheet, mapped.of_patients(sheet))
    if "id" not in part.roles:
        return part
    ids = _ids(part)
    if not ids.has_duplicates:
        return part
    if not visits.has_visits(sheet):
        raise _repeated(part, "", "Keep one for each, or if they are visits, add a column 'visit'.")
    notes.append(
        f"{sheet.source}: {len(sheet):,} rows are taken as the visits of "
        f"{ids.nunique():,} patients."
    )
    return part._replace(sheet=visits.gathered(sheet, ids, mapped, date_style))


def _joined(
    long: list[Sheet], patients: list[PatientColumns], mapped: Mapped, notes: list[str]
) -> tuple[list[PatientColumns], dict[str, PatientColumns]]:
    tables = [PatientColumns(sheet, mapped.of_patients(sheet)) for sheet in long]
    for part in (*patients, *tables):
        if "id" not in part.roles:
            raise part.sheet.error("no column names the patient. Give --column id=NAME.")
    each_ids = [_ids(table) for table in tables]
    everyone = each_ids[0].append(each_ids[1:]).unique()
    if patients:
        patients = [_randomised(patients[0], ~_ids(patients[0]).isin(everyone), notes)]
        adsl, in_adtte, everyone = patients[0].sheet, everyone, _ids(patients[0])
        for sheet, ids in zip(long, each_ids, strict=True):
            problem = f"this patient is not in {adsl.source}. Give files of the same cut."
            sheet.refuse(~ids.isin(everyone), problem)
        problem = f"this patient has no row in {long[0].source}. Give files of the same cut."
        adsl.refuse(~everyone.isin(in_adtte), problem)
    endpoints: dict[str, PatientColumns] = {}
    for table, ids in zip(tables, each_ids, strict=True):
        sheet = table.sheet
        roles = mapped.of_one_endpoint(sheet) | mapped.of_adtte(sheet)
        for name, rows in _parameters(table, roles, ids, notes):
            if len(rows) < len(everyone):  # such as the duration of a response
                some = f"{len(rows):,} of the {len(everyone):,} patients"
                place = sheet.place(_mask(sheet, rows))
                notes.append(f"{place}: {name} is left out, since only {some} have it.")
                continue
            if folded(name) in map(folded, endpoints):
                raise sheet.error(f"another table has {name} too. Name the files to read.")
            ordered = sheet.take(rows[ids[rows].get_indexer(everyone)])
            if not endpoints:
                first = PatientColumns(ordered, table.roles)
            endpoints[name] = _with_dropout(PatientColumns(ordered, roles), patients, mapped)
    if not endpoints:
        raise long[0].error(
            "no time to an event has a row for every patient. Add those that are missing. "
            + " ".join(note for note in notes if "is left out" in note)
        )
    return [*patients, first], endpoints


def _parameters(
    table: PatientColumns, roles: Roles, ids: pd.Index, notes: list[str]
) -> Iterator[tuple[str, Ints]]:
    """Each time to an event, with its rows, of which no patient has two."""
    sheet, column = table.sheet, roles["endpoint"].name
    codes, names = grouped(sheet, column)
    sheet.refuse(codes < 0, "this is empty. Name the endpoint.", column)
    for code, parameter in enumerate(names):
        every = np.flatnonzero(codes == code)
        if why := _why_no_time(sheet.take(every), roles):
            notes.append(f"{sheet.place(codes == code)}: {parameter} is left out, since {why}.")
            continue
        for name, read in _reads(sheet, parameter, every, ids, notes):
            rows = _flagged(sheet, name, read, ids, notes)
            if ids[rows].has_duplicates:
                mend = "Keep one for each, or mark it with Y in ANL01FL."
                raise _repeated(PatientColumns(sheet.take(rows), table.roles), f" for {name}", mend)
            yield name, rows


def _why_no_time(sheet: Sheet, roles: Roles) -> str | None:
    """ADTTE may also hold a count or a score, which is no time to an event."""
    flags = [roles[role].name for role in FLAGS if role in roles]
    if flags and all(sheet.blank(flag).all() for flag in flags):
        return f"its {flags[0]} is empty"
    units = grouped(sheet, roles["unit"].name).labels if "unit" in roles else ()
    undated = "end" not in roles or sheet.blank(roles["end"].name).all()
    other = len(units) == 1 and not is_unit(units[0])
    if other and (undated or _NO_TIME.fullmatch(folded(units[0]))):
        return f"its unit, {units[0]}, is not days, weeks, months or years"
    return None


def _reads(
    sheet: Sheet, parameter: str, rows: Ints, ids: pd.Index, notes: list[str]
) -> list[tuple[str, Ints]]:
    """If patients have several rows that a qualifier tells apart, each is an endpoint."""
    if not ids[rows].has_duplicates:
        return [(parameter, rows)]
    for column in filter(None, (named(sheet, name) for name in _QUALIFIERS)):
        codes, labels = grouped(sheet.take(rows), column.name)
        pairs = pd.MultiIndex.from_arrays([ids[rows], codes])
        if len(pairs.unique()) > ids[rows].nunique():
            names = ["_".join([parameter, *re.findall(r"\w+", label)]) for label in labels]
            names.append(parameter)  # for the rows without a qualifier
            reads = [(names[code], rows[codes == code]) for code in np.unique(codes)]
            notes.append(
                f"{sheet.place(None, column.name)}: each read of {parameter} is an endpoint of its "
                f"own. Choose one as in --param {reads[-1][0]}={parameter.lower()}."
            )
            return reads
    return [(parameter, rows)]


def _flagged(sheet: Sheet, name: str, rows: Ints, ids: pd.Index, notes: list[str]) -> Ints:
    """Of a patient's several rows, ANL01FL marks the one to analyse."""
    flag = named(sheet, "ANL01FL")
    if flag is None or not ids[rows].has_duplicates:
        return rows
    marked = np.isin(sheet.take(rows).texts(flag.name), ["Y", "y"])
    spare = ~marked & ids[rows].isin(ids[rows[marked]])
    if spare.any():
        place = sheet.place(_mask(sheet, rows[spare]), flag.name)
        notes.append(f"{place}: left out, as another of the patient's rows for {name} is marked.")
    return np.asarray(rows[~spare])


def _mask(sheet: Sheet, rows: Ints) -> Bools:
    return np.isin(np.arange(len(sheet)), rows)


def _with_dropout(
    endpoint: PatientColumns, patients: list[PatientColumns], mapped: Mapped
) -> PatientColumns:
    """ADSL says who has left the study, unless ADTTE does."""
    sheet, roles = endpoint.sheet, dict(endpoint.roles)
    for adsl, _ in patients:
        for role, column in mapped.of_one_endpoint(adsl, ("dropout", "left")).items():
            if role not in roles:
                sheet, roles[role] = sheet.with_column(column.name, adsl), column
    return PatientColumns(sheet, roles)


def _randomised(patients: PatientColumns, absent: Bools | None, notes: list[str]) -> PatientColumns:
    """Without the screen failures, who must be marked as such, and `absent` from any ADTTE."""
    sheet, roles = patients
    if "random_key" in roles:  # a simulated trial has none, whatever its arms are called
        return patients
    failed = np.zeros(len(sheet), np.bool_)
    for column in filter(None, (named(sheet, "ARM"), named(sheet, "ARMNRS"), roles.get("arm"))):
        codes, arms = sheet.stored(column.name)
        failed |= np.array([bool(_NOT_RANDOMISED.search(sheet.text(arm))) for arm in arms])[codes]
    if flag := named(sheet, "RANDFL"):
        failed |= _is_no(sheet, flag)
    if absent is not None:
        if date := named(sheet, "RANDDT"):  # CDISC leaves both empty for a screen failure
            marks = filter(None, (date, roles.get("arm")))
            failed |= np.all([sheet.blank(column.name) for column in marks], axis=0)
        failed &= absent
    if (flag := named(sheet, "ITTFL")) and (kept := _is_no(sheet, flag) & ~failed).any():
        notes.append(f"{sheet.place(kept, flag.name)}: these patients are read like all others.")
    if not failed.any():
        return patients
    if failed.all():
        sheet.refuse(failed, "nobody has been randomised.")
    notes.append(f"{sheet.place(failed)}: left out, as they are marked as not randomised.")
    return PatientColumns(sheet.take(np.flatnonzero(~failed)), roles)


def _is_no(sheet: Sheet, flag: Column) -> Bools:
    return np.isin(sheet.texts(flag.name), ["N", "n"])


def _ids(part: PatientColumns) -> pd.Index:
    column = part.roles["id"].name
    codes, texts = part.sheet.distinct(column)
    ids = pd.Index(np.array([folded(text) for text in texts], object)[codes])
    part.sheet.refuse(ids == "", "this is empty. Name the patient, or remove the row.", column)
    return ids


def _repeated(part: PatientColumns, about: str, mend: str) -> ScenarioError:
    rows, column = _ids(part).duplicated(keep=False), part.roles["id"].name
    first = part.sheet.texts(column)[rows][0]
    problem = f"a patient has several rows{about}, as '{first}' does. {mend}"
    return part.sheet.error(problem, rows, column)
