"""A look's two reports: the open one, which the sponsor may see, and the closed one."""

import functools
import math
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from markupsafe import Markup

from trialsim import stats
from trialsim.contract.data import Cut, SurvivalData
from trialsim.contract.errors import ScenarioError
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.repeated_data import CountData, VisitData
from trialsim.files.writing import write_together
from trialsim.live import inference
from trialsim.live.data import TrialData, facts_of, provenance_of, tells_who_left
from trialsim.live.recommendation import (
    Recommendation,
    consequences_in_words,
    grounds_of,
    reasons_in_words,
    shown,
    verdict_in_words,
)
from trialsim.live.record import LOOK_FILES, as_json
from trialsim.live.recorded_tests import by_hypothesis
from trialsim.report.cells import View
from trialsim.report.charts import dsmb_charts
from trialsim.report.charts.drawing import Z95, NothingToDraw, styled
from trialsim.report.charts.svg import svg_of
from trialsim.report.html_files import page_text, write_page
from trialsim.scenario import yaml_text

_HEADING = ("scenario", "look", "look_name", "cutoff", "cutoff_date")


def write_open_report(recommendation: Recommendation, path: str | os.PathLike[str]) -> None:
    """Write pooled progress: nothing by arm, no decision or statistic, and no patient's row.

    It replaces an earlier open report at that path, and no other file.
    """
    made = _required(recommendation)
    write_page(path, "open_report", lambda: _open_page(made))


def write_closed_report(recommendation: Recommendation, path: str | os.PathLike[str]) -> None:
    """Write the decision, its reasons and the results by arm, for the DSMB alone.

    It replaces an earlier closed report at that path, and no other file.
    """
    made = _required(recommendation)
    write_page(path, "closed_report", lambda: _heading(made) | _closed(made))


def write_look(made: Recommendation, folder: Path) -> None:
    """The closed record and both reports, all or none. No file is overwritten."""
    texts = (
        as_json(made.record),
        page_text("closed_report", _heading(made) | _closed(made)),
        page_text("open_report", _open_page(made)),
    )
    write_together(
        {
            folder / name: functools.partial(Path.write_text, data=text, encoding="utf-8")
            for name, text in zip(LOOK_FILES, texts, strict=True)
        }
    )


def _open_page(made: Recommendation) -> dict[str, Any]:
    # The page is given neither the arms nor the record, nor the plan as closed results amended it.
    pooled = attrs.evolve(made.data, cut=made.data.cut.blinded(), notes=())
    return _heading(made) | _open(pooled, grounds_of(made).design.plan)


def _required(given: object) -> Recommendation:
    if not isinstance(given, Recommendation):
        raise ScenarioError("a DSMB's report takes what decide returns.")
    return given


def _heading(made: Recommendation) -> dict[str, Any]:
    version = made.record["versions"]["trialsim"]
    known = {"dated": made.data.entry_known, "version": version}
    return {key: made.record[key] for key in _HEADING} | known


def _open(data: TrialData, plan: Plan) -> dict[str, Any]:
    cut, tables = data.cut, [_enrolment(data)]
    tables += [
        View(f"Follow-up for {name}", ["", "All patients"], list(_follow_up(data, name)), 1)
        for name in cut
    ]
    if cut.patients.strata:
        tables.append(_shares("Stratum", cut.patients.strata, cut.stratum))
    if cut.patients.regions:
        tables.append(_shares("Region", cut.patients.regions, cut.region))
    if data.site is not None:
        tables.append(_shares("Site", data.sites, data.site))
    return {"tables": tables, "progress": _drawn(lambda: dsmb_charts.progress(data, plan=plan))}


def _enrolment(data: TrialData) -> View:
    rows = [["Randomised", f"{len(data):,}"]]
    if data.entry_known and (span := min(data.cutoff, 3.0)) > 0:
        recent = np.count_nonzero(data.cut.entry > data.cutoff - span)
        rows.append([f"Each month, over the last {span:.2g} months", f"{recent / span:.1f}"])
    return View("Enrolment", ["", "All patients"], rows, 1)


def _follow_up(data: TrialData, name: str) -> Iterator[list[str]]:
    measured = data.cut[name]
    yield from ([what, f"{count:,}"] for what, count in _counts(measured, data, name).items())
    if isinstance(measured, SurvivalData) and data.entry_known:
        unseen = (data.cutoff - measured.entry - measured.time)[measured.at_risk]
        yield ["Of those, not seen for over 3 months", f"{np.count_nonzero(unseen > 3):,}"]


def _counts(measured: Any, data: TrialData, name: str) -> dict[str, int]:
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


def _closed(made: Recommendation) -> dict[str, Any]:
    data, record, endpoints = made.data, made.record, []
    look = grounds_of(made).look
    for name in () if data.blinded else data.endpoints:
        tables, curves = [_by_arm(data, name)], None
        if isinstance(data.cut[name], SurvivalData):
            curves = _drawn(lambda name=name: dsmb_charts.survival(data, endpoint=name))  # type: ignore[misc]
            if look and data.arms[1:]:
                tables.append(_hazard_ratios(look, name))
        endpoints.append({"name": name, "tables": tables, "curves": curves})
    return {
        "verdict": verdict_in_words(record),
        "reasons": [*reasons_in_words(record), *consequences_in_words(record)],
        "record": record,
        "statistics": _statistics([*record["earlier"], record], data),
        "tests": _tests(made),
        "adjusted": [View(*table, 1) for table in inference.tables(record)],
        "bounds": _drawn(lambda: dsmb_charts.bounds(made)),
        "endpoints": endpoints,
        "facts": facts_of(data),
        "rule": yaml_text.write(record["rule"]),
    }


def _tests(made: Recommendation) -> View:
    rows = []
    for name, _, looks in by_hypothesis(made.record, grounds_of(made).design):
        for number, test in looks.items():
            when = f"{number}, on look {test.as_of}'s data" if test.as_of else str(number)
            numbers = (shown(each) for each in (test.value, test.bound, test.futility))
            crossed = "efficacy" if test.passes else "futility" if test.fails else ""
            rows.append([name, test.statistic, when, *numbers, crossed])
    headers = ["Hypothesis", "Statistic", "Look", "Value", "Efficacy", "Futility", "Crossed"]
    return View("Each test, and its bounds", headers, rows, 3)


def _statistics(records: list[dict[str, Any]], data: TrialData) -> View:
    rows, calendar = [], provenance_of(data).calendar
    if data.entry_known:
        rows.append(["cut-off", *(calendar.told(each["cutoff"]) for each in records)])
    for key in ("patients", "readings", "events", "action"):
        if any(each[key] is not None for each in records):
            rows.append([key, *(shown(each[key]) for each in records)])
    for key in dict.fromkeys(key for each in records[::-1] for key in each["statistics"]):
        rows.append([key, *(shown(each["statistics"].get(key)) for each in records)])
    return View("At each look", ["", *(f"Look {each['look']}" for each in records)], rows, 1)


def _by_arm(data: TrialData, name: str) -> View:
    cut = data.cut
    arms = {arm: cut.where(cut.arm == code) for code, arm in enumerate(cut.arms) if code in cut.arm}
    columns = [
        {"Patients": f"{len(each.entry):,}"}
        | {what: f"{count:,}" for what, count in _counts(each[name], data, name).items()}
        | _typical(each, name)
        for each in arms.values()
    ]
    rows = [[what, *(column[what] for column in columns)] for what in columns[0]]
    return View("Everyone randomised", ["", *arms], rows, 1)


def _typical(cut: Cut, name: str) -> dict[str, str]:
    measured = cut[name]
    if isinstance(measured, CountData):
        events, years = measured.count.sum(), measured.exposure.sum() / 12
        rate = f"{events / years:.3g}" if years else "-"
        return {"Events": f"{events:,.0f}", "Patient-years": f"{years:,.1f}", "Events a year": rate}
    if not isinstance(measured, SurvivalData):
        values = measured.value[measured.read]
        return {"Mean, or share with 1": f"{values.mean():.3g}" if len(values) else "-"}
    median = stats.kaplan_meier(measured.time, measured.event).median()
    middle, low, high = ("not reached" if math.isinf(each) else f"{each:.1f}" for each in median)
    return {"Median months": middle, "Its 95% interval": f"{low} to {high}"}


def _hazard_ratios(look: Look, name: str) -> View:
    rows = []
    for arm in look.arms[1:]:
        pair = look.concurrent(arm)[name]
        fit = stats.cox(pair.time, pair.event, pair.arm)
        if fit.estimable:
            ratio, low, high = np.exp(fit.log_hr + np.array([0, -Z95, Z95]) * fit.se)
        told = [f"{ratio:.3f}", f"{low:.3f} to {high:.3f}"] if fit.estimable else ["-", "-"]
        rows.append([arm, f"{len(pair.time):,}", f"{pair.event.sum():,}", *told])
    ratio_name = "Unadjusted hazard ratio" if look.plan.covariates(name) else "Hazard ratio"
    headers = ["Arm", "Patients", "Events", ratio_name, "95% interval"]
    return View("Analysed patients, against their concurrent controls", headers, rows, 1)


def _drawn(draw: Callable[[], Any]) -> Markup | None:
    try:
        return Markup(svg_of(styled(draw())))
    except NothingToDraw:
        return None
