"""Numbers as people type them, with a decimal point or a decimal comma."""

import functools
import math
import re
from collections.abc import Callable, Iterable

from trialsim.contract.errors import ScenarioError

NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?", re.ASCII | re.IGNORECASE)
FLAGS = {
    **dict.fromkeys(("true", "yes", "y", "t", "ja", "oui", "sí", "si", "wahr", "vrai"), 1.0),
    **dict.fromkeys(("false", "no", "n", "f", "nein", "non", "falsch", "faux"), 0.0),
}

# A sign, digits with commas or points among them, and perhaps a unit.
_MARKED = re.compile(r"([-+]?)([\d.,]*\d(?:[eE][-+]?\d+)?)(\s*(?:%|[a-zA-Z/][a-zA-Z/ ]*))?")
_THOUSANDS = re.compile(r"[.,]\d{3}(?!\d)")
_LOCALES = {".": "en", ",": "de"}  # one that writes each decimal mark
_GROUPING = {".": ",", ",": "."}


def number(text: str) -> float:
    """Read text that has a decimal point. Yes and no are 1 and 0."""
    if text.lower() in FLAGS:
        return FLAGS[text.lower()]
    if not NUMBER.fullmatch(text) or not math.isfinite(float(text)):
        raise ScenarioError(f"cannot read '{text}' as a number. Correct it.")
    return float(text)


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells show beyond doubt."""
    found = set()
    for match in filter(None, map(_marked, cells)):
        marks = _possible_marks(match[2])
        if len(marks) == 1 and marks[0] in match[2]:
            found.add(marks[0])
    return found


def with_point(cell: str, shown: Callable[[], set[str]], separator: str | None) -> str:
    """The cell with a decimal point and no thousands separator, if it is a number.

    1,500 is 1.5 or 1500. The marks that other numbers have `shown` tell which, or else the file's
    separator: semicolons go with decimal commas.
    """
    match = _marked(cell)
    if match is None or not (marks := _possible_marks(match[2])):
        return cell  # words, or a date
    sign, digits, unit = match.groups("")
    if len(marks) > 1:
        usual = "," if separator == ";" else "."
        if shown():
            marks = tuple(shown())
        elif usual in digits:
            marks = (usual,)
    if len(marks) != 1:
        raise ScenarioError(
            f"'{cell}' could have a decimal mark or a thousands separator. Save numbers with a "
            "decimal point and without thousands separators."
        )
    return sign + digits.replace(_GROUPING[marks[0]], "").replace(marks[0], ".") + unit


def _marked(cell: str) -> re.Match[str] | None:
    return _MARKED.fullmatch(cell) if "," in cell or "." in cell else None


def _possible_marks(digits: str) -> tuple[str, ...]:
    """The decimal marks with which this is a well-formed number."""
    if _THOUSANDS.search(digits):
        return _marks_that_parse(digits)
    # Most numbers have no group of three digits, and need not wait for the parser.
    marks = re.findall("[.,]", digits)
    return tuple(marks) if len(marks) == 1 else ()


@functools.lru_cache(100_000)
def _marks_that_parse(digits: str) -> tuple[str, ...]:
    from babel.numbers import parse_decimal

    found = []
    for mark, locale in _LOCALES.items():
        try:
            parse_decimal(digits, locale, strict=True)
        except (ValueError, ArithmeticError):
            continue
        found.append(mark)
    return tuple(found)
