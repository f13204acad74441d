"""Who is enrolled while the DSMB deliberates, and what late reports hide from it."""

from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from trialsim.contract.units import DAYS_PER_MONTH
from trialsim.report.charts.drawing import inline
from trialsim.study.timelines.fans import counts_by
from trialsim.study.timelines.timeline import STEPS
from trialsim.study.timelines.trace import Course
from trialsim.teach import charts
from trialsim.teach.builder import dsmb_delays, reporting_lag
from trialsim.teach.page import Answer, File, Lesson, Settings, Slider, require_enrolment
from trialsim.teach.runs import basis, run, with_error

PATIENTS, INTERIM, REPLICATES = 800, 100, 200


def _file(s: Settings) -> File:
    require_enrolment(PATIENTS, 1, s["rate"])
    return {
        "name": "While the DSMB deliberates",
        "arms": ["control", "treatment"],
        "operations": {
            "accrual": {"rate": s["rate"]},
            "reporting_lag": reporting_lag(s["lag"]),
            "dsmb": dsmb_delays(s["dsmb"]),
        },
        "truths": {"harmful": {"use": "exponential", "median": 12, "hazard_ratio": 1.5}},
        "designs": {
            "one_interim": {
                "patients": PATIENTS,
                "looks": [{"events": INTERIM}, {"events": 600}],
                "rule": {"use": "group_sequential", "futility_z": [0]},
            }
        },
    }


def hidden(course: Course) -> tuple[int, int]:
    """The deaths before the first meeting that its cut lacks: those reported after the lock,
    and those after the cut-off.
    """
    look = course.looks[0]
    by_cutoff, by_meeting = counts_by(
        course.endpoints["os"].dated, np.array([look["cutoff"], look["met"]])
    )
    return by_cutoff - look["events"], by_meeting - by_cutoff


def answer(s: Settings, seed: int) -> Answer:
    runs = run(LESSON.scenario(s), seed, REPLICATES)
    looks = pd.DataFrame([course.looks[0] for course in runs.courses])
    late, since = runs.each(hidden).T
    overrun, expected = looks["overrun"].mean(), s["rate"] * s["dsmb"] / DAYS_PER_MONTH
    if not s["dsmb"]:
        enrolled = "With no delay, nobody is enrolled between the cut-off and the action."
    elif round(overrun) < 2:
        enrolled = "Hardly anyone joins between the cut-off and the action."
    else:
        enrolled = (
            f"{overrun:.0f} patients join between the cut-off and the action, half of them on "
            f"the harmful drug. Rate × delay gives {expected:.0f}."
        )
    if s["dsmb"] and (looks["randomised"] == PATIENTS).mean() > 0.1:
        enrolled += " Many trials are full by then."
    joined = {"Simulated": {"": overrun}, "Rate ×\ndelay": {"": expected}}
    unseen = (
        f"The board reads about {looks['events'].mean():.0f} deaths. As it meets, "
        f"it lacks {late.mean():.0f} that came before the cut-off but were reported after the "
        f"lock, and {since.mean():.0f} that have happened since the cut-off."
    )
    deaths = {
        "In the board's\nreport": looks["events"].mean(),
        "Reported\ntoo late": late.mean(),
        "Since the\ncut-off": since.mean(),
    }
    bars = charts.bars({name: {"deaths": mean} for name, mean in deaths.items()}, "Deaths", 0)
    return Answer(
        figures={
            "patients enrolled while it is decided": with_error(looks["overrun"], 0),
            "deaths hidden by late reports": with_error(late, 0),
            "deaths between the cut-off and the meeting": with_error(since, 0),
        },
        sentences=[enrolled, unseen],
        charts=[
            [
                _around_the_look(runs.courses[0]),
                charts.titled(bars, "Deaths by the meeting", "Means over trials", 150),
                charts.titled(
                    charts.bars(joined, "Patients", 0), "The overrun", "Means over trials", 110
                ),
            ]
        ],
        basis=basis(REPLICATES),
    )


def _around_the_look(course: Course) -> Any:
    look, deaths = course.looks[0], course.endpoints["os"]
    months = np.linspace(
        max(look["cutoff"] - max(look["acted"] - look["cutoff"], 1), 0), look["acted"], 150
    )
    series = {"reported": deaths.reported, "occurred": deaths.dated}
    table = pd.concat(
        pd.DataFrame({"name": name, "month": months, "count": counts_by(each, months)})
        for name, each in series.items()
    )
    x = alt.X("month:Q", title=charts.MONTHS, scale=alt.Scale(zero=False, nice=False))
    y = alt.Y("count:Q", title="Deaths", scale=alt.Scale(zero=False))
    lines = alt.Chart(inline(table, *table)).mark_line(interpolate="step-after", strokeWidth=2)
    steps: dict[float, str] = {}  # with no delay, they are one line
    for column, step in STEPS.items():
        steps.setdefault(look[column], step)
    marks = alt.Chart({"values": [{"month": k, "step": v} for k, v in steps.items()]}).encode(x=x)
    shade = alt.Chart({"values": [{"month": look["cutoff"], "end": look["acted"]}]})
    layers = alt.layer(
        shade.mark_rect(color="#E69F00", opacity=0.15).encode(x=x, x2="end:Q"),
        marks.mark_rule(color="#767676"),
        marks.mark_text(angle=270, align="left", dy=-7, y=charts.HEIGHT - 4, fontSize=12).encode(
            text="step:N"
        ),
        lines.encode(x=x, y=y, **charts.by_line(list(series))),
    )
    about = f"{look['overrun']} patients were randomised in the shaded time"
    return charts.titled(layers, "One trial, around its interim look", about, 330)


LESSON = Lesson(
    key="overrun",
    tab="4 Overrun",
    question="Who is enrolled while the DSMB deliberates, and what does it not see?",
    background=f"This drug is harmful. When {INTERIM} deaths have been reported, the data are cut "
    "off, cleaned and locked. Then the monitoring board (DSMB) meets, and the sponsor acts. All "
    "that time the trial runs on.",
    task="Cut the DSMB's delay to 15 days. Fewer are enrolled, but what happens to the deaths "
    "that late reports hide?",
    sliders={
        "rate": Slider("Patients a month", 0, 100, 5, 30),
        "dsmb": Slider("From cut-off to action, days", 0, 180, 5, 60),
        "lag": Slider("Mean reporting lag, days", 0, 180, 5, 60),
    },
    notes={
        "Overrun": "The patients randomised from the cut-off to the action.",
        "Lock": "The data are frozen. A report that comes later is left out.",
    },
    file=_file,
    answer=answer,
)
