"""The options of every command that reads a real trial's data."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from trialsim.contract.errors import ScenarioError

DataFiles = Annotated[
    list[Path],
    typer.Argument(
        metavar="DATA...",
        help="A CSV, Excel, Parquet or SAS file; ADSL and ADTTE; or their folder.",
    ),
]
Reading = dict[str, Any]  # the keywords of `read_data`


def _text(name: str, metavar: str, words: str) -> Any:
    return typer.Option(name, metavar=metavar, help=words)


Earlier = Annotated[
    list[Path] | None,
    _text("--earlier", "FILE", "The closed record of an earlier look, or its folder."),
]
Acted = Annotated[
    list[str] | None,
    _text("--acted", "LOOK=DATE", "When the sponsor acted on an earlier look; may be repeated."),
]
Overruled = Annotated[
    list[int] | None,
    _text("--overruled", "LOOK", "An earlier look whose non-binding advice was not followed."),
]


def reads_data(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options of `_reading`, which it receives as its keyword `reading`."""
    own, shared = inspect.signature(command), inspect.signature(_reading).parameters

    @functools.wraps(command)
    def with_options(**given: Any) -> None:
        reading = _reading(**{name: given.pop(name) for name in shared})
        command(**given, reading=reading)

    kept = [each for each in own.parameters.values() if each.name != "reading"]
    with_options.__signature__ = own.replace(parameters=[*kept, *shared.values()])  # type: ignore[attr-defined]
    with_options.__annotations__ = {p.name: p.annotation for p in [*kept, *shared.values()]}
    return with_options


def _reading(
    *,
    cutoff: Annotated[
        str | None, _text("--cutoff", "DATE", "The data cut-off. Anything later is left out.")
    ] = None,
    start: Annotated[
        str | None, _text("--start", "DATE", "The date of month 0.  [default: the first entry]")
    ] = None,
    columns: Annotated[
        list[str] | None,
        _text("--column", "ROLE=NAME", "Which column holds what, as entry=D1; may be repeated."),
    ] = None,
    unit: Annotated[
        str | None, _text("--unit", "UNIT", "Of durations: days, weeks, months or years.")
    ] = None,
    dates: Annotated[
        str | None, _text("--dates", "STYLE", "day-first, month-first, year-first, excel or sas.")
    ] = None,
    event_value: Annotated[
        list[str] | None, _text("--event-value", "VALUE", "What marks an event; may be repeated.")
    ] = None,
    control: Annotated[str | None, _text("--control", "LABEL", "The control arm.")] = None,
    arms: Annotated[
        list[str] | None, _text("--arm", "LABEL=NAME", "Rename an arm; may be repeated.")
    ] = None,
    strata: Annotated[
        list[str] | None, _text("--stratum", "LABEL=NAME", "Rename a stratum; may be repeated.")
    ] = None,
    params: Annotated[
        list[str] | None, _text("--param", "LABEL=NAME", "Rename an endpoint, as TTDE=os.")
    ] = None,
    lost_after: Annotated[
        str | None, _text("--lost-after", "TIME", "Those unseen for longer have dropped out.")
    ] = None,
    blinded: Annotated[bool, typer.Option("--blinded", help="Do not read the arms.")] = False,
    sheet: Annotated[
        str | None, _text("--sheet", "NAME", "A workbook's sheet, or a transport file's table.")
    ] = None,
    encoding: Annotated[
        str | None, _text("--encoding", "NAME", "Of text that is not Unicode or Windows-1252.")
    ] = None,
) -> Reading:
    return {
        "cutoff": cutoff,
        "start": start,
        "columns": pairs("--column", columns),
        "unit": unit,
        "dates": dates,
        "event_value": event_value or None,
        "control": control,
        "arms": pairs("--arm", arms),
        "strata": pairs("--stratum", strata),
        "endpoints": pairs("--param", params),
        "lost_after": lost_after,
        "blinded": blinded,
        "sheet": sheet,
        "encoding": encoding,
    }


def pairs(option: str, texts: list[str] | None) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts or ():
        key, equals, value = (part.strip() for part in text.rpartition("="))
        if not equals or not key:
            raise ScenarioError(f"{option} {text}: write two things with = between them.")
        if found.setdefault(key, value) != value:
            raise ScenarioError(f"{option}: {key} is given twice. Keep one.")
    return found


def dates_acted(texts: list[str] | None) -> dict[int, str]:
    dates = pairs("--acted", texts)
    for look in dates:
        if not look.isdecimal():
            raise ScenarioError(f"--acted {look}=...: give the look's number, as in 1=2026-03-02.")
    return {int(look): date for look, date in dates.items()}
