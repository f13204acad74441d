"""A run's summary, for the terminal or as JSON."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table

from trialsim.study.results import Results
from trialsim.study.summary import QUANTILES, differences

Row = Mapping[str, Any]


def as_json(results: Results) -> str:
    run = results.manifest
    rows = [
        {key: None if pd.isna(value) else value for key, value in row.items()}
        for row in results.summary().to_dict("records")
    ]
    about = {
        key: run[key] for key in ("name", "replicates", "seed", "ignore_non_binding", "trialsim")
    }
    return json.dumps({**about, "summary": rows}, indent=1, allow_nan=False)


def show(results: Results) -> None:
    run, summary = results.manifest, results.summary()
    place = {truth: i for i, truth in enumerate(run["truths"])}
    rows = sorted(summary.to_dict("records"), key=lambda row: place[row["truth"]])
    ignoring = " Non-binding stops were ignored." * run["ignore_non_binding"]
    # No markup, so that a name such as [red] stays text; wide, so that no number is cut short.
    console = Console(markup=False, emoji=False, highlight=False, width=10_000)
    console.print(run["name"], style="bold")
    console.print(
        f"{run['replicates']:,} replicates, seed {run['seed']}. "
        f"Monte Carlo standard errors are in brackets.{ignoring}"
    )
    for title, table in _tables(results, rows):
        console.print(f"\n{title}", style="bold")
        console.print(table)
    for line in _remarks(results.trials, rows):
        console.print(f"\n{line}")


def _tables(results: Results, rows: list[Row]) -> Iterator[tuple[str, Table]]:
    run = results.manifest
    most = max(row["cost_q90"] for row in rows)
    unit, cost = (1e6, "cost, M") if most >= 1e6 else (1.0, "cost")
    sizes = {"months": ("duration", 1, 1.0), "patients": ("patients", 0, 1.0)}
    if any(row["cost"] for row in rows):
        sizes[cost] = ("cost", 1, unit)
    success = {"success": ("success", 3, 1.0)}
    yield "Success, and the mean size of the program", _table(rows, success | sizes)

    if len(run["designs"]) > 1:
        paired = differences(results.trials).to_dict("records")
        title = f"What {next(iter(run['designs']))} gains or loses, on the same patients"
        yield title, _table(paired, success | sizes, second="against", sign="+")

    looks = range(1, max(len(design["looks"]) for design in run["designs"].values()) + 1)
    yield "Where trials end", _endings(rows, looks, run["designs"])

    arms = [arm for arm in run["arms"][1:] if f"selected_{arm}" in rows[0]]
    more = {f"{arm} selected": (f"selected_{arm}", 3, 1.0) for arm in arms}
    more["false claim"] = ("false_claim", 3, 1.0)
    more["overrun"] = ("overrun", 1, 1.0)
    yield "Selection, family-wise error and overrun patients", _table(rows, more)

    table = _blank("truth", "design", *sizes)
    for row in rows:
        cells = [
            " / ".join(f"{row[f'{key}_q{q}'] / unit:,.{digits}f}" for q in QUANTILES)
            for key, digits, unit in sizes.values()
        ]
        table.add_row(row["truth"], row["design"], *cells)
    yield f"Spread: the {', '.join(f'{q}%' for q in QUANTILES)} points", table


def _blank(*headers: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for i, header in enumerate(headers):
        table.add_column(header, justify="left" if i < 2 else "right")
    return table


def _table(
    rows: list[Row],
    columns: Mapping[str, tuple[str, int, float]],
    second: str = "design",
    sign: str = "",
) -> Table:
    table = _blank("truth", second, *columns)
    for row in rows:
        table.add_row(row["truth"], row[second], *(_cell(row, *c, sign) for c in columns.values()))
    return table


def _endings(rows: list[Row], looks: range, designs: Mapping[str, Any]) -> Table:
    """Looks run across the page, unless there are too many for that."""
    if len(looks) <= 4:
        return _table(rows, {f"look {k}": (f"stop_look_{k}", 3, 1.0) for k in looks})
    table = _blank("truth", "design", "look", "ends there")
    for row in rows:
        for k in looks[: len(designs[row["design"]]["looks"])]:
            table.add_row(row["truth"], row["design"], str(k), _cell(row, f"stop_look_{k}", 3, 1.0))
    return table


def _cell(row: Row, key: str, digits: int, unit: float, sign: str = "") -> str:
    value, error = row[key] / unit, row[f"{key}_se"] / unit
    if math.isnan(value):
        return "-"
    # One more digit for an error that would round to nothing.
    places = digits + (0 < error < 0.95 * 10**-digits)
    return f"{value:{sign},.{digits}f}" + ("" if math.isnan(error) else f" ({error:,.{places}f})")


def _remarks(trials: pd.DataFrame, rows: list[Row]) -> Iterator[str]:
    skipping = [
        f"{r['design']} under {r['truth']} {r['skipped']:.2g}" for r in rows if r["skipped"]
    ]
    if skipping:
        yield "Looks skipped, on average a trial:\n  " + "\n  ".join(skipping)
    flagged = trials[trials["flagged"]].groupby(["design", "truth", "flag"], sort=False)[
        "replicate"
    ]
    lines = [
        f"{design} under {truth}: {flag} in {len(which):,}, such as replicate {which.iloc[0]}"
        for (design, truth, flag), which in flagged
    ]
    if lines:
        yield "Flagged trials, which count in every figure above:\n  " + "\n  ".join(lines)
    if any(math.isnan(row["false_claim"]) for row in rows):
        yield "A dash under false claim: the truth gives no effect to judge by. State its effects."
