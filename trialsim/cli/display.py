"""Results for the terminal, or as JSON."""

from __future__ import annotations

import json
import math
import re
import textwrap
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table

from trialsim.contract.errors import listed
from trialsim.contract.inert import inert

if TYPE_CHECKING:  # they are slow to load, and not every command shows results
    from trialsim.report.cells import View
    from trialsim.report.views import Views
    from trialsim.study.results import Results

BRACKETS = "Monte Carlo standard errors are in brackets; < and > mark 95% limits."
_COLUMNS = 100


def records(table: pd.DataFrame | None) -> list[dict[str, Any]] | None:
    """JSON has no NaN or infinity, so those become null."""
    if table is None:
        return None
    plain = table.astype(object)
    known = table.notna() & (plain != math.inf) & (plain != -math.inf)
    rows: list[dict[str, Any]] = plain.where(known, None).to_dict("records")
    return rows


def as_json(results: Results, more: Mapping[str, Any], **tables: pd.DataFrame) -> str:
    run = results.manifest
    about = {k: run[k] for k in ("name", "replicates", "seed", "ignore_non_binding", "trialsim")}
    if "planned_replicates" in run:
        about["planned_replicates"] = run["planned_replicates"]
    about |= {name: records(table) for name, table in tables.items()}
    return json.dumps({**about, **more}, indent=1, default=str)


def run_as_json(results: Results, by: list[str], decisions: bool) -> str:
    from trialsim.report.tables import program_tables

    more = {"readout": results.readout(*by)} if by else {}
    more |= {"by_hypothesis": results.by_hypothesis(), **program_tables(results)}
    more |= {"decision_table": results.decision_table()} if decisions else {}
    return as_json(results, {}, summary=results.summary(), **more)


def show_answer(results: Results, by: list[str], *, everything: bool = False) -> None:
    """The answer and one table; or with `everything`, the other tables too."""
    from trialsim.report import answer
    from trialsim.report.views import Views

    views = Views(results)
    show_heading(views)
    say(["", *answer.cautions(views), *filter(None, [answer.verdict(views)])], style="bold")
    say(answer.findings(views), indent="- ")
    show_tables([views.main(), *(_other_tables(views) if everything else ())])
    show_tables([views.readout(by)] if by else [])
    show_remarks(views)
    more = [] if everything else ["Add --all for the other tables."]
    for section, names in views.run.get("names", {}).items():
        if list(names) != list(names.values()):
            more.append(f"By name, the {section} are {listed(names.values())}.")
    say(["", " ".join(more)] if more else [])


def _other_tables(views: Views) -> list[View]:
    from trialsim.report import program_views

    shown = [*views.differences(), views.errors(), *views.hypotheses()]
    shown += [*program_views.value(views), *program_views.recorded(views)]
    if not views.run["sweep"]:  # its rows are many, and --out keeps the rest
        shown += [views.endings(), *views.selection(), views.timing(), views.spread()]
        shown += [*program_views.regions(views), *program_views.effects_by_look(views)]
        shown += views.observers()
    return [*shown, *views.diagnostics()]


def show_decisions(results: Results) -> None:
    from trialsim.report.views import Views

    show_tables(Views(results).decisions())


def show_heading(views: Views) -> None:
    from trialsim.study.results import size_of

    run = views.run
    ignored = " Non-binding stops were ignored." if run["ignore_non_binding"] else ""
    say([run["name"]], style="bold")
    say([f"{size_of(run)}, seed {run['seed']}. {BRACKETS}{ignored}"])


def show_remarks(views: Views, whose: str = "") -> None:
    for title, lines in views.remarks():
        say(["", title + whose], style="bold")
        say(lines, indent="  ")


def say(sentences: Iterable[str], *, indent: str = "", style: str | None = None) -> None:
    """Print each sentence wrapped, but never between an estimate and its error."""
    for sentence in sentences:
        joined = re.sub(r"(?<=\d) (?=\([<>\d])", "\0", inert(sentence))
        lines = textwrap.fill(
            joined,
            _COLUMNS,
            initial_indent=indent,
            subsequent_indent=" " * len(indent),
            break_on_hyphens=False,
        )
        _console().print(lines.replace("\0", " "), style=style)


def show_tables(shown: Iterable[View]) -> None:
    console = _console()
    for view in shown:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for i, header in enumerate(view.headers):
            table.add_column(inert(header), justify="left" if i < view.labels else "right")
        for row in view.rows:
            table.add_row(*map(inert, row))
        console.print(inert(f"\n{view.title}"), style="bold")
        console.print(table)


def _console() -> Console:
    # No markup, so that a name such as [red] stays text; wide, so that no number is cut short.
    # Rich writes straight to the terminal, so what it is given must be made `inert` first.
    return Console(markup=False, emoji=False, highlight=False, width=10_000)
