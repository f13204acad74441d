"""Dates in their usual spellings. Where a spelling has two meanings, none is guessed."""

import datetime
import re
from collections.abc import Iterable

from trialsim.contract.errors import ScenarioError

ORDERS = ("day-first", "month-first", "year-first")
EPOCHS = {"excel": datetime.date(1899, 12, 30), "sas": datetime.date(1960, 1, 1)}
STYLES = (*ORDERS, *EPOCHS)

_YEARS = range(1940, 2200)  # outside these, a date stands for a missing one or is mistyped
_LONGEST_TRIAL = 15 * 365  # days, beyond which 21-03-15 is not taken to start with its year
_MONTHS = (  # in English, German, French and Spanish
    "january januar janvier enero",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_TIME = re.compile(
    r"[t\s:,]+\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[ap]m)?\s*(?:z|utc|[-+][\d:]+)?$"
)
_FILLER = re.compile(r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de)\b|[年月日]")
_PART = re.compile(r"\d+|[^\W\d_]+")
_SERIAL = re.compile(r"-?\d{1,5}(?:[.,]\d+)?")


def parse(text: str, style: str | None) -> datetime.date:
    """The day, without any time of day. `style` settles 01/02/2024, or a bare number."""
    if _SERIAL.fullmatch(text):
        if style not in EPOCHS:
            raise ScenarioError(
                f"'{text}' is a number, not a date. If it counts days as Excel or SAS does, give "
                "--dates excel or --dates sas."
            )
        days = datetime.timedelta(int(re.split("[.,]", text)[0]))
        return _plausible(EPOCHS[str(style)] + days, text)
    parts = _parts(text)
    if not _is_open(parts) or style in ORDERS:
        readings = {_date(parts, style)}
    else:
        readings = {_date(parts, order) for order in ORDERS[:2]}
    found = [date for date in readings if date]
    if len(found) > 1:
        raise ScenarioError(f"'{text}' could start with its day or its month. {_say(ORDERS[:2])}")
    if not found:
        taken = f", taken {style}" if style in ORDERS and _is_open(parts) else ""
        raise ScenarioError(f"'{text}' is not a whole date{taken}. Write it as in 2024-03-31.")
    return _plausible(found[0], text)


def order_of(texts: Iterable[str]) -> str | None:
    """The one order of day, month and year that fits a file's dates; None if none needs one."""
    parted = {text: parts for text in texts if _is_open(parts := _parts(text))}
    read = {order: [_date(parts, order) for parts in parted.values()] for order in ORDERS}
    misfits = {order: dates.count(None) for order, dates in read.items()}
    days = [date.toordinal() for date in read["year-first"] if date]
    if not days or max(days) - min(days) > _LONGEST_TRIAL:
        del misfits["year-first"]
    # If none fits them all, the best is kept, so that the error names the dates that differ.
    best = [order for order, count in misfits.items() if count == min(misfits.values())]
    for i, text in enumerate(parted):
        if len({read[order][i] for order in best} - {None}) > 1:
            raise ScenarioError(f"dates such as '{text}' can be read in two ways. {_say(best)}")
    return best[0] if parted else None


def _say(orders: Iterable[str]) -> str:
    return f"Give {' or '.join(f'--dates {order}' for order in orders)}."


def _parts(text: str) -> list[str]:
    day = _TIME.sub("", _WEEKDAY.sub("", text.lower()))
    if re.fullmatch(r"\d{8}", day):
        return [day[:4], day[4:6], day[6:]]
    return _PART.findall(_FILLER.sub(" ", day))


def _is_open(parts: list[str]) -> bool:
    """Three numbers, of which the first is not plainly the year."""
    return len(parts) == 3 and all(part.isdecimal() for part in parts) and len(parts[0]) < 3


def _date(parts: list[str], order: str | None) -> datetime.date | None:
    if len(parts) != 3:
        return None
    if len(parts[0]) == 4 and parts[0].isdecimal():
        order = "year-first"
    elif not _is_open(parts):
        order = "day-first" if parts[0].isdecimal() else "month-first"
    places = {"day-first": (2, 1, 0), "month-first": (2, 0, 1), "year-first": (0, 1, 2)}
    year, month, day = (parts[i] for i in places[str(order)])
    try:
        century = {2: 1900 if int(year) >= 69 else 2000, 4: 0}[len(year)]
        return datetime.date(century + int(year), _month(month), int(day))
    except (KeyError, ValueError, OverflowError):
        return None


def _month(text: str) -> int:
    if text.isdecimal():
        return int(text)
    found = [i for i, names in enumerate(_MONTHS, 1) if f" {text}" in f" {names}"]
    return found[0] if len(found) == 1 and len(text) > 2 else 0


def _plausible(date: datetime.date, text: str) -> datetime.date:
    if date.year not in _YEARS:
        raise ScenarioError(
            f"'{text}' falls in the year {date.year}. Correct it, or leave it empty if it is "
            "not known."
        )
    return date
