"""Who has had the event, and who has left, from columns of codes or words."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from trialsim.contract.draws import Bools, Ints
from trialsim.contract.errors import ScenarioError, listed
from trialsim.files.numerals import FLAGS, NUMBER
from trialsim.files.sheet import BLANK, Sheet, a_few, folded
from trialsim.live.readers.columns import Roles, is_death

_DEAD = ("dead", "death", "died", "deceased")
_EVENT = re.compile("|".join([*_DEAD, "event|progress(ed|ion)|fail(ed|ure)|relapsed?"]))
_ONGOING = re.compile(r"ongoing|active|at risk|continuing|on.(study|treatment)|in follow.?up")
_FOLLOWED = re.compile(rf"censor(ed)?|alive|living|no event|event.free|{_ONGOING.pattern}")
_LEFT = re.compile(r"lost|ltfu|drop(ped)?.?out|withdr[ae]w|discontinued|^completed$")
# To stop treatment is not to leave the trial.
_NOT_LEFT = re.compile(
    r"^not? |in follow.?up|(discontinued|withdr[ae]w\w*)( from)?( study)? (treatment|therapy|drug)"
    r"|(treatment|therapy|drug) (discontinued|withdr)"
)
# Reasons for which no later event counts, though the patient may well be still on study.
_FOR_GOOD = re.compile(
    r"\b(?:new|subsequent|further|another|other|alternative|non.?(?:protocol|study)|next.line"
    r"|second.line|salvage|rescue)\b.{0,30}(?:therap|treatment|\btx\b)"
    r"|anti.?(?:cancer|tumou?r|neoplastic) (?:therap|treatment)|\bnact\b"
    r"|\bcross(?:ed)?.?over|\bswitch|transplant"
    r"|\bmiss(?:ed|ing)\b.{0,30}(?:assessment|scan|visit|evaluation)"
    r"|(?:assessments|scans|visits|evaluations) (?:were )?miss(?:ed|ing)"
    r"|completed (?:the )?(?:study|trial|follow.?up)|(?:study|follow.?up) completed"
    rf"|\b(?:{'|'.join(_DEAD)})\b"
)
_NO_BASELINE = re.compile(
    r"\b(?:no|missing|without|inadequate|incomplete) (?:adequate |evaluable )?baseline"
)
# The scope of 'no' in 'no progression or death before new therapy', or of 'without'.
_DENIED = re.compile(
    r"\b(?:no|not|never|neither|without|free of)\b.*?"
    r"(?=\b(?:before|prior to|but|due to|because)\b|(?:,|and) (?:started|received)|[;(]|$)"
    r"|\w+.free\b"
)
_KEY = re.compile(r"(\d+) ?= ?([^,;/)\]=]+?)(?= *(?:[,;/)\]]|\d+ ?=))")
# What a column's name says of its codes. In ADaM, any CNSR above 0 is a reason for censoring.
_MEANS_EVENT = {"event": "1", "censored": "0"}


def events(
    sheet: Sheet, role: str, column: str, event_values: Sequence[str], dated: Bools | None
) -> tuple[Bools, str]:
    """Each row's event, and how that was told. `dated` says who has a date of event, if known."""
    codes, texts = sheet.distinct(column)
    values = list(map(_code, texts)) if event_values else _meanings(texts, column)
    empty = sheet.blank(column) | np.isin(values, ["", "na", "nan"])[codes]
    sheet.refuse(empty, "this is empty. Say whether the patient has had the event.", column)
    seen = set(values)
    if event_values:
        meant = {_code(value) for value in event_values}
        if len(seen) > 1 and not meant & seen:
            problem = f"no row has {listed(event_values)}. Choose --event-value from: "
            raise sheet.error(problem + f"{', '.join(sorted(set(texts)))}.", column=column)
    elif _are_plain_words(seen):
        meant = {value for value in seen if _EVENT.fullmatch(value)}
        if not meant and dated is not None:  # the words tell only who is still on study
            return dated, "its date is filled in"
    elif role in _MEANS_EVENT and seen <= {"0", "1"}:
        meant = {_MEANS_EVENT[role]}
    elif column.upper() == "CNSR" and all(value.isdecimal() for value in seen):
        meant = {"0"}
    else:
        meant = set() if dated is None else {values[code] for code in np.unique(codes[dated])}
        if dated is None or dated.all() or (np.isin(values, list(meant))[codes] != dated).any():
            raise _unclear(sheet, column, codes, texts)
    shown = sorted({text for text, value in zip(texts, values, strict=True) if value in meant})
    how = f"{column} is {' or '.join(shown or sorted(meant)) or 'an event'}"
    return np.array([value in meant for value in values])[codes], how


def doubtful_values(sheet: Sheet, column: str, event: Bools) -> Iterator[str]:
    """A note if several values are not among those named as events, since one may be a slip."""
    censored = sorted(set(sheet.texts(column)[~event]))
    if len(set(map(_code, censored))) > 1:
        quoted = a_few(f"'{text}'" for text in censored)
        yield f"{sheet.place(None, column)}: {quoted} are all taken as censored."


def refuse_to_reverse(sheet: Sheet, role: str, column: str, event_values: Sequence[str]) -> None:
    """Values that were given for another endpoint's column must not turn this one round."""
    if {"event": "0", "censored": "1"}.get(role) in set(map(_code, event_values)):
        raise sheet.error(
            "--event-value holds for every endpoint, and would reverse this one. Leave it out, and "
            "give --column ENDPOINT.event=NAME, or ENDPOINT.censored=NAME, for the unclear one.",
            column=column,
        )


def leavers(sheet: Sheet, roles: Roles) -> Bools | None:
    """Whose follow-up has ended, if any column tells."""
    told = []
    for role in ("dropout", "ongoing"):
        if role not in roles:
            continue
        codes, texts = sheet.distinct(roles[role].name)
        values = _meanings(texts, roles[role].name)
        leaves, stays = ("1", "0") if role == "dropout" else ("0", "1")
        left = [value == leaves or _has_left(value) for value in values]
        stayed = [
            text in BLANK or value in (stays, "na") or bool(_FOLLOWED.fullmatch(value))
            for text, value in zip(texts, values, strict=True)
        ]
        problem = (
            "cannot tell whether this patient has left. Write yes or no, or set the column aside "
            f"with --column {role}=."
        )
        sheet.refuse(~(np.array(left) | stayed)[codes], problem, roles[role].name)
        told.append(np.array(left)[codes])
    for column in _reasons(roles):
        codes, texts = sheet.distinct(column)
        if any(left := list(map(_has_left, _meanings(texts, column)))):
            told.append(np.array(left)[codes])
    return np.any(told, axis=0) if told else None


def censored_for_good(sheet: Sheet, roles: Roles, event: Bools) -> Iterator[tuple[str, Bools]]:
    """Each column that gives reasons after which no event counts, and the rows that have them."""
    for column in _reasons(roles):
        codes, texts = sheet.distinct(column)
        rows = np.array(list(map(_is_for_good, _meanings(texts, column))))[codes] & ~event
        if rows.any():
            yield column, rows


def _reasons(roles: Roles) -> list[str]:
    """The columns that may say in words why a patient is censored."""
    columns = filter(None, map(roles.get, ("event", "status", "reason")))
    return [name for column in columns for name in (column.name, *column.others)]


def _is_for_good(reason: str) -> bool:
    return bool(_NO_BASELINE.search(reason) or _FOR_GOOD.search(_DENIED.sub("", reason)))


def stayers(sheet: Sheet, roles: Roles) -> Bools:
    """Those who are said in so many words to be still on study."""
    found = np.zeros(len(sheet), np.bool_)
    for role in roles.keys() & {"dropout", "ongoing", "event", "status"}:
        codes, texts = sheet.distinct(roles[role].name)
        values = _meanings(texts, roles[role].name)
        stays = [bool(_ONGOING.fullmatch(v)) or (role, v) == ("ongoing", "1") for v in values]
        found |= np.array(stays)[codes]
    return found


def tells_of_death(sheet: Sheet, column: str, event: Bools) -> bool:
    codes, texts = sheet.distinct(column)
    return is_death(column) or bool(np.isin(_meanings(texts, column), _DEAD)[codes[event]].all())


def _has_left(value: str) -> bool:
    return bool(_LEFT.search(value)) and not _NOT_LEFT.search(value)


def _meanings(texts: list[str], column: str) -> list[str]:
    """What each code means, by the key in a name such as 'Status (1=dead, 2=alive)'.

    If the key leaves out a code, none is translated, and none passes for a plain 0 or 1.
    """
    values = [_code(text) for text in texts]
    key = {code: _code(word) for code, word in _KEY.findall(column) if _code(word) != code}
    if not key or set(filter(str.isdecimal, values)) <= key.keys():
        return [key.get(value, value) for value in values]
    return [f"code {value}" if value.isdecimal() else value for value in values]


def _are_plain_words(values: set[str]) -> bool:
    """Beside 'dead', 'progressed' may or may not be an event, as may 'discontinued (death)'."""
    events = {value for value in values if _EVENT.fullmatch(value)}
    known = all(
        _FOLLOWED.fullmatch(value) or (_LEFT.search(value) and not _EVENT.search(value))
        for value in values - events
    )
    kinds_of_event = {"dead" if value in _DEAD else value for value in events}
    return known and len(kinds_of_event) < 2


def _code(text: str) -> str:
    """Yes is 1, 1.0 is 1, and '1:DECEASED' is deceased."""
    value = re.sub(r"^\d ?[:=] ?(?=\D)", "", folded(text))
    if value in FLAGS or NUMBER.fullmatch(value):
        return f"{FLAGS[value] if value in FLAGS else float(value):g}"
    return value


def _unclear(sheet: Sheet, column: str, codes: Ints, texts: list[str]) -> ScenarioError:
    values = np.array([_code(text) for text in texts])
    # Beside 0 and 1, another value may be a slip, so its rows are named.
    others = ~np.isin(values, ["0", "1"])[codes]
    return sheet.error(
        f"cannot tell which of {listed(sorted(set(texts))[:8])} means an event. Give "
        "--event-value with the one that does, or correct the values.",
        others if {"0", "1"} < set(values) else None,
        column,
    )
