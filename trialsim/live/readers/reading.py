"""Reads a trial's data. Whatever could mean two things is refused, with the option to settle it."""

import contextlib
import datetime
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from trialsim.contract.data import Cut, Patients, sealed
from trialsim.contract.draws import Floats, Ints
from trialsim.contract.errors import ScenarioError, unknown
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.units import Quantity
from trialsim.files.csv_text import BLANK, NUMBER
from trialsim.files.sheet import Sheet, folded
from trialsim.live.calendar import DAY, Calendar, When, unit_named
from trialsim.live.data import Provenance, TrialData
from trialsim.live.readers import adam, files, follow_up, statuses
from trialsim.live.readers.adam import Part
from trialsim.live.readers.columns import FLAGS, Column, Mapped
from trialsim.live.readers.dates import STYLES, order_of, parse
from trialsim.live.readers.follow_up import FollowUp

Names = Mapping[str, str] | None
Found = dict[str, tuple[Sheet, Column]]  # where each of the patients' own columns is

# 'Arm A: control' is the control, and 'Tight control' may well be the treatment.
_CONTROL = re.compile(r"\bplacebo\b|(?:^|[:=(] ?| - |\b(?:active|\w) )control\b")
_QUIET = 3.0  # months before the cut-off without any date, which make it doubtful
_MASKED = {"blinded", "blind", "masked", "na"}
_NO_ENTRY = "this is empty. Fill it in, or remove a patient who was not randomised."


def read_data(
    *sources: Any,
    cutoff: When | None = None,
    start: datetime.date | str | None = None,
    columns: Names = None,
    unit: str | None = None,
    dates: str | None = None,
    event_value: str | float | Sequence[str | float] | None = None,
    control: str | None = None,
    arms: Names = None,
    strata: Names = None,
    endpoints: Names = None,
    lost_after: str | float | None = None,
    blinded: bool = False,
    sheet: str | None = None,
) -> TrialData:
    """Read a table with a row for each patient, or ADSL with ADTTE, or their folder.

    A source is a CSV, Excel, Parquet or SAS file, or a data frame. Print the result to see what
    was understood. Anything dated after `cutoff` is left out. `columns` maps roles to the file's
    names, as in `{"entry": "D1"}`. `arms`, `strata` and `endpoints` map the file's labels to new
    names. `unit`, `dates`, `event_value` and `control` settle what a file leaves open.
    """
    sheets, digests = files.opened(sources, sheet, Mapped(columns).knows)
    notes = [note for each in sheets for note in each.notes]
    mapped = Mapped(columns, sheets)
    own, parts = adam.parts(sheets, mapped, notes)
    found = {role: (p.sheet, column) for p in own[::-1] for role, column in p.roles.items()}
    _prefer_randomisation(found, own)
    calendar, stated = _calendar(found, parts, start, dates, unit)
    entry, ids = _entries(found, calendar, len(own[0].sheet)), _ids(found, own[0].sheet)
    order = np.lexsort((np.array(ids), np.array([len(each) for each in ids]), entry))
    found = {role: (_only(s, c).take(order), c) for role, (s, c) in found.items()}
    entry, values = entry[order], _texts(event_value)
    _refuse_one_value_for_two_codings(parts, values)
    read = {
        name: follow_up.Reader(part.sheet.take(order), part.roles, entry, calendar, notes).read(
            values
        )
        for name, part in zip(
            _renamed(tuple(parts), endpoints, "--param"), parts.values(), strict=True
        )
    }
    if len(read) < len(parts):
        raise ScenarioError("--param: two endpoints would have one name. Give each its own.")
    notes += ["No column names the patients, so a repeated row cannot be told."] * (
        "id" not in found
    )
    patients, control = _patients(found, entry, arms, strata, control, blinded)
    latest = _latest(entry, read)
    month = _cutoff(found, calendar, cutoff, latest, notes)
    if lost_after is not None:
        with _option("--lost-after"):
            unseen = Quantity("time", low=0).read(lost_after)
        read = {name: _with_losses(each, entry, month - unseen) for name, each in read.items()}
        notes.append(f"Those last seen over {unseen:.3g} months before the cut-off have left.")
    until = latest if latest > month + 1e-9 else month
    site, sites = _sites(found)
    data = TrialData(
        cut=Cut(patients, until, {name: each.data(patients, month) for name, each in read.items()}),
        ids=tuple(ids[row] for row in order),
        sites=sites,
        site=site,
        control=control,
        entry_known="entry" in found,
        dropout_known=all(each.left is not None for each in read.values()),
        notes=tuple(dict.fromkeys(notes)),
        _calendar=calendar,
        _provenance=Provenance(
            files=digests,
            columns=mapped.given,
            how=_how(found, calendar) | {f"{name}.": each.how for name, each in read.items()},
            sheet=own[0].sheet.take(order),
            random_key=_constant(found, "random_key"),
            start_is_stated=stated,
            cutoff_is_stated=cutoff is not None or "cutoff" in found,
        ),
    )
    return data.as_of(month) if until > month else data


@contextlib.contextmanager
def _option(name: str) -> Iterator[None]:
    try:
        yield
    except ScenarioError as error:
        raise ScenarioError(f"{name}: {error}") from None


def _texts(given: Any) -> list[str]:
    several = isinstance(given, Sequence) and not isinstance(given, str)
    return [] if given is None else [str(each) for each in (given if several else [given])]


def _refuse_one_value_for_two_codings(parts: Mapping[str, Part], values: list[str]) -> None:
    flags = {part.roles[r].name: (r, part.sheet) for part in parts.values() for r in _flag(part)}
    if len({role for role, _ in flags.values()}) > 1:
        for column, (role, sheet) in flags.items():
            statuses.refuse_to_reverse(sheet, role, column, values)


def _flag(part: Part) -> list[str]:
    return [role for role in FLAGS if role in part.roles][:1]


def _only(sheet: Sheet, column: Column) -> Sheet:
    return attrs.evolve(sheet, cells={column.name: sheet.cells[column.name]})


def _prefer_randomisation(found: Found, own: list[Part]) -> None:
    """Without RANDDT, ADTTE's STARTDT is nearer to it than ADSL's first dose."""
    if "entry" in own[-1].roles and found["entry"][1].name.upper() == "TRTSDT":
        found["entry"] = own[-1].sheet, own[-1].roles["entry"]


def _calendar(
    found: Found, parts: Mapping[str, Part], start: Any, style: str | None, unit: str | None
) -> tuple[Calendar, bool]:
    """With whether its start was stated, and is not merely the first entry."""
    if style is not None and style not in STYLES:
        raise ScenarioError(f"--dates: {unknown('style', style, STYLES)}")
    with _option("--unit"):
        unit = unit and unit_named(unit)
    dated = "entry" in found and _holds_dates(*found["entry"], style)
    typed = style
    if dated and style is None:
        columns = [found[role] for role in ("entry", "cutoff", "trial_start") if role in found]
        for sheet, roles in parts.values():
            columns += [(sheet, roles[role]) for role in follow_up.DATE_ROLES if role in roles]
        with _option(found["entry"][0].source):
            style = order_of({text for s, column in columns for text in s.distinct(column.name)[1]})
    if stated := start or _constant(found, "trial_start"):
        with _option("--start"):
            first = parse(str(stated), typed if start else style)
    elif dated:
        sheet, column = found["entry"]
        days = sheet.parsed(column.name, lambda text: parse(text, style).toordinal())
        sheet.refuse(np.isnan(days), _NO_ENTRY, column.name)
        first = datetime.date.fromordinal(int(days.min()))
    return Calendar(first if stated or dated else None, dated, style, unit, typed), bool(stated)


def _holds_dates(sheet: Sheet, column: Column, style: str | None) -> bool:
    if column.dated or column.unit:
        return column.dated
    first = next((text for text in sheet.distinct(column.name)[1] if text not in BLANK), "")
    plain = NUMBER.fullmatch(first.replace(",", ".")) and not re.fullmatch(r"\d{8}", first)
    return style is not None or not plain


def _entries(found: Found, calendar: Calendar, count: int) -> Floats:
    if "entry" not in found:
        return np.zeros(count)
    sheet, column = found["entry"]
    entry = calendar.moments(sheet, column.name, column.unit)
    sheet.refuse(np.isnan(entry), _NO_ENTRY, column.name)
    sheet.refuse(entry < 0, "this is before the trial's start. Correct one of them.", column.name)
    return entry


def _ids(found: Found, first: Sheet) -> list[str]:
    if "id" not in found:
        return [str(row) for row in range(1, len(first) + 1)]
    return list(found["id"][0].texts(found["id"][1].name))


def _constant(found: Found, role: str) -> str | None:
    """The value of a column that says one thing about the whole file."""
    if role not in found:
        return None
    sheet, column = found[role]
    values = set(sheet.distinct(column.name)[1]) - BLANK
    if len(values) > 1:
        raise sheet.error(
            f"the rows differ, so this is not the {role}. Correct it, or set it aside with "
            f"--column {role}=.",
            column=column.name,
        )
    return values.pop() if values else None


def _renamed(labels: tuple[str, ...], names: Names, option: str) -> list[str]:
    new = {folded(str(label)): str(name) for label, name in (names or {}).items()}
    for label in new.keys() - set(map(folded, labels)):
        raise ScenarioError(f"{option}: {unknown('label', label, labels)}")
    return [new.get(folded(label), label) for label in labels]


def _groups(found: Found, role: str, names: Names) -> tuple[Ints, list[str]]:
    """Each patient's place in a list of names, in which a name may stand twice."""
    if role not in found:
        return np.zeros(0, np.int64), []
    codes, labels = found[role][0].labels(found[role][1].name)
    if set(map(folded, labels)) <= _MASKED:
        return codes, []
    return codes, _renamed(labels, names, f"--{role}")


def _patients(
    found: Found, entry: Floats, arms: Names, strata: Names, control: str | None, blinded: bool
) -> tuple[Patients, str | None]:
    codes, labels = _groups({} if blinded else found, "arm", arms)
    names, arm = list(dict.fromkeys(labels)), None
    if names:
        sheet, column = found["arm"]
        empty = np.array([*(label in BLANK for label in labels), True])[codes]
        sheet.refuse(empty, "this is empty. Fill it in, or give --blinded.", column.name)
        control = _control(names, control, arms)
        names.sort(key=lambda name: name != control)
        arm = sealed(np.array([names.index(label) for label in labels])[codes])
    codes, labels = _groups(found, "stratum", strata)
    groups, none = list(dict.fromkeys(labels)), sealed(np.zeros(len(entry), np.int64))
    stratum = np.array([*map(groups.index, labels), -1])[codes] if groups else none
    everyone = Patients(
        tuple(names), tuple(groups), arm, sealed(entry), sealed(stratum), none, FrozenDict()
    )
    return everyone, control if names else None


def _control(names: list[str], given: str | None, renamed: Names) -> str | None:
    if given is None:
        plain = [name for name in names if _CONTROL.search(folded(name))]
        return plain[0] if len(plain) == 1 else None
    new = {folded(str(label)): name for label, name in (renamed or {}).items()}
    for name in names:
        if folded(name) == folded(new.get(folded(str(given)), str(given))):
            return name
    raise ScenarioError(f"--control: {unknown('arm', given, names)}")


def _sites(found: Found) -> tuple[Ints | None, tuple[str, ...]]:
    codes, labels = _groups(found, "site", None)
    names = [label for label in labels if label not in BLANK]
    place = {name: i for i, name in enumerate(names)}
    site = np.array([*(place.get(label, -1) for label in labels), -1])
    return (sealed(site[codes]), tuple(names)) if names else (None, ())


def _latest(entry: Floats, read: Mapping[str, FollowUp]) -> float:
    months = [entry, *(entry + each.time for each in read.values())]
    months += [each.left for each in read.values() if each.left is not None]
    return max(float(each[np.isfinite(each)].max(initial=0)) for each in months)


def _cutoff(
    found: Found, calendar: Calendar, given: When | None, latest: float, notes: list[str]
) -> float:
    own = None
    if _constant(found, "cutoff") is not None:
        sheet, column = found["cutoff"]
        own = float(np.nanmax(calendar.moments(sheet, column.name, column.unit)))
    if given is None:
        if own is None and "entry" in found:
            notes.append("The cut-off is taken as the latest date in the data; --cutoff sets it.")
        whole = max(latest, round(latest / DAY) * DAY) if calendar.dated else latest
        return whole if own is None else own
    with _option("--cutoff"):
        if calendar.dated and NUMBER.fullmatch(str(given)) and isinstance(given, str):
            parse(given, None)  # a bare 2024 is more likely a year than a number of months
        month = calendar.month(given)
    if own is not None and month > own:
        notes.append(f"The file's own cut-off, {calendar.told(own)}, is before the one given.")
    if month > latest + _QUIET and "entry" in found:
        notes.append(
            f"Nothing in the data is later than {calendar.told(latest)}, which is "
            f"{month - latest:.0f} months before the cut-off. Check --cutoff."
        )
    return month


def _with_losses(read: FollowUp, entry: Floats, before: float) -> FollowUp:
    seen = entry + read.time
    left = np.where(~read.event & (seen < before), seen, math.inf)
    return read._replace(left=left if read.left is None else np.minimum(left, read.left))


def _how(found: Found, calendar: Calendar) -> dict[str, str]:
    how = {role: f"from {column.name}" for role, (_, column) in found.items()}
    if "entry" not in found:
        how["entry"] = "no column has their entry"
    elif not calendar.dated:
        how["entry"] += f" in {found['entry'][1].unit or calendar.unit}"
    return how | ({"dates": f"read as {calendar.style}"} if calendar.style else {})
