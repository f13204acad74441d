"""The command that replays one trial, as a log, a timeline or a table."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from trialsim.cli import opening, options
from trialsim.cli.options import Changes, File, Ignore, Plugins, Seed
from trialsim.contract.errors import ScenarioError
from trialsim.files.writing import require_new

if TYPE_CHECKING:
    from trialsim.study.timelines.trace import Trace

_DRAWN = (".html", ".svg", ".png")


def trace(
    file: File,
    designs: Annotated[
        list[str] | None,
        typer.Option("--design", help="By default, the first. Give two to see them side by side."),
    ] = None,
    truth: Annotated[str | None, typer.Option(help="By default, the first.")] = None,
    replicate: Annotated[int, typer.Option(help="As in the results, from 0.")] = 0,
    seed: Seed = 1,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="A timeline (.html, .svg or .png), or every item as a .csv table."
        ),
    ] = None,
    month: Annotated[
        str | None, typer.Option(metavar="WHEN", help="Draw it as of then.  [default: the end]")
    ] = None,
    view: Annotated[
        str | None, typer.Option(metavar="WHOSE", help="truth, dsmb or sponsor.  [default: truth]")
    ] = None,
    plugins: Plugins = None,
    sets: Changes = None,
    ignore_non_binding: Ignore = False,
    every_item: Annotated[
        bool, typer.Option("--every-item", help="List each site, patient, scan and event too.")
    ] = False,
) -> None:
    """Replay one trial as a log, or draw its timeline."""
    from trialsim.study.timelines.trace import trace

    names = list(dict.fromkeys(designs or ()))
    _check(out, names, for_picture=month is not None or view is not None, every_item=every_item)
    scenario = opening.single(file, plugins, sets)
    traces = [
        trace(
            scenario,
            design=design,
            truth=truth,
            replicate=replicate,
            seed=seed,
            ignore_non_binding=ignore_non_binding,
        )
        for design in names or list(scenario.designs)[:1]
    ]
    if out is None:
        print("\n\n".join(each.text(every_item=every_item) for each in traces))
        return
    if out.suffix.lower() == ".csv":
        _export(traces, out)
    else:
        _draw(traces, out, month, view or "truth")
    print(f"Wrote {out}.")


def _check(out: Path | None, designs: list[str], *, for_picture: bool, every_item: bool) -> None:
    kind = out and out.suffix.lower()
    if out and kind not in (*_DRAWN, ".csv"):
        raise ScenarioError(f"{out}: a trace is saved as .html, .svg, .png or .csv. Change it.")
    if kind in _DRAWN and len(designs) > 2:
        raise ScenarioError("a timeline has room for two designs. Leave a --design out.")
    if for_picture and kind not in _DRAWN:
        raise ScenarioError("--month and --view are for a timeline. Add --out timeline.html.")
    if every_item and kind in _DRAWN:
        raise ScenarioError("--every-item is for the log. Leave it out, or --out.")
    if kind != ".html":  # which replaces an earlier timeline
        require_new(out)


def _export(traces: "list[Trace]", out: Path) -> None:
    import pandas as pd

    from trialsim.report.tables import write_csv
    from trialsim.study.timelines.trace import traced

    tables = {traced(each).course.result["design"]: each.table for each in traces}
    write_csv(pd.concat(tables, names=["design"]).reset_index("design"), out)


def _draw(traces: "list[Trace]", out: Path, month: str | None, view: str) -> None:
    from trialsim.report.charts import chart
    from trialsim.report.timeline_page import write_timeline

    first = traces[0]
    beside = traces[1] if len(traces) > 1 else None
    if out.suffix.lower() == ".html":
        write_timeline(first, out, beside=beside, month=month, view=view)
    else:
        options.save_chart(chart(first, beside=beside, month=month, view=view), out)
