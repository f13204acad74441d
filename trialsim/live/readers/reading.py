"""Reads a trial's data. Whatever could mean two things is refused, with the option to settle it."""

import contextlib
import datetime
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from trialsim import activity
from trialsim.contract.data import Cut
from trialsim.contract.draws import Floats
from trialsim.contract.errors import ScenarioError, unknown
from trialsim.contract.units import Quantity
from trialsim.files.numerals import NUMBER
from trialsim.files.sheet import BLANK, Sheet
from trialsim.files.text import encoding_named
from trialsim.live.calendar import DAY, Calendar, When, unit_named
from trialsim.live.data import Provenance, TrialData
from trialsim.live.readers import adam, files, follow_up, times_to_event
from trialsim.live.readers.adam import PatientColumns
from trialsim.live.readers.columns import Column, Mapped
from trialsim.live.readers.dates import STYLES, order_of, parse
from trialsim.live.readers.follow_up import FollowUpColumns
from trialsim.live.readers.labels import Names
from trialsim.live.readers.patients import Found, groups_of, patients_of, sites_of, spellings_of

_QUIET = 3.0  # months before the cut-off without any date, which make it doubtful
_NO_ENTRY = "this is empty. Fill it in, or remove a patient who was not randomised."


@activity.doing("Reading the data")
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
    encoding: str | None = None,
) -> TrialData:
    """Read a table with a row for each patient, or ADSL with ADTTE, or their folder.

    A source is a CSV, Excel, Parquet or SAS file, or a data frame. Print the result to see what
    was understood. Anything dated after `cutoff` is left out. `columns` maps roles to the file's
    names, as in `{"entry": "D1"}`. `arms`, `strata` and `endpoints` map the file's labels to new
    names. `unit`, `dates`, `event_value` and `control` settle what a file leaves open, and
    `encoding` is for text that is neither Unicode nor Windows-1252.
    """
    with _option("--encoding"):
        encoding = encoding and encoding_named(encoding)
    if dates is not None and dates not in STYLES:
        raise ScenarioError(f"--dates: {unknown('style', dates, STYLES)}")
    opened = files.Opener(Mapped(columns).knows, sheet, encoding)
    for source in sources:
        opened.open(source)
    notes, mapped = opened.notes, Mapped(columns, opened.sheets)
    own, parts = adam.parts(opened.sheets, mapped, dates, notes)
    found = {role: (p.sheet, column) for p in own[::-1] for role, column in p.roles.items()}
    _prefer_randomisation(found, own)
    calendar, stated = _calendar(found, parts, start, dates, unit)

    # From here on, every row is in order of entry.
    entry, ids = _entries(found, calendar, len(own[0].sheet)), _ids(found, own[0].sheet)
    order = np.lexsort((np.array(ids), np.array([len(each) for each in ids]), entry))
    found = {role: (s.only(c.name).take(order), c) for role, (s, c) in found.items()}
    entry, patients_sheet = entry[order], own[0].sheet.take(order)
    parts = times_to_event.named_and_ordered(parts, endpoints, order)
    own_cutoff = _own_cutoff(found, calendar)
    read = times_to_event.read_each(parts, entry, calendar, _texts(event_value), own_cutoff, notes)
    if "id" not in found:
        notes.append("No column names the patients, so a repeated row cannot be told.")
    renames = {"stratum": strata} if blinded else {"arm": arms, "stratum": strata}
    groups = {role: groups_of(found, role, names, notes) for role, names in renames.items()}
    patients, control = patients_of(found, entry, groups, control, arms)

    latest = _latest(entry, read)
    month = _cutoff(found, calendar, cutoff, own_cutoff, latest, notes)
    notes += times_to_event.late_events(parts, read, entry, month, own_cutoff)
    if "random_key" not in found:  # a simulated trial's file is exact about who is at risk
        read = times_to_event.without_the_dead(
            read, patients_sheet, mapped, entry, calendar, month, notes
        )
    if lost_after is not None:
        with _option("--lost-after"):
            unseen = Quantity("time", low=0).read(lost_after)
        read = {
            name: times_to_event.with_losses(each, entry, month - unseen)
            for name, each in read.items()
        }
        notes.append(f"Those last seen over {unseen:.3g} months before the cut-off have left.")
    until = latest if latest > month + 1e-9 else month
    site, sites = sites_of(found, notes)
    how = _how(found, calendar, opened.encodings, encoding)
    data = TrialData(
        cut=Cut(patients, until, {name: each.data(patients, month) for name, each in read.items()}),
        ids=tuple(ids[row] for row in order),
        sites=sites,
        site=site,
        control=control,
        entry_known="entry" in found,
        dropout_known=all(each.dropout_known for each in read.values()),
        notes=tuple(dict.fromkeys(notes)),
        _provenance=Provenance(
            calendar=calendar,
            files=opened.digests,
            columns=mapped.given,
            how=how | {f"{name}.": each.how for name, each in read.items()},
            sheet=patients_sheet,
            spellings={
                role: spellings_of(found, role, renames[role]) for role in groups if groups[role]
            },
            dropout_known={name: each.dropout_known for name, each in read.items()},
            random_key=_random_key(found),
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


def _prefer_randomisation(found: Found, own: list[PatientColumns]) -> None:
    """Without RANDDT, ADTTE's STARTDT is nearer to it than ADSL's first dose."""
    if "entry" in own[-1].roles and found["entry"][1].name.upper() in ("TRTSDT", "TRTSDTM"):
        found["entry"] = own[-1].sheet, own[-1].roles["entry"]


def _calendar(
    found: Found,
    parts: Mapping[str, PatientColumns],
    start: Any,
    style: str | None,
    unit: str | None,
) -> tuple[Calendar, bool]:
    """The calendar, and whether its start was stated or is merely the first entry."""
    with _option("--unit"):
        unit = unit and unit_named(unit)
    dated = "entry" in found and _holds_dates(*found["entry"], style)
    typed = style
    if dated and style is None:
        columns = [found[role] for role in ("entry", "cutoff", "trial_start") if role in found]
        for sheet, roles in parts.values():
            columns += [(sheet, roles[role]) for role in follow_up.DATE_ROLES if role in roles]
        with _option(found["entry"][0].source):
            style = order_of({s.text(cell) for s, c in columns for cell in s.stored(c.name)[1]})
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
    ids = list(found["id"][0].texts(found["id"][1].name))
    # pandas writes whole numbers as 1.0 once their column has had a blank.
    whole = all(re.fullmatch(r"\d+\.0", each) for each in ids)
    return [each.removesuffix(".0") for each in ids] if whole else ids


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


def _random_key(found: Found) -> str | None:
    """As it was written, since it holds the name of a truth."""
    if _constant(found, "random_key") is None:
        return None
    sheet, column = found["random_key"]
    return next(text for text in sheet.verbatim(column.name)[1] if text.strip() not in BLANK)


def _latest(entry: Floats, read: Mapping[str, FollowUpColumns]) -> float:
    months = [entry, *(entry + each.time for each in read.values())]
    months += [each.left for each in read.values()]
    return max(float(each[np.isfinite(each)].max(initial=0)) for each in months)


def _own_cutoff(found: Found, calendar: Calendar) -> float | None:
    if _constant(found, "cutoff") is None:
        return None
    sheet, column = found["cutoff"]
    return float(np.nanmax(calendar.moments(sheet, column.name, column.unit)))


def _cutoff(
    found: Found,
    calendar: Calendar,
    given: When | None,
    own: float | None,
    latest: float,
    notes: list[str],
) -> float:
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


def _how(
    found: Found, calendar: Calendar, encodings: list[str], named_encoding: str | None
) -> dict[str, str]:
    how = {role: f"from {column.name}" for role, (_, column) in found.items()}
    if "entry" not in found:
        how["entry"] = "no column has their entry"
    elif not calendar.dated:
        how["entry"] += f" in {found['entry'][1].unit or calendar.unit}"
    how["encoding"] = ", ".join(dict.fromkeys(encodings))
    if not named_encoding and {"cp1252", "iso8859-1"} & set(encodings):
        how["encoding"] += "; if names look garbled, give --encoding"
    return how | ({"dates": f"read as {calendar.style}"} if calendar.style else {})
