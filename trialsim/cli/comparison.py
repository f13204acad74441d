"""What `trialsim compare` prints."""

import textwrap
from json import dumps
from typing import Any

from trialsim.cli import display
from trialsim.report.cells import View
from trialsim.report.views import Views
from trialsim.study.compare import compare
from trialsim.study.inputs import differing_inputs
from trialsim.study.results import Results, stored
from trialsim.study.titled import titled

_MOST_INPUTS = 40


def show_comparison(results: list[Results], measure: str, *, json: bool) -> None:
    runs = [stored(each).manifest for each in results]
    inputs = {"inputs": differing_inputs(runs)} if len(runs) > 1 else {}
    if json:
        print(display.as_json(results[0], inputs, differences=compare(*results, measure=measure)))
        return
    # Runs are matched by their truths' names, so titles serve only where they are all alike.
    is_alike = all(run.get("titles") == runs[0].get("titles") for run in runs)
    table = compare(*(map(titled, results) if is_alike else results), measure=measure)
    views = Views(*results)
    if not inputs:
        display.show_heading(views)
        display.show_tables([views.main()])
    else:
        display.say([" against ".join(dict.fromkeys(run["name"] for run in runs))], style="bold")
        display.say([display.BRACKETS])
        _show_inputs(inputs["inputs"], len(runs))
    display.show_tables([*views.differences(table), *views.disagreement(table)])
    for number, each in enumerate(results, 1):
        display.show_remarks(
            views if number == 1 else Views(each), f" (run {number})" if inputs else ""
        )


def _show_inputs(inputs: list[dict[str, Any]], runs: int) -> None:
    if not inputs:
        display.say(["", "No input differs."])
        return
    rows = [[each["input"], *map(_value, each["values"])] for each in inputs[:_MOST_INPUTS]]
    headers = ["input", *(f"run {number}" for number in range(1, runs + 1))]
    title = "The inputs that differ; times are in months"
    display.show_tables([View(title, headers, rows, len(headers))])
    if len(inputs) > _MOST_INPUTS:
        display.say([f"And {len(inputs) - _MOST_INPUTS:,} more, which --json lists."])


def _value(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.10g}"
    text = value if isinstance(value, str) else dumps(value, default=str).replace('"', "")
    return "not given" if value is None else textwrap.shorten(text, 60, placeholder=" ...")
