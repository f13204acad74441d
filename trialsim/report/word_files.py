"""A document for Word: real headings, tables, captions and page numbers, on A4."""

import hashlib
import io
import zipfile
from pathlib import Path
from typing import Any

import docx
import vl_convert
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH, WD_TAB_ALIGNMENT
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Mm, Pt, RGBColor

from trialsim.contract.errors import ScenarioError
from trialsim.contract.inert import inert
from trialsim.files.writing import writing
from trialsim.report.document import Bullets, Code, Document, Figure, Heading, Paragraph, TableBlock
from trialsim.report.table_layout import GAP
from trialsim.version import __version__

_TABLE_POINTS = 8
_POINTS_A_PIXEL = 0.75
_SHARPNESS = 2.5  # of a picture: pixels for each that the chart has
_BLUE, _GREY, _RED, _INK = "005A8E", "555555", "A33B00", "1A1A1A"
# Each style's size, colour, whether it is bold, and the points before and after it.
_STYLES = {
    "Normal": (10, _INK, False, 0, 6),
    "Title": (18, _INK, True, 0, 6),
    "Heading 1": (14, _BLUE, True, 16, 6),
    "Heading 2": (11, _INK, True, 12, 4),
    "Caption": (9, _INK, True, 8, 4),
    "List Bullet": (10, _INK, False, 0, 3),
    "Header": (9, _RED, True, 0, 0),
    "Footer": (8, _GREY, False, 0, 0),
    "Aside": (9, _GREY, False, 3, 6),
    "Finding": (11, _INK, True, 0, 6),
    "Warning": (10, _RED, True, 3, 6),
    "Code": (7.5, _INK, False, 3, 6),
    "Table Text": (_TABLE_POINTS, _INK, False, 1.5, 1.5),
    "Table Heading": (_TABLE_POINTS, _INK, True, 1.5, 1.5),
}
_PARAGRAPHS = {"plain": "Normal", "aside": "Aside", "strong": "Finding", "warning": "Warning"}


def require_replaceable(file: Path, kind: str) -> None:
    """A Word file is there to be edited, so it is replaced only while it is as it was written."""
    with writing(file):
        if not file.exists():
            return
        try:
            with zipfile.ZipFile(file) as old:
                mark = _mark(kind, old.read("word/document.xml"))
                is_ours = mark.encode() in old.read("docProps/core.xml")
        except (zipfile.BadZipFile, KeyError):
            is_ours = False
    if not is_ours:
        raise ScenarioError(
            f"{file}: this is not a {kind.replace('_', ' ')} as trialsim wrote it, and is never "
            "overwritten. Name another."
        )


def _mark(kind: str, body: bytes) -> str:
    return f"trialsim {kind} {hashlib.sha256(body).hexdigest()[:32]}"


def contents(document: Document) -> bytes:
    made = _blank(document)
    made.add_paragraph(inert(document.title), "Title")
    for block in document.blocks:
        match block:
            case Heading():
                made.add_heading(inert(block.text), block.level)
            case Paragraph():
                made.add_paragraph(inert(block.text), _PARAGRAPHS[block.style])
            case Bullets():
                for line in block.lines:
                    made.add_paragraph(inert(line), "List Bullet")
            case Code():
                made.add_paragraph(inert(block.text.rstrip()), "Code")
            case TableBlock():
                _table(made, block)
            case Figure():
                _figure(made, block)
    about = made.core_properties
    about.title = inert(f"{document.title}: {document.about}")[:255]
    about.author = about.last_modified_by = f"trialsim {__version__}"
    about.comments, about.identifier = "", _mark(document.kind, made.part.blob)
    made.save(file := io.BytesIO())
    return file.getvalue()


def _blank(document: Document) -> Any:
    made: Any = docx.Document()
    for name, settings in _STYLES.items():
        _style(made, name, *settings)
    page = made.sections[0]
    page.page_width, page.page_height = Mm(210), Mm(297)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Mm(20)
    page.header_distance = page.footer_distance = Mm(10)
    page.header.paragraphs[0].text = document.audience
    stops = made.styles["Footer"].paragraph_format.tab_stops
    stops.clear_all()
    stops.add_tab_stop(Mm(170), WD_TAB_ALIGNMENT.RIGHT)
    footer = page.footer.paragraphs[0]
    footer.add_run(f"{inert(document.about.capitalize())}\tPage ")
    _field(footer, "PAGE", "1")
    footer.add_run(" of ")
    _field(footer, "NUMPAGES", "1")
    return made


def _style(
    made: Any, name: str, points: float, colour: str, bold: bool, before: float, after: float
) -> None:
    styles = made.styles
    style = styles[name] if name in styles else styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
    for theme in style.element.xpath(".//w:rFonts | .//w:pBdr"):  # the template's would win
        theme.getparent().remove(theme)
    font, spacing = style.font, style.paragraph_format
    font.name = "Courier New" if name == "Code" else "Arial"
    font.size, font.bold, font.color.rgb = Pt(points), bold, RGBColor.from_string(colour)
    spacing.space_before, spacing.space_after, spacing.line_spacing = Pt(before), Pt(after), 1.05


def _element(tag: str, *children: Any, **attributes: object) -> Any:
    element = OxmlElement(f"w:{tag}", {qn(f"w:{k}"): str(v) for k, v in attributes.items()})
    element.extend(children)
    return element


def _field(paragraph: Any, code: str, shown: str) -> None:
    """Word keeps it up to date, so that numbers stay right when parts are moved into a protocol."""
    paragraph._p.append(_element("fldSimple", paragraph.add_run(shown)._r, instr=code))


def _caption(made: Any, what: str, number: int, text: str) -> Any:
    caption = made.add_paragraph(f"{what} ", "Caption")
    _field(caption, f"SEQ {what} \\* ARABIC", str(number))
    caption.add_run(f". {inert(text)}")
    return caption


def _table(made: Any, block: TableBlock) -> None:
    view = block.view
    _caption(made, "Table", block.number, view.title).paragraph_format.keep_with_next = True
    table = made.add_table(0, len(view.headers))
    table.autofit = False
    for column, ems in zip(table.columns, block.widths, strict=True):
        column.width = Pt(ems * _TABLE_POINTS)
    _rule_and_pad(table)
    # Looking a style up by name for each cell would take most of the time.
    heading, body = (made.styles[name].style_id for name in ("Table Heading", "Table Text"))
    for r, texts in enumerate([view.headers, *view.rows]):
        row = table.add_row()
        row._tr.get_or_add_trPr().append(_element("cantSplit"))
        if r == 0:
            row._tr.trPr.append(_element("tblHeader"))  # repeated on each page
        for c, (cell, text) in enumerate(zip(row.cells, texts, strict=True)):
            paragraph = cell.paragraphs[0]
            paragraph._p.style = heading if r == 0 else body
            paragraph.add_run(inert(text))
            if c >= view.labels and not view.prose:
                paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT
            if r == 0:
                paragraph.paragraph_format.keep_with_next = True
    made.add_paragraph(style="Table Text")


def _rule_and_pad(table: Any) -> None:
    """Add borders and margins, on either side of the layout, where Word's schema requires them."""
    line = {"val": "single", "sz": 4, "color": "BBBBBB"}
    borders = _element("tblBorders", *(_element(s, **line) for s in ("top", "bottom", "insideH")))
    twentieths = round(20 * _TABLE_POINTS * GAP * 0.45)  # of a point
    sides = (_element(side, w=twentieths, type="dxa") for side in ("left", "right"))
    layout = table._tbl.tblPr.find(qn("w:tblLayout"))
    layout.addprevious(borders)
    layout.addnext(_element("tblCellMar", *sides))


def _figure(made: Any, block: Figure) -> None:
    drawing, paragraph = block.drawing, made.add_paragraph()
    png = vl_convert.svg_to_png(drawing.svg, scale=_SHARPNESS * drawing.scale)
    width = Pt(drawing.width * drawing.scale * _POINTS_A_PIXEL)
    picture = paragraph.add_run().add_picture(io.BytesIO(png), width=width)
    picture._inline.docPr.set("descr", inert(block.caption))  # for a screen reader
    paragraph.paragraph_format.keep_with_next = True
    _caption(made, "Figure", block.number, block.caption)
