"""Results for the terminal, or as JSON."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table

from trialsim.contract.inert import inert

if TYPE_CHECKING:  # they are slow to load, and not every command shows results
    from trialsim.report.cells import View
    from trialsim.report.views import Views
    from trialsim.study.results import Results


def records(table: pd.DataFrame | None) -> list[dict[str, Any]] | None:
    """JSON has no NaN or infinity, so those become null."""
    if table is None:
        return None
    plain = table.astype(object)
    known = table.notna() & (plain != math.inf) & (plain != -math.inf)
    rows: list[dict[str, Any]] = plain.where(known, None).to_dict("records")
    return rows


def as_json(results: Results, **tables: pd.DataFrame) -> str:
    run = results.manifest
    about = {k: run[k] for k in ("name", "replicates", "seed", "ignore_non_binding", "trialsim")}
    about |= {k: run[k] for k in ("planned_replicates",) if k in run}
    return json.dumps(about | {name: records(table) for name, table in tables.items()}, indent=1)


def show_run(results: Results, by: list[str], decisions: bool) -> None:
    from trialsim.report import program_views
    from trialsim.report.views import Views

    views = Views(results)
    shown = [views.main(), *views.differences(), views.errors(), *views.hypotheses()]
    shown += [*program_views.value(views), *program_views.recorded(views)]
    if not results.manifest["sweep"]:  # its rows are many, and --out keeps the rest
        shown += [views.endings(), *views.selection(), views.timing(), views.spread()]
        shown += [*program_views.regions(views), *program_views.effects_by_look(views)]
        shown += views.observers()
    shown += views.diagnostics()
    shown += [views.readout(by)] if by else []
    shown += views.decisions() if decisions else []
    show(views, shown)


def show(views: Views, shown: Iterable[View]) -> None:
    from trialsim.study.results import size_of

    run = views.run
    console = _console()
    console.print(inert(run["name"]), style="bold")
    ignored = " Non-binding stops were ignored." if run["ignore_non_binding"] else ""
    console.print(
        f"{size_of(run)}, seed {run['seed']}. Monte Carlo standard errors are in brackets; "
        f"< and > mark 95% limits.{ignored}"
    )
    show_tables(shown)
    for title, lines in views.remarks():
        console.print(inert(f"\n{title}"), style="bold")
        console.print("\n".join(f"  {inert(line)}" for line in lines))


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
