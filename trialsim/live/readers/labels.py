"""The labels of arms, strata and sites: which spellings are one, and which may be slips."""

import difflib
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from trialsim.contract.draws import Ints
from trialsim.contract.errors import ScenarioError, unknown
from trialsim.files.sheet import Sheet, a_few, folded

Names = Mapping[str, str] | None  # what the user calls some of the file's labels

_RARE = 0.1  # of its twin's patients, at most
_ALIKE = 0.8  # as difflib measures it
_MOST_COMPARED = 500  # labels
# What tells 'Dose 1' from 'Dose 2', 'Arm A' from 'Arm B' and 'ER+' from 'ER-'.
_TELLING = re.compile(r"\d+|\b(?:\w|[ivx]+)\b|[<>≤≥+]|-$")


class Groups(NamedTuple):
    codes: Ints  # each row's place among the labels; -1 if it has none
    labels: tuple[str, ...]  # in their natural order

    def renamed(self, names: Names) -> "Groups":
        """Labels that get one name become one group."""
        new = renamed(self.labels, names)
        place = {label: i for i, label in enumerate(dict.fromkeys(new))}
        return Groups(np.array([*(place[label] for label in new), -1])[self.codes], tuple(place))


def grouped(sheet: Sheet, column: str) -> Groups:
    """Spellings that fold alike are one group."""
    codes, texts = sheet.distinct(column)
    names: dict[str, str] = {}
    for text in sorted(filter(None, texts)):
        names.setdefault(folded(text), folded(text) if folded(text).isdecimal() else text)
    place = {key: i for i, key in enumerate(sorted(names, key=_natural))}
    recoded = np.array([place[folded(text)] if text else -1 for text in texts])
    return Groups(recoded[codes], tuple(names[key] for key in place))


def as_written(sheet: Sheet, column: str) -> Groups:
    """Each spelling is a group of its own."""
    codes, texts = sheet.verbatim(column)
    labels = sorted(set(texts) - {""}, key=lambda text: (_natural(folded(text)), text))
    place = {label: i for i, label in enumerate(labels)}
    return Groups(np.array([place.get(text, -1) for text in texts])[codes], tuple(labels))


def spelled_as(label: str, names: Iterable[str]) -> list[str]:
    """That very name, or else all that fold as it does."""
    every = list(names)
    return [label] if label in every else [name for name in every if folded(name) == folded(label)]


def renamed(labels: Iterable[str], names: Names) -> list[str]:
    new = {str(label): str(name) for label, name in (names or {}).items()}
    every, changed = list(labels), dict[str, str]()
    # A label that is named exactly goes last, so that its twin's name does not stand for it.
    for given in sorted(new, key=every.__contains__):
        changed |= dict.fromkeys(spelled_as(given, every), new[given])
    return [changed.get(label, label) for label in every]


def require_known(labels: tuple[str, ...], names: Names, option: str) -> None:
    for label in names or ():
        if not spelled_as(str(label), labels):
            raise ScenarioError(f"{option}: {unknown('label', label, labels)}")


def merged_spellings(sheet: Sheet, column: str) -> Iterator[str]:
    """A note for each label that the file spells in several ways, with the rarer ones' rows."""
    texts, spellings = sheet.texts(column), dict[str, list[str]]()
    for text, _ in Counter(texts).most_common():
        spellings.setdefault(folded(text), []).append(text)
    for key, own in spellings.items():
        if len(own) > 1 and not key.isdecimal():
            place = sheet.place(np.isin(texts, own[1:]), column)
            quoted = a_few(f"'{each}'" for each in own)
            yield f"{place}: {quoted} are taken as one label."


def slips(groups: Groups) -> dict[str, str]:
    """Rare labels that are nearly a commoner one, and that one."""
    if len(groups.labels) > _MOST_COMPARED:
        return {}
    sizes = np.bincount(groups.codes + 1, minlength=len(groups.labels) + 1)[1:].tolist()
    keys = [(folded(label), _TELLING.findall(folded(label))) for label in groups.labels]
    found = {}
    for label, size, (key, telling) in zip(groups.labels, sizes, keys, strict=True):
        commoner = {
            other_key: other
            for other, count, (other_key, theirs) in zip(groups.labels, sizes, keys, strict=True)
            if theirs == telling and size < count and size <= max(_RARE * count, 1)
        }
        for near in difflib.get_close_matches(key, commoner, 1, _ALIKE):
            found[label] = commoner[near]
    return found


def _natural(label: str) -> tuple[str, str]:
    """Site 9 comes before site 10."""
    return re.sub(r"\d+", lambda number: number[0].zfill(20), label), label
