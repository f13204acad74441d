"""Reads back the documents that were written, as a reader or a printer would."""

import html
import re
import shutil
import subprocess
from typing import NamedTuple

import bs4
import docx
import pytest

from tests.report.browser import opened

needs_poppler = pytest.mark.skipif(not shutil.which("pdftohtml"), reason="there is no poppler")
needs_office = pytest.mark.skipif(not shutil.which("soffice"), reason="there is no LibreOffice")


class Contents(NamedTuple):
    headings: list
    paragraphs: list
    captions: list
    tables: list  # each a list of rows, of which the first is its header
    pictures: int


def contents(file):
    if file.suffix == ".docx":
        made = docx.Document(file)
        styled = [(each.style.name, _text(each._p)) for each in made.paragraphs]
        return Contents(
            [text for style, text in styled if style.startswith(("Title", "Heading"))],
            [
                t
                for s, t in styled
                if t and not s.startswith(("Title", "Heading", "Caption", "Code"))
            ],
            [text for style, text in styled if style == "Caption"],
            [[[cell.text for cell in row.cells] for row in table.rows] for table in made.tables],
            len(made.inline_shapes),
        )
    page = bs4.BeautifulSoup(file.read_text("utf-8"), "html.parser")

    def texts(selector, within=page):
        return [each.get_text() for each in within.select(selector)]

    return Contents(
        texts("h1, h2, h3"),
        texts("p:not(.audience, .on-every-page), li"),
        texts("caption, figcaption"),
        [[texts("th, td", row) for row in table.select("tr")] for table in page.select("table")],
        len(page.select("figure > svg")),
    )


def _text(paragraph):
    """With that of its fields."""
    return "".join(paragraph.xpath(".//w:t/text()"))


class Printed(NamedTuple):
    text: str
    smallest: float  # its smallest text, in points
    right: float  # how far right its text reaches, in mm


def printed(file):
    """Each page: from Chromium, or for a Word file from LibreOffice."""
    pdf = file.with_suffix(".pdf")
    if file.suffix == ".docx":
        profile = f"-env:UserInstallation={(file.parent / 'office').as_uri()}"
        words = ["soffice", profile, "--headless", "--convert-to", "pdf", file.name]
        subprocess.run(words, cwd=file.parent, check=True, capture_output=True)
    else:
        with opened(file) as page:
            page.pdf(path=pdf, prefer_css_page_size=True)
    words = ["pdftohtml", "-xml", "-i", "-stdout", "-zoom", "3", pdf]
    xml = subprocess.run(words, check=True, capture_output=True, text=True).stdout
    sizes = dict(re.findall(r'<fontspec id="(\d+)" size="(\d+)"', xml))
    pages = []
    for page in xml.split("<page ")[1:]:
        assert int(re.search(r'width="(\d+)"', page)[1]) == pytest.approx(3 * 595, abs=4)  # A4
        found = re.findall(
            r'left="(-?\d+)" width="(\d+)" height="\d+" font="(\d+)">(.*)</text>', page
        )
        pages.append(
            Printed(
                html.unescape(" ".join(re.sub("<[^>]*>", "", each[3]) for each in found)),
                min(int(sizes[each[2]]) for each in found) / 3,
                max(int(left) + int(width) for left, width, *_ in found) / 3 / 72 * 25.4,
            )
        )
    return pages
