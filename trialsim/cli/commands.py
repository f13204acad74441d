"""The commands that simulate and show. Each imports what it needs, so that `--help` is quick."""

import contextlib
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from trialsim.cli import opening, options
from trialsim.cli.options import (
    Designs,
    File,
    Ignore,
    Json,
    Out,
    Plugins,
    Seed,
    Sets,
    Truths,
    Workers,
)
from trialsim.contract.errors import ScenarioError, listed
from trialsim.files.endings import HTML, WORD, require_ending
from trialsim.files.writing import all_or_none, require_new

if TYPE_CHECKING:
    from trialsim.study.results import Results


def new(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Where to write it.")] = Path(
        "scenario.yaml"
    ),
    example: Annotated[
        str, typer.Option(metavar="NAME", help="The shipped scenario to copy, with its data files.")
    ] = "starter",
    list_examples: Annotated[
        bool, typer.Option("--list", help="List the shipped scenarios, and write nothing.")
    ] = False,
) -> None:
    """Write a commented scenario to start from."""
    from trialsim.cli import examples

    if list_examples:
        print(examples.listing())
        return
    require_new(file)
    beside = examples.copy(example, file)
    words = ["trialsim", "check", str(file)]
    words += [word for each in beside if each.suffix == ".py" for word in ("--plugin", str(each))]
    print(f"Wrote {listed([file, *beside])}. Next: {shlex.join(words)}")


def check(file: File, plugins: Plugins = None, sets: Sets = None) -> None:
    """Say back what a scenario means, with its expected dates."""
    scenario = opening.swept(*opening.with_grid(file, plugins, sets))
    from trialsim.study.check import check
    from trialsim.study.run_size import announce_checking

    announce_checking(scenario)
    print(check(scenario))


def run(
    file: File,
    replicates: Annotated[
        int | None, typer.Option(help="Trials of each design under each truth.  [default: 1000]")
    ] = None,
    seed: Seed = 1,
    workers: Workers = "auto",
    cluster: options.Cluster = None,
    out: Out = None,
    plugins: Plugins = None,
    sets: Sets = None,
    designs: Designs = None,
    truths: Truths = None,
    until_error: Annotated[
        float | None, typer.Option(help="Go on until each chance of success has this error.")
    ] = None,
    ignore_non_binding: Ignore = False,
    also_ignore_non_binding: Annotated[
        bool,
        typer.Option("--also-ignore-non-binding", help="Obey them, and report that error too."),
    ] = False,
    on_error: Annotated[
        Literal["raise", "flag"],
        typer.Option(help="With flag, a trial in which a plugin fails ends, and the run goes on."),
    ] = "raise",
    by: Annotated[
        list[str] | None, typer.Option(metavar="WHEN", help="The chance of a readout by then.")
    ] = None,
    decision_table: Annotated[
        bool, typer.Option("--decision-table", help="What result would cross each bound.")
    ] = False,
    everything: Annotated[
        bool, typer.Option("--all", help="Print all the tables, and not only the first.")
    ] = False,
    json: Json = False,
) -> None:
    """Simulate every design under every truth, and summarise."""
    from trialsim.study.arguments import MOST_TRIALS, whole_number

    if replicates is not None and until_error is None:
        whole_number("replicates", replicates, 1, MOST_TRIALS)
    output, is_shown = sys.stdout, False

    def show(results: "Results") -> None:
        nonlocal is_shown
        # A reader such as `head` may have gone, and the folder must still be finished.
        gone = contextlib.suppress(BrokenPipeError, SystemExit)  # Rich raises the second
        with gone, contextlib.redirect_stdout(output):
            if json:
                print(display.run_as_json(results, by or [], decision_table), flush=True)
            else:
                display.show_answer(results, by or [], everything=everything)
        is_shown = True

    with options.quiet_output(json), options.resumable(out), options.cluster(cluster) as executor:
        scenario = opening.swept(*opening.with_grid(file, plugins, sets))
        # Only now, so that input that is refused need not wait for these.
        from trialsim.cli import display
        from trialsim.study.results import month_of
        from trialsim.study.simulate import before_the_appendix, simulate

        for when in by or ():
            month_of(when, scenario.start)
        # JSON is printed in one piece, so with a decision table it has to wait.
        with contextlib.nullcontext() if json and decision_table else before_the_appendix(show):
            results = simulate(
                scenario,
                replicates=replicates,
                seed=seed,
                workers=workers,
                executor=executor,
                out=out,
                designs=designs,
                truths=truths,
                until_error=until_error,
                ignore_non_binding=ignore_non_binding,
                also_ignore_non_binding=also_ignore_non_binding,
                on_error=on_error,
            )
        if not is_shown:
            show(results)
        if decision_table and not json:
            display.show_decisions(results)


def compare(
    sources: Annotated[
        list[Path], typer.Argument(metavar="FILE | DIR...", help="A scenario, or results folders.")
    ],
    rules: Annotated[
        list[str] | None,
        typer.Option(
            "--rule",
            metavar="RULE",
            help="A rule to try: my_rule, or '{name: strict, use: my_rule, bound: 3}'.",
        ),
    ] = None,
    at: Annotated[
        str | None,
        typer.Option(metavar="PLACE", help="The design, or design.stage or design.look."),
    ] = None,
    designs: Designs = None,
    truths: Truths = None,
    replicates: options.Replicates = 1000,
    seed: Seed = 1,
    workers: Workers = "auto",
    cluster: options.Cluster = None,
    out: Out = None,
    save: options.Save = None,
    plugins: Plugins = None,
    sets: Sets = None,
    ignore_non_binding: Ignore = False,
    measure: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="success, any_claim, all_claims, npv, or one such as 'claimed[os]'.",
        ),
    ] = "success",
    json: Json = False,
) -> None:
    """Set designs, or rules in one design, against each other on the same patients."""
    from trialsim.cli.comparison import show_comparison
    from trialsim.study.claims import require_measure
    from trialsim.study.results import load_results
    from trialsim.study.simulate import simulate

    if measure != "npv":
        require_measure(measure)
    with options.quiet_output(json), options.resumable(out), options.cluster(cluster) as executor:
        if len(sources) > 1 or sources[0].is_dir():
            if any((rules, at, sets, out, save, designs, truths, cluster, ignore_non_binding)):
                raise ScenarioError(
                    "stored results are compared as they are. Leave the options out."
                )
            results = [load_results(source) for source in sources]
        else:
            options.require_scenario_file(save)
            scenario, grid = opening.with_grid(sources[0], plugins, sets)
            if at and not rules:
                raise ScenarioError("--at is where rules are tried. Name them with --rule.")
            scenario = scenario.with_rules(_named(rules), at=at) if rules else scenario
            scenario = opening.swept(scenario, grid)
            if len(set(designs or scenario.designs)) < 2:
                raise ScenarioError("there is only one design. Add another, or a --rule to try.")
            run = simulate(
                scenario,
                replicates=replicates,
                seed=seed,
                workers=workers,
                executor=executor,
                out=out,
                designs=designs,
                truths=truths,
                ignore_non_binding=ignore_non_binding,
            )
            if save:  # last, or the same command could not resume a run that was cut short
                scenario.save(save)
            results = [run]
    show_comparison(results, measure, json=json)


def _named(texts: list[str]) -> dict[str, Any]:
    rules: dict[str, Any] = {}
    for text in texts:
        given = opening.value_of("--rule", text)
        rule = dict(given) if isinstance(given, dict) else {"use": given}
        name = str(rule.pop("name", rule.get("use")))
        if name in rules:
            raise ScenarioError(f"--rule: two are called '{name}'. Add name: to each.")
        rules[name] = rule
    return rules


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A results folder.")],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Ends in .html or .docx.  [default: report.html, or the chart's name]",
        ),
    ] = None,
    chart: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only this chart, as .svg or .png.")
    ] = None,
    tables: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also export the tables here, as CSV.")
    ] = None,
    audit: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Include this audit of the same scenario.")
    ] = None,
) -> None:
    """Write the report: one HTML file that opens without a network, or one for Word."""
    from trialsim.report import charts
    from trialsim.report.page import write_report
    from trialsim.report.tables import export_tables
    from trialsim.study.results import load_results

    if chart and audit:
        raise ScenarioError("an audit goes in the report, not in a chart. Leave out one option.")
    out = out or Path(f"{chart}.svg" if chart else "report.html")
    if not chart:
        require_ending(out, "a report", *HTML, WORD)
    results = load_results(folder)
    with all_or_none():
        if tables:
            export_tables(results, tables)
        if chart:
            options.save_chart(charts.chart(results, chart), out)
        else:
            write_report(results, out, audit=audit)
    print(f"Wrote {out}" + (f", and the tables in {tables}." if tables else "."))
