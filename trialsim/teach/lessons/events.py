"""Why the last events take longest, and why a better drug reads out later."""

import numpy as np

from trialsim.contract.draws import Floats
from trialsim.teach import charts
from trialsim.teach.page import Answer, File, Lesson, Settings, Slider, require_events
from trialsim.teach.runs import Runs, basis, compared, run, with_error

PATIENTS, RATE, REPLICATES = 400, 25, 200
_BATCHES = 5


def _file(s: Settings) -> File:
    require_events(s["events"], PATIENTS)
    drug = {"use": "exponential", "median": s["median"], "hazard_ratio": s["hazard_ratio"]}
    looks = [{"events": s["events"]}]
    return {
        "name": "Why the last events take longest",
        "arms": ["control", "treatment"],
        "operations": {"accrual": {"rate": RATE}},
        "truths": {"my_drug": drug},
        "designs": {
            "fixed": {"patients": PATIENTS, "looks": looks, "rule": {"use": "group_sequential"}}
        },
    }


def _deaths(runs: Runs) -> list[Floats]:
    """Each trial's, in order, and on past its end."""
    return [np.sort(course.endpoints["os"].dated) for course in runs.courses]


def answer(s: Settings, seed: int) -> Answer:
    target, size = s["events"], s["events"] // _BATCHES
    # The truth keeps its name, and so its patients.
    drug, dud = (
        run(LESSON.scenario(each), seed, REPLICATES) for each in (s, {**s, "hazard_ratio": 1})
    )
    deaths = {"your drug": _deaths(drug), "no effect": _deaths(dud)}
    ends = np.arange(1, _BATCHES + 1) * size
    waits = {
        name: np.diff([each[ends - 1] for each in trials], prepend=0).mean(axis=0)
        for name, trials in deaths.items()
    }
    last, quickest = waits["your drug"][-1], waits["your drug"].min()
    later = drug.result("duration") - dud.result("duration")
    pace = (
        f"The last {size} deaths take {last:.1f} months, and the quickest {size} take "
        f"{quickest:.1f}. Deaths come in proportion to the patients at risk, who are past their "
        "peak."
        if compared(last, quickest, "slower", "quicker")
        else f"Here the last {size} deaths are the quickest, at {last:.1f} months. Many patients "
        "are still at risk, so the slow tail is yet to come. Wait for more deaths."
    )
    way, gap = compared(later.mean(), 0, "later", "sooner"), abs(later.mean())
    effect = "This drug reads out when one with no effect does. Lower the hazard ratio."
    if way:
        effect = (
            f"Your drug reads out {gap:.1f} months {way} than one with no effect, because its "
            f"patients live {'longer' if way == 'later' else 'less long'} and the trial waits for "
            "deaths."
        )
    read_outs = {"Your drug": drug.result("duration"), "No effect": dud.result("duration")}
    months = {name: {"": each.mean()} for name, each in (read_outs | {"Difference": later}).items()}
    until = 1.1 * max(float(np.percentile(each.result("duration"), 95)) for each in (drug, dud))
    fan = charts.fans(deaths, until, "Deaths") + charts.reference("y", target, "read-out")
    batches = {
        f"{end - size + 1} to {end}": {name: months[i] for name, months in waits.items()}
        for i, end in enumerate(ends)
    }
    return Answer(
        figures={
            "months to the read-out": with_error(drug.result("duration")),
            f"months for the last {size} deaths": f"{last:.1f}",
            f"months {way or 'later'} than with no effect": with_error(
                -later if way == "sooner" else later
            ),
        },
        sentences=[pace, effect],
        charts=[
            [
                charts.titled(fan, "Deaths so far", charts.BANDS, 260),
                charts.titled(
                    charts.bars(batches, "Mean months"),
                    f"The wait for each {size} deaths",
                    "The first are slow too, while few have enrolled",
                    220,
                ),
                charts.titled(
                    charts.bars(months, "Mean months"), "The read-out", "On the same patients", 130
                ),
            ]
        ],
        basis=basis(REPLICATES, "of each drug, on the same patients"),
    )


LESSON = Lesson(
    key="events",
    tab="2 Last events",
    question="Why do the last events take longest, and a better drug read out later?",
    background=f"A trial enrols {PATIENTS} patients at {RATE} a month, and reads out at a set "
    "number of deaths. A hazard ratio below 1 means that the drug prolongs life.",
    task="Wait for 390 deaths in place of 350. Then make the drug better. Is a late read-out "
    "bad news?",
    sliders={
        "events": Slider("Deaths to wait for", 50, 450, 10, 350),
        "hazard_ratio": Slider("True hazard ratio", 0.3, 1.3, 0.05, 0.6),
        "median": Slider("Median survival on control, months", 3, 36, 1, 12),
    },
    notes={
        "At risk": "Enrolled and still alive.",
        "Read-out": "The final analysis.",
    },
    file=_file,
    answer=answer,
)
