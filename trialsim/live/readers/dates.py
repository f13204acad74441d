"""Dates in their usual spellings. Where a spelling has two meanings, none is guessed."""

import contextlib
import datetime
import functools
import re
from collections.abc import Iterable

from trialsim.contract.errors import ScenarioError

ORDERS = ("day-first", "month-first", "year-first")
EPOCHS = {"excel": datetime.date(1899, 12, 30), "sas": datetime.date(1960, 1, 1)}
STYLES = (*ORDERS, *EPOCHS)

_YEARS = range(1940, 2200)  # outside these, a date stands for a missing one or is mistyped
_LONGEST_TRIAL = 15 * 365  # days, beyond which 21-03-15 is not taken to start with its year
_LANGUAGES = ("en", "de", "fr", "es")  # of the names of months
_FORMATS = {"day-first": "%d %m {}", "month-first": "%m %d {}", "year-first": "{} %m %d"}
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_TIME = re.compile(
    r"[t\s:,]+\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[ap]m)?\s*(?:z|utc|[-+][\d:]+)?$"
    r"|(?<=\d)t\d\d$"  # CDISC gives the hour alone if that is all that is known
)
_FILLER = re.compile(r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de)\b|[年月日]")
_PART = re.compile(r"\d+|[^\W\d_]+")
_SERIAL = re.compile(r"-?\d{1,5}(?:[.,]\d+)?")
_SAS_SECONDS = re.compile(r"\d{9,10}(?:[.,]\d+)?")  # how it stores a date with its time
_A_DAY = 86_400  # seconds


def parse(text: str, style: str | None) -> datetime.date:
    """The day, without any time of day. `style` settles 01/02/2024, or a bare number."""
    if style == "sas" and _SAS_SECONDS.fullmatch(text):
        text = str(int(re.split("[.,]", text)[0]) // _A_DAY)
    if _SERIAL.fullmatch(text):
        if style not in EPOCHS:
            raise ScenarioError(
                f"'{text}' is a number, not a date. If it counts days as Excel or SAS does, give "
                "--dates excel or --dates sas."
            )
        days = datetime.timedelta(int(re.split("[.,]", text)[0]))
        return _plausible(EPOCHS[str(style)] + days, text)
    parts = _parts(text)
    if not _is_ambiguous(parts) or style in ORDERS:
        readings = {_date(parts, style)}
    else:
        readings = {_date(parts, order) for order in ORDERS[:2]}
    found = [date for date in readings if date]
    if len(found) > 1:
        raise ScenarioError(
            f"'{text}' could start with its day or its month. {_options_to_give(ORDERS[:2])}"
        )
    if not found:
        taken = f", taken {style}" if style in ORDERS and _is_ambiguous(parts) else ""
        raise ScenarioError(f"'{text}' is not a whole date{taken}. Write it as in 2024-03-31.")
    return _plausible(found[0], text)


def order_of(texts: Iterable[str]) -> str | None:
    """The one order of day, month and year that fits a file's dates; None if none needs one."""
    parted = {text: parts for text in texts if _is_ambiguous(parts := _parts(text))}
    read = {order: [_date(parts, order) for parts in parted.values()] for order in ORDERS}
    misfits = {order: dates.count(None) for order, dates in read.items()}
    days = [date.toordinal() for date in read["year-first"] if date]
    if not days or max(days) - min(days) > _LONGEST_TRIAL:
        del misfits["year-first"]
    # If none fits them all, the best is kept, so that the error names the dates that differ.
    best = [order for order, count in misfits.items() if count == min(misfits.values())]
    for i, text in enumerate(parted):
        if len({read[order][i] for order in best} - {None}) > 1:
            raise ScenarioError(
                f"dates such as '{text}' can be read in two ways. {_options_to_give(best)}"
            )
    return best[0] if parted else None


def _options_to_give(orders: Iterable[str]) -> str:
    return f"Give {' or '.join(f'--dates {order}' for order in orders)}."


def _parts(text: str) -> list[str]:
    """The day, month and year as they are written, without the words and marks around them."""
    day = _TIME.sub("", _WEEKDAY.sub("", text.lower()))
    if re.fullmatch(r"\d{8}", day):
        return [day[:4], day[4:6], day[6:]]
    return _PART.findall(_FILLER.sub(" ", day))


def _is_ambiguous(parts: list[str]) -> bool:
    """Three numbers, of which the first is not plainly the year."""
    return len(parts) == 3 and all(part.isdecimal() for part in parts) and len(parts[0]) < 3


def _date(parts: list[str], order: str | None) -> datetime.date | None:
    if len(parts) != 3:
        return None
    if len(parts[0]) == 4 and parts[0].isdecimal():
        order = "year-first"
    elif not _is_ambiguous(parts):
        order = "day-first" if parts[0].isdecimal() else "month-first"
    fields = _FORMATS[str(order)].split()
    month = fields.index("%m")
    if not parts[month].isdecimal():
        parts = [*parts[:month], _month_named(parts[month]), *parts[month + 1 :]]
    year = "%y" if len(parts[fields.index("{}")]) == 2 else "%Y"
    with contextlib.suppress(ValueError):
        return datetime.datetime.strptime(" ".join(parts), " ".join(fields).format(year)).date()
    return None


@functools.cache
def _month_named(word: str) -> str:
    """The number of the one month whose name starts so, or else the word."""
    from babel.dates import get_month_names

    names = [each for code in _LANGUAGES for each in get_month_names(locale=code).items()]
    names.append((3, "mrz"))  # as German Excel writes it
    found = {number for number, name in names if name.lower().startswith(word)}
    return str(found.pop()) if len(found) == 1 and len(word) > 2 else word


def _plausible(date: datetime.date, text: str) -> datetime.date:
    if date.year not in _YEARS:
        raise ScenarioError(
            f"'{text}' falls in the year {date.year}. Correct it, or leave it empty if it is "
            "not known."
        )
    return date
