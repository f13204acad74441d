"""What a look's open report says. It is given neither the arms nor the record."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from trialsim.contract.data import SurvivalData
from trialsim.contract.plan import Plan
from trialsim.contract.repeated_data import CountData, VisitData
from trialsim.live.data import TrialData, tells_who_left
from trialsim.report.cells import View
from trialsim.report.charts import dsmb_charts
from trialsim.report.charts.drawing import styled
from trialsim.report.document import Block, Heading, Paragraph, figures, tables


def blocks(data: TrialData, plan: Plan) -> Iterator[Block]:
    cut = data.cut
    yield Heading("Progress", 1)
    caption = "Patients randomised and events, by the end of each month."
    yield from figures("progress", lambda: styled(dsmb_charts.progress(data, plan=plan)), caption)
    yield from tables(_enrolment(data))
    for name in cut:
        rows = list(_follow_up(data, name))
        yield from tables(View(f"Follow-up for {name}", ["", "All patients"], rows, 1))
    if cut.patients.strata:
        yield from tables(_shares("Stratum", cut.patients.strata, cut.stratum))
    if cut.patients.regions:
        yield from tables(_shares("Region", cut.patients.regions, cut.region))
    if data.site is not None:
        yield from tables(_shares("Site", data.sites, data.site))
    yield Paragraph(
        "Pooled counts of events can hint at the result to somebody who knows what to expect of "
        "the control. Share this report no further than the DSMB's charter allows.",
        "aside",
    )


def _enrolment(data: TrialData) -> View:
    rows = [["Randomised", f"{len(data):,}"]]
    if data.entry_known and (span := min(data.cutoff, 3.0)) > 0:
        recent = np.count_nonzero(data.cut.entry > data.cutoff - span)
        rows.append([f"Each month, over the last {span:.2g} months", f"{recent / span:.1f}"])
    return View("Enrolment", ["", "All patients"], rows, 1)


def _follow_up(data: TrialData, name: str) -> Iterator[list[str]]:
    measured = data.cut[name]
    yield from ([what, f"{count:,}"] for what, count in counts_of(measured, data, name).items())
    if isinstance(measured, SurvivalData) and data.entry_known:
        unseen = (data.cutoff - measured.entry - measured.time)[measured.at_risk]
        yield ["Of those, not seen for over 3 months", f"{np.count_nonzero(unseen > 3):,}"]


def counts_of(measured: Any, data: TrialData, name: str) -> dict[str, int]:
    if not isinstance(measured, SurvivalData):
        missing = ~measured.read & ~measured.pending
        rows = {"Read": measured.read, "Missing": missing, "Pending": measured.pending}
        if isinstance(measured, VisitData):
            earlier = enumerate(~np.isnan(measured.values.T[:-1]), 1)
            rows = {f"Read at visit {k}": read for k, read in earlier} | {
                f"{what} at the last visit": each for what, each in rows.items()
            }
        elif isinstance(measured, CountData):
            rows = {"Follow-up over": ~measured.pending, "Not yet over": measured.pending}
    elif tells_who_left(data, name):
        left = ~measured.event & ~measured.at_risk
        rows = {"Events": measured.event, "Left": left, "In follow-up": measured.at_risk}
    else:
        rows = {"Events": measured.event, "Censored": ~measured.event}
    return {what: int(np.count_nonzero(each)) for what, each in rows.items()}


def _shares(what: str, names: tuple[str, ...], codes: Any) -> View:
    counts = np.bincount(codes + 1, minlength=len(names) + 1)
    rows = [
        [name, f"{count:,}", f"{count / len(codes):.1%}"]
        for name, count in zip(("Not given", *names), counts, strict=True)
        if count
    ]
    return View(f"Patients by {what.lower()}", [what, "Patients", "Share"], rows, 1)
