"""A look's two reports: the open one, which the sponsor may see, and the closed one."""

import functools
import os
from collections.abc import Iterator
from pathlib import Path

import attrs

from trialsim import activity
from trialsim.contract.errors import ScenarioError
from trialsim.files.writing import write_together
from trialsim.live.recommendation import Recommendation, grounds_of
from trialsim.live.record import CLOSED_FILES, FILE_NAME, OPEN_FILES, as_json
from trialsim.report import closed_report, open_report
from trialsim.report.document import Block, Document, Paragraph, numbered
from trialsim.report.document_files import contents, write_document


def write_open_report(recommendation: Recommendation, path: str | os.PathLike[str]) -> None:
    """Write pooled progress: nothing by arm, no decision or statistic, and no patient's row.

    It is HTML, or for Word if the name ends in .docx. It replaces an earlier open report at that
    path, and no other file.
    """
    made = _required(recommendation)
    write_document(path, "open_report", lambda: _open(made))


def write_closed_report(recommendation: Recommendation, path: str | os.PathLike[str]) -> None:
    """Write the decision, its reasons and the results by arm, for the DSMB alone.

    It is HTML, or for Word if the name ends in .docx. It replaces an earlier closed report at that
    path, and no other file.
    """
    made = _required(recommendation)
    write_document(path, "closed_report", lambda: _closed(made))


@activity.doing("Writing the reports")
def write_look(made: Recommendation, folder: Path) -> None:
    """The closed record and both reports, all or none. No file is overwritten."""
    files = {FILE_NAME: as_json(made.record).encode()}
    for names, document in ((CLOSED_FILES, _closed(made)), (OPEN_FILES, _open(made))):
        files |= {name: contents(document, Path(name)) for name in names}
    write_together(
        {
            folder / name: functools.partial(Path.write_bytes, data=data)
            for name, data in files.items()
        }
    )


def _open(made: Recommendation) -> Document:
    # The page is given neither the arms nor the record, nor the plan as closed results amended it.
    pooled = attrs.evolve(made.data, cut=made.data.cut.blinded(), notes=())
    blocks = open_report.blocks(pooled, grounds_of(made).design.plan)
    return _document(made, "open", "Open report. All arms are pooled.", blocks)


def _closed(made: Recommendation) -> Document:
    audience = "Closed report. For the DSMB and its reporting statistician only."
    return _document(made, "closed", audience, closed_report.blocks(made))


def _document(made: Recommendation, kind: str, audience: str, blocks: Iterator[Block]) -> Document:
    record = made.record
    name = f" ({record['look_name']})" if record["look_name"] else ""
    told = f"Look {record['look']}{name} of the design {grounds_of(made).design_title}."
    if made.data.entry_known:
        cutoff = record["cutoff_date"] or f"month {record['cutoff']:.2f}"
        told += f" The data cut-off is {cutoff}."
    about, body = f"{kind} report of look {record['look']}", [Paragraph(told, "aside"), *blocks]
    return Document(f"{kind}_report", record["scenario"], about, numbered(body), audience)


def _required(given: object) -> Recommendation:
    if not isinstance(given, Recommendation):
        raise ScenarioError("a DSMB's report takes what decide returns.")
    return given
