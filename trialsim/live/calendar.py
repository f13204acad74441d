"""Turns a file's dates and durations into the engine's months, and months back into dates."""

import datetime
import math
import re
from typing import Any

import attrs

from trialsim.contract.draws import Floats
from trialsim.contract.errors import ScenarioError, unknown
from trialsim.contract.units import DAYS_PER_MONTH
from trialsim.files.numerals import NUMBER
from trialsim.files.sheet import Sheet
from trialsim.live.readers import dates

# A day in months, rounded at the 11th digit so that whole days add up exactly. Entry plus time
# is then the very date of the event, and one on the cut-off date is never lost to rounding.
DAY = round(2**38 / DAYS_PER_MONTH) / 2**38
UNITS = {"days": DAY, "weeks": 7 * DAY, "months": 1.0, "years": 12.0}
_LONGEST = 1200  # months
_DURATION = re.compile(rf"({NUMBER.pattern})\s*([a-z]*)(?: 00:00:00)?", re.ASCII | re.IGNORECASE)

When = datetime.date | str | float


def is_unit(word: str) -> bool:
    return _plural(word) in UNITS


def unit_named(word: str) -> str:
    if not is_unit(word):
        raise ScenarioError(unknown("unit", word, UNITS))
    return _plural(word)


def _plural(word: str) -> str:
    """'Day', 'DAYS' and 'day(s)' all become 'days'."""
    return word.lower().removesuffix("(s)").removesuffix("s") + "s"


def duration(text: str, unit: str | None) -> float:
    """In months. The text may name its own unit."""
    match = _DURATION.fullmatch(text)
    if match is None or not math.isfinite(float(match[1])):
        raise ScenarioError(f"cannot read '{text}' as a length of time. Correct it.")
    if not (named := match[2] or unit):
        raise ScenarioError("these times could be days or months. Give --unit days, or the like.")
    months = float(match[1]) * UNITS[unit_named(named)]
    if abs(months) > _LONGEST:
        raise ScenarioError(f"{match[1]} {unit_named(named)} is over a century. Check the unit.")
    return months


@attrs.frozen
class Calendar:
    start: datetime.date | None  # the date of month 0
    dated: bool  # the file gives dates, and not times since month 0
    style: str | None = None  # of its dates
    unit: str | None = None  # of the columns that do not name theirs
    typed_style: str | None = None  # of the dates that the user types, who may not share the file's

    def durations(self, sheet: Sheet, column: str, unit: str | None) -> Floats:
        return sheet.numbers(column, lambda text: duration(text, unit or self.unit))

    def moments(self, sheet: Sheet, column: str, unit: str | None) -> Floats:
        """A column of dates, or of times since month 0, as months since then."""
        if not self.dated:
            return self.durations(sheet, column, unit)
        return sheet.parsed(column, lambda text: self.month(dates.parse(text, self.style)))

    def month(self, when: When) -> float:
        """A date, a time such as '18 months', or a number of months."""
        when = _understood(when, self.typed_style)
        if not isinstance(when, datetime.date):
            return when
        if self.start is None:
            raise ScenarioError(
                f"these data have no dates, so {when} cannot be placed. Give the date of month 0 "
                "with --start, or give a time such as '18 months'."
            )
        return (when - self.start).days * DAY

    def date(self, month: float) -> datetime.date:
        """The day in which a month falls."""
        if self.start is None:
            raise ScenarioError("these data have no dates. Give that of month 0 with --start.")
        return self.start + datetime.timedelta(math.floor(month / DAY + 1e-6))

    def told(self, month: float) -> str:
        return f"month {month:.2f}" if self.start is None else str(self.date(month))


def _understood(when: Any, style: str | None) -> datetime.date | float:
    if isinstance(when, datetime.date):
        return datetime.date(when.year, when.month, when.day)
    text = str(when).strip()
    if _DURATION.fullmatch(text) and not re.fullmatch(r"\d{8}", text):
        return duration(text, "months")
    return dates.parse(text, style)
