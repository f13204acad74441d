"""Build a trial: one scenario from the sliders, seen as one trial, as many, or by its levers."""

import math

import numpy as np

from trialsim.report.charts import chart
from trialsim.report.charts.drawing import styled
from trialsim.report.charts.timeline_charts import drawn, framed
from trialsim.study.batch import Batch, Job
from trialsim.study.timelines import timeline
from trialsim.study.timelines.time_split import PARTS
from trialsim.study.timelines.timing import Timing, timing_from_tallies
from trialsim.study.timelines.trace import trace
from trialsim.teach import charts
from trialsim.teach.page import (
    Answer,
    File,
    Page,
    Settings,
    Slider,
    require_enrolment,
    require_events,
)
from trialsim.teach.runs import Runs, basis, run, share, with_error

MANY = 100
PAIRS = 12  # of trials, for each lever: it is the same patients each time, so a few will do
_DSMB_STEPS = {"lock": 0.6, "meeting": 0.3, "action": 0.1}  # shares of the whole delay


def dsmb_delays(days: float) -> dict[str, str]:
    return {step: f"{part * days:g} days" for step, part in _DSMB_STEPS.items()}


def reporting_lag(days: float) -> object:
    """It varies among patients."""
    return {"draw": "gamma", "mean": f"{days:g} days", "cv": 0.7} if days else 0


def sites(count: int, rate: float, start_up: float, unevenness: float = 0.7) -> list[object]:
    """Poisson-gamma recruitment, at sites that open after a lognormal time."""
    rates = {"draw": "gamma", "mean": rate, "cv": unevenness} if unevenness else rate
    opens = {"draw": "lognormal", "median": start_up, "sigma": 0.5} if start_up else 0
    return [{"count": count, "rate": rates, "opens": opens}]


def _file(s: Settings) -> File:
    require_enrolment(s["patients"], s["sites"], s["rate"])
    require_events(s["events"], s["patients"])
    effect = {"use": "exponential", "endpoint": "pfs", "median": 9}
    return {
        "name": "My trial",
        "arms": ["control", "treatment"],
        "operations": {
            "sites": sites(s["sites"], s["rate"], s["start_up"]),
            "dropout": {"probability": 0.05, "by": 12},
            "scans": {"every": f"{s['scans']:g} weeks"},
            "reporting_lag": reporting_lag(s["lag"]),
            "dsmb": dsmb_delays(s["dsmb"]),
        },
        "truths": {"my_drug": {**effect, "hazard_ratio": s["hazard_ratio"]}},
        "designs": {
            "two_looks": {
                "patients": s["patients"],
                "looks": [{"events": s["events"] // 2}, {"events": s["events"]}],
                "rule": {"use": "group_sequential", "alpha": 0.025, "futility_z": [0]},
            }
        },
    }


BUILDER = Page(
    key="trial",
    tab="Build a trial",
    question="Why does a trial take as long as it does?",
    background="A drug is tested against a control on progression-free survival (pfs), whose "
    "median is 9 months on the control. A monitoring board, the DSMB, looks at half the events "
    "and at all of them.",
    task="Double the sites. Does the trial take half as long?",
    sliders={
        "sites": Slider("Sites", 0, 200, 5, 40),
        "rate": Slider("Patients a month at each site", 0, 2, 0.05, 0.5),
        "start_up": Slider("Site start-up, months", 0, 12, 1, 6),
        "hazard_ratio": Slider("True hazard ratio", 0.4, 1.3, 0.05, 0.7),
        "scans": Slider("Scan interval, weeks", 0, 24, 2, 8),
        "lag": Slider("Reporting lag, days", 0, 180, 5, 30),
        "dsmb": Slider("DSMB delay, days", 0, 180, 5, 45),
        "patients": Slider("Patients", 50, 800, 10, 450),
        "events": Slider("Events at the final look", 20, 600, 10, 300),
    },
    file=_file,
)


def answer(settings: Settings, seed: int, view: str, month: float | None = None) -> Answer:
    """One of the `VIEWS`. The month is for the three that show one trial's timeline."""
    if view in SUMMARIES:
        return SUMMARIES[view](settings, seed)
    [whose] = (key for key, words in timeline.VIEWS.items() if words == view)
    frame = framed(trace(BUILDER.scenario(settings), seed=seed), None, [whose], month)
    return Answer(charts=[[styled(drawn(frame, whose, brief=True))]])


def last_month(settings: Settings, seed: int) -> int:
    [months] = run(BUILDER.scenario(settings), seed, 1).result("duration")
    return math.ceil(float(months))


def many_trials(settings: Settings, seed: int) -> Answer:
    runs, timing = _timed(settings, seed, MANY)
    months, split = runs.result("duration"), timing.split().iloc[0]
    low, high = np.percentile(months, [5, 95])
    longest = max(PARTS, key=split.__getitem__)
    sentences = [
        f"The longest part is {PARTS[longest]}, at {split[longest]:.1f} of "
        f"{months.mean():.1f} months."
    ]
    if short := sum("out_of_reach" in (each.result["flag"] or "") for each in runs.courses):
        sentences.append(
            f"In {short} trials, dropouts left too few patients to reach {settings['events']} "
            "events, so the last look waited until nobody was left in follow-up."
        )
    reported = [(each.endpoints["pfs"].reported, each.result["duration"]) for each in runs.courses]
    totals = {
        "patients randomised": [each.entry for each in runs.courses],
        "events reported": [dates[dates <= end] for dates, end in reported],
    }
    fans = charts.fans(totals, high, "Count so far")
    wins = "power" if settings["hazard_ratio"] < 1 else "false successes"
    return Answer(
        figures={
            "months, on average": with_error(months),
            "months, in nine trials out of ten": f"{low:.0f} to {high:.0f}",
            wins: share(runs.successes()),
            "stop at the interim look": share(runs.result("last_look") == 1),
        },
        sentences=sentences,
        charts=[[chart(timing, "time_split"), charts.titled(fans, "The pace", charts.BANDS, 300)]],
        basis=f"A trial that has ended keeps its last count. {basis(MANY)}",
    )


def levers(settings: Settings, seed: int) -> Answer:
    _, timing = _timed(settings, seed, PAIRS)
    table = timing.tornado()
    first, last = table.iloc[0], table.iloc[-1]
    sentences = [
        f"The strongest lever is “{first['lever']}”: a quarter more or less moves the end by up "
        f"to {first[['less', 'more']].abs().max():.1f} months. The weakest is “{last['lever']}”."
    ]
    return Answer(sentences=sentences, charts=[[chart(timing, "tornado")]])


SUMMARIES = {"Many trials": many_trials, "Levers": levers}
VIEWS = [*timeline.VIEWS.values(), *SUMMARIES]


def _timed(settings: Settings, seed: int, replicates: int) -> tuple[Runs, Timing]:
    scenario = BUILDER.scenario(settings)
    runs = run(scenario, seed, replicates)
    return runs, timing_from_tallies(Batch(scenario, Job(seed=seed)), [runs.tally()])
