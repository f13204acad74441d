"""The command that forecasts a real trial's dates."""

from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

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
from trialsim.cli.options import Changes, Json, Plugins
from trialsim.contract.errors import ScenarioError

if TYPE_CHECKING:
    from trialsim.live.forecasting.outlook import Forecast


def _count(words: str) -> Any:
    return typer.Option(metavar="N", help=words)


def _time(words: str) -> Any:
    return typer.Option(metavar="TIME", help=words)


def _name(words: str) -> Any:
    return typer.Option(metavar="NAME", help=words)


@reads_data
def forecast(
    files: DataFiles,
    events: Annotated[int | None, _count("The event whose date is wanted.")] = None,
    patients: Annotated[
        int | None, _count("To be randomised in all.  [default: enrolment has closed]")
    ] = None,
    sites: Annotated[int | None, _count("Sites planned in all, with those not yet open.")] = None,
    endpoint: Annotated[str | None, _name("Whose events count, if there are several.")] = None,
    lag: Annotated[str | None, _time("Reporting lag, if no news counts as event-free.")] = None,
    scans: Annotated[str | None, _time("Between scans, if those date the events.")] = None,
    follow_up: Annotated[str | None, _time("The longest that a patient is followed.")] = None,
    models: Annotated[
        list[str] | None,
        typer.Option("--model", metavar="NAME", help="Only exponential, piecewise or weibull."),
    ] = None,
    more_sites: Annotated[int, _count("What if so many more sites opened?")] = 0,
    start_up: Annotated[str, _time("From the cut-off until those sites open.")] = "0",
    pace: Annotated[float, typer.Option(help="What if accrual were so many times as fast?")] = 1,
    scenario: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Adds its looks and the chance of success.")
    ] = None,
    design: Annotated[str | None, _name("Needed if the scenario has several.")] = None,
    truth: Annotated[str | None, _name("Assume this truth of the scenario.")] = None,
    passed: Annotated[int | None, _count("The last look that the trial has got past.")] = None,
    earlier: Earlier = None,
    acted: Acted = None,
    overruled: Overruled = None,
    plugins: Plugins = None,
    sets: Changes = None,
    level: Annotated[float, typer.Option(help="Of the intervals.")] = 0.9,
    replicates: Annotated[int, _count("Simulated futures.")] = 1000,
    seed: Annotated[int, _count("With the data, it fixes the forecast.")] = 1,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the fan chart, as .svg or .png.")
    ] = None,
    json: Json = False,
    *,
    reading: Reading,
) -> None:
    """Forecast from a real trial's data when enrolment will end and an event will be reported."""
    from trialsim.live.forecasting.forecast import forecast
    from trialsim.live.readers.reading import read_data

    if out:
        options.require_picture(out)
    if scenario is None and (plugins or sets):
        raise ScenarioError("--plugin and --set go with a scenario. Give one with --scenario.")
    with options.quiet_output(json):
        data = read_data(*files, **reading)
        made = unchanged = forecast(
            data,
            events=events,
            patients=patients,
            endpoint=endpoint,
            sites=sites,
            lag=lag,
            scans=scans,
            follow_up=follow_up,
            models=models,
            scenario=opening.single(scenario, plugins, sets) if scenario else None,
            design=design,
            truth=truth,
            earlier=earlier,
            acted=dates_acted(acted),
            overruled=overruled,
            passed=passed,
            level=level,
            replicates=replicates,
            seed=seed,
        )
        if (more_sites, start_up, pace) != (0, "0", 1):
            made = unchanged.what_if(more_sites=more_sites, start_up=start_up, pace=pace)
    if out:
        from trialsim.report.charts import chart

        options.save_chart(chart(made), out)
    if json:
        fields = _fields(made) | {"notes": [*data.notes, *made.notes]}
        fields |= {"unchanged": _fields(unchanged)} if made is not unchanged else {}
        print(dumps(fields | {"replicates": replicates, "seed": seed}, indent=1, default=str))
    else:
        print(data.summary(pooled=scenario is None))
        _show(made, unchanged)
        if out:
            print(f"\nWrote {out}.")


def _fields(made: "Forecast") -> dict[str, Any]:
    from trialsim.cli.display import records

    keys = ("target", "lower", "median", "upper", "never", "level")
    tables = ("milestones", "success", "models", "sites")
    return {key: getattr(made, key) for key in keys} | {
        table: records(getattr(made, table)()) for table in tables
    }


def _show(made: "Forecast", unchanged: "Forecast") -> None:
    from textwrap import fill

    from trialsim.cli.display import show_tables
    from trialsim.live.forecasting.outlook import outlook_of
    from trialsim.report.forecast_views import forecast_views, weights_view

    print(f"\n{outlook_of(unchanged).sentence(made.target, unchanged.level)}")
    changed = [] if made is unchanged else list(forecast_views(made, ": with the what-if"))
    show_tables([*forecast_views(unchanged), *changed, weights_view(made)])
    print("\nNotes")
    for note in made.notes:
        print(fill(note, 100, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False))
