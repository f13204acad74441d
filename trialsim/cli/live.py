"""The commands that read a real trial's data, decide on them, and make some to rehearse with."""

from pathlib import Path
from typing import Annotated

import typer

from trialsim.cli import opening, options
from trialsim.cli.data_options import (
    Acted,
    DataFiles,
    Earlier,
    Overruled,
    Reading,
    dates_acted,
    reads_data,
)
from trialsim.cli.options import Changes, File, Ignore, Plugins, Seed
from trialsim.files.endings import require_folder_name
from trialsim.files.writing import require_new


@reads_data
def read(files: DataFiles, *, reading: Reading) -> None:
    """Read a trial's data, and say what was understood."""
    from trialsim.live.readers.reading import read_data

    print(read_data(*files, **reading).summary())


@reads_data
def decide(
    file: File,
    files: DataFiles,
    design: Annotated[str | None, typer.Option(help="Needed if there are several.")] = None,
    look: Annotated[
        str | None, typer.Option(help="Its number or name.  [default: the next]")
    ] = None,
    earlier: Earlier = None,
    acted: Acted = None,
    overruled: Overruled = None,
    amended: Annotated[
        bool, typer.Option("--amended", help="Accept a design changed since the last look.")
    ] = False,
    seed: Annotated[
        int | None, typer.Option(help="For rules that draw.  [default: as before, or 1]")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write the closed record and both reports here."),
    ] = None,
    plugins: Plugins = None,
    sets: Changes = None,
    json: Annotated[bool, typer.Option("--json", help="Print the closed record.")] = False,
    *,
    reading: Reading,
) -> None:
    """Apply a design's rules to a real trial's data. What this prints is closed."""
    from trialsim.live import record
    from trialsim.live.decide import decide
    from trialsim.live.readers.reading import read_data

    names = record.LOOK_FILES
    if out is not None:
        require_folder_name(out, "a look's files")
        require_new(*(out / name for name in names) if out.is_dir() else [out])
    with options.quiet_output(json):
        made = decide(
            opening.single(file, plugins, sets),
            read_data(*files, **reading),
            design=design,
            look=look,
            earlier=earlier,
            acted=dates_acted(acted),
            overruled=overruled or (),
            amended=amended,
            seed=seed,
        )
    print(record.as_json(made.record) if json else f"{made.data}\n\n{made}\n")
    with options.quiet_output(json):
        if out is None:
            print("Nothing was written. --out DIR keeps the record that the next look needs.")
            return
        from trialsim.report.dsmb_pages import write_look

        write_look(made, out)
        print(f"Wrote {', '.join(names)} in {out}. Only the last two may go to the sponsor.")


def export(
    file: File,
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="Ends in .csv, .xlsx, .parquet or .xpt.")
    ],
    design: Annotated[str | None, typer.Option(help="By default, the first.")] = None,
    truth: Annotated[str | None, typer.Option(help="By default, the first.")] = None,
    replicate: Annotated[int, typer.Option(help="As in the results, from 0.")] = 0,
    seed: Seed = 1,
    look: Annotated[
        str | None, typer.Option(help="Its number or name.  [default: the last held]")
    ] = None,
    month: Annotated[
        str | None, typer.Option(metavar="WHEN", help="As known then, in place of a look.")
    ] = None,
    layout: Annotated[
        str, typer.Option(help="dates, adam, or durations, which keeps every digit.")
    ] = "dates",
    blinded: Annotated[bool, typer.Option("--blinded", help="Leave the arms out.")] = False,
    plugins: Plugins = None,
    sets: Changes = None,
    ignore_non_binding: Ignore = False,
) -> None:
    """Write a simulated trial's data cut as a real trial's files, for a rehearsal."""
    from trialsim.report.data_files import export_data

    written = export_data(
        opening.single(file, plugins, sets),
        out,
        design=design,
        truth=truth,
        replicate=replicate,
        seed=seed,
        look=look,
        month=month,
        layout=layout,
        blinded=blinded,
        ignore_non_binding=ignore_non_binding,
    )
    print(f"Wrote {' and '.join(map(str, written))}.")
