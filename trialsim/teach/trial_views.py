"""A scenario of one design under one truth, seen as one trial, as many, or by its levers."""

import numpy as np

from trialsim.report.charts import chart
from trialsim.report.charts.drawing import styled
from trialsim.report.charts.timeline_charts import drawn, framed
from trialsim.scenario.compiled import compiled
from trialsim.scenario.scenario import Scenario
from trialsim.study.batch import Batch, Job
from trialsim.study.timelines import timeline
from trialsim.study.timelines.time_split import PARTS
from trialsim.study.timelines.timing import Timing, timing_from_tallies
from trialsim.study.timelines.trace import trace, traced
from trialsim.study.truth_kinds import kind_of_truth
from trialsim.teach import charts
from trialsim.teach.page import Answer, MonthControl
from trialsim.teach.runs import Runs, basis, run, share, with_error

MANY = 100
PAIRS = 12  # of trials, for each lever: it is the same patients each time, so a few will do
VIEWS = {**timeline.VIEWS, "many": "Many trials", "levers": "Levers"}
_SUCCESSES = {"null": "false successes", "effect": "power"}


def answer(scenario: Scenario, seed: int, view: str, month: float | None = None) -> Answer:
    """The month is for the three views of one trial's timeline, and is by default its end."""
    if view in timeline.VIEWS:
        return _one_trial(scenario, seed, view, month)
    return (_many_trials if view == "many" else _levers)(scenario, seed)


def _one_trial(scenario: Scenario, seed: int, view: str, month: float | None) -> Answer:
    one = trace(scenario, seed=seed)
    course, sentences = traced(one).course, []
    end = course.result["duration"]
    month = end if month is None else min(max(month, 0), end)
    locks = [row["locked"] for row in course.looks if not course.plan.look(row["look"]).blinded]
    if view == "dsmb" and locks and month < locks[0]:
        sentences.append(
            f"In month {month:.1f} the DSMB had seen nothing. This is its first data cut, which "
            f"was locked in month {locks[0]:.1f}."
        )
        month = locks[0]
    steps = {}
    for row in course.looks[:3] + course.looks[3:][-1:]:
        steps[f"Look {row['look']}: cut-off"] = row["cutoff"]
        steps[f"Look {row['look']}: meeting"] = row["met"]
    return Answer(
        calendar=MonthControl(month, end, steps),
        sentences=sentences,
        charts=[[styled(drawn(framed(one, None, [view], month), view, brief=True))]],
    )


def _many_trials(scenario: Scenario, seed: int) -> Answer:
    runs, timing = _timed(scenario, seed, MANY)
    design = compiled(scenario).designs[runs.cell.design]
    months, split = runs.result("duration"), timing.split().iloc[0]
    low, high = np.percentile(months, [5, 95])
    longest = max(PARTS, key=split.__getitem__)
    sentences = [
        f"The longest part is {PARTS[longest]}, at {split[longest]:.1f} of "
        f"{months.mean():.1f} months."
    ]
    if short := sum("out_of_reach" in (each.result["flag"] or "") for each in runs.courses):
        sentences.append(
            f"In {short} trials, too few patients were left to reach what a look waited for, so it "
            "was held when nobody could add to its count."
        )
    seen = [
        (each.endpoints[design.main_endpoint], each.result["duration"]) for each in runs.courses
    ]
    totals = {
        "patients randomised": [each.entry for each in runs.courses],
        f"{seen[0][0].counted} reported": [s.reported[s.reported <= end] for s, end in seen],
    }
    fans = charts.fans(totals, high, "Count so far")
    wins = _SUCCESSES.get(kind_of_truth(scenario, runs.cell.design, runs.cell.truth), "succeed")
    return Answer(
        figures={
            "months, on average": with_error(months),
            "months, in nine trials out of ten": f"{low:.0f} to {high:.0f}",
            wins: share(runs.successes()),
            "stop before the last look": share(runs.result("last_look") < len(design.plan.looks)),
        },
        sentences=sentences,
        charts=[[chart(timing, "time_split"), charts.titled(fans, "The pace", charts.BANDS, 300)]],
        basis=f"A trial that has ended keeps its last count. {basis(MANY)}",
    )


def _levers(scenario: Scenario, seed: int) -> Answer:
    _, timing = _timed(scenario, seed, PAIRS)
    picture, table = (
        chart(timing, "tornado"),
        timing.tornado().dropna(subset=["less", "more"], how="all"),
    )
    sentences = []
    if len(table):
        first, last = table.iloc[0], table.iloc[-1]
        weakest = f" The weakest is “{last['lever']}”." if len(table) > 1 else ""
        sentences.append(
            f"The strongest lever is “{first['lever']}”: a quarter more or less moves the end by "
            f"up to {first[['less', 'more']].abs().max():.1f} months.{weakest}"
        )
    return Answer(sentences=sentences, charts=[[picture]])


def _timed(scenario: Scenario, seed: int, replicates: int) -> tuple[Runs, Timing]:
    runs = run(scenario, seed, replicates)
    return runs, timing_from_tallies(Batch(scenario, Job(seed=seed)), [runs.tally()])
