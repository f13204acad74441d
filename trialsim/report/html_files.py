"""Fills a page's template, in which users' text stays text, and writes it."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jinja2

from trialsim.contract.errors import ScenarioError
from trialsim.files.writing import writing


def write_page(
    path: str | os.PathLike[str], kind: str, contents: Callable[[], dict[str, Any]]
) -> None:
    """From the template `kind`.html. It replaces an earlier page of its kind, and no other file."""
    file, mark = Path(path), f'<meta name="trialsim-page" content="{kind}">'
    with writing(file):
        if file.exists():
            with file.open("rb") as old:
                if mark.encode() not in old.read(1000):
                    raise ScenarioError(
                        f"{file}: this is not a {kind}, and is never overwritten. Name another."
                    )
        page = page_text(kind, contents())
        file.write_text(page, encoding="utf-8")


def page_text(kind: str, contents: dict[str, Any]) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("trialsim.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template(f"{kind}.html").render(contents)
