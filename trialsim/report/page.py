"""The simulation report: one HTML file, with no script and nothing to fetch."""

import math
import os
import re
import shlex
from typing import Any

from markupsafe import Markup

from trialsim.contract.errors import ScenarioError, listed
from trialsim.report import audit_section, program_views
from trialsim.report.as_written import listed_under
from trialsim.report.cells import Cell, estimate
from trialsim.report.charts import chart
from trialsim.report.charts.drawing import Z95, NothingToDraw
from trialsim.report.charts.svg import svg_of
from trialsim.report.html_files import write_page
from trialsim.report.timing_views import TimingViews
from trialsim.report.views import Views
from trialsim.scenario.grids import in_words
from trialsim.study.audit.findings import Audit
from trialsim.study.claims import ABOUT
from trialsim.study.results import Results, size_of, stored
from trialsim.study.timelines.timing import timing

MOST_ROWS = 400  # of one table; the CSV files have them all
_ANY = {"arm": " on any arm", "subgroup": " in any population", "margin": " at any margin"}
CHARTS = (
    *("power", "stopping", "duration", "patients", "differences", "boundaries", "roc"),
    *("time_split", "enrolment", "events", "tornado", "probability_of_success", "updated_priors"),
    *("dose_response", "allocation", "selection"),
)


def write_report(
    results: Results,
    path: str | os.PathLike[str],
    *,
    audit: Audit | str | os.PathLike[str] | None = None,
) -> None:
    """Write the report. It replaces an earlier report at that path, and no other file.

    `audit` adds a section on an audit of the same scenario, or on the one kept in that folder.
    """
    if not isinstance(results, Results):
        raise ScenarioError("write_report takes what simulate or load_results returns.")
    run = results.manifest
    section = (
        None if audit is None else audit_section.contents(audit_section.audit_of(run, audit), run)
    )
    write_page(path, "report", lambda: _contents(results) | {"audit": section})


def _contents(results: Results) -> dict[str, Any]:
    run, views, appendix = results.manifest, Views(results), stored(results).appendix()
    return {
        "run": run,
        "size": size_of(run),
        "views": views,
        "program": program_views,
        "appendix": appendix,
        "timing": appendix and TimingViews(timing(results)),
        "charts": {name: _svg(results, name) for name in CHARTS},
        "first_point": in_words(run["sweep"][0]) if run["sweep"] else None,
        "findings": findings(views),
        "margin": lambda p: 100 * Z95 * math.sqrt(p * (1 - p) / run["replicates"]),
        "command": _command(run),
        "most_rows": MOST_ROWS,
    }


def _svg(results: Results, name: str) -> Markup | None:
    """Drawn here, so that the page prints as it looks. Vega escapes the text in it."""
    try:
        svg = svg_of(chart(results, name), labelled=True)
    except NothingToDraw:
        return None
    # The charts share a page, so their ids must differ.
    return Markup(re.sub(r'(id="|"url\(#)(clip|gradient)', rf"\1{name}-\2", svg))


def findings(views: Views) -> dict[str, list[str]]:
    """For each design: its worst error, and its power or assurance."""
    run = views.run
    found: dict[str, list[str]] = {}
    column = "binding_false_claim" if run["also_ignore_non_binding"] else "false_claim"
    stops = "ignored" if run["also_ignore_non_binding"] or run["ignore_non_binding"] else "obeyed"
    meanings = _meanings_of_success(views)
    for design, rows in views.summary.groupby("design", sort=False):
        told = found[design] = []
        nulls = rows[(rows["success_is"] == "type I error") | (rows[column] > 0)]
        if len(nulls := nulls.dropna(subset=column)):
            worst = nulls.loc[nulls[column].idxmax()]
            told.append(
                f"The chance of a false claim is highest under {worst['truth']}, at "
                f"{views.chance(column, 4)(worst)} with non-binding stops {stops}."
            )
        wins = rows[rows["success_is"] != "type I error"]
        for (truth, what), under in wins.groupby(["truth", "success_is"], sort=False):
            success = _span(under, "success", views.chance("success"))
            months = _span(under, "duration", estimate("duration", 1))
            patients = _span(under, "patients", estimate("patients", 0))
            told.append(
                f"Under {truth}, {what} is {success}{meanings.get(design, '')}, in {months} months "
                f"with {patients} patients."
            )
    return found


def _meanings_of_success(views: Views) -> dict[str, str]:
    """For the designs that can make several claims."""
    required, found = listed_under(views.run, "designs", "requires"), {}
    for design, rows in views.results.by_hypothesis().groupby("design", sort=False):
        if (count := len(rows[ABOUT].drop_duplicates())) < 2:
            continue
        if design not in required:
            found[design] = f" for at least one of its {count} claims"
            continue
        found[design] = f" for winning {listed(required[design])}"
        for key, words in _ANY.items():
            if rows.groupby("endpoint")[key].nunique(dropna=False).max() > 1:
                found[design] += words
    return found


def _span(rows: Any, key: str, cell: Cell) -> str:
    """One estimate, or the range over a sweep."""
    ends = (rows.loc[rows[key].idxmin()], rows.loc[rows[key].idxmax()])
    return " to ".join(dict.fromkeys(map(cell, ends)))


def _command(run: dict[str, Any]) -> str:
    words = ["trialsim", "run", "scenario.yaml", "--replicates", str(run["replicates"])]
    words += ["--seed", str(run["seed"])]
    for option, names in zip(("--design", "--truth"), run["chosen"], strict=True):
        words += [word for name in names or () for word in (option, name)]
    words += [word for file in run["plugin_files"] for word in ("--plugin", file)]
    for key in ("ignore_non_binding", "also_ignore_non_binding"):
        if run[key]:
            words.append(f"--{key.replace('_', '-')}")
    return shlex.join([*words, "--out", "results"])
