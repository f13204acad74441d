"""The pages under docs/validation: what they say, and their index."""

import importlib
import pkgutil
import re
from typing import NamedTuple

from tests.support import ROOT
from tests.validation import sections
from tests.validation.figures import FITTED, HEADER

FOLDER = ROOT / "docs" / "validation"
NAMES = [module.name for module in pkgutil.iter_modules(sections.__path__) if module.name[0] != "_"]
_START, _END = "<!-- papers -->\n", "<!-- end of papers -->"


class Row(NamedTuple):
    name: str
    obtained: str
    verdict: str
    is_published: bool


def section(name):
    return importlib.import_module(f"{sections.__name__}.{name}")


def file_of(name):
    return FOLDER / f"{name.replace('_', '-')}.md"


def rows_of(text):
    for table in text.split("\n## "):
        method, _, lines = table.partition(HEADER)
        for line in lines.strip().splitlines()[1:]:
            _, _, name, _, obtained, *_, verdict, _ = map(str.strip, line.split("|"))
            yield Row(name, obtained, verdict, "published figures agree" in method)


def differences(tables, text):
    """A sentence for each figure that has another verdict on the page, or is too far from it."""
    figures = [each for table in tables for each in table.figures]
    now = list(rows_of("".join(f"\n{table.markdown()}" for table in tables)))
    then = list(rows_of(text))
    if len(now) != len(then):
        yield f"the page has {len(then)} figures, and this run has {len(now)}"
        return
    for figure, new, old in zip(figures, now, then, strict=True):
        near = abs(float(new.obtained) - float(old.obtained)) <= figure.tolerance
        if new.verdict != old.verdict or not (near or new.obtained == old.obtained):
            yield f"{figure.case}, {figure.name}: {_told(new)}, but the page has {_told(old)}"


def _told(row):
    return row.obtained + {"yes": " (agrees)", "**no**": " (does not agree)"}.get(row.verdict, "")


def papers():
    """The index's table, from the pages as they stand."""
    found, fitted = {}, {}
    for name in NAMES:
        if paper := getattr(section(name), "PAPER", None):
            rows = rows_of(file_of(name).read_text("utf-8"))
            found.setdefault(paper, []).extend(row for row in rows if row.is_published)
            fitted.setdefault(paper, (file_of(name).name, section(name).FITTED_INPUTS))
    lines = ["| Source | Agree | Do not | Fitted to | Inputs that we fitted or assumed |"]
    lines.append("|---|--:|--:|--:|---|")
    for paper, rows in found.items():
        (page, inputs), agree = fitted[paper], sum(row.verdict == "yes" for row in rows)
        counts = agree, len(rows) - agree, sum(row.name.endswith(FITTED) for row in rows)
        lines.append(f"| [{paper}]({page}) | {' | '.join(map(str, counts))} | {inputs} |")
    return "\n".join(lines) + "\n"


def index():
    text = (FOLDER / "index.md").read_text("utf-8")
    return re.sub(f"(?s){_START}.*{_END}", lambda _: f"{_START}\n{papers()}\n{_END}", text)
