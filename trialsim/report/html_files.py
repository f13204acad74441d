"""Fills a page's template, in which users' text stays text, and writes it."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from trialsim.contract.errors import ScenarioError
from trialsim.contract.inert import inert
from trialsim.files.endings import HTML, require_ending
from trialsim.files.writing import whole_file, writing


def write_page(
    path: str | os.PathLike[str], kind: str, contents: Callable[[], dict[str, Any]]
) -> None:
    """From the template `kind`.html. It replaces an earlier page of its kind, and no other file."""
    require_ending(path, f"a {kind.replace('_', ' ')}", *HTML)
    file, mark = Path(path), f'<meta name="trialsim-page" content="{kind}">'
    with writing(file):
        if file.exists():
            with file.open("rb") as old:
                if mark.encode() not in old.read(1000):
                    raise ScenarioError(
                        f"{file}: this is not a {kind}, and is never overwritten. Name another."
                    )
    with whole_file(file, replace=True) as part:
        part.write_text(page_text(kind, contents()), encoding="utf-8")


def page_text(kind: str, contents: dict[str, Any]) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("trialsim.report", "."),
        autoescape=True,
        finalize=_shown,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template(f"{kind}.html").render(contents)


def _shown(value: object) -> object:
    """Jinja escapes HTML's own marks, and leaves control characters as they are."""
    return inert(value) if isinstance(value, str) and not isinstance(value, Markup) else value
