"""Fills a page's template, in which users' text stays text, and writes it."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from trialsim.contract.errors import ScenarioError
from trialsim.contract.inert import inert
from trialsim.files.endings import HTML, require_ending
from trialsim.files.writing import whole_file, writing
from trialsim.report.document import Document, Figure, Heading
from trialsim.version import __version__


def write_page(
    path: str | os.PathLike[str], kind: str, contents: Callable[[], dict[str, Any]]
) -> None:
    """From the template `kind`.html. It replaces an earlier page of its kind, and no other file."""
    require_ending(path, f"a {kind.replace('_', ' ')}", *HTML)
    require_replaceable(file := Path(path), kind)
    with whole_file(file, replace=True) as part:
        part.write_text(page_text(kind, contents()), encoding="utf-8")


def require_replaceable(file: Path, kind: str) -> None:
    with writing(file):
        if file.exists():
            with file.open("rb") as old:
                if f'<meta name="trialsim-page" content="{kind}">'.encode() not in old.read(1000):
                    raise ScenarioError(
                        f"{file}: this is not a {kind}, and is never overwritten. Name another."
                    )


def document_text(document: Document) -> str:
    """One file, with no script and nothing to fetch."""
    sections = [each for each in document.blocks if isinstance(each, Heading) and each.anchor]
    blocks = [(type(each).__name__, each) for each in document.blocks]
    about = {"document": document, "version": __version__}
    return page_text("document", about | {"blocks": blocks, "sections": sections, "svg": _svg})


def _svg(figure: Figure) -> Markup:
    """Vega has escaped the text in it. The charts share a page, so their ids must differ."""
    ids = r'(id="|"url\(#)(clip|gradient)'
    return Markup(re.sub(ids, rf"\g<1>figure{figure.number}-\2", figure.drawing.svg))


def page_text(kind: str, contents: dict[str, Any]) -> str:
    return templates("trialsim.report").get_template(f"{kind}.html").render(contents)


def templates(package: str) -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader(package, "."),
        autoescape=True,
        finalize=_shown,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def _shown(value: object) -> object:
    """Jinja escapes HTML's own marks, and leaves control characters as they are."""
    return inert(value) if isinstance(value, str) and not isinstance(value, Markup) else value
