"""A run's assumptions as tables, from the lines in which its appendix describes the scenario.

Every stored run has those lines, so a folder from any version gives these tables.
"""

import re
from collections.abc import Iterator
from typing import Any

from trialsim.report.cells import View
from trialsim.study.manifest import Manifest
from trialsim.study.titled import name_of

Lines = list[tuple[int, str]]  # depth and text

# The subjects of lines that do not begin with theirs.
_SUBJECTS = {
    r"[\d,]+ sites": "sites",
    r"(no )?scans": "scans",
    r"(no )?survival contacts": "contacts",
    r"screening takes": "screening",
    r"recruitment ramps": "ramp-up",
    r"randomised ": "randomisation",
    r"success needs": "success",
    r"one-sided alpha": "alpha",
    r"all money|it is discounted": "money",
    r"net sales|the peak is": "sales",
    r"a selection is right": "selection",
    r".* enrols (at least|at most|freely)": "regions",
    r".* (have a correlation of|has the value of) ": "beliefs",
}


class Assumptions:
    def __init__(self, run: Manifest, words: list[Any]) -> None:
        self.run = run
        self._sections: list[tuple[str, Lines]] = []
        for depth, text in words:
            if depth == 0:
                self._sections.append((text, []))
            else:
                self._sections[-1][1].append((depth, text))

    def _lines(self, heading: str) -> Lines:
        return next((lines for text, lines in self._sections[1:] if text == heading), [])

    def common(self) -> Iterator[View]:
        """What all designs and truths share."""
        lines = self._sections[0][1] + self._lines("Endpoints")
        yield _two_columns("Arms and endpoints", _rows(lines))
        yield _two_columns("Operations", _rows(self._lines("Operations")))
        yield _two_columns("Value", _rows(self._lines("Value")))

    def truths(self) -> View:
        """A column for each truth that was run."""
        columns: dict[str, Lines] = {}
        for depth, text in self._lines("Truths"):
            if depth == 1:
                lines = columns[text] = []
            else:
                lines.append((depth, text))
        shown = {
            t: dict(_rows(columns[name_of(self.run, "truths", t)])) for t in self.run["truths"]
        }
        subjects = dict.fromkeys(subject for column in shown.values() for subject in column)
        rows = [[each, *(column.get(each, "-") for column in shown.values())] for each in subjects]
        return View("What each truth assumes", ["", *shown], rows, 1, prose=True)

    def design(self, design: str) -> View:
        start = f"Design {name_of(self.run, 'designs', design)}: at most "
        heading, lines = next(each for each in self._sections[1:] if each[0].startswith(start))
        rows, look_depth = [["size", f"at most {heading.removeprefix(start)}"]], None
        for depth, text in lines:
            if look := re.fullmatch(r"(?s)(Look \d+(?: \(.*?\))?) (at .*)", text):
                rows.append([look[1], look[2]])
                look_depth = depth
            elif look_depth is not None and depth > look_depth:  # one of that look's rules
                rows[-1][1] += f". {text.rstrip('.')}"
            else:
                rows.append(_split(text))
                look_depth = None
        return _two_columns(f"How {design} runs", rows)


def described(run: Manifest, section: str) -> Iterator[View]:
    """The designs or the truths with their names in the scenario, if any has words of its own."""
    titles = run.get("titles", {}).get(section, {})
    names = {shown: name_of(run, section, shown) for shown in run[section]}
    rows = [
        [shown, name, titles.get(name, {}).get("description", "")] for shown, name in names.items()
    ]
    headers = [section.removesuffix("s"), "name in the scenario", "description"]
    used = [0, *(i for i in (1, 2) if any(row[i] not in ("", row[0]) for row in rows))]
    if len(used) > 1:
        rows = [[row[i] for i in used] for row in rows]
        yield View(f"The {section}", [headers[i] for i in used], rows, 1, prose=True)


def _two_columns(title: str, rows: list[list[str]]) -> View:
    return View(title, ["", "assumed"], rows, 1, prose=True)


def _rows(lines: Lines) -> list[list[str]]:
    """One for each subject."""
    found: dict[str, list[str]] = {}
    for subject, text in (_split(text) for _, text in lines):
        found.setdefault(subject, []).append(text)
    return [[subject, ". ".join(texts)] for subject, texts in found.items()]


def _split(line: str) -> list[str]:
    for pattern, subject in _SUBJECTS.items():
        if re.match(pattern, line):
            return [subject, line]
    subject, colon, rest = line.partition(": ")
    return [subject, rest] if colon and len(subject) <= 60 else ["also", line]
